"""The commands that make and inspect stores: run, montecarlo, simulate and status."""

import argparse
import math
from typing import TYPE_CHECKING, TypedDict, cast

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class _EngineKeywords(TypedDict):
    """The keywords that `reprocess` and `monte_carlo` share, apart from the method's settings."""

    backend: str
    assume: dict[str, float]
    profiles: str | None
    time: str | None
    workers: int | None
    scheduler: str | None
    chunk_size: int | None
    overwrite: bool
    update: bool


def _engine_keywords(arguments: argparse.Namespace) -> _EngineKeywords:
    """Collect the options of `_add_engine_options`. An --assume wins over the same in --config."""
    return _EngineKeywords(
        backend=arguments.backend,
        assume=options.read_config(arguments).assume | options.read_assumptions(arguments),
        profiles=arguments.profiles,
        time=arguments.time,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        chunk_size=arguments.chunk_size,
        overwrite=arguments.overwrite,
        update=arguments.update,
    )


def run(arguments: argparse.Namespace) -> None:
    """Retrieve cloud properties from an archive.

    Repeat the command to resume a run that was stopped, or to add what an archive has gained.
    """
    from ..api import reprocess

    engine = _engine_keywords(arguments)
    settings = options.read_settings(arguments)
    summary = reprocess(
        arguments.method, input=arguments.input, output=arguments.output, **engine, **settings
    )
    print(summary)


def simulate(arguments: argparse.Namespace) -> None:
    """Write a simulated archive, with its truth."""
    from .. import api
    from ..storage.locations import Location

    grid = options.parse_pairs(arguments.grid, "--grid")
    archive = api.simulate(
        arguments.method,
        output=arguments.output,
        samples=arguments.samples,
        seed=arguments.seed,
        grid=cast("dict[str, ArrayLike]", grid),  # the simulation checks it
        noise=not arguments.no_noise,
        backend=arguments.backend,
        overwrite=arguments.overwrite,
        **options.read_settings(arguments),
    )
    # The samples lie along time, or else along a dimension for each truth of the grid.
    samples = math.prod(
        size for dim, size in archive.sizes.items() if dim == "time" or str(dim).endswith("_grid")
    )
    print(f"{Location.of(arguments.output)}: {samples:,} simulated samples for {arguments.method}")


def montecarlo(arguments: argparse.Namespace) -> None:
    """Perturb the inputs, retrieve again, and store each sample's statistics."""
    from ..api import monte_carlo
    from ..engine.status import product_status
    from ..methods import get_method
    from ..montecarlo.budget import budget_table, format_budget
    from ..storage.locations import Location

    errors = options.read_config(arguments).errors | options.parse_pairs(arguments.error, "--error")
    product = monte_carlo(
        arguments.method,
        input=arguments.input,
        output=arguments.output,
        draws=arguments.draws,
        seed=arguments.seed,
        errors=errors,
        budget=arguments.budget,
        **_engine_keywords(arguments),
        **options.read_settings(arguments),
    )
    print(product_status(Location.of(arguments.output)))
    budget = budget_table(product, get_method(arguments.method).shown)
    print(format_budget(budget))


def status(arguments: argparse.Namespace) -> int:
    """Show a product's counts per status, and name its gaps and lost files."""
    from ..engine.status import product_status
    from ..storage.locations import Location

    location = Location.of(arguments.store)
    try:
        summary = product_status(location, verify=arguments.verify)
        print(summary)
    except OSError as error:
        raise InputError(
            f"Cannot read {location}: {location.explain(error)}. Check the place and its permissions."
        ) from None
    return 1 if arguments.verify and summary.gaps else 0


def _add_engine_options(parser: argparse.ArgumentParser) -> None:
    """Add what `run` and `montecarlo` share."""
    options.add_method(parser)
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="an archive: a zarr store (path, URL or zip), or a netCDF file, folder or quoted pattern",
    )
    parser.add_argument("output", metavar="OUTPUT", help="the zarr store to write")
    options.add_backend(parser)
    options.add_assume(parser)
    parser.add_argument(
        "--profiles", metavar="PRODUCT", help="take the air from a product of the profile method"
    )
    parser.add_argument("--time", metavar="START/END", help="only this period; either end may be left out")
    options.add_cluster(parser)
    parser.add_argument("--chunk-size", type=int, metavar="N", help="samples per chunk of a new product")
    options.add_overwrite(parser)
    parser.add_argument("--update", action="store_true", help="recompute the chunks whose input has changed")


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")


def _register_run(commands: options.Commands) -> None:
    parser = options.add_command(commands, "run", run)
    _add_engine_options(parser)


def _register_montecarlo(commands: options.Commands) -> None:
    parser = options.add_command(commands, "montecarlo", montecarlo)
    _add_engine_options(parser)
    parser.add_argument("--draws", type=int, default=200, metavar="N", help="per sample; default 200")
    _add_seed(parser)
    options.add_pairs(
        parser, "--error", "VARIABLE=SIGMA", "one sigma of an input or setting, for the method's sources"
    )
    parser.add_argument("--budget", action="store_true", help="also run each source alone")


def _register_simulate(commands: options.Commands) -> None:
    parser = options.add_command(commands, "simulate", simulate)
    options.add_pairs(parser, "--grid", "TRUTH=A,B,...", "simulate every combination of these, under one sky")
    parser.add_argument(
        "--no-noise", action="store_true", help="leave the noise out, as for a Monte Carlo study"
    )
    options.add_method(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the zarr store to write")
    parser.add_argument("--samples", type=int, default=1000, metavar="N", help="default 1000")
    _add_seed(parser)
    options.add_backend(parser)
    options.add_overwrite(parser)


def _register_status(commands: options.Commands) -> None:
    parser = options.add_command(commands, "status", status)
    parser.add_argument("store", metavar="STORE")
    parser.add_argument(
        "--verify",
        action="store_true",
        help="read every file too, and fail unless all are as they were written",
    )


def register(commands: options.Commands) -> None:
    _register_run(commands)
    _register_montecarlo(commands)
    _register_simulate(commands)
    _register_status(commands)
