"""The functions behind the commands."""

import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .archive.opening import open_archive
from .archive.profiles import RetrievedProfiles
from .archive.source import Source
from .archive.supplements import Supplement
from .compute.backends import check_name, get_backend
from .compute.executors import check_workers
from .engine.in_memory import retrieve_columns
from .engine.product import as_dataset, product_attrs
from .engine.provenance import machine_of
from .engine.run import RunOptions, run_to_store
from .engine.simulation import Simulation
from .engine.status import Summary
from .errors import InputError, OutputError, SettingsError
from .methods import get_method
from .methods.base import Method, Offer, Retrieval
from .methods.settings import Settings
from .montecarlo.ensemble import Ensemble
from .montecarlo.sources import choose_sources
from .storage.locations import Location
from .storage.tables import noting_tables

log = logging.getLogger(__name__)
Place = str | os.PathLike[str]


# Makes the retrieval for an input: a method's own, or an ensemble around it.
Prepare = Callable[[Method, Settings, Source], Retrieval]


def _with_profiles(
    method: Method, settings: Mapping[str, object], profiles: Place | xr.Dataset | None
) -> tuple[Settings, list[Supplement]]:
    """Parse the settings, and return the supplement that gives the air from `profiles`, if there are any.

    Where those are less certain than the method takes a sounding to be, its `temperature_uncertainty` grows.
    """
    parsed = method.settings.parse(settings)
    if profiles is None:
        return parsed, []
    if "air_temperature" not in method.inputs:
        raise SettingsError(f"{method.name} reads no profiles. Leave out --profiles.")
    retrieved = RetrievedProfiles(profiles if isinstance(profiles, xr.Dataset) else Location.of(profiles))
    name = "temperature_uncertainty"
    if name not in settings:
        uncertainty = retrieved.temperature_uncertainty()
        if getattr(parsed, name, math.inf) < uncertainty:
            log.info("Taking %s=%g, as %s has it.", name, uncertainty, retrieved.origin)
            parsed = method.settings.parse({**settings, name: uncertainty})
    return parsed, [retrieved]


def _in_memory(
    dataset: xr.Dataset,
    method: str,
    backend: str,
    assume: Mapping[str, float] | None,
    settings: Mapping[str, object],
    profiles: Place | xr.Dataset | None,
    prepare: Prepare,
    also: Sequence[str] = (),
) -> xr.Dataset:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Give an xarray.Dataset, not {type(dataset).__name__}; or name an output store.")
    chosen = get_method(method)
    parsed, supplements = _with_profiles(chosen, settings, profiles)
    runner = get_backend(backend)
    source = chosen.open(dataset, assume=assume, also=also, supplements=supplements)
    with noting_tables() as tables:
        retrieval = prepare(chosen, parsed, source)
    log.info("Running %s on %s", method, runner.describe())
    attrs = product_attrs(chosen, parsed, retrieval, source, tables, machine_of(runner))
    return as_dataset(retrieval, source, retrieve_columns(source, retrieval, runner.name), attrs)


def _to_store(
    method: str,
    input: Place,
    output: Place,
    assume: Mapping[str, float] | None,
    time: str | None,
    options: RunOptions,
    settings: Mapping[str, object],
    profiles: Place | xr.Dataset | None,
    prepare: Prepare,
    also: Sequence[str] = (),
) -> Summary:
    chosen = get_method(method)
    parsed, supplements = _with_profiles(chosen, settings, profiles)
    check_name(options.backend)
    if options.scheduler is None:  # fail before building tables
        check_workers(options.workers, options.backend)
    source = chosen.open(Location.of(input), assume=assume, period=time, also=also, supplements=supplements)
    with noting_tables() as tables:
        retrieval = prepare(chosen, parsed, source)
    return run_to_store(
        source,
        retrieval,
        Location.of(output),
        partial(product_attrs, chosen, parsed, retrieval, source, tables),
        options,
    )


