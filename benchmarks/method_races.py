"""Whole methods in memory, beside a peer or beside their NumPy twins."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from unittest import mock

import numpy as np
import xarray as xr

import gpuret
from benchmarks.peers import PeerEstimate, optimal_estimation_peer
from benchmarks.timing import Difference, Row, median_relative, race, seconds_of, timed
from gpuret.archive.source import Source
from gpuret.compute.backends import Backend, get_backend
from gpuret.kernels.arrays import Array
from gpuret.kernels.methods.profile.records import USUAL_RADIUS
from gpuret.kernels.physics.infrared.records import PATH_PER_DEPTH, State
from gpuret.kernels.runtime.core import Inputs, Kernel
from gpuret.methods import METHOD_MODULES, get_method
from gpuret.methods.base import Method, Retrieval
from gpuret.methods.estimation.retrieval import Estimation
from gpuret.methods.profile.retrieval import ProfileRetrieval
from gpuret.methods.settings import Settings
from gpuret.montecarlo.ensemble import Ensemble
from gpuret.montecarlo.sources import choose_sources

Arrays = Mapping[str, Array]  # an archive's variables by name; the first axis of each is the sample


class _Samples(NamedTuple):
    """How many simulated samples each side of a race retrieves."""

    ours: int
    theirs: int  # the first so many of the same


_TWIN_SAMPLES = {
    "thin-cloud": _Samples(ours=8192, theirs=512),
    "multiangle": _Samples(ours=1024, theirs=16),
    "spectral": _Samples(ours=32, theirs=1),
    "cirrus": _Samples(ours=12, theirs=1),
    "closure": _Samples(ours=24, theirs=1),
    "profile": _Samples(ours=48, theirs=1),
    "mixed-phase": _Samples(ours=1024, theirs=16),
    "solar-phase": _Samples(ours=32768, theirs=512),
    "microwave-lwp": _Samples(ours=8192, theirs=32),
}
_THIN_CLOUD_SAMPLES = _TWIN_SAMPLES["thin-cloud"].ours


class _Prepared(NamedTuple):
    """A method that is ready to run on an archive in memory."""

    method: Method
    settings: Settings
    source: Source
    retrieval: Retrieval

    def read(self) -> Arrays:
        """Read what the retrieval needs of all the samples."""
        return self.source.read(slice(0, self.source.shape[0]))


def _prepare(name: str, archive: xr.Dataset, **chosen_settings: object) -> _Prepared:
    method = get_method(name)
    source = method.open(archive)
    settings = method.settings.parse(chosen_settings)
    retrieval = method.prepare_for(settings, source)
    return _Prepared(method=method, settings=settings, source=source, retrieval=retrieval)


def _column_of(retrieval: Retrieval, product: str) -> int:
    """Return the first column that a product takes in a retrieval's results."""
    return retrieval.column_spans()[product].start


def _take(arrays: Arrays, samples: slice) -> Arrays:
    return {name: values[samples] for name, values in arrays.items()}


def _against_twin(name: str) -> Row:
    """Race a method against its twins, for the first of its main products."""
    samples = _TWIN_SAMPLES[name]
    prepared = _prepare(name, gpuret.simulate(name, samples=samples.ours))
    retrieval = prepared.retrieval
    arrays = prepared.read()
    twin_arrays = _take(arrays, slice(samples.theirs))
    column = _column_of(retrieval, prepared.method.shown[0])
    first_variable = next(iter(arrays.values()))
    return race(
        work=f"`{name}` sample",
        peer="the numpy back end",
        ours=lambda backend: retrieval(backend, arrays)[:, column],
        our_units=len(first_variable),
        theirs=lambda: retrieval(get_backend("numpy"), twin_arrays)[:, column],
        their_units=samples.theirs,
        difference=Difference(measure=median_relative, allowed=1e-2),
        rounds=3,
    )


def twins() -> Iterator[Row]:
    """Race every method against the numpy back end."""
    for name in METHOD_MODULES:
        yield _against_twin(name)


def _peer_estimate(retrieval: Retrieval, arrays: Arrays, sample: int) -> PeerEstimate:
    """Let pyOptimalEstimation fit one sample, with our model on one core."""
    assert isinstance(retrieval, Estimation | ProfileRetrieval)
    cpu = get_backend("cpu", threads=1)
    return optimal_estimation_peer(cpu, retrieval, _take(arrays, slice(sample, sample + 1)))


def _estimation_against_peer(name: str, samples: _Samples) -> Row:
    """Race a method of optimal estimation against pyOptimalEstimation, for the cloud's optical depth.

    The peer fits only the last hypothesis. That is enough, since the first simulated clouds have both phases,
    or only ice.
    """
    prepared = _prepare(name, gpuret.simulate(name, samples=samples.ours), inflate_noise=False)
    retrieval = prepared.retrieval
    arrays = prepared.read()
    column = _column_of(retrieval, "optical_depth")

    def peer_optical_depth(sample: int) -> float:
        estimate = _peer_estimate(retrieval, arrays, sample)
        is_optical_depth = np.isin(estimate.free, (State.liquid_depth, State.ice_depth))
        return estimate.values[is_optical_depth].sum()

    return race(
        work=f"`{name}` spectrum",
        peer="pyOptimalEstimation",
        ours=lambda backend: retrieval(backend, arrays)[:, column],
        our_units=samples.ours,
        theirs=lambda: np.array([peer_optical_depth(sample) for sample in range(samples.theirs)]),
        their_units=samples.theirs,
        difference=Difference(measure=median_relative, allowed=0.03),
        rounds=3,
    )


