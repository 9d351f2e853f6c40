"""The `ingest` command."""

import argparse

from ..intake.instruments import INSTRUMENTS
from . import options

# For the help: how far in time each kind of data reaches by default, and the units of the site's position.
_DEFAULT_GAPS = {"profile": "12h", "ozone": "7d", "cloud": "2min"}
_POSITION_UNITS = {"latitude": "degrees north", "longitude": "degrees east", "altitude": "m above sea level"}


def ingest(arguments: argparse.Namespace) -> None:
    """Make an archive from instrument files, or add files to one.

    FILES are files, folders or quoted globs. Options that are not given stay as the archive has them.
    """
    from ..intake.ingest import ingest

    # Each option has the name of the function's keyword.
    keywords = {name: value for name, value in vars(arguments).items() if value is not None}
    del keywords["handler"]
    print(ingest(**keywords))


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "ingest", ingest)
    parser.add_argument("archive", metavar="ARCHIVE", help="the zarr folder to make or extend")
    for name, instrument in INSTRUMENTS.items():
        parser.add_argument(f"--{name}", nargs="+", action="extend", metavar="FILES", help=instrument.meaning)
    parser.add_argument("--map", metavar="FILE.toml", help="variable names and units of the --netcdf files")
    parser.add_argument("--interval", metavar="DURATION", help="average to this step, such as 5min")
    parser.add_argument(
        "--views", metavar="MODE", help="zenith, scans, or auto (the default) to judge each file"
    )
    for kind, default in _DEFAULT_GAPS.items():
        parser.add_argument(
            f"--{kind}-gap", metavar="DURATION", help=f"how far in time {kind} data reach; default {default}"
        )
    for name, unit in _POSITION_UNITS.items():
        parser.add_argument(
            f"--{name}", type=float, metavar="X", help=f"of the site, in {unit}; default from the files"
        )
    parser.add_argument(
        "--mirror-zenith",
        type=float,
        metavar="DEGREES",
        help="the scene mirror's angle for the zenith; default 0 or 180, as the files show",
    )
    parser.add_argument(
        "--ignore-stuck-flags",
        action=argparse.BooleanOptionalAction,
        help="keep the spectra of a file whose hatch or missing-data flag rejects them all",
    )
    parser.add_argument("--strict", action="store_true", help="stop at a file that cannot be used")
    options.add_cluster(parser)
