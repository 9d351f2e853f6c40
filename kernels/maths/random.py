"""Perturbations from the counter-based generator Philox-4x32-10 (Salmon et al. 2011).

Such a generator has no state: its numbers are a function of a counter and a key. So a draw is the same
however the samples are divided into chunks and threads.
"""

import math

from ..arrays import Array, OutArray, Real
from ..runtime.core import Output, Plan, formula, kernel
from .arithmetic import HALF, ONE, TWO, ZERO, clamp, cos_turns, f32
from .records import Draws, Perturbation

_WORD_MASK = 0xFFFFFFFF
# Philox's published constants.
_ROUNDS = 10
_FIRST_MULTIPLIER = 0xD2511F53
_SECOND_MULTIPLIER = 0xCD9E8D57
_LOW_KEY_STEP = 0x9E3779B9
_HIGH_KEY_STEP = 0xBB67AE85
# A uniform number takes a word's top 23 bits, which float32 holds exactly even with a half added.
_DROPPED_BITS = 9
_UNIFORM_STEP = f32(2.0**-23)

Words = tuple[int, int, int, int]


@formula
def philox(counter: Words, key_low: int, key_high: int) -> Words:
    """Return four random words for a counter and a key. All are 32-bit words held in wider integers."""
    word0, word1, word2, word3 = counter
    for _ in range(_ROUNDS):
        first_product = _FIRST_MULTIPLIER * word0
        second_product = _SECOND_MULTIPLIER * word2
        word0 = ((second_product >> 32) & _WORD_MASK) ^ word1 ^ key_low
        word1 = second_product & _WORD_MASK
        word2 = ((first_product >> 32) & _WORD_MASK) ^ word3 ^ key_high
        word3 = first_product & _WORD_MASK
        key_low = (key_low + _LOW_KEY_STEP) & _WORD_MASK
        key_high = (key_high + _HIGH_KEY_STEP) & _WORD_MASK
    return word0, word1, word2, word3


@formula
def _normal_pair(radius_word: int, angle_word: int) -> tuple[Real, Real]:
    """Turn two random words into two standard normal numbers, by Box and Muller's transform.

    For uniform u and v, they are sqrt(-2 ln u) cos(2 pi v) and sqrt(-2 ln u) sin(2 pi v).
    """
    uniform = (f32(radius_word >> _DROPPED_BITS) + HALF) * _UNIFORM_STEP  # the half keeps it above zero
    turns = f32(angle_word >> _DROPPED_BITS) * _UNIFORM_STEP
    radius = f32(math.sqrt(-TWO * f32(math.log(uniform))))
    return radius * cos_turns(turns), radius * cos_turns(turns - f32(0.25))


@formula
def _as_word(value: int) -> int:
    """Return the bits of a signed 32-bit integer as a wider integer that is not negative."""
    return int(value) & _WORD_MASK


def _plan_draw_normals(source: Perturbation, draws: Draws) -> Plan:
    rows = len(draws.sample) * len(draws.draw)
    return Plan(items=rows, outputs={"normals": Output((rows, int(source.rank)), interleaved=True)})


@kernel(_plan_draw_normals)
def draw_normals(item: int, scratch: Array, source: Perturbation, draws: Draws, normals: OutArray) -> None:
    """Draw standard normal numbers that depend on the seed, the sample, the draw and the source alone.

    A work item is one draw of one sample.

    Args:
        source: gives the stream, and how many numbers a draw needs.
        draws: the samples, the draws and the seed.

    Outputs:
        normals: (sample * draw, normal), with each sample's draws in turn.
    """
    sample, draw = divmod(item, len(draws.draw))
    row = normals[item]
    # Each call of the generator gives a block of four numbers, as two pairs.
    for block in range((source.rank + 3) // 4):
        counter = (
            _as_word(draws.sample[sample]),
            _as_word(draws.draw[draw]),
            _as_word(source.stream),
            _as_word(block),
        )
        words = philox(counter, _as_word(draws.seed_low), _as_word(draws.seed_high))
        for place in range(4 * block, min(4 * block + 4, len(row)), 2):
            if place % 4:
                first, second = _normal_pair(words[2], words[3])
            else:
                first, second = _normal_pair(words[0], words[1])
            # At the end of a row of odd length both go to the last place, where the first must stay.
            row[min(place + 1, len(row) - 1)] = second
            row[place] = first


def _plan_perturb(values: Array, normals: Array) -> Plan:
    return Plan(items=len(normals), outputs={"perturbed": Output((len(normals), values.shape[1]))})


@kernel(_plan_perturb)
def perturb(
    item: int,
    scratch: Array,
    values: Array,
    scale: Array,
    source: Perturbation,
    normals: Array,
    perturbed: OutArray,
) -> None:
    """Add correlated errors to an input: values + scale * (factor @ normals), held within the physical range.

    A relative error is multiplied by the value too. NaN stays NaN. A work item is one row.

    Args:
        values: (row or fewer, element), in the input's unit. With fewer rows, each serves several in turn.
        scale: (row or fewer, element), the size of the errors. Its rows are shared in the same way.
        source: the factor of the errors' covariance, and the range.
        normals: (row, normal), from `draw_normals`.

    Outputs:
        perturbed: (row, element), in the input's unit.
    """
    row_values = values[item // (len(normals) // len(values))]
    row_scale = scale[item // (len(normals) // len(scale))]
    row_normals = normals[item]
    factor = source.factor
    for element in range(len(row_values)):
        error = ZERO
        for entry in range(factor.start[element], factor.start[element + 1]):
            error += factor.weight[entry] * row_normals[factor.column[entry]]
        unit = row_values[element] if source.is_relative else ONE
        value = row_values[element] + error * row_scale[element] * unit
        perturbed[item, element] = value if math.isnan(value) else clamp(value, source.low, source.high)
