"""Join columns in one launch, where a library would take one for each piece."""

from ..arrays import Array
from .core import Output, Plan, kernel

MOST_PIECES = 24


def _plan(pieces: tuple[Array, ...]) -> Plan:
    shape = len(pieces[0]), sum(piece.shape[1] for piece in pieces)
    return Plan(shape[0] * shape[1], (Output(shape),))


@kernel(_plan)
def join_columns(item: int, scratch: Array, pieces: tuple[Array, ...], joined: Array) -> None:
    """MOST_PIECES arrays (sample, column), some perhaps with no columns -> side by side."""
    sample, column = divmod(item, joined.shape[1])
    within = column
    for piece in pieces:
        if within < piece.shape[1]:
            joined[sample, column] = piece[sample, within]
            return
        within -= piece.shape[1]
