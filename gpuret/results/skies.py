"""What kind of sky each sample had, by its status and cautions."""

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..methods import get_method
from .reading import flag_codes, flag_masks

_UNOBSERVED = ("not_processed", "sky_unknown", "missing_input", "no_measurement", "too_few_views", "night")
# What a caution says of a sample that is ok. A radiometer alone does not tell what the infrared would.
_BY_CAUTION = {"microwave_only": None, "opaque_to_infrared": "opaque", "below_detection_limit": "undetected"}


class Skies:
    def __init__(self, product: xr.Dataset) -> None:
        kinds = get_method(product.attrs["method"]).skies
        self.names, statuses = list(kinds), flag_codes(product["status"])
        self._of_status, self._ok = np.zeros(max(statuses.values()) + 1, int), statuses["ok"]
        for word, code in statuses.items():
            kind = next((kind for kind, words in kinds.items() if word in words), "other")
            self._of_status[code] = self._number(None if word in _UNOBSERVED else kind)
        masks = flag_masks(product["quality"])
        self._of_caution = {
            masks[word]: self._number(own) for word, own in _BY_CAUTION.items() if word in masks
        }

    def _number(self, kind: str | None) -> int:
        return self.names.index(kind) if kind else len(self.names)

    def count(self, status: Array, quality: Array) -> Array:
        """The samples of each kind, and then those that were not observed."""
        numbers = self._of_status[status]
        for mask, number in self._of_caution.items():
            numbers[(quality & mask > 0) & (status == self._ok)] = number
        return np.bincount(numbers, minlength=len(self.names) + 1)
