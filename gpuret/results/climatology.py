"""Statistics of a product by period and phase, in bounded memory (Garrett and Zhao 2013, Fig. 16)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, SettingsError, suggest
from ..kernels.arrays import Array
from ..methods import get_method
from .reading import (
    Store,
    band_means,
    blocks,
    element_labels,
    flag_codes,
    flag_masks,
    has_dates,
    main_variables,
    open_product,
    origin_of,
    own_dims,
)
from .serial import SIGMAS, TimeBins, examine
from .skies import Skies
from .tallies import QUARTILES, Tally

PERIODS = ("month", "season", "year", "year_month")
RECORD = "record_time"  # the dimension of the anomalies
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


def _period_numbers(months: Array, by: str) -> Array:
    """Of months since 1970."""
    return {
        "month": months % 12 + 1,
        "season": (months + 1) % 12 // 3,
        "year": months // 12 + 1970,
        "year_month": months,
    }[by]


def _groups(period: Array, rows: Array) -> tuple[Array, list[Array]]:
    """The periods of rows that are sorted by them, and each one's rows."""
    numbers, starts = np.unique(period[rows], return_index=True)
    return numbers, np.split(rows, starts[1:])[: len(numbers)]


def _cautions(product: xr.Dataset, exclude: Sequence[str] | None) -> dict[str, int]:
    masks = flag_masks(product["quality"])
    if exclude is None:
        return {word: masks[word] for word in get_method(product.attrs["method"]).spoiling if word in masks}
    words = [word for word in ([exclude] if isinstance(exclude, str) else exclude) if word != "none"]
    for word in words:
        if word not in masks:
            raise SettingsError(f"The product has no caution '{word}' in 'quality'. {suggest(word, masks)}")
    return {word: masks[word] for word in words}


class _Variable:
    """One variable's running statistics, for each phase and each element of its own dimensions."""

    def __init__(
        self, product: xr.Dataset, name: str, phases: int, bins: TimeBins, period_of_bin: Array
    ) -> None:
        self.name, self.bins, self.period_of_bin = name, bins, period_of_bin
        self.attrs = {key: product[name].attrs.get(key, "") for key in ("long_name", "units")}
        # A Monte Carlo study has quantiles of its own.
        self.axes = {
            {"quantile": "draw_quantile"}.get(dim, dim): product[dim] for dim in own_dims(product, name)
        }
        self.shape = tuple(own.size for own in self.axes.values())
        self.stated = f"{name}_uncertainty" if f"{name}_uncertainty" in product else None
        self.tallies: dict[tuple[int, ...], Tally] = defaultdict(Tally)
        # The number of values, their sum, that of their squares, and that of their stated uncertainties.
        self.sums = np.zeros((phases, math.prod(self.shape), 4, len(bins.keys)))

    def add(self, block: Mapping[str, Array], phase: int, kept: Array, where: Array) -> None:
        """`kept` are the rows of the block that count, by ascending period; `where` is each row's bin."""
        values = block[self.name].reshape(len(where), -1)[kept].astype(float)
        stated = block[self.stated].reshape(len(where), -1)[kept] if self.stated else 0 * values
        where = where[kept]
        groups = _groups(self.period_of_bin[where], np.arange(len(kept)))
        for element, own in enumerate(values.T):
            good = np.isfinite(own)
            parts = None, own[good], own[good] ** 2, np.nan_to_num(stated[good, element])
            self.sums[phase, element] += [
                np.bincount(where[good], part, len(self.period_of_bin)) for part in parts
            ]
            for period, rows in zip(*groups, strict=True):
                self.tallies[period, phase, element].add(own[rows])

    def statistics(self, by: str, persistent: float) -> xr.Dataset:
        members = np.unique(self.period_of_bin)[:, None] == self.period_of_bin
        series = list(np.ndindex(self.sums.shape[:2]))
        found = [examine(self.bins, self.sums[own][:3], members) for own in series]
        sampling, trend, error, anomaly = map(np.array, zip(*found, strict=True))
        table = np.array(
            [[self.tallies[period, *own].summary() for period in range(len(members))] for own in series]
        )
        with np.errstate(invalid="ignore"):
            lasting = persistent * (self.sums[:, :, 3] @ members.T).reshape(len(series), -1) / table[..., 0]
        what, units = self.attrs["long_name"], self.attrs["units"]
        rate = f"{units} (10 year)-1".removeprefix("1 ")

        def described(
            values: Array, dims: tuple[str, ...], meaning: str = what, units: str = units
        ) -> xr.Variable:
            shaped = values.reshape(len(self.sums), *self.shape, *values.shape[1:])
            variable = xr.Variable(
                ("phase", *self.axes, *dims), shaped, {"long_name": meaning, "units": units}
            )
            return variable.transpose(by, ..., missing_dims="ignore")

        by_suffix = {
            "count": described(table[..., 0].astype(int), (by,), f"samples of {what}", "1"),
            "mean": described(table[..., 1], (by,)),
            "mean_uncertainty": described(
                np.hypot(sampling, lasting), (by,), f"uncertainty of the mean {what}"
            ),
            "mean_sampling_uncertainty": described(sampling, (by,), "its part from the series' own scatter"),
            "std": described(table[..., 2], (by,)),
            "quantile": described(table[..., 3:], (by, "quantile")),
            "trend": described(trend, (), f"trend per decade of {what}", rate),
            "trend_uncertainty": described(error, (), "uncertainty of that trend", rate),
            "trend_lower": described(trend - SIGMAS * error, (), "lower end of its 95 % interval", rate),
            "trend_upper": described(trend + SIGMAS * error, (), "upper end of its 95 % interval", rate),
            "anomaly": described(anomaly, (RECORD,), f"{what} less its seasons"),
        }
        coords = {dim: (dim, own.values, own.attrs) for dim, own in self.axes.items()}
        return xr.Dataset({f"{self.name}_{suffix}": own for suffix, own in by_suffix.items()}, coords)


