"""Statistics of a product by period and phase, in bounded memory (Garrett and Zhao 2013, Fig. 16).

The product is read twice, a block at a time: first its times, to choose the bins, and then its values.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, SettingsError, suggest
from ..kernels.arrays import Array
from ..methods import get_method
from .reading import (
    Store,
    blocks,
    element_labels,
    flag_codes,
    flag_masks,
    group_means,
    has_dates,
    main_variables,
    open_product,
    origin_of,
)
from .serial import MONTHS_PER_YEAR, TimeBins
from .skies import Skies
from .tallies import QUARTILES
from .variable_statistics import RECORD, VariableStatistics, runs_of_periods

PERIODS = ("month", "season", "year", "year_month")  # what samples can be grouped by
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
_QUARTILE_SUFFIXES = ("q25", "median", "q75")  # of a table's columns
_BY_BAND = "_by_band"  # ends the name of a mean spectrum


def _period_numbers(months: Array, by: str) -> Array:
    """Return the number of the period in which each month lies. The months count from January 1970."""
    if by == "month":
        return months % MONTHS_PER_YEAR + 1
    if by == "season":
        months_since_december = (months + 1) % MONTHS_PER_YEAR
        return months_since_december // 3
    if by == "year":
        return months // MONTHS_PER_YEAR + 1970
    return months


def _period_coordinate(period_numbers: Array, by: str) -> Array:
    """Return the periods as a climatology shows them: as names, dates or plain numbers."""
    if by == "season":
        return _SEASONS[period_numbers]
    if by == "year_month":
        return period_numbers.astype("datetime64[M]").astype("datetime64[ns]")
    return period_numbers


def _excluded_cautions(product: xr.Dataset, exclude: Sequence[str] | None) -> dict[str, int]:
    """Return the bit mask of each caution whose samples are left out. By default the method names them."""
    masks = flag_masks(product["quality"])
    if exclude is None:
        spoiling = get_method(product.attrs["method"]).spoiling
        return {caution: masks[caution] for caution in spoiling if caution in masks}
    named = [exclude] if isinstance(exclude, str) else exclude
    cautions = [caution for caution in named if caution != "none"]
    for caution in cautions:
        if caution not in masks:
            raise SettingsError(
                f"The product has no caution '{caution}' in 'quality'. {suggest(caution, masks)}"
            )
    return {caution: masks[caution] for caution in cautions}


def _cloud_phases(product: xr.Dataset) -> dict[str, int]:
    """Return the code of each phase that a product tells apart. The code 0 stands for no phase."""
    if "phase" not in product:
        return {}
    return {phase: code for phase, code in flag_codes(product["phase"]).items() if code != 0}


class _Census:
    """The counts of a product's samples and the statistics of its variables, gathered a block at a time."""

    def __init__(
        self,
        product: xr.Dataset,
        *,
        by: str,
        bins: TimeBins,
        excluded_mask: int,
        variables: Sequence[str] | None,
    ) -> None:
        self._by = by
        self._bins = bins
        self._excluded_mask = excluded_mask
        self._ok = flag_codes(product["status"])["ok"]
        self._for_any_status = get_method(product.attrs["method"]).for_any_status
        self._skies = Skies(product)
        self._phase_codes = _cloud_phases(product)
        self._phases = ["all", *self._phase_codes]
        self.period_numbers, self._period_of_bin = np.unique(
            _period_numbers(bins.month, by), return_inverse=True
        )
        self.variables = [
            VariableStatistics(
                product, name, phase_count=len(self._phases), bins=bins, period_of_bin=self._period_of_bin
            )
            for name in main_variables(product, variables)
        ]
        period_count = len(self.period_numbers)
        # The last column counts the samples whose sky was not observed.
        self._sky_counts = np.zeros((period_count, len(self._skies.names) + 1), int)
        self._retrieved = np.zeros((period_count, len(self._phases)), int)
        self._excluded = np.zeros(period_count, int)

    def names_to_read(self) -> list[str]:
        """Return the variables that `add` needs in a block."""
        names = ["time", "status", "quality"]
        if self._phase_codes:
            names.append("phase")
        for variable in self.variables:
            names += variable.names_to_read()
        return names

    def add(self, block: Mapping[str, Array]) -> None:
        """Take in a block. Samples without a date belong to no period, and are not counted."""
        status = block["status"]
        quality = block["quality"]
        is_ok = status == self._ok
        is_excluded = (quality & self._excluded_mask) != 0

        dated = np.flatnonzero(~np.isnat(block["time"]))
        bin_of_sample = np.zeros(len(status), int)
        bin_of_sample[dated] = self._bins.index_of(block["time"][dated])
        period_of_sample = self._period_of_bin[bin_of_sample]
        # In this order the samples of each period lie together, and so do those of any selection from them.
        dated = dated[np.argsort(period_of_sample[dated], kind="stable")]

        for period, run in runs_of_periods(period_of_sample[dated]):
            samples = dated[run]
            self._sky_counts[period] += self._skies.count(status[samples], quality[samples])
            self._excluded[period] += (is_ok[samples] & is_excluded[samples]).sum()

        kept = dated[~is_excluded[dated]]
        kept_by_phase = [kept] + [kept[block["phase"][kept] == code] for code in self._phase_codes.values()]
        for phase, of_any_status in enumerate(kept_by_phase):
            retrieved = of_any_status[is_ok[of_any_status]]
            self._retrieved[:, phase] += np.bincount(
                period_of_sample[retrieved], minlength=len(self.period_numbers)
            )
            for variable in self.variables:
                samples = of_any_status if variable.name in self._for_any_status else retrieved
                variable.add(block, phase=phase, samples=samples, bin_of_sample=bin_of_sample)

    def occurrence(self) -> xr.Dataset:
        """Return how often each kind of sky and each phase occurred, with the climatology's coordinates."""
        by = self._by
        observed_by_sky = self._sky_counts[:, :-1]
        observed = observed_by_sky.sum(axis=1)
        with np.errstate(invalid="ignore"):
            sky_fraction = observed_by_sky / observed[:, None]
            phase_fraction = self._retrieved / self._retrieved[:, :1]  # the first phase is "all"
        variables = {
            "samples": (by, self._sky_counts.sum(axis=1), {"long_name": "samples in the product"}),
            "observed": (by, observed, {"long_name": "samples with a usable measurement"}),
            "retrieved": (
                (by, "phase"),
                self._retrieved,
                {"long_name": "samples that are ok, and not excluded"},
            ),
            "excluded": (by, self._excluded, {"long_name": "samples that are ok, but excluded by a caution"}),
            "sky_fraction": (
                (by, "sky"),
                sky_fraction,
                {"long_name": "share of the observed samples", "units": "1"},
            ),
            "phase_fraction": (
                (by, "phase"),
                phase_fraction,
                {"long_name": "share of the retrieved samples", "units": "1"},
            ),
        }
        coords = {
            by: _period_coordinate(self.period_numbers, by),
            "phase": self._phases,
            "sky": self._skies.names,
            "quantile": QUARTILES,
            RECORD: self._bins.dates,
        }
        return xr.Dataset(variables).assign_coords(coords)


