"""The right picture for whatever is given."""

import os
from collections.abc import Sequence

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
    open_product,
    open_store,
    origin_of,
)
from . import bands, sections, series, style, summaries

KINDS = ("auto", "series", "map", "fit", "arches", "budget", "trend")


def _draw(
    store: Store,
    kind: str,
    variables: Sequence[str] | None,
    sample: int | None,
    archive: Store | None,
    time: str | None,
) -> Figure:
    dataset = open_store(store)
    if "gpuret_climatology_by" in dataset.attrs:
        return summaries.trends(dataset) if kind == "trend" else summaries.climatology(dataset)
    if time:
        if not has_dates(dataset) or dataset["time"].ndim != 1:
            raise InputError(
                f"{origin_of(store)} has no dates in 'time' along one dimension. Leave out --time."
            )
        rows = rows_in_period(dataset["time"].values, time, origin_of(store))
        dataset = dataset.isel({dataset["time"].dims[0]: rows})
    if not is_product(dataset):
        return series.archive_overview(
            dataset if kind == "auto" and sample is None else open_product(store), origin_of(store)
        )
    dataset = dataset if dataset["status"].ndim else dataset.expand_dims("sample")
    if kind == "trend":
        return summaries.trends(climatology(dataset, variables=variables))
    names = main_variables(dataset, variables)
    dims = [dim for dim, size in dataset["status"].sizes.items() if size > 1 and dim != "view"]
    if kind == "auto":
        kind = (
            "fit"
            if sample is not None
            else "budget"
            if "source" in dataset.dims
            else "map"
            if len(dims) > 1
            else "series"
        )
    if kind in ("fit", "arches"):
        from . import fits  # which loads the methods

        if kind == "arches":
            return fits.arches(dataset)
        if archive is None and dataset.attrs["input"] == "a dataset in memory":
            raise SettingsError("The product does not know where its measurements are. Give the archive too.")
        return fits.sample_fit(
            dataset,
            open_store(dataset.attrs["input"] if archive is None else archive),
            int((dataset["status"].values == Outcome.OK).argmax()) if sample is None else sample,
        )
    if kind == "map" and len(dims) < 2:
        raise SettingsError(f"{origin_of(store)} has no two dimensions of samples to map. Use --kind series.")
    if kind == "budget":
        return summaries.budget(dataset, names)
    by_band = get_method(dataset.attrs["method"]).shown_by_band
    if kind == "series" and by_band:
        return bands.residuals(dataset, by_band, names)
    if kind == "series" and (profiles := sections.profiles_among(dataset, variables)):
        return sections.time_height(dataset, profiles, [name for name in names if name not in profiles])
    return series.image(dataset, names, dims[:2]) if kind == "map" else series.time_series(dataset, names)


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
    figure = (
        summaries.density(store)
        if isinstance(store, Comparison)
        else _draw(store, kind, variables, sample, archive, time)
    )
    if output is not None:
        style.save(figure, output)
    return figure
