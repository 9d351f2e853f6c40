"""The commands that prepare a microwave run: emissivity and footprint."""

import argparse
import operator
import re
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..errors import SettingsError, suggest
from . import options

if TYPE_CHECKING:
    import xarray as xr

_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A condition such as "reference_liquid_water_path < 5".
_CONDITION = re.compile(rf"\s*(?P<name>\w+)\s*(?P<comparison>[<>=]=?)\s*(?P<number>{_NUMBER})\s*")


def _where_true(dataset: "xr.Dataset", condition: str) -> "xr.DataArray":
    """Return the mask of the samples that meet the condition of --clear."""
    match = _CONDITION.fullmatch(condition)
    if not match:
        raise SettingsError(
            f"Cannot read --clear '{condition}'. Write, for example, --clear 'reference_liquid_water_path<5'."
        )
    name = match["name"]
    if name not in dataset.variables:
        raise SettingsError(f"The input has no '{name}'. {suggest(name, map(str, dataset.variables))}")
    compare = _COMPARISONS[match["comparison"]]
    return compare(dataset[name], float(match["number"]))


def emissivity(arguments: argparse.Namespace) -> None:
    """Retrieve the surface's microwave emissivity from clear scenes.

    Give the file to the next run with --set emissivity=FILE.
    """
    from ..archive.opening import open_archive
    from ..methods.microwave.emissivity import ALL_YEAR
    from ..methods.microwave.surface import surface_emissivity
    from ..storage.files import check_free, write_netcdf
    from ..storage.locations import Location

    dataset = open_archive(Location.of(arguments.input))
    assume = options.read_assumptions(arguments)
    clear = _where_true(dataset, arguments.clear) if arguments.clear else None
    check_free(arguments.output, arguments.overwrite)
    settings = options.read_settings(arguments)
    table = surface_emissivity(dataset, clear=clear, backend=arguments.backend, assume=assume, **settings)
    write_netcdf(table, arguments.output)

    # The covariance between channels is too much to print.
    by_channel = table.sel(month=ALL_YEAR, drop=True).drop_dims("other_channel")
    print(by_channel.to_dataframe().round(3).to_string(index=False))


def footprint(arguments: argparse.Namespace) -> None:
    """Average a microwave swath or series to a satellite's footprint."""
    from ..archive.opening import open_archive
    from ..methods.microwave.surface import footprint_average
    from ..storage.files import check_free, write_netcdf
    from ..storage.locations import Location

    sizes = cast(dict[str, int], options.parse_pairs(arguments.size, "--size"))  # checked where they are used
    if not sizes:
        raise SettingsError("Say how many samples make a footprint, as in --size scan=8 --size pixel=8.")
    swath = open_archive(Location.of(arguments.input)).chunk()
    averaged = footprint_average(swath, **sizes)
    check_free(arguments.output, arguments.overwrite)
    write_netcdf(averaged, arguments.output)
    print(f"{arguments.output}: {dict(averaged.sizes)}")


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="an archive for microwave-lwp")
    parser.add_argument("output", metavar="OUTPUT.nc", type=Path, help="the netCDF file to write")
    options.add_overwrite(parser)


def _register_emissivity(commands: options.Commands) -> None:
    parser = options.add_command(commands, "emissivity", emissivity)
    parser.set_defaults(method="microwave-lwp")  # whose settings it takes
    _add_files(parser)
    parser.add_argument(
        "--clear", metavar="CONDITION", help="such as 'reference_liquid_water_path<5'; default: all"
    )
    options.add_assume(parser)
    options.add_settings(parser)
    options.add_backend(parser)


def _register_footprint(commands: options.Commands) -> None:
    parser = options.add_command(commands, "footprint", footprint)
    _add_files(parser)
    options.add_pairs(parser, "--size", "DIMENSION=N", "samples per footprint")


def register(commands: options.Commands) -> None:
    _register_emissivity(commands)
    _register_footprint(commands)