def _occurrence(by: str, skies: Array, retrieved: Array, excluded: Array) -> xr.Dataset:
    observed = skies[:, :-1].sum(axis=1)
    with np.errstate(invalid="ignore"):
        shares = skies[:, :-1] / observed[:, None], retrieved / retrieved[:, :1]
    return xr.Dataset(
        {
            "samples": (by, skies.sum(axis=1), {"long_name": "samples in the product"}),
            "observed": (by, observed, {"long_name": "samples with a usable measurement"}),
            "retrieved": ((by, "phase"), retrieved, {"long_name": "samples that are ok, and not excluded"}),
            "excluded": (by, excluded, {"long_name": "samples that are ok, but excluded by a caution"}),
            "sky_fraction": (
                (by, "sky"),
                shares[0],
                {"long_name": "share of the observed samples", "units": "1"},
            ),
            "phase_fraction": (
                (by, "phase"),
                shares[1],
                {"long_name": "share of the retrieved samples", "units": "1"},
            ),
        }
    )


def climatology(
    product: Store,
    by: str = "month",
    variables: Sequence[str] | None = None,
    *,
    exclude: Sequence[str] | None = None,
    persistent: float = 1.0,
) -> xr.Dataset:
    """Occurrence, means with uncertainties, spreads and quartiles by `by` and `phase`; and trends per decade.

    `by` is month, season, year or year_month. The phase "all" holds every retrieved sample. Samples with a
    caution of `quality` in `exclude` are left out; by default, those that break the method's assumptions.
    `persistent` is the share of the samples' stated uncertainty that does not average out.
    """
    if by not in PERIODS:
        raise SettingsError(f"Cannot group by '{by}'. {suggest(by, PERIODS)}")
    if not 0 <= persistent <= 1:
        raise SettingsError(f"A share of {persistent} cannot be persistent. Give one from 0 to 1.")
    dataset = open_product(product, indexed=False)
    bins = TimeBins(own["time"] for own in blocks(dataset, ["time"])) if has_dates(dataset) else TimeBins(())
    if not len(bins.keys):
        raise InputError(
            f"{origin_of(product)} has no dates in 'time'. Add them to the archive, and run again."
        )
    method, cautions, skies = get_method(dataset.attrs["method"]), _cautions(dataset, exclude), Skies(dataset)
    phases = (
        {name: code for name, code in flag_codes(dataset["phase"]).items() if code}
        if "phase" in dataset
        else {}
    )
    numbers, period_of_bin = np.unique(_period_numbers(bins.month, by), return_inverse=True)
    chosen = [
        _Variable(dataset, name, 1 + len(phases), bins, period_of_bin)
        for name in main_variables(dataset, variables)
    ]
    counts, retrieved = (np.zeros((len(numbers), 1 + len(own)), int) for own in (skies.names, phases))
    excluded, ok = np.zeros(len(numbers), int), flag_codes(dataset["status"])["ok"]
    names = [name for own in chosen for name in (own.name, own.stated) if name]
    for block in blocks(dataset, ["time", "status", "quality", *["phase"][: len(phases)], *names]):
        status, quality = block["status"], block["quality"]
        where, dated = np.zeros(len(status), int), np.flatnonzero(~np.isnat(block["time"]))
        where[dated] = bins.of(block["time"][dated])
        period, is_sound = period_of_bin[where], quality & sum(cautions.values()) == 0
        dated = dated[np.argsort(period[dated], kind="stable")]
        for number, rows in zip(*_groups(period, dated), strict=True):
            counts[number] += skies.count(status[rows], quality[rows])
            excluded[number] += ((status[rows] == ok) & ~is_sound[rows]).sum()
        for place, code in enumerate((None, *phases.values())):
            rows = dated[(is_sound if code is None else is_sound & (block["phase"] == code))[dated]]
            kept = rows[status[rows] == ok]
            retrieved[:, place] += np.bincount(period[kept], minlength=len(numbers))
            for own in chosen:
                own.add(block, place, rows if own.name in method.for_any_status else kept, where)
    axis = {
        "season": lambda: _SEASONS[numbers],
        "year_month": lambda: numbers.astype("datetime64[M]").astype("datetime64[ns]"),
    }.get(by, lambda: numbers)()
    result = _occurrence(by, counts, retrieved, excluded).assign_coords(
        {by: axis, "phase": ["all", *phases], "sky": skies.names, "quantile": QUARTILES, RECORD: bins.dates}
    )
    for own in chosen:
        result.update(own.statistics(by, 0 if own.name in method.noise_only else persistent))
    if method.shown_by_band and dataset["time"].dims == dataset["status"].dims[:1]:
        months = dataset["time"].values.astype("datetime64[M]")
        groups = np.where(
            np.isnat(months), len(numbers), np.searchsorted(numbers, _period_numbers(months.astype(int), by))
        )
        means = band_means(dataset, method.shown_by_band, groups, len(numbers) + 1)[0][:-1]
        result[f"{method.shown_by_band}_by_band"] = xr.DataArray(
            means, {"band": dataset["band"]}, (by, "band"), attrs=dataset[method.shown_by_band].attrs
        )
    return result.assign_attrs(
        dataset.attrs,
        title=f"Climatology of {dataset.attrs.get('title')}",
        gpuret_climatology_by=by,
        excluded_cautions=" ".join(cautions) or "none",
        persistent_share=float(persistent),
    )


