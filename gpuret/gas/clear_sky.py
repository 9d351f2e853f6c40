"""Clear-sky infrared spectra from the fast gas model."""

import os
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..archive.layout import VARIABLES
from ..archive.source import Source
from ..compute.backends import Backend, get_backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.physics.gas.paths import gas_paths, sky_terms
from ..kernels.physics.gas.records import Cut, SkyTerm
from .profiles import GAS_INPUTS, completed_profiles, cut_column, gas_inputs
from .response import channel_band
from .standard import extend_heights
from .table import BandModel, GasTable, open_gas_table

_ROWS_PER_PASS = 256  # along the profiles' first dimension, which bounds the memory
_LARGEST_ZENITH_ANGLE = 85  # degrees


def model_channels(table: GasTable, wavenumber_range: tuple[float, float]) -> Array:
    """Return the centres in cm-1 of the table's channels within a range. Raises if there is none."""
    is_inside = (table.channels >= wavenumber_range[0]) & (table.channels <= wavenumber_range[1])
    if not is_inside.any():
        raise SettingsError(
            f"The range holds no channel. Give one within {table.channels[0]:g} to {table.channels[-1]:g} "
            "cm-1."
        )
    return table.channels[is_inside]


def _whole_column_terms(
    backend: Backend, model: BandModel, height: Array, arrays: Mapping[str, Array], cosine: float
) -> Array:
    """Return the terms (sample, channel, SkyTerm) around a cloud at the top, so that all gas is below it."""
    samples = len(arrays["air_temperature"])
    inputs = gas_inputs(arrays, samples)
    profiles = completed_profiles(backend, height, inputs).profiles
    cuts = backend.full((samples, Cut.width), height[-1])
    column = cut_column(backend, height, profiles=profiles, cuts=cuts, trace_gases=inputs["trace_gases"])
    paths = backend.run(gas_paths, gas=model.nodes, column=column, cosine=backend.full((samples,), cosine))
    return backend.fetch(backend.run(sky_terms, paths=paths, bands=model.weights))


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
    table = open_gas_table(gas_table)
    runner = get_backend(backend)
    channels = model_channels(table, wavenumber_range)
    if not 0 <= zenith_angle <= _LARGEST_ZENITH_ANGLE:
        raise SettingsError(f"The zenith angle is out of range. Give 0 to {_LARGEST_ZENITH_ANGLE} degrees.")
    cosine = np.cos(np.radians(zenith_angle))
    source = Source(profiles, GAS_INPUTS)
    height = extend_heights(source.axes["height"])
    model = runner.resident(table.exact_model([channel_band(centre) for centre in channels]))

    radiances = []
    transmittances = []
    for first in range(0, source.shape[0], _ROWS_PER_PASS):
        arrays = source.read(slice(first, min(first + _ROWS_PER_PASS, source.shape[0])))
        terms = _whole_column_terms(runner, model, height, arrays, cosine)
        # Copies, so that the other terms are not kept.
        radiances.append(terms[..., SkyTerm.below_emission].copy())
        transmittances.append(terms[..., SkyTerm.below_transmittance].copy())

    shape = (*source.shape[: len(source.sample_dims)], len(channels))
    dims = (*source.sample_dims, "wavenumber")
    transmittance_attrs = {"long_name": "transmittance of the whole column", "units": "1"}
    return xr.Dataset(
        data_vars={
            "radiance": (dims, np.concatenate(radiances).reshape(shape), VARIABLES["radiance"].attrs),
            "transmittance": (dims, np.concatenate(transmittances).reshape(shape), transmittance_attrs),
        },
        coords=source.coords
        | {"wavenumber": xr.Variable("wavenumber", channels, VARIABLES["wavenumber"].attrs)},
        attrs={"title": "Simulated clear sky", "zenith_angle": zenith_angle, **table.provenance},
    )
