"""An error budget as a table, like Garrett and Zhao's Table 2."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

_MOST_SAMPLES = 200_000


def budget_table(product: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Median 95 % errors (1.96 sigma) by source: in percent of the value, or in its units for a
    temperature.
    """
    first = product["status"].dims[:1]
    product = product.isel(
        dict.fromkeys(first, slice(None, None, 1 + product["status"].size // _MOST_SAMPLES))
    )
    table = {}
    for name in (name for name in names if f"{name}_std" in product):
        is_kelvin = product[name].attrs["units"] == "K"
        parts = (
            [product[f"{name}_budget"].sel(source=own) for own in product["source"].values]
            if "source" in product.dims
            else []
        )
        scale = 1.96 if is_kelvin else 196 / abs(product[name].where(product[name] != 0))
        values = [(scale * own).values for own in (*parts, product[f"{name}_std"])]
        table[f"{name} ({'K' if is_kelvin else '%'})"] = [
            np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else np.nan for own in values
        ]
    return pd.DataFrame(
        table, [*(product["source"].values if "source" in product.dims else ()), "all together"]
    )


def format_budget(table: pd.DataFrame) -> str:
    return f"Median 95 % errors:\n{table.to_string(float_format='{:.1f}'.format, na_rep='-')}"
