"""The commands that make and show lookup tables: `tables` with its actions, and `prior`."""

import argparse
import shutil
from functools import partial
from pathlib import Path

from ..errors import OutputError, SettingsError, suggest
from ..storage.files import check_free, write_netcdf
from . import options


def _known_tables() -> dict[str, Path]:
    """Return the files of the default gas table and of the tables in the cache, by name."""
    from ..gas.table import DEFAULT_TABLE
    from ..storage.tables import cached_tables

    return {"gas-default": DEFAULT_TABLE} | cached_tables()


def list_tables(arguments: argparse.Namespace) -> None:
    """Build, list and export lookup tables."""
    from ..storage.cache import cache_folder

    print(f"Cache folder: {cache_folder()}")
    for name, path in _known_tables().items():
        print(f"  {name:<32}{path.stat().st_size / 1e6:8.2f} MB")


def build(arguments: argparse.Namespace) -> None:
    """Build a method's tables and compile its kernels now, such as before a cluster job."""
    from ..api import retrieve, simulate

    settings = options.read_settings(arguments)
    # Retrieving one simulated sample builds and compiles all that a run needs.
    sample = simulate(arguments.method, samples=1, backend="cpu", **settings)
    product = retrieve(sample, arguments.method, backend="cpu", **settings)
    for key, value in product.attrs.items():
        if key.endswith("_table"):
            print(f"{key}: {value}")


def export(arguments: argparse.Namespace) -> None:
    """Copy a table to a netCDF file."""
    tables = _known_tables()
    if arguments.name not in tables:
        raise SettingsError(f"There is no table '{arguments.name}'. {suggest(arguments.name, tables)}")
    check_free(arguments.file, arguments.overwrite)
    try:
        shutil.copyfile(tables[arguments.name], arguments.file)
    except OSError as error:
        raise OutputError(f"Cannot write {arguments.file}: {error.strerror}. Choose another place.") from None
    print(f"Wrote {arguments.file}")


def gas(arguments: argparse.Namespace) -> None:
    """Distil HITRAN lines and the MT_CKD continuum into a table for the fast gas model."""
    from ..compute.backends import get_backend
    from ..compute.progress import progress
    from ..gas.distil import ENCODING, build_gas_table
    from ..gas.spectroscopy import read_spectroscopy

    check_free(arguments.output, arguments.overwrite)
    backend = get_backend(arguments.backend)
    first, last = arguments.range  # cm-1; there is a channel at each whole number
    spectroscopy = read_spectroscopy(
        lines=arguments.lines,
        continuum=arguments.continuum,
        co2_wing_factor=arguments.co2_wing_factor,
        cross_sections=arguments.cross_sections,
        measured_lines=arguments.measured_lines,
        ozone_cross_sections=arguments.ozone_cross_sections,
    )
    with progress("Distilling", last - first + 1, "channels") as advance:
        table = build_gas_table(
            backend, spectroscopy, first=first, last=last, comment=arguments.comment, advance=advance
        )
    write_netcdf(table, arguments.output, ENCODING)
    print(
        f"Wrote {arguments.output}: {table.sizes['node']} nodes. "
        f"Use it with --set gas_table={arguments.output}"
    )


def prior(arguments: argparse.Namespace) -> None:
    """Build the seasonal prior of cirrus and profile from an archive's soundings."""
    from ..methods.estimation.prior import build_prior
    from ..storage.locations import Location

    check_free(arguments.file, arguments.overwrite)
    seasonal_prior = build_prior(Location.of(arguments.archive))
    write_netcdf(seasonal_prior, arguments.file)
    seasons = seasonal_prior["season"].values
    sounding_counts = seasonal_prior["soundings"].values
    from_whole_year = seasonal_prior["from_whole_year"].values
    for season, count, is_pooled in zip(seasons, sounding_counts, from_whole_year, strict=True):
        remark = " (too few of its own, so the whole year)" if is_pooled else ""
        print(f"  {season}: {count} profiles{remark}")
    print(f"Wrote {arguments.file}. Use it with --set prior={arguments.file}")


def _register_prior(commands: options.Commands) -> None:
    parser = options.add_command(commands, "prior", prior)
    parser.add_argument("archive", metavar="ARCHIVE")
    parser.add_argument("file", type=Path, metavar="FILE.nc")
    options.add_overwrite(parser)


def _register_build(actions: options.Commands) -> None:
    parser = options.add_command(actions, "build", build)
    parser.add_argument(
        "method", nargs="?", default="thin-cloud", metavar="METHOD", help="default thin-cloud"
    )
    options.add_settings(parser)


def _register_export(actions: options.Commands) -> None:
    parser = options.add_command(actions, "export", export)
    parser.add_argument("name", metavar="NAME", help="as listed")
    parser.add_argument("file", type=Path, metavar="FILE.nc")
    options.add_overwrite(parser)


def _register_gas(actions: options.Commands) -> None:
    parser = options.add_command(actions, "gas", gas)
    add_files = partial(parser.add_argument, type=Path, nargs="+", action="extend", metavar="FILES")
    add_files("--lines", required=True, help="HITRAN .par files, plain or gzipped")
    parser.add_argument(
        "--continuum", required=True, type=Path, metavar="FILE", help="AER's absco-ref_wv-mt-ckd.nc"
    )
    parser.add_argument(
        "--co2-wing-factor", type=Path, metavar="FILE", help="a table of cm-1 and a factor on CO2"
    )
    add_files("--cross-sections", default=[], help="of halocarbons and HNO3, as HITRAN or LBLRTM has them")
    add_files(
        "--measured-lines",
        default=[],
        help=".par files that replace --lines in their ranges, by isotopologue",
    )
    parser.add_argument(
        "--ozone-cross-sections", type=Path, metavar="FILE.nc", help="to scale the ozone of --lines to"
    )
    parser.add_argument(
        "--range", type=int, nargs=2, default=(200, 1250), metavar="CM-1", help="default 200 1250"
    )
    parser.add_argument(
        "--comment", default="", metavar="TEXT", help="such as the sources' terms; products carry it"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("gas_table.nc"), metavar="FILE.nc", help="default gas_table.nc"
    )
    options.add_backend(parser)
    options.add_overwrite(parser)


def register(commands: options.Commands) -> None:
    _register_prior(commands)
    parser = options.add_command(commands, "tables", list_tables)
    actions = parser.add_subparsers(metavar="ACTION")
    actions.add_parser("list", help="List the tables (the default).")  # it keeps the handler of `tables`
    _register_build(actions)
    _register_export(actions)
    _register_gas(actions)