def estimation() -> Iterator[Row]:
    """Race `mixed-phase` and `cirrus` against pyOptimalEstimation."""
    yield _estimation_against_peer("mixed-phase", _Samples(ours=1024, theirs=6))
    yield _estimation_against_peer("cirrus", _Samples(ours=12, theirs=2))


def _profile_against_peer(with_spectra: bool) -> Row:
    """Race `profile` for the liquid water path. The samples that both solve have a cloud and its base."""
    archive = gpuret.simulate("profile", samples=288 if with_spectra else 1152)
    prepared = _prepare("profile", archive, spectra=with_spectra)
    retrieval = prepared.retrieval
    arrays = prepared.read()
    column = _column_of(retrieval, "liquid_water_path")
    true_path = archive["true_liquid_water_path"].values  # g m-2
    peer_samples = np.flatnonzero((true_path > 10) & (true_path < 30))[:3]

    def peer_water_path(sample: int) -> float:
        # The state begins with the liquid's optical depth, which is that of droplets of the usual radius.
        liquid_depth = _peer_estimate(retrieval, arrays, sample).values[0]
        return PATH_PER_DEPTH * USUAL_RADIUS * liquid_depth

    return race(
        work="`profile`, with spectra" if with_spectra else "`profile`, of microwaves alone",
        peer="pyOptimalEstimation",
        ours=lambda backend: retrieval(backend, arrays)[peer_samples, column],
        our_units=archive.sizes["time"],
        theirs=lambda: np.array([peer_water_path(sample) for sample in peer_samples]),
        their_units=len(peer_samples),
        difference=Difference(measure=median_relative, allowed=0.05),
        rounds=3,
    )


def profile() -> Iterator[Row]:
    """Race `profile` against pyOptimalEstimation, with infrared spectra and without them."""
    yield _profile_against_peer(with_spectra=True)
    yield _profile_against_peer(with_spectra=False)


def _study(prepared: _Prepared, draws: int, errors: Mapping[str, float] | None) -> Ensemble:
    """Return a Monte Carlo study of these errors, or else of the default ones.

    The size width is left out, since each of its values needs a table of its own.
    """
    sources = choose_sources(
        prepared.method, prepared.settings, errors, source=prepared.source, retrieval=prepared.retrieval
    )
    return Ensemble(
        retrieval=prepared.retrieval,
        prepare=lambda _: prepared.retrieval,
        settings=prepared.settings,
        sources={name: error for name, error in sources.items() if name != "size_width"},
        source=prepared.source,
        draws=draws,
        seed=0,
        budget=False,
    )


def _draws_against_retrievals(archive: xr.Dataset, label: str, errors: Mapping[str, float] | None) -> Row:
    """Race many draws of a few samples against one retrieval of every sample. Both start from the dataset."""
    draws = 1000
    studied = slice(None, None, 256)
    all_samples = _prepare("thin-cloud", archive)
    few_samples = _prepare("thin-cloud", archive.isel(time=studied))
    study = _study(few_samples, draws, errors)
    mean_column = _column_of(study, "optical_depth_mean")
    column = _column_of(all_samples.retrieval, "optical_depth")

    def ours(backend: Backend) -> Array:
        return study(backend, few_samples.read())[:, mean_column]

    def theirs() -> Array:
        results = all_samples.retrieval(get_backend("cpu", threads=1), all_samples.read())
        return results[studied, column]

    return race(
        work=f"`thin-cloud` Monte Carlo draw, of {label}",
        peer="a retrieval in memory",
        ours=ours,
        our_units=few_samples.source.shape[0] * draws,
        theirs=theirs,
        their_units=all_samples.source.shape[0],
        difference=Difference(measure=median_relative, allowed=0.1),
    )


def monte_carlo() -> Iterator[Row]:
    """Measure what one Monte Carlo draw of `thin-cloud` costs, in whole retrievals."""
    archive = gpuret.simulate("thin-cloud", samples=_THIN_CLOUD_SAMPLES)
    yield _draws_against_retrievals(archive, "every default source", errors=None)
    yield _draws_against_retrievals(archive, "the radiance alone", errors={"radiance": 0.2})


def steps() -> Iterator[Row]:
    """Show where the time of `thin-cloud` goes: a row for each of its six slowest kernels."""
    prepared = _prepare("thin-cloud", gpuret.simulate("thin-cloud", samples=_THIN_CLOUD_SAMPLES))
    arrays = prepared.read()
    backend = get_backend("cpu", threads=1)
    prepared.retrieval(backend, arrays)  # The first call compiles.
    usual_launch = backend.launch
    kernel_seconds = defaultdict[str, float](float)

    def timed_launch(kernel: Kernel, inputs: Inputs) -> object:
        seconds, outputs = timed(lambda: usual_launch(kernel, inputs))
        kernel_seconds[kernel.name] += seconds
        return outputs

    with mock.patch.object(backend, "launch", timed_launch):
        total_seconds = seconds_of(lambda: prepared.retrieval(backend, arrays))
    slowest_first = sorted(kernel_seconds, key=lambda name: -kernel_seconds[name])
    for name in slowest_first[:6]:
        yield Row(
            work=f"`{name}`, {100 * kernel_seconds[name] / total_seconds:.0f} %",
            peer="all of `thin-cloud`",
            ours=kernel_seconds[name] / _THIN_CLOUD_SAMPLES,
            theirs=total_seconds / _THIN_CLOUD_SAMPLES,
        )
