"""Work on the measurements before a run: the surface's emissivity, and a satellite's footprint."""

from collections.abc import Mapping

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
from .emissivity import ALL_YEAR, COVARIANCE, EMISSIVITY_FORMAT, MEAN, MONTHS, SPREAD, month_of
from .retrieval import INPUTS, MicrowavePath
from .settings import MicrowaveSettings

_LEAST_SCENES = 10  # for a month to have its own emissivity
_SAMPLES_AT_ONCE = 1 << 16
_PLACEHOLDER_EMISSIVITY = 0.5  # The retrieval asks for one before the real one is known.
_HIGHEST_FILL_CODE = -900  # Such values as -999 mark a gap, and are no measurements.


def _clear_emissivity(backend: Backend, retrieval: MicrowavePath, arrays: Mapping[str, Array]) -> Array:
    """Return the emissivity (sample, channel) that explains each view without a cloud; NaN over water."""
    model = retrieval.model
    measured = arrays["brightness_temperature"]
    inputs = model.inputs(arrays, len(measured))
    no_cloud = np.zeros(len(measured))

    def clear_radiance(emissivity: float) -> Array:
        brightness = model.brightness(
            backend,
            inputs,
            emissivity=np.full_like(measured, emissivity),
            liquid_path=no_cloud,
            ice_path=no_cloud,
        )
        return radiance_in_kelvin(brightness, model.channel_frequency)

    # The radiance is linear in the emissivity.
    over_mirror = clear_radiance(0)
    over_black = clear_radiance(1)
    excess = radiance_in_kelvin(measured, model.channel_frequency) - over_mirror
    emissivity = excess / (over_black - over_mirror)
    status = retrieval(backend, {**arrays, "surface_emissivity": emissivity})[:, [Verdict.status]]
    return np.where(status == Status.OPEN_WATER, np.nan, emissivity)


