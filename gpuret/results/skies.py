"""What kind of sky each sample had, by its status and cautions."""

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..methods import get_method
from ..methods.display import SkyKinds
from .reading import flag_codes, flag_masks

# The statuses of samples without a usable measurement, which say nothing of the sky.
_UNOBSERVED = ("not_processed", "sky_unknown", "missing_input", "no_measurement", "too_few_views", "night")
# The kind of sky that a caution shows, although the sample is ok. None stands for a sky that was not
# observed: a radiometer alone does not tell what the infrared would. Of several cautions the last decides.
_KIND_BY_CAUTION = {
    "microwave_only": None,
    "opaque_to_infrared": "opaque",
    "below_detection_limit": "undetected",
}


def _kind_of_status(status: str, kinds: SkyKinds) -> str | None:
    """Return the kind of sky that a status stands for, or None if the sky was not observed."""
    if status in _UNOBSERVED:
        return None
    for kind, statuses in kinds.items():
        if status in statuses:
            return kind
    return "other"


class Skies:
    """Sorts a product's samples into the kinds of sky that its method tells apart."""

    def __init__(self, product: xr.Dataset) -> None:
        kinds = get_method(product.attrs["method"]).skies
        self.names = list(kinds)

        status_codes = flag_codes(product["status"])
        self._ok = status_codes["ok"]
        self._column_of_status = np.zeros(max(status_codes.values()) + 1, int)
        for status, code in status_codes.items():
            self._column_of_status[code] = self._column_of(_kind_of_status(status, kinds))

        masks = flag_masks(product["quality"])
        self._column_of_mask = {
            masks[caution]: self._column_of(kind)
            for caution, kind in _KIND_BY_CAUTION.items()
            if caution in masks
        }

    def _column_of(self, kind: str | None) -> int:
        """Return where a kind of sky stands in the result of `count`."""
        return self.names.index(kind) if kind else len(self.names)

    def count(self, status: Array, quality: Array) -> Array:
        """Count the samples of each kind in `names`, and in one more column those that were not observed."""
        columns = self._column_of_status[status]
        is_ok = status == self._ok
        for mask, column in self._column_of_mask.items():
            has_caution = (quality & mask) > 0
            columns[has_caution & is_ok] = column
        return np.bincount(columns, minlength=len(self.names) + 1)
