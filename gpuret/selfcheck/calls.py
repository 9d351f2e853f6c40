"""Calls of every kernel, recorded from small real workloads, on which to check a back end."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from ..compute.backends import Backend, NumpyBackend
from ..gas.line_by_line import Grid, Layers, clear_sky
from ..gas.spectroscopy import Spectroscopy
from ..kernels.maths.search import table_values
from ..kernels.maths.surface import blend_points, quadratic_weights
from ..kernels.physics.gas.records import Lines
from ..kernels.physics.optics.mie import mie_phase
from ..kernels.physics.optics.mie_tiles import mie_efficiencies
from ..kernels.physics.optics.planck import blackbody, brightness_temperature
from ..kernels.physics.optics.records import Stack
from ..kernels.physics.solar.sunlight import reflect_sunlight
from ..kernels.runtime.columns import MOST_PIECES, join_columns
from ..kernels.runtime.core import Kernel
from ..methods import METHOD_MODULES, get_method
from ..methods.scenario import Scenario
from ..montecarlo.ensemble import Ensemble
from ..montecarlo.sources import choose_sources
from ..optics.cloud_table import spline_coefficients
from ..optics.refractive_index import ice_index
from ..optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from .examples import EXAMPLE_SETTINGS, example_archive

_MOST_CALLS = 2  # of each kernel by one workload
Calls = dict[Kernel, list[tuple[Any, ...]]]


class _Recorder(NumpyBackend):
    def __init__(self) -> None:
        self.calls: Calls = defaultdict(list)

    def launch(self, kernel: Kernel, given: tuple[Any, ...]) -> Any:
        # Rounded as the compiled back ends will see them.
        self.calls[kernel].append(kernel.conformed(given))
        return super().launch(kernel, given)


def _building_blocks(backend: Backend) -> None:
    wavelength = np.array([11.6, 25.0])
    for sizes in (SizeDistribution("lognormal", 0.1), SizeDistribution("gamma", 0.1)):
        bulk = bulk_optics(backend, wavelength, ice_index(wavelength), np.array([6.0, 7.0]), sizes, 9)
    backend.run(mie_efficiencies, ice_index(wavelength), np.outer([1, 3], np.geomspace(0.05, 30, 35)), 90.0)
    streams = double_gauss(8, np.array([1, 0.6]))
    solve_layers(backend, np.array([0.1, 0.7]), bulk.albedo[0], bulk.moments[0], streams, doublings=2)
    phase = backend.run(
        mie_phase, ice_index(wavelength), np.array([[0.3, 4], [2, 20]]), 20.0, np.array([-0.6])
    )
    backend.run(
        reflect_sunlight,
        Stack(
            np.array([[0.3, 2], [1, 0]]),
            bulk.albedo,
            bulk.moments,
            backend.fetch(phase),
            np.array([0.05, 0.7]),
        ),
        streams,
        24,
    )
    radiance = backend.run(blackbody, 1e4 / wavelength, np.array([190.0, 300.0]))[0]
    backend.run(brightness_temperature, 1e4 / wavelength, backend.fetch(radiance) - 4)
    random = np.random.default_rng(0)
    backend.run(join_columns, tuple(random.normal(size=(3, place % 3)) for place in range(MOST_PIECES)))
    backend.run(
        table_values,
        spline_coefficients(random.normal(size=(2, 5, 6, 3))),
        random.uniform(0, [1, 4, 5], (4, 3)),
    )
    weights = backend.fetch(backend.run(quadratic_weights, random.normal(size=(6, 3))))
    backend.run(blend_points, random.normal(size=(2, 12, 19)), weights)
    invented = np.array(
        [[899, 900.02, 910], [1e-22, 3e-23, 1e-21]]
        + [[value] * 3 for value in (0.08, 0.4, 300, 0.7, -0.004, 18)]
    )
    data = Spectroscopy(dict.fromkeys(("h2o", "co2"), Lines._make(invented)))
    layers = Layers(
        np.array([9e4, 500]),
        np.array([270.0, 230]),
        np.full(2, 1e24),
        dict.fromkeys(data.lines, np.array([5e21, 1e19])),
    )
    clear_sky(backend, data, Grid.between(900, 900.05, 0.001), layers, np.array([275.0, 250, 220]), 0.8)


def _examples(backend: Backend, name: str, input_of: str = "") -> None:
    method, archive = get_method(name), example_archive(input_of or name)
    if name == "solar-phase":  # the other form of its input
        archive = archive.rename(albedo="upwelling_irradiance").assign(
            downwelling_irradiance=xr.ones_like(archive["albedo"])
        )
        archive = archive.drop_attrs()
    source, settings = method.open(archive), method.settings.parse(EXAMPLE_SETTINGS.get(name, {}))
    retrieval = method.prepare_for(settings, source)
    if name == "microwave-lwp":
        method.simulate(backend, settings, Scenario(np.arange(2)))
        retrieval = Ensemble(
            retrieval,
            lambda _: retrieval,
            settings,
            choose_sources(method, settings, None, source, retrieval),
            source,
            3,
            2**63 + 5,
            False,
        )
    retrieval(backend, source.read(slice(0, source.shape[0])))


@cache
def record_kernel_calls() -> Calls:
    calls: Calls = defaultdict(list)
    for names in ((), *zip(METHOD_MODULES), ("mixed-phase", "profile")):  # the last has a radiometer
        recorder = _Recorder()
        _examples(recorder, *names) if names else _building_blocks(recorder)
        for kernel, own in recorder.calls.items():
            calls[kernel] += own[:: -(-len(own) // _MOST_CALLS)]
    return dict(sorted(calls.items(), key=lambda call: call[0].name))
