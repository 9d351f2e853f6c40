"""Whole methods in memory, beside a peer or their own NumPy twins."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import gpuret
from gpuret.backends import Backend, get_backend
from gpuret.methods import METHOD_MODULES, get_method
from gpuret.montecarlo.ensemble import Ensemble
from gpuret.montecarlo.sources import choose_sources

from .peers import optimal_estimation_peer
from .timing import Row, race

_SAMPLES = {
    "thin-cloud": (8192, 512),
    "multiangle": (1024, 16),
    "spectral": (32, 1),
    "cirrus": (12, 1),
    "mixed-phase": (1024, 16),
    "solar-phase": (32768, 512),
    "microwave-lwp": (8192, 32),
}


def _prepared(name: str, archive: xr.Dataset, **given: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
    method = get_method(name)
    source, settings = method.open(archive), method.settings.parse(given)
    retrieval = method.prepare_for(settings, source)

    def ensemble(draws: int) -> Ensemble:
        sources = choose_sources(method, settings, None, source, retrieval)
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

    return retrieval, source.read(slice(0, source.shape[0])), ensemble


def _first(arrays: dict[str, np.ndarray], count: int, start: int = 0) -> dict[str, np.ndarray]:
    return {name: own[start : start + count] for name, own in arrays.items()}


def _typical(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.nanmedian(abs(ours[: len(theirs)] / theirs - 1)))


def _against_twin(name: str) -> Row:
    retrieval, arrays, _ = _prepared(name, gpuret.simulate(name, samples=_SAMPLES[name][0]))
    column, few = retrieval.column_spans()[get_method(name).shown[0]].start, _SAMPLES[name][1]
    return race(
        (f"`{name}` sample", "the numpy back end"),
        lambda backend: retrieval(backend, arrays)[:, column],
        lambda: retrieval(get_backend("numpy"), _first(arrays, few))[:, column],
        (len(next(iter(arrays.values()))), few),
        "20" if name == "thin-cloud" else "-",
        _typical,
        1e-2,
        3,
    )


def twins() -> Iterator[Row]:
    return map(_against_twin, METHOD_MODULES)


def _against_pyoe(name: str, samples: int, few: int, target: str) -> Row:
    retrieval, arrays, _ = _prepared(name, gpuret.simulate(name, samples=samples), inflate_noise=False)

    def ours(backend: Backend) -> np.ndarray:
        return retrieval(backend, arrays)[:, retrieval.column_spans()["optical_depth"].start]

    def theirs() -> np.ndarray:
        fits = (
            optimal_estimation_peer(get_backend("cpu", 1), retrieval, _first(arrays, 1, k))
            for k in range(few)
        )
        return np.array([values[np.isin(free, (0, 2))].sum() for free, values, _ in fits])

    return race(
        (f"`{name}` spectrum", "pyOptimalEstimation"), ours, theirs, (samples, few), target, _typical, 0.03, 3
    )


def estimation() -> Iterator[Row]:
    yield _against_pyoe("mixed-phase", 1024, 6, "100")
    yield _against_pyoe("cirrus", 12, 2, "5")


def monte_carlo() -> Iterator[Row]:
    retrieval, arrays, ensemble = _prepared("thin-cloud", gpuret.simulate("thin-cloud", samples=8192))
    study, column = ensemble(256), retrieval.column_spans()["optical_depth"].start
    mean, chosen = (
        study.column_spans()["optical_depth_mean"].start,
        {name: own[::128] for name, own in arrays.items()},
    )
    yield race(
        ("`thin-cloud` Monte Carlo draw", "a retrieval in memory"),
        lambda backend: study(backend, chosen)[:, mean],
        lambda: retrieval(get_backend("cpu", 1), arrays)[::128, column],
        (64 * 256, 8192),
        "1",
        _typical,
        0.1,
    )
