"""What a sample's status does to its results."""

from ..arrays import Array, OutArray
from ..codes import Outcome, Verdict
from ..runtime.core import Output, Plan, kernel
from .arithmetic import NAN, f32


def _plan_blank_failures(results: Array) -> Plan:
    return Plan(items=results.size, outputs={"blanked": Output(results.shape)})


@kernel(_plan_blank_failures)
def blank_failures(item: int, scratch: Array, results: Array, flag_count: int, blanked: OutArray) -> None:
    """Replace the numbers of every sample whose status is not ok by NaN, and keep its flags.

    A work item is one column of one sample.

    Args:
        results: (sample, column), whose columns start with a Verdict.
        flag_count: how many of the leading columns are flags.

    Outputs:
        blanked: (sample, column).
    """
    sample, column = divmod(item, results.shape[1])
    is_ok = results[sample, Verdict.status] == f32(Outcome.OK)
    blanked[sample, column] = results[sample, column] if column < flag_count or is_ok else NAN
