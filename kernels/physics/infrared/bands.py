"""From the gas model's nodes to an instrument's bands, and from two instruments to one measurement."""

from ...arrays import Array, OutArray
from ...maths.arithmetic import ZERO
from ...maths.records import SparseRows
from ...runtime.core import Output, Plan, at, kernel

_ROWS_AT_ONCE = 4  # one sum alone would wait for each of its additions to end


def _plan_sum_nodes(values: Array, bands: SparseRows) -> Plan:
    sample_count, row_count, _ = values.shape
    band_count = len(bands.start) - 1
    sums = Output((sample_count, row_count, band_count), interleaved=True)
    return Plan(items=sample_count * band_count, outputs={"sums": sums})


@kernel(_plan_sum_nodes)
def sum_nodes(item: int, scratch: Array, values: Array, bands: SparseRows, sums: OutArray) -> None:
    """Compute each band's weighted sum over its nodes.

    A work item is one band of one sample, in all its rows.

    Args:
        values: (sample, row, node), such as a radiance and its derivatives.
        bands: the nodes' weights, as a sparse matrix (band, node).

    Outputs:
        sums: (sample, row, band), in the unit of the values.
    """
    sample, band = divmod(item, sums.shape[2])
    last_row = values.shape[1] - 1
    for first_row in range(0, last_row + 1, _ROWS_AT_ONCE):
        # Where the rows run out, the last one is summed more than once.
        second_row = min(first_row + 1, last_row)
        third_row = min(first_row + 2, last_row)
        fourth_row = min(first_row + 3, last_row)
        first_sum = ZERO
        second_sum = ZERO
        third_sum = ZERO
        fourth_sum = ZERO
        for entry in range(bands.start[band], bands.start[band + 1]):
            # `at` makes an index unsigned, which spares the compiler the test for a negative one.
            weight = bands.weight[at(entry, 0)]
            node = at(bands.column[at(entry, 0)], 0)
            first_sum += weight * values[sample, first_row, node]
            second_sum += weight * values[sample, second_row, node]
            third_sum += weight * values[sample, third_row, node]
            fourth_sum += weight * values[sample, fourth_row, node]
        sums[sample, first_row, band] = first_sum
        sums[sample, second_row, band] = second_sum
        sums[sample, third_row, band] = third_sum
        sums[sample, fourth_row, band] = fourth_sum


def _plan_join_bands(first: Array, second: Array) -> Plan:
    sample_count, row_count, first_band_count = first.shape
    joined = Output((sample_count, row_count, first_band_count + second.shape[2]), interleaved=True)
    return Plan(items=sample_count * row_count, outputs={"joined": joined})


@kernel(_plan_join_bands)
def join_bands(item: int, scratch: Array, first: Array, second: Array, joined: OutArray) -> None:
    """Put two instruments' bands side by side.

    A work item is one row of one sample.

    Args:
        first: (sample, row, band) of one instrument.
        second: (sample, row, band) of the other.

    Outputs:
        joined: (sample, row, band), with the first instrument's bands before the second's.
    """
    row, sample = divmod(item, len(first))
    first_band_count = first.shape[2]
    for band in range(first_band_count):
        joined[sample, row, band] = first[sample, row, band]
    for band in range(second.shape[2]):
        joined[sample, row, first_band_count + band] = second[sample, row, band]