def summarised(statistics: xr.Dataset) -> list[str]:
    """The product's variables that a climatology describes."""
    return [str(name).removesuffix("_count") for name in statistics if str(name).endswith("_count")]


def as_table(statistics: xr.Dataset) -> pd.DataFrame:
    """One row for each period and phase, and a column for each element of a variable's own dimensions."""
    dims = [statistics.attrs["gpuret_climatology_by"], "phase"]
    flat = statistics.drop_dims(["sky", "quantile", RECORD], errors="ignore").drop_vars(
        "residual_by_band", errors="ignore"
    )
    for sky in statistics["sky"].values:
        flat[f"{sky}_fraction"] = statistics["sky_fraction"].sel(sky=sky, drop=True)
    for name in summarised(statistics):
        for k, suffix in enumerate(("q25", "median", "q75")):
            flat[f"{name}_{suffix}"] = statistics[f"{name}_quantile"].isel(quantile=k, drop=True)
    columns, rows = dict[str, Array](), statistics["retrieved"]
    for key, variable in flat.items():
        own = [str(dim) for dim in variable.dims if dim not in dims]
        values = variable.broadcast_like(rows).transpose(*dims, *own).values.reshape(rows.size, -1)
        columns |= {
            f"{key}{label}": column
            for label, column in zip(element_labels(variable, own), values.T, strict=True)
        }
    return pd.DataFrame(columns, rows.to_series().index)
