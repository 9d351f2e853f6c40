"""Clear-sky infrared spectra from the fast gas model."""

import os

import numpy as np
import xarray as xr

from ..archive.layout import VARIABLES
from ..archive.source import Source
from ..compute.backends import get_backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.physics.gas.paths import gas_paths, sky_terms
from ..kernels.physics.gas.records import GasPath
from .profiles import GAS_INPUTS, completed, cut_column, gas_inputs
from .standard import extend_heights
from .table import GasTable, open_gas_table

_ROWS_PER_PASS = 256


def model_channels(table: GasTable, wavenumber_range: tuple[float, float]) -> Array:
    channels = table.channels[
        (table.channels >= wavenumber_range[0]) & (table.channels <= wavenumber_range[1])
    ]
    if not len(channels):
        raise SettingsError(
            f"The range holds no channel. Give one within {table.channels[0]:g} to {table.channels[-1]:g} "
            "cm-1."
        )
    return channels


def clear_sky(
    profiles: xr.Dataset,
    wavenumber_range: tuple[float, float] = (200, 1250),
    zenith_angle: float = 0.0,
    backend: str = "auto",
    gas_table: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Downwelling `radiance` and whole-column `transmittance` at the lowest level of each profile.

    `profiles` is in the archive layout and needs `air_temperature`; a standard atmosphere stands in for
    whatever else is missing. The channels are Gaussians of 0.5 cm-1 standard deviation, 1 cm-1 apart.
    """
    table, runner = open_gas_table(gas_table), get_backend(backend)
    channels = model_channels(table, wavenumber_range)
    if not 0 <= zenith_angle <= 85:
        raise SettingsError("The zenith angle is out of range. Give 0 to 85 degrees.")
    source = Source(profiles, GAS_INPUTS)
    height = extend_heights(source.axes["height"])
    nodes, weights = runner.resident(table.exact_model([(centre - 0.5, centre + 0.5) for centre in channels]))
    passes = []
    for first in range(0, source.shape[0], _ROWS_PER_PASS):
        arrays = source.read(slice(first, min(first + _ROWS_PER_PASS, source.shape[0])))
        samples = len(arrays["air_temperature"])
        inputs = gas_inputs(arrays, samples)
        complete = completed(runner, height, inputs)[0]
        column = cut_column(
            runner, height, complete, runner.full((samples, 2), height[-1]), inputs["trace_gases"]
        )
        paths = runner.run(
            gas_paths, nodes, column, runner.full((samples,), np.cos(np.radians(zenith_angle)))
        )
        passes.append(
            runner.fetch(runner.run(sky_terms, paths, weights))[
                ..., [GasPath.below_emission, GasPath.below_transmittance]
            ]
        )
    terms = np.concatenate(passes).reshape(*source.shape[: len(source.sample_dims)], len(channels), 2)
    dims = (*source.sample_dims, "wavenumber")
    return xr.Dataset(
        {
            "radiance": (dims, terms[..., 0], VARIABLES["radiance"].attrs),
            "transmittance": (
                dims,
                terms[..., 1],
                {"long_name": "transmittance of the whole column", "units": "1"},
            ),
        },
        source.coords | {"wavenumber": xr.Variable("wavenumber", channels, VARIABLES["wavenumber"].attrs)},
        {"title": "Simulated clear sky", "zenith_angle": zenith_angle, **table.provenance},
    )
