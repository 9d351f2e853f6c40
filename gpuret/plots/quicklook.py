"""The right picture for whatever is given."""

import os
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from ..archive.times import rows_in_period
from ..errors import InputError, SettingsError, suggest
from ..kernels.codes import Outcome
from ..methods import get_method
from ..results.climatology import climatology
from ..results.compare import Comparison
from ..results.reading import (
    Store,
    has_dates,
    is_product,
    main_variables,
    no_product_error,
    open_store,
    origin_of,
    with_sample_dimension,
)
from . import bands, maps, overview, sections, series, style, summaries

KINDS = ("auto", "series", "map", "fit", "arches", "budget", "trend")


class _Request(NamedTuple):
    """What the user has asked `plot` for."""

    kind: str  # one of KINDS
    variables: Sequence[str] | None  # None for the method's main ones
    sample: int | None  # the one whose fit is drawn, counted from 0
    archive: Store | None  # the measurements for that fit, if they are not where the product says
    time: str | None  # the period, as START/END


def _within_period(dataset: xr.Dataset, period: str, origin: str) -> xr.Dataset:
    """Return the rows of a dataset that lie within a period."""
    if not has_dates(dataset) or dataset["time"].ndim != 1:
        raise InputError(f"{origin} has no dates in 'time' along one dimension. Leave out --time.")
    rows = rows_in_period(dataset["time"].values, period, origin)
    return dataset.isel({dataset["time"].dims[0]: rows})


def _map_dims(product: xr.Dataset) -> list[Hashable]:
    """Return the dimensions of samples that could be a side of a map. An instrument's views are none."""
    return [dim for dim, size in product["status"].sizes.items() if size > 1 and dim != "view"]


def _usual_kind(product: xr.Dataset, sample: int | None) -> str:
    """Return the kind of picture that "auto" stands for."""
    if sample is not None:
        return "fit"
    if "source" in product.dims:  # the sources of error of a Monte Carlo budget
        return "budget"
    if len(_map_dims(product)) > 1:
        return "map"
    return "series"


def _draw_against_model(product: xr.Dataset, kind: str, request: _Request) -> Figure:
    """Draw the arches, or one sample's fit. By default that is the first sample whose status is ok."""
    from . import fits  # late, since it loads the methods

    if kind == "arches":
        return fits.arches(product)
    archive = request.archive
    if archive is None:
        if product.attrs["input"] == "a dataset in memory":
            raise SettingsError("The product does not know where its measurements are. Give the archive too.")
        archive = product.attrs["input"]
    sample = request.sample
    if sample is None:
        sample = int((product["status"].values == Outcome.OK).argmax())
    return fits.sample_fit(product, open_store(archive), sample)


def _draw_series(product: xr.Dataset, names: Sequence[str], request: _Request) -> Figure:
    """Draw the time series of `names`, below the spectra or the profiles if the method has such."""
    residual = get_method(product.attrs["method"]).shown_by_band
    if residual:
        return bands.residuals(product, residual, names)
    profiles = sections.profiles_among(product, request.variables)
    if profiles:
        others = [name for name in names if name not in profiles]
        return sections.time_height(product, profiles=profiles, others=others)
    return series.time_series(product, names)


def _draw_product(product: xr.Dataset, request: _Request, origin: str) -> Figure:
    if request.kind == "trend":
        return summaries.trends(climatology(product, variables=request.variables))
    names = main_variables(product, request.variables)
    kind = _usual_kind(product, request.sample) if request.kind == "auto" else request.kind
    if kind in ("fit", "arches"):
        return _draw_against_model(product, kind, request)
    if kind == "budget":
        return summaries.budget(product, names)
    if kind == "map":
        dims = _map_dims(product)
        if len(dims) < 2:
            raise SettingsError(f"{origin} has no two dimensions of samples to map. Use --kind series.")
        return maps.maps(product, names, dims[:2])
    return _draw_series(product, names, request)


def _draw_store(store: Store, request: _Request) -> Figure:
    """Draw a climatology, a product or an archive, whichever the store holds."""
    dataset = open_store(store)
    origin = origin_of(store)
    if "gpuret_climatology_by" in dataset.attrs:
        return summaries.trends(dataset) if request.kind == "trend" else summaries.climatology(dataset)
    if request.time:
        dataset = _within_period(dataset, request.time, origin)
    if is_product(dataset):
        return _draw_product(with_sample_dimension(dataset), request, origin)
    if request.kind != "auto" or request.sample is not None:  # an archive has only one kind of picture
        raise no_product_error(store)
    return overview.archive_overview(dataset, origin)


def plot(
    store: Store | Comparison,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str = "auto",
    variables: Sequence[str] | None = None,
    sample: int | None = None,
    archive: Store | None = None,
    time: str | None = None,
) -> Figure:
    """A matplotlib figure of an archive, product, climatology or comparison, saved to `output` if given.

    A product's `kind` is series, map, trend, budget, arches, or the fit of one `sample` to its `archive`.
    """
    if kind not in KINDS:
        raise SettingsError(f"There is no picture '{kind}'. {suggest(kind, KINDS)}")
    if isinstance(store, Comparison):
        figure = summaries.density(store)
    else:
        request = _Request(kind=kind, variables=variables, sample=sample, archive=archive, time=time)
        figure = _draw_store(store, request)
    if output is not None:
        style.save(figure, output)
    return figure
