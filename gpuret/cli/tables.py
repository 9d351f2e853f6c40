"""The `tables` command."""

import argparse
import shutil
from pathlib import Path
from typing import Any

from ..errors import OutputError, SettingsError, suggest
from ..storage.files import check_free, write_netcdf
from . import options


def _known_tables() -> dict[str, Path]:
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
    product = retrieve(
        simulate(arguments.method, samples=1, backend="cpu", **settings), arguments.method, "cpu", **settings
    )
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
    backend, (first, last) = get_backend(arguments.backend), arguments.range
    data = read_spectroscopy(
        arguments.lines,
        arguments.continuum,
        arguments.co2_wing_factor,
        arguments.cross_sections,
        arguments.measured_lines,
        arguments.ozone_cross_sections,
    )
    with progress("Distilling", last - first + 1, "channels") as advance:
        table = build_gas_table(backend, data, first, last, arguments.comment, advance)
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
    built = build_prior(Location.of(arguments.archive))
    write_netcdf(built, arguments.file)
    for season, count, pooled in zip(
        *(built[name].values for name in ("season", "soundings", "from_whole_year")), strict=True
    ):
        print(f"  {season}: {count} profiles{' (too few of its own, so the whole year)' if pooled else ''}")
    print(f"Wrote {arguments.file}. Use it with --set prior={arguments.file}")


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "prior", prior)
    parser.add_argument("archive", metavar="ARCHIVE")
    parser.add_argument("file", type=Path, metavar="FILE.nc")
    options.add_overwrite(parser)
    actions = options.add_command(commands, "tables", list_tables).add_subparsers(metavar="ACTION")
    actions.add_parser("list", help="List the tables (the default).")
    parser = options.add_command(actions, "build", build)
    parser.add_argument(
        "method", nargs="?", default="thin-cloud", metavar="METHOD", help="default thin-cloud"
    )
    options.add_settings(parser)
    parser = options.add_command(actions, "export", export)
    parser.add_argument("name", metavar="NAME", help="as listed")
    parser.add_argument("file", type=Path, metavar="FILE.nc")
    options.add_overwrite(parser)
    parser = options.add_command(actions, "gas", gas)
    files: dict[str, Any] = {"type": Path, "nargs": "+", "action": "extend", "metavar": "FILES"}
    parser.add_argument("--lines", required=True, help="HITRAN .par files, plain or gzipped", **files)
    parser.add_argument(
        "--continuum", required=True, type=Path, metavar="FILE", help="AER's absco-ref_wv-mt-ckd.nc"
    )
    parser.add_argument(
        "--co2-wing-factor", type=Path, metavar="FILE", help="a table of cm-1 and a factor on CO2"
    )
    parser.add_argument(
        "--cross-sections", default=[], help="of halocarbons and HNO3, as HITRAN or LBLRTM has them", **files
    )
    parser.add_argument(
        "--measured-lines",
        default=[],
        help=".par files that replace --lines in their ranges, by isotopologue",
        **files,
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