def _sum_clear_scenes(backend: Backend, retrieval: MicrowavePath, source: Source) -> Array:
    """Return the sums of 1, e_i and e_i e_j for the emissivities e, as (3, month, channel i, channel j).

    Each runs over the clear scenes that have both channels.
    """
    channels = len(source.labels["frequency"])
    sums = np.zeros((3, MONTHS, channels, channels))
    counts, totals, products = sums
    rows = source.shape[0]
    rows_at_once = max(1, _SAMPLES_AT_ONCE // source.samples_per_row)
    for first_row in range(0, rows, rows_at_once):
        arrays = source.read(slice(first_row, min(first_row + rows_at_once, rows)))
        samples = len(arrays["surface_emissivity"])
        is_clear = arrays.get("is_clear", np.ones(samples)) > 0
        if not is_clear.any():
            continue
        clear_arrays = {name: values[is_clear] for name, values in arrays.items()}
        emissivity = _clear_emissivity(backend, retrieval, clear_arrays)
        months = month_of(optional(arrays, "year", samples)[is_clear])
        for month in np.unique(months):
            in_month = emissivity[months == month].astype(float)
            is_present = np.isfinite(in_month).astype(float)
            in_month = np.nan_to_num(in_month)
            counts[month] += is_present.T @ is_present
            totals[month] += in_month.T @ is_present
            products[month] += in_month.T @ in_month
    sums[:, ALL_YEAR] = sums.sum(axis=1)
    return sums


def _diagonals(matrices: Array) -> Array:
    """Return (month, channel) from (month, channel, channel)."""
    return np.diagonal(matrices, axis1=1, axis2=2).copy()


def _emissivity_dataset(sums: Array, source: Source) -> xr.Dataset:
    """Turn the sums of `_sum_clear_scenes` into the contents of an emissivity file."""
    scenes = sums[0]
    counts, totals, products = np.where(scenes < _LEAST_SCENES, sums[:, [ALL_YEAR]], sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        degrees_of_freedom = np.where(counts > 1, counts - 1, np.nan)
        covariance = (products - totals * totals.swapaxes(1, 2) / counts) / degrees_of_freedom
        mean = _diagonals(totals / counts)
    spread = np.sqrt(abs(_diagonals(covariance)))
    dims = ("month", "channel")
    covariance_attrs = {"long_name": "covariance of the surface emissivity", "units": "1"}
    return xr.Dataset(
        data_vars={
            MEAN: (dims, mean, VARIABLES[MEAN].attrs),
            SPREAD: (dims, spread, VARIABLES[SPREAD].attrs),
            COVARIANCE: ((*dims, "other_channel"), covariance, covariance_attrs),
            "scenes": (dims, _diagonals(scenes).astype(int)),
        },
        coords={
            "month": np.arange(MONTHS),
            "frequency": ("channel", source.labels["frequency"], VARIABLES["frequency"].attrs),
            "is_vertical": ("channel", (source.labels["polarization"] == "V").astype(np.int8)),
        },
        attrs={
            "title": "Surface emissivity from clear scenes",
            "gpuret_emissivity_format": EMISSIVITY_FORMAT,
        },
    )


def surface_emissivity(
    dataset: xr.Dataset,
    clear: ArrayLike | None = None,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    **settings: object,
) -> xr.Dataset:
    """Return the emissivity's mean, spread and covariance by `month` and `channel`.

    They are taken over the samples that are `clear` and not open water. Month 0 is the whole year, and stands
    in for months with under ten such samples.
    """
    if clear is not None:
        if not isinstance(clear, xr.DataArray):
            clear = xr.DataArray(clear, dims=Source(dataset, INPUTS).sample_dims)
        dataset = dataset.assign(is_clear=clear.astype(np.int8))
    assumed = {"surface_emissivity": _PLACEHOLDER_EMISSIVITY, **(assume or {})}
    source = Source(dataset, (*INPUTS, "is_clear"), assumed)
    retrieval = MicrowavePath(MicrowaveSettings.parse(settings), Offer.of(source))
    sums = _sum_clear_scenes(get_backend(backend), retrieval, source)
    scenes = sums[0]
    if not scenes[ALL_YEAR].any():
        raise InputError(
            "No sample of 'brightness_temperature' is clear, over ice and complete. "
            "Loosen the condition for clear samples."
        )
    return _emissivity_dataset(sums, source)


def _mean_longitude(longitude: xr.Variable, sizes: Mapping[str, int]) -> ArrayLike:
    """Return the blocks' mean directions in degrees, which are right across the date line too."""
    radians = longitude * (np.pi / 180)
    sine = xr.apply_ufunc(np.sin, radians, dask="allowed").coarsen(sizes, "mean", "pad")
    cosine = xr.apply_ufunc(np.cos, radians, dask="allowed").coarsen(sizes, "mean", "pad")
    return np.degrees(np.arctan2(sine, cosine)).data


def footprint_average(dataset: xr.Dataset, **sizes: int) -> xr.Dataset:
    """Return means over blocks of so many samples along each named dimension.

    Haggerty et al. 2002 simulate a satellite's footprint in this way, in section 5.3.
    """
    sample_dims = Source(dataset, INPUTS).sample_dims
    for dim, size in sizes.items():
        if dim not in sample_dims or not isinstance(size, int) or size < 1:
            raise SettingsError(
                f"Cannot average {dim}={size}. Give a whole number for a dimension of the samples. "
                f"{suggest(dim, sample_dims)}"
            )
    # Only floats, integers and dates have a mean.
    without_mean = [
        name
        for name, variable in dataset.variables.items()
        if variable.dtype.kind not in "fiuM" and set(variable.dims) & set(sizes)
    ]
    numeric = dataset.drop_vars(without_mean).drop_encoding()
    for name in set(numeric.data_vars) & set(VARIABLES) - {"longitude"}:
        numeric[name] = numeric[name].where(numeric[name] > _HIGHEST_FILL_CODE)
    averaged = numeric.coarsen(sizes, boundary="pad").mean(keep_attrs=True)
    if "longitude" in numeric.variables:
        longitude = numeric["longitude"].variable
        longitude_sizes = {dim: size for dim, size in sizes.items() if dim in longitude.dims}
        if longitude_sizes:
            averaged["longitude"] = averaged["longitude"].copy(
                data=_mean_longitude(longitude, longitude_sizes)
            )
    return averaged
