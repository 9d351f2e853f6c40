"""Check a back end against NumPy, kernel by kernel, on calls recorded from small real workloads."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from .archive.source import Source
from .backends import Backend, NumpyBackend, get_backend
from .gas.line_by_line import Grid, Layers, clear_sky
from .gas.spectroscopy import Spectroscopy
from .kernels.core import Kernel, conform, map_leaves
from .kernels.gas_records import Lines
from .kernels.planck import blackbody, brightness_temperature
from .kernels.search import table_values
from .methods import METHOD_MODULES, get_method
from .optics.cloud_table import spline_coefficients
from .optics.refractive_index import ice_index
from .optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers

# Of a difference relative to the largest value of its kind, by the kernel's precision.
TOLERANCE = {np.float32: 2e-3, np.float64: 1e-5}
# Settings that reach every kernel, with few enough bands for the simulator.
_FEW_WINDOWS = {"windows": [[558.5, 561], [730.5, 733.5], [818, 822], [899, 903]], "most_iterations": 12}
EXAMPLE_SETTINGS: dict[str, dict[str, Any]] = {
    "cirrus": {"range": (400, 421), "residuals": True, "temperature_levels": (0, 300), "vapour_levels": 0},
    "mixed-phase": _FEW_WINDOWS,
    "spectral": _FEW_WINDOWS,
}
Calls = dict[Kernel, list[tuple[Any, ...]]]


class _Recorder(NumpyBackend):
    def __init__(self) -> None:
        self.calls: Calls = defaultdict(list)

    def run(self, kernel: Kernel, *inputs: Any) -> Any:
        # Rounded as the compiled back ends will see them.
        self.calls[kernel].append(map_leaves(lambda leaf: conform(leaf, kernel.precision), inputs))
        return super().run(kernel, *inputs)


def _building_blocks(backend: Backend) -> None:
    wavelength = np.array([11.6, 25.0])
    for sizes in (SizeDistribution("lognormal", 0.1), SizeDistribution("gamma", 0.1)):
        bulk = bulk_optics(backend, wavelength, ice_index(wavelength), np.array([6.0, 7.0]), sizes, 9)
    streams = double_gauss(8, np.array([1, 0.6]))
    solve_layers(backend, np.array([0.1, 0.7]), bulk.albedo[0], bulk.moments[0], streams, doublings=2)
    radiance = backend.run(blackbody, 1e4 / wavelength, np.array([190.0, 300.0]))[0]
    backend.run(brightness_temperature, 1e4 / wavelength, radiance - 4)
    random = np.random.default_rng(0)
    backend.run(
        table_values,
        spline_coefficients(random.normal(size=(2, 5, 6, 3))),
        random.uniform(0, [1, 4, 5], (4, 3)),
    )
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


def example_archive(method_name: str) -> xr.Dataset:
    """A few simulated samples, one of them empty, with every optional input that needs a kernel of its own.
    """
    method = get_method(method_name)
    archive = method.simulate(get_backend("cpu"), method.settings(), range(0, 5000, 1000), 3)
    archive[method.inputs[0]][1] = np.nan
    if "radar_reflectivity" in method.inputs:
        low = xr.ones_like(archive["air_temperature"]).drop_attrs().where(archive["height"] < 1500)
        archive = archive.assign(radar_reflectivity=-12 * low, doppler_velocity=-0.9 * low)
    return archive


def record_kernel_calls() -> Calls:
    recorder = _Recorder()
    _building_blocks(recorder)
    for name in METHOD_MODULES:
        method = get_method(name)
        source = Source(example_archive(name), method.inputs)
        method.prepare_for(method.settings.parse(EXAMPLE_SETTINGS.get(name, {})), source)(
            recorder, source.read(slice(0, source.shape[0]))
        )
    return dict(sorted(recorder.calls.items(), key=lambda call: call[0].name))


def relative_difference(values: np.ndarray, reference: np.ndarray) -> float:
    """The largest, against the largest finite reference along the first axis; infinite if NaNs differ."""
    if values.shape != reference.shape or (np.isnan(values) != np.isnan(reference)).any():
        return np.inf
    if values.dtype.kind in "iu":
        return 0.0 if np.array_equal(values, reference) else np.inf
    size = np.nan_to_num(abs(reference)).max(axis=0, initial=0)
    # A quantity that is zero but for rounding is judged by its neighbours.
    floor = 1e-2 * size.max(axis=-1, keepdims=True) if size.ndim else 0
    return float(
        np.nan_to_num(abs(values - reference) / (np.maximum(size, np.minimum(floor, 1e-2)) + 1e-300)).max(
            initial=0
        )
    )


def difference(backend: Backend, kernel: Kernel, inputs: tuple[Any, ...]) -> float:
    results = backend.fetch(backend.run(kernel, *inputs)), NumpyBackend().run(kernel, *inputs)
    ours, theirs = (own if isinstance(own, tuple) else (own,) for own in results)
    return max(relative_difference(values, reference) for values, reference in zip(ours, theirs, strict=True))
