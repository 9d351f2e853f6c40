"""Calls of every kernel, recorded from small real workloads, on which to check a back end."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import xarray as xr

from ..compute.backends import Backend, NumpyBackend
from ..gas.line_by_line import Grid, Layers, clear_sky
from ..gas.spectroscopy import Spectroscopy
from ..kernels.arrays import Argument
from ..kernels.maths.splines import table_values
from ..kernels.maths.surface import blend_points, quadratic_weights
from ..kernels.physics.gas.records import Lines
from ..kernels.physics.optics.mie import mie_phase
from ..kernels.physics.optics.mie_tiles import mie_efficiencies
from ..kernels.physics.optics.planck import blackbody, brightness_temperature
from ..kernels.physics.optics.records import Stack
from ..kernels.physics.solar.sunlight import reflect_sunlight
from ..kernels.runtime.columns import MOST_PIECES, join_columns
from ..kernels.runtime.core import Inputs, Kernel
from ..methods import METHOD_MODULES, get_method
from ..methods.scenario import Scenario
from ..montecarlo.ensemble import Ensemble
from ..montecarlo.sources import choose_sources
from ..optics.refractive_index import ice_index
from ..optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from ..optics.splines import spline_coefficients
from .examples import EXAMPLE_SETTINGS, example_archive

_MOST_CALLS = 2  # of each kernel by one workload
_WAVELENGTHS = np.array([11.6, 25.0])  # um
Calls = dict[Kernel, list[Inputs]]


class _Recorder(NumpyBackend):
    """Runs the twins, and keeps the inputs of every launch."""

    def __init__(self) -> None:
        self.calls: Calls = defaultdict(list)

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        # The inputs are kept rounded, as the compiled back ends will see them.
        self.calls[kernel].append(kernel.conformed(given))
        return super().launch(kernel, given)


def _scattering(backend: Backend) -> None:
    """Call the kernels that build the tables of cloud optics, which the methods' examples only read."""
    index = ice_index(_WAVELENGTHS)
    radii = np.array([6.0, 7.0])
    for sizes in (SizeDistribution("lognormal", 0.1), SizeDistribution("gamma", 0.1)):
        bulk = bulk_optics(backend, _WAVELENGTHS, index, radii, sizes, moment_count=9)
    backend.run(
        mie_efficiencies,
        refractive_index=index,
        size_parameter=np.outer([1, 3], np.geomspace(0.05, 30, 35)),
        largest_size_parameter=90.0,
    )
    streams = double_gauss(8, np.array([1, 0.6]))
    solve_layers(backend, np.array([0.1, 0.7]), bulk.albedo[0], bulk.moments[0], streams, doublings=2)
    phase = backend.run(
        mie_phase,
        refractive_index=index,
        size_parameter=np.array([[0.3, 4], [2, 20]]),
        largest_size_parameter=20.0,
        cosine=np.array([-0.6]),
    )
    optical_depths = np.array([[0.3, 2], [1, 0]])
    surface_albedos = np.array([0.05, 0.7])
    stack = Stack(optical_depths, bulk.albedo, bulk.moments, backend.fetch(phase), surface_albedos)
    backend.run(reflect_sunlight, stack=stack, streams=streams, halvings=24)


def _general_kernels(backend: Backend) -> None:
    """Call the kernels of Planck's law and of the mathematics that no example reaches."""
    wavenumber = 1e4 / _WAVELENGTHS
    radiance = backend.run(blackbody, wavenumber=wavenumber, temperature=np.array([190.0, 300.0])).radiance
    # Some of these radiances are negative, and so have no brightness temperature.
    backend.run(brightness_temperature, wavenumber=wavenumber, radiance=backend.fetch(radiance) - 4)
    random = np.random.default_rng(0)
    pieces = tuple(random.normal(size=(3, place % 3)) for place in range(MOST_PIECES))
    backend.run(join_columns, pieces=pieces)
    table = spline_coefficients(random.normal(size=(2, 5, 6, 3)))
    backend.run(table_values, table=table, position=random.uniform(0, [1, 4, 5], (4, 3)))
    weights = backend.fetch(backend.run(quadratic_weights, positions=random.normal(size=(6, 3))))
    backend.run(blend_points, values=random.normal(size=(2, 12, 19)), weights=weights)


def _line_by_line(backend: Backend) -> None:
    """Compute a short stretch of spectrum from three invented lines, in two layers."""
    centres = [899, 900.02, 910]
    strengths = [1e-22, 3e-23, 1e-21]
    # The lines share their other parameters, which are listed in the order of the fields of `Lines`.
    shared = [[value] * len(centres) for value in (0.08, 0.4, 300, 0.7, -0.004, 18)]
    lines = Lines._make(np.array([centres, strengths, *shared]))
    spectroscopy = Spectroscopy(dict.fromkeys(("h2o", "co2"), lines))
    pressures = np.array([9e4, 500])
    temperatures = np.array([270.0, 230])
    amounts = dict.fromkeys(spectroscopy.lines, np.array([5e21, 1e19]))
    layers = Layers(pressures, temperatures, np.full(2, 1e24), amounts)
    level_temperatures = np.array([275.0, 250, 220])
    clear_sky(backend, spectroscopy, Grid.between(900, 900.05, 0.001), layers, level_temperatures, 0.8)


def _building_blocks(backend: Backend) -> None:
    _scattering(backend)
    _general_kernels(backend)
    _line_by_line(backend)


def _run_example(backend: Backend, name: str, input_of: str) -> None:
    """Run the method `name` on the example archive of the method `input_of`."""
    method = get_method(name)
    archive = example_archive(input_of)
    if name == "solar-phase":  # it gets the form of its input that needs one more kernel
        sunlight = xr.ones_like(archive["albedo"])
        archive = archive.rename(albedo="upwelling_irradiance").assign(downwelling_irradiance=sunlight)
        archive = archive.drop_attrs()
    source = method.open(archive)
    settings = method.settings.parse(EXAMPLE_SETTINGS.get(name, {}))
    retrieval = method.prepare_for(settings, source)
    arrays = source.read(slice(0, source.shape[0]))
    if name != "microwave-lwp":
        retrieval(backend, arrays)
        return
    # This quick method also serves for the kernels of its simulation and of Monte Carlo studies.
    method.simulate(backend, settings, Scenario(np.arange(2)))
    ensemble = Ensemble(
        retrieval=retrieval,
        prepare=lambda _: retrieval,
        settings=settings,
        sources=choose_sources(method, settings, None, source, retrieval),
        source=source,
        draws=3,
        seed=2**63 + 5,
        budget=False,
    )
    ensemble(backend, arrays)


@cache
def record_kernel_calls() -> Calls:
    """Return the inputs of a few launches of every kernel, in the order of the kernels' names."""
    workloads: list[Callable[[Backend], None]] = [_building_blocks]
    workloads += [partial(_run_example, name=name, input_of=name) for name in METHOD_MODULES]
    workloads.append(partial(_run_example, name="mixed-phase", input_of="profile"))  # which has a radiometer
    calls: Calls = defaultdict(list)
    for workload in workloads:
        recorder = _Recorder()
        workload(recorder)
        for kernel, launches in recorder.calls.items():
            calls[kernel] += launches[:: math.ceil(len(launches) / _MOST_CALLS)]
    return dict(sorted(calls.items(), key=lambda call: call[0].name))
