"""Work on the measurements before a run: the surface's emissivity, and a satellite's footprint."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...archive.layout import VARIABLES
from ...archive.source import Source
from ...compute.backends import Backend, get_backend
from ...errors import InputError, SettingsError, suggest
from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.methods.microwave.records import Status
from ...numerics.planck import radiance_in_kelvin
from ..base import Offer, optional
from .emissivity import ALL_YEAR, COVARIANCE, EMISSIVITY_FORMAT, month_of
from .retrieval import INPUTS, MicrowavePath
from .settings import MicrowaveSettings

_LEAST_SCENES = 10  # for a month's own emissivity
_SAMPLES_AT_ONCE = 1 << 16


def _clear_emissivity(backend: Backend, retrieval: MicrowavePath, arrays: Mapping[str, Array]) -> Array:
    """(sample, channel); NaN over open water."""
    measured, model = arrays["brightness_temperature"], retrieval.model
    inputs = model.inputs(arrays, len(measured))
    nothing = np.zeros(len(measured))
    frequency = model.frequency[model.of_channel]
    mirror, black = (
        radiance_in_kelvin(
            model.brightness(backend, inputs, np.full_like(measured, own), nothing, nothing), frequency
        )
        for own in (0, 1)
    )
    emissivity = (radiance_in_kelvin(measured, frequency) - mirror) / (black - mirror)
    status = retrieval(backend, {**arrays, "surface_emissivity": emissivity})[:, [Verdict.status]]
    return np.where(status == Status.OPEN_WATER, np.nan, emissivity)


def surface_emissivity(
    dataset: xr.Dataset,
    clear: ArrayLike | None = None,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Mean, spread and covariance by `month` and `channel`, over the samples that are `clear` and not water.

    Month 0 is the whole year, and stands in for months with under ten such samples.
    """
    if clear is not None:
        dataset = dataset.assign(
            is_clear=(
                clear
                if isinstance(clear, xr.DataArray)
                else xr.DataArray(clear, dims=Source(dataset, INPUTS).sample_dims)
            ).astype(np.int8)
        )
    source = Source(dataset, (*INPUTS, "is_clear"), {"surface_emissivity": 0.5, **(assume or {})})
    retrieval = MicrowavePath(MicrowaveSettings.parse(settings), Offer.of(source))
    runner = get_backend(backend)
    channels = len(source.labels["frequency"])
    sums = np.zeros((3, 13, channels, channels))  # of 1, x and x y, over the scenes that have both channels
    step = max(1, _SAMPLES_AT_ONCE // source.samples_per_row)
    for first in range(0, source.shape[0], step):
        arrays = source.read(slice(first, min(first + step, source.shape[0])))
        kept = arrays.get("is_clear", np.ones(len(arrays["surface_emissivity"]))) > 0
        if kept.any():
            apparent = _clear_emissivity(runner, retrieval, {name: own[kept] for name, own in arrays.items()})
            months = month_of(optional(arrays, "year", len(kept))[kept])
            for month in np.unique(months):
                own = apparent[months == month].astype(float)
                has, own = np.isfinite(own).astype(float), np.nan_to_num(own)
                sums[:, month] += has.T @ has, own.T @ has, own.T @ own
    sums[:, ALL_YEAR] = sums.sum(axis=1)
    if not sums[0, ALL_YEAR].any():
        raise InputError(
            "No sample of 'brightness_temperature' is clear, over ice and complete. "
            "Loosen the condition for clear samples."
        )
    count, total, products = np.where(sums[0] < _LEAST_SCENES, sums[:, [ALL_YEAR]], sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = (products - total * total.swapaxes(1, 2) / count) / np.where(
            count > 1, count - 1, np.nan
        )
        mean, variance, scenes = np.einsum("kmii->kmi", np.array([total / count, covariance, sums[0]]))
    spread = np.sqrt(abs(variance))
    dims = ("month", "channel")
    variables = {
        name: (dims, own, VARIABLES[name].attrs)
        for name, own in zip(INPUTS[1:3], (mean, spread), strict=True)
    }
    coords = {
        "month": np.arange(13),
        "frequency": ("channel", source.labels["frequency"], VARIABLES["frequency"].attrs),
        "is_vertical": ("channel", (source.labels["polarization"] == "V").astype(np.int8)),
    }
    return xr.Dataset(
        variables
        | {
            COVARIANCE: (
                (*dims, "other_channel"),
                covariance,
                {"long_name": "covariance of the surface emissivity", "units": "1"},
            ),
            "scenes": (dims, scenes.astype(int)),
        },
        coords,
        {"title": "Surface emissivity from clear scenes", "gpuret_emissivity_format": EMISSIVITY_FORMAT},
    )


def footprint_average(dataset: xr.Dataset, **sizes: int) -> xr.Dataset:
    """Means over blocks of so many samples along each named dimension (Haggerty et al. 2002, section 5.3)."""
    dims = Source(dataset, INPUTS).sample_dims
    for dim, size in sizes.items():
        if dim not in dims or not isinstance(size, int) or size < 1:
            raise SettingsError(
                f"Cannot average {dim}={size}. Give a whole number for a dimension of the samples. "
                f"{suggest(dim, dims)}"
            )
    numeric = dataset.drop_vars(
        [
            name
            for name, own in dataset.variables.items()
            if own.dtype.kind not in "fiuM" and set(own.dims) & set(sizes)
        ]
    ).drop_encoding()
    for name in set(numeric.data_vars) & set(VARIABLES) - {"longitude"}:  # fill codes are no measurements
        numeric[name] = numeric[name].where(numeric[name] > -900)
    averaged = numeric.coarsen(sizes, boundary="pad").mean(keep_attrs=True)
    if "longitude" in numeric.variables and (
        own := {dim: size for dim, size in sizes.items() if dim in numeric["longitude"].dims}
    ):
        east, north = (
            xr.apply_ufunc(turn, numeric["longitude"].variable * (np.pi / 180), dask="allowed").coarsen(
                own, "mean", "pad"
            )
            for turn in (np.sin, np.cos)
        )
        averaged["longitude"] = averaged["longitude"].copy(data=np.degrees(np.arctan2(east, north)).data)
    return averaged
