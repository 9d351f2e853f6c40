"""Whole methods in memory, beside a peer or their own NumPy twins."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import gpuret
from benchmarks.peers import optimal_estimation_peer
from benchmarks.timing import Row, race, timed
from gpuret.compute.backends import Backend, get_backend
from gpuret.kernels.methods.profile.records import USUAL_RADIUS
from gpuret.kernels.physics.infrared.records import PATH_PER_DEPTH
from gpuret.methods import METHOD_MODULES, get_method
from gpuret.montecarlo.ensemble import Ensemble
from gpuret.montecarlo.sources import choose_sources

_SAMPLES = {
    "thin-cloud": (8192, 512),
    "multiangle": (1024, 16),
    "spectral": (32, 1),
    "cirrus": (12, 1),
    "closure": (24, 1),
    "profile": (48, 1),
    "mixed-phase": (1024, 16),
    "solar-phase": (32768, 512),
    "microwave-lwp": (8192, 32),
}


def _prepared(name: str, archive: xr.Dataset, **given: Any) -> tuple[Any, Any, Any]:
    method = get_method(name)
    source, settings = method.open(archive), method.settings.parse(given)
    retrieval = method.prepare_for(settings, source)

    def ensemble(draws: int, errors: dict[str, float] | None = None) -> Ensemble:
        sources = choose_sources(method, settings, errors, source, retrieval)
        return Ensemble(
            retrieval,
            lambda _: retrieval,
            settings,
            {key: own for key, own in sources.items() if key != "size_width"},
            source,
            draws,
            0,
            False,
        )

    return retrieval, source, ensemble


def _read(source: Any) -> dict[str, np.ndarray]:
    return source.read(slice(0, source.shape[0]))


def _first(arrays: dict[str, np.ndarray], count: int, start: int = 0) -> dict[str, np.ndarray]:
    return {name: own[start : start + count] for name, own in arrays.items()}


def _typical(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.nanmedian(abs(ours[: len(theirs)] / theirs - 1)))


def _against_twin(name: str) -> Row:
    retrieval, source, _ = _prepared(name, gpuret.simulate(name, samples=_SAMPLES[name][0]))
    arrays = _read(source)
    column, few = retrieval.column_spans()[get_method(name).shown[0]].start, _SAMPLES[name][1]
    return race(
        (f"`{name}` sample", "the numpy back end"),
        lambda backend: retrieval(backend, arrays)[:, column],
        lambda: retrieval(get_backend("numpy"), _first(arrays, few))[:, column],
        (len(next(iter(arrays.values()))), few),
        _typical,
        1e-2,
        3,
    )


def twins() -> Iterator[Row]:
    return map(_against_twin, METHOD_MODULES)


def _against_pyoe(name: str, samples: int, few: int) -> Row:
    archive = gpuret.simulate(name, samples=samples)  # whose first clouds have both phases, or only ice
    retrieval, source, _ = _prepared(name, archive, inflate_noise=False)
    arrays = _read(source)

    def ours(backend: Backend) -> np.ndarray:
        return retrieval(backend, arrays)[:, retrieval.column_spans()["optical_depth"].start]

    def theirs() -> np.ndarray:
        fits = (
            optimal_estimation_peer(get_backend("cpu", 1), retrieval, _first(arrays, 1, k))
            for k in range(few)
        )
        return np.array([values[np.isin(free, (0, 2))].sum() for free, values, _ in fits])

    return race(
        (f"`{name}` spectrum", "pyOptimalEstimation"), ours, theirs, (samples, few), _typical, 0.03, 3
    )


def _profile_against_pyoe(spectra: bool) -> Row:
    """The samples that both solve have a cloud and its base."""
    archive = gpuret.simulate("profile", samples=288 if spectra else 1152)
    retrieval, source, _ = _prepared("profile", archive, spectra=spectra)
    arrays, few = _read(source), np.flatnonzero(abs(archive["true_liquid_water_path"].values - 20) < 10)[:3]
    column = retrieval.column_spans()["liquid_water_path"].start

    def theirs() -> np.ndarray:
        fits = (optimal_estimation_peer(get_backend("cpu", 1), retrieval, _first(arrays, 1, k)) for k in few)
        return PATH_PER_DEPTH * USUAL_RADIUS * np.array([values[0] for _, values, _ in fits])

    return race(
        (f"`profile`, {'with spectra' if spectra else 'of microwaves alone'}", "pyOptimalEstimation"),
        lambda backend: retrieval(backend, arrays)[few, column],
        theirs,
        (archive.sizes["time"], len(few)),
        _typical,
        0.05,
        3,
    )


def profile() -> Iterator[Row]:
    return map(_profile_against_pyoe, (True, False))


def estimation() -> Iterator[Row]:
    yield _against_pyoe("mixed-phase", 1024, 6)
    yield _against_pyoe("cirrus", 12, 2)


def monte_carlo() -> Iterator[Row]:
    """Both start from an xarray dataset."""
    archive = gpuret.simulate("thin-cloud", samples=8192)
    (retrieval, source, _), (_, few, ensemble) = (
        _prepared("thin-cloud", own) for own in (archive, archive.isel(time=slice(None, None, 256)))
    )
    column = retrieval.column_spans()["optical_depth"].start
    for name, errors in (("every default source", None), ("the radiance alone", {"radiance": 0.2})):
        study = ensemble(1000, errors)
        mean = study.column_spans()["optical_depth_mean"].start
        yield race(
            (f"`thin-cloud` Monte Carlo draw, of {name}", "a retrieval in memory"),
            lambda backend, study=study, mean=mean: study(backend, _read(few))[:, mean],
            lambda: retrieval(get_backend("cpu", 1), _read(source))[::256, column],
            (32 * 1000, 8192),
            _typical,
            0.1,
        )


def steps() -> Iterator[Row]:
    """Where thin-cloud's time goes."""
    retrieval, source, _ = _prepared("thin-cloud", gpuret.simulate("thin-cloud", samples=8192))
    backend: Any = get_backend("cpu", 1)
    retrieval(backend, arrays := _read(source))
    launch, spent = backend.launch, Counter[str]()

    def clocked(kernel: Any, given: tuple[Any, ...]) -> Any:
        seconds, outputs = timed(lambda: launch(kernel, given))
        spent[kernel.name] += seconds
        return outputs

    backend.launch = clocked
    whole = timed(lambda: retrieval(backend, arrays))[0]
    for name, seconds in spent.most_common(6):
        yield Row(
            f"`{name}`, {100 * seconds / whole:.0f} %",
            "all of `thin-cloud`",
            seconds / 8192,
            whole / 8192,
        )
