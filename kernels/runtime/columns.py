"""Join columns in one launch, where a library would take one launch for each piece."""

from ..arrays import Array, OutArray
from .core import Output, Plan, kernel

MOST_PIECES = 24


def _plan_join(pieces: tuple[Array, ...]) -> Plan:
    samples = len(pieces[0])
    columns = sum(piece.shape[1] for piece in pieces)
    return Plan(items=samples * columns, outputs={"joined": Output((samples, columns))})


@kernel(_plan_join)
def join_columns(item: int, scratch: Array, pieces: tuple[Array, ...], joined: OutArray) -> None:
    """Put arrays side by side. A work item is one element of the result.

    Args:
        pieces: Exactly MOST_PIECES arrays (sample, column), so that one compiled kernel serves every join.
            Those that are not needed have no columns.

    Outputs:
        joined: (sample, all the columns).
    """
    sample, column = divmod(item, joined.shape[1])
    column_in_piece = column
    for piece in pieces:
        if column_in_piece < piece.shape[1]:
            joined[sample, column] = piece[sample, column_in_piece]
            return
        column_in_piece -= piece.shape[1]
