"""What a sample's status does to its results."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Outcome, Verdict


def blank_failures(results: Array, flag_count: int) -> Array:
    """Return results (sample, column) with NaN in all but the leading flags, unless the status is ok."""
    is_flag = np.arange(results.shape[1]) < flag_count
    is_ok = results[:, [Verdict.status]] == Outcome.OK
    return np.where(is_flag | is_ok, results, np.nan)