def _mean_spectra(product: xr.Dataset, name: str, by: str, period_numbers: Array) -> xr.DataArray:
    """Return the mean (period, band) of a variable along `band`. The product has one time for each row."""
    months = product["time"].values.astype("datetime64[M]")
    period_of_row = np.searchsorted(period_numbers, _period_numbers(months.astype(int), by))
    undated_group = len(period_numbers)  # one group more, which is then dropped
    spectra = group_means(
        product,
        name,
        dim="band",
        group_of_row=np.where(np.isnat(months), undated_group, period_of_row),
        group_count=undated_group + 1,
    )
    return xr.DataArray(
        spectra.means[:undated_group],
        coords={"band": product["band"]},
        dims=(by, "band"),
        attrs=product[name].attrs,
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
    time_blocks = blocks(dataset, ["time"]) if has_dates(dataset) else ()
    bins = TimeBins(block["time"] for block in time_blocks)
    if not len(bins):
        raise InputError(
            f"{origin_of(product)} has no dates in 'time'. Add them to the archive, and run again."
        )
    method = get_method(dataset.attrs["method"])
    cautions = _excluded_cautions(dataset, exclude)

    census = _Census(dataset, by=by, bins=bins, excluded_mask=sum(cautions.values()), variables=variables)
    for block in blocks(dataset, census.names_to_read()):
        census.add(block)

    statistics = census.occurrence()
    for variable in census.variables:
        persistent_share = 0 if variable.name in method.noise_only else persistent
        statistics.update(variable.statistics(by, persistent_share))
    has_a_time_per_row = dataset["time"].dims == dataset["status"].dims[:1]
    if method.shown_by_band and has_a_time_per_row:
        spectra = _mean_spectra(dataset, method.shown_by_band, by, census.period_numbers)
        statistics[method.shown_by_band + _BY_BAND] = spectra
    return statistics.assign_attrs(
        dataset.attrs,
        title=f"Climatology of {dataset.attrs.get('title')}",
        gpuret_climatology_by=by,
        excluded_cautions=" ".join(cautions) or "none",
        persistent_share=float(persistent),
    )


def summarised(statistics: xr.Dataset) -> list[str]:
    """Return the names of the product's variables that a climatology describes."""
    return [str(name).removesuffix("_count") for name in statistics if str(name).endswith("_count")]


def as_table(statistics: xr.Dataset) -> pd.DataFrame:
    """Return a climatology as a table, with a row for each period and phase.

    Each kind of sky, each quartile and each element of a variable gets a column. The anomalies and the mean
    spectra are left out.
    """
    spectra = [name for name in statistics if str(name).endswith(_BY_BAND)]
    flat = statistics.drop_dims(["sky", "quantile", RECORD], errors="ignore").drop_vars(spectra)
    for sky in statistics["sky"].values:
        flat[f"{sky}_fraction"] = statistics["sky_fraction"].sel(sky=sky, drop=True)
    for name in summarised(statistics):
        for quartile, suffix in enumerate(_QUARTILE_SUFFIXES):
            flat[f"{name}_{suffix}"] = statistics[f"{name}_quantile"].isel(quantile=quartile, drop=True)

    row_dims = [statistics.attrs["gpuret_climatology_by"], "phase"]
    rows = statistics["retrieved"]  # any variable over just those dimensions would do
    columns: dict[str, Array] = {}
    for statistic, variable in flat.items():
        column_dims = [str(dim) for dim in variable.dims if dim not in row_dims]
        on_every_row = variable.broadcast_like(rows).transpose(*row_dims, *column_dims)
        values = on_every_row.values.reshape(rows.size, -1)
        for label, column in zip(element_labels(variable, column_dims), values.T, strict=True):
            columns[f"{statistic}{label}"] = column
    return pd.DataFrame(columns, index=rows.to_series().index)
