"""An error budget as a table, like Table 2 of Garrett and Zhao 2013."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..kernels.arrays import Array

_MOST_SAMPLES = 200_000  # a larger product is thinned to about so many
_SIGMAS_FOR_95_PERCENT = 1.96


def _finite_median(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return np.median(finite) if finite.size else np.nan


def budget_table(product: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Return the median 95 % errors of a study, with a row for each source and a column for each name.

    They are in percent of the value, but in K for a temperature. The last row is for all sources together,
    and is the only one if the study has no budget. Names without statistics are left out.
    """
    stride = 1 + product["status"].size // _MOST_SAMPLES
    first_dimension = product["status"].dims[:1]  # which a single sample lacks
    product = product.isel(dict.fromkeys(first_dimension, slice(None, None, stride)))
    sources = list(product["source"].values) if "source" in product.dims else []
    columns = {}
    for name in names:
        if f"{name}_std" not in product:
            continue
        sigmas = [product[f"{name}_budget"].sel(source=source) for source in sources]
        sigmas.append(product[f"{name}_std"])
        if product[name].attrs["units"] == "K":
            heading = f"{name} (K)"
            errors = [_SIGMAS_FOR_95_PERCENT * sigma for sigma in sigmas]
        else:
            heading = f"{name} (%)"
            magnitude = abs(product[name].where(product[name] != 0))
            errors = [100 * _SIGMAS_FOR_95_PERCENT / magnitude * sigma for sigma in sigmas]
        columns[heading] = [_finite_median(error.values) for error in errors]
    return pd.DataFrame(columns, index=[*sources, "all together"])


def format_budget(table: pd.DataFrame) -> str:
    """Return a `budget_table` as the command prints it."""
    return f"Median 95 % errors:\n{table.to_string(float_format='{:.1f}'.format, na_rep='-')}"
