"""The commands that read products: plot, climatology, compare and export."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import SettingsError
from ..storage.files import check_free, write_netcdf, writing
from . import options

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ..results.compare import Comparison

# The columns of a climatology that are printed. Its file holds them all.
_PRINTED_COLUMNS = "^retrieved$|^(clear|thin|opaque)_fraction$|_median$"


def plot(arguments: argparse.Namespace) -> None:
    """Draw the quicklook of an archive, a product or a climatology."""
    from ..plots import quicklook

    output = arguments.output or arguments.picture or Path(f"{Path(arguments.store).stem}.png")
    quicklook.plot(
        arguments.store,
        output,
        kind=arguments.kind,
        variables=arguments.variables,
        sample=arguments.sample,
        archive=arguments.archive,
        time=arguments.time,
    )
    print(f"Wrote {output}")


def climatology(arguments: argparse.Namespace) -> None:
    """Statistics by month, season or year, and by phase; and trends per decade."""
    from ..results import climatology as statistics

    output = arguments.output
    if output:
        if output.suffix not in (".nc", ".csv"):
            raise SettingsError(f"Cannot tell the format of {output}. End its name in .nc or .csv.")
        check_free(output, arguments.overwrite)
    result = statistics.climatology(
        arguments.product,
        by=arguments.by.replace("-", "_"),
        variables=arguments.variables,
        exclude=arguments.exclude,
        persistent=arguments.persistent,
    )

    table = statistics.as_table(result)
    print(table.filter(regex=_PRINTED_COLUMNS).to_string(float_format="{:.3g}".format, na_rep="-"))
    if excluded := int(result["excluded"].sum()):
        print(f"Left out {excluded:,} samples with {result.excluded_cautions}; --exclude none keeps them.")
    _print_trends(table)

    if output and output.suffix == ".nc":
        write_netcdf(result, output)
    elif output:
        with writing(output) as unfinished:
            table.to_csv(unfinished)
    _draw_if_asked(result, arguments.plot)


def _print_trends(table: "pd.DataFrame") -> None:
    """Print the trends in the first row of a climatology's table, as far as they could be fitted."""
    first_row = table.iloc[0]
    for name, trend in first_row.filter(regex="_trend$").dropna().items():
        lower = first_row[f"{name}_lower"]
        upper = first_row[f"{name}_upper"]
        print(f"{name}: {trend:+.3g} per decade (95 % interval {lower:+.3g} to {upper:+.3g})")


def compare(arguments: argparse.Namespace) -> None:
    """Compare a product with another, or with a reference variable, matched in time."""
    from ..results import compare as comparing

    comparison = comparing.compare(
        product=arguments.product,
        other=arguments.other,
        variables=arguments.variables,
        reference=arguments.reference,
        phase=arguments.phase,
        tolerance=arguments.tolerance,
        at=options.parse_pairs(arguments.at, "--at"),
    )
    print(comparison)
    _draw_if_asked(comparison, arguments.plot)


def export(arguments: argparse.Namespace) -> None:
    """Write a product as CF netCDF or CSV."""
    from ..results import export as exporting

    files = exporting.export(
        arguments.product, arguments.output, daily=arguments.daily, overwrite=arguments.overwrite
    )
    others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
    print(f"Wrote {files[0]}{others}")


def _draw_if_asked(result: "xr.Dataset | Comparison", path: Path | None) -> None:
    """Draw a climatology or a comparison, if --plot names a file for it."""
    if path:
        from ..plots import quicklook

        quicklook.plot(result, path)
        print(f"Wrote {path}")


def _add_variables(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--variable",
        dest="variables",
        action="append",
        metavar="NAME",
        help="default: the method's main ones",
    )


def _add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="also draw it")


def _register_plot(commands: options.Commands) -> None:
    parser = options.add_command(commands, "plot", plot)
    parser.add_argument("store", metavar="STORE")
    parser.add_argument(
        "picture",
        nargs="?",
        type=Path,
        metavar="PICTURE",
        help=".png or .pdf, replaced if it exists; default: the store's name",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="PICTURE", help="the same")
    parser.add_argument("--kind", default="auto", help="series, map, trend, fit, arches or budget")
    parser.add_argument("--sample", type=int, metavar="N", help="draw the fit of this sample, counted from 0")
    parser.add_argument("--archive", metavar="ARCHIVE", help="for the fit, if the product's input has moved")
    parser.add_argument("--time", metavar="START/END", help="only this period")
    _add_variables(parser)


def _register_climatology(commands: options.Commands) -> None:
    parser = options.add_command(commands, "climatology", climatology)
    parser.add_argument("product", metavar="PRODUCT")
    _add_variables(parser)
    _add_plot(parser)
    parser.add_argument(
        "output", nargs="?", type=Path, metavar="OUTPUT", help="a .nc or .csv file for all the statistics"
    )
    parser.add_argument("--by", default="month", help="month (the default), season, year or year-month")
    parser.add_argument(
        "--exclude",
        action="append",
        metavar="CAUTION",
        help="leave out samples with this bit of 'quality', or 'none'; default: the method's",
    )
    parser.add_argument(
        "--persistent",
        type=float,
        default=1.0,
        metavar="SHARE",
        help="of the stated uncertainties, that does not average out; default 1",
    )
    options.add_overwrite(parser)


def _register_compare(commands: options.Commands) -> None:
    parser = options.add_command(commands, "compare", compare)
    parser.add_argument("product", metavar="PRODUCT")
    _add_variables(parser)
    _add_plot(parser)
    options.add_pairs(parser, "--at", "DIMENSION=VALUE", "one element of a variable's own dimension")
    parser.add_argument("other", metavar="OTHER", help="a product, or a store that holds the reference")
    parser.add_argument("--reference", metavar="NAME", help="the variable of OTHER")
    parser.add_argument("--phase", help="only the product's samples of this phase")
    parser.add_argument("--tolerance", default="5min", help="the largest distance in time; default 5min")


def _register_export(commands: options.Commands) -> None:
    parser = options.add_command(commands, "export", export)
    parser.add_argument("product", metavar="PRODUCT")
    parser.add_argument(
        "output", type=Path, metavar="OUTPUT", help="a .nc or .csv file; with --daily, also a folder"
    )
    parser.add_argument("--daily", action="store_true", help="a file for each UTC day")
    options.add_overwrite(parser)


def register(commands: options.Commands) -> None:
    _register_plot(commands)
    _register_climatology(commands)
    _register_compare(commands)
    _register_export(commands)