def retrieve(
    dataset: xr.Dataset,
    method: str,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    profiles: Place | xr.Dataset | None = None,
    **settings: object,
) -> xr.Dataset:
    """Retrieve from a dataset in the archive layout. The result is lazy if the dataset holds dask arrays.

    `assume` gives constants for inputs that are absent, and `profiles` is a product of the profile method to
    take the air from. Further keywords are the method's settings.
    """
    return _in_memory(dataset, method, backend, assume, settings, profiles, Method.prepare_for)


def reprocess(
    method: str,
    input: Place,
    output: Place,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    profiles: Place | xr.Dataset | None = None,
    time: str | None = None,
    workers: int | None = None,
    scheduler: object = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    update: bool = False,
    **settings: object,
) -> Summary:
    """Retrieve from an archive into a zarr product, as `gpuret run` does, and return a summary.

    `scheduler` may also be a dask client or cluster. If chunks fail, the rest are stored and an error
    is raised whose `summary` names the gaps.
    """
    options = RunOptions(
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        chunk_size=chunk_size,
        overwrite=overwrite,
        update=update,
    )
    return _to_store(method, input, output, assume, time, options, settings, profiles, Method.prepare_for)


def monte_carlo(
    method: str,
    input: Place | xr.Dataset,
    output: Place | None = None,
    draws: int = 200,
    seed: int = 0,
    *,
    errors: Mapping[str, object] | None = None,
    budget: bool = False,
    backend: str = "auto",
    assume: Mapping[str, float] | None = None,
    profiles: Place | xr.Dataset | None = None,
    time: str | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Perturb the inputs, retrieve again, and return statistics per sample, as `gpuret montecarlo` does.

    `errors` replaces the method's sources: by variable a sigma, or by name a table as in the TOML file.
    Without `output` the result is in memory; with it, it is the stored product, and `reprocess`'s
    keywords apply. Further keywords are the method's settings.
    """
    if isinstance(method, xr.Dataset) and isinstance(input, str):  # in the order of `retrieve`
        method, input = input, method
    engine = {name: keywords.pop(name) for name in list(keywords) if name in RunOptions.__dataclass_fields__}
    truths = [f"true_{product.name}" for product in get_method(method).products if not product.dims]

    def ensemble(chosen: Method, parsed: Settings, source: Source) -> Retrieval:
        offer = Offer.of(source)
        retrieval = chosen.prepare_for(parsed, source)
        sources = choose_sources(chosen, parsed, errors, source, retrieval)
        return Ensemble(
            retrieval=retrieval,
            prepare=lambda varied: chosen.prepare(varied, offer),
            settings=parsed,
            sources=sources,
            source=source,
            draws=draws,
            seed=seed,
            budget=budget,
        )

    if output is None and isinstance(input, xr.Dataset) and not (engine or time):
        return _in_memory(input, method, backend, assume, keywords, profiles, ensemble, truths)
    if output is None or isinstance(input, xr.Dataset):
        raise SettingsError("Give a dataset alone, or the names of both an input and an output.")
    _to_store(
        method,
        input,
        output,
        assume,
        time,
        RunOptions(backend, **engine),
        keywords,
        profiles,
        ensemble,
        truths,
    )
    return open_archive(Location.of(output))


def simulate(
    method: str,
    output: Place | None = None,
    samples: int = 1000,
    seed: int = 0,
    *,
    grid: Mapping[str, ArrayLike] | None = None,
    noise: bool = True,
    backend: str = "auto",
    overwrite: bool = False,
    **settings: object,
) -> xr.Dataset:
    """A simulated archive with its truth in `true_` variables: in memory, or written to `output`.

    With `grid`, such as {"optical_depth": [0.5, 1, 2]}, the samples are all combinations of those truths.
    """
    chosen = get_method(method)
    simulation = Simulation(
        method=chosen,
        settings=chosen.settings.parse(settings),
        samples=samples,
        seed=seed,
        noisy=noise,
        grid=grid or {},
    )
    if output is None:
        return simulation.in_memory(backend)
    location = Location.of(output)
    try:
        simulation.to_store(backend, location, overwrite)
    except OSError as error:
        raise OutputError(
            f"Cannot write {location}: {location.explain(error)}. Check its permissions and free space."
        ) from None
    return open_archive(location)
