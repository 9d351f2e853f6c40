"""The variables that a Monte Carlo study adds to a retrieval's product."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..kernels.fields import Bits
from ..methods.base import Retrieval
from ..methods.products import Product

QUANTILES = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


class CountedFlag(NamedTuple):
    """A product that holds one of several codes, such as the status. The draws with each code are counted."""

    column: int  # in the retrieval's results
    codes: list[str]  # their names, from code 0 on


class StudyProducts:
    """Which of a retrieval's products get which statistics, and the names and coordinates of those."""

    def __init__(self, retrieval: Retrieval, budget_sources: Sequence[str], stored: Collection[str]) -> None:
        """`budget_sources` names those that are also drawn alone, and `stored` the input's variables."""
        spans = retrieval.column_spans()
        # Those that get a mean, a standard deviation and quantiles; and their columns in the results.
        self.varied = [
            product
            for product in retrieval.products
            if not product.flags and not product.name.endswith("_uncertainty")
        ]
        self.varied_columns = np.concatenate(
            [np.arange(spans[product.name].start, spans[product.name].stop) for product in self.varied]
        ).astype(np.int32)
        # Those that get a bias, since the input is simulated and holds their truth.
        self.with_truth = [
            product for product in self.varied if f"true_{product.name}" in stored and not product.dims
        ]
        self.flags = {
            product.name: CountedFlag(column=spans[product.name].start, codes=list(product.flags.numbers))
            for product in retrieval.products
            if product.flags and not issubclass(product.flags, Bits)
        }

        # What the study adds.
        self.products = [Product("success_fraction", "share of the draws whose status is ok")]
        self.coords = {
            "quantile": xr.Variable(
                "quantile", QUANTILES, {"long_name": "cumulative probability", "units": "1"}
            )
        }
        for name, flag in self.flags.items():
            self._add_probability(name, flag)
        self._add_statistic("mean", meaning="mean")
        self._add_statistic("std", meaning="standard deviation")
        self._add_statistic("quantile", meaning="quantiles", dims=("quantile",))
        if budget_sources:
            self.coords["source"] = xr.Variable("source", list(budget_sources), {"long_name": "error source"})
            self._add_statistic(
                "budget", meaning="standard deviation from each source alone", dims=("source",)
            )
        for product in self.with_truth:
            long_name = f"mean over the draws less the truth, of {product.long_name}"
            self.products.append(Product(f"{product.name}_bias", long_name, product.units))

    def _add_probability(self, name: str, flag: CountedFlag) -> None:
        """Declare the share of the draws with each of a flag's codes. Code 0 means none, and is left out."""
        among = "draws" if name == "status" else "successful draws"
        dimension = f"{name}_class"
        self.products.append(
            Product(f"{name}_probability", f"share of the {among} with each {name}", dims=(dimension,))
        )
        self.coords[dimension] = xr.Variable(
            dimension, [code.lower() for code in flag.codes[1:]], {"long_name": name}
        )

    def _add_statistic(self, suffix: str, meaning: str, dims: tuple[str, ...] = ()) -> None:
        """Declare one statistic of every varied product."""
        for product in self.varied:
            long_name = f"{meaning} over the draws, of {product.long_name}"
            self.products.append(
                Product(f"{product.name}_{suffix}", long_name, product.units, product.dims + dims)
            )
