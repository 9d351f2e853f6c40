"""The statuses, cautions and phases that methods share. Each method adds its own."""

from .fields import Bits, Codes, Fields


class Outcome(Codes):
    NOT_PROCESSED: int
    OK: int


class InfraredOutcome(Outcome):
    MISSING_INPUT: int
    CLEAR: int
    OPAQUE: int


class InfraredCaution(Bits):
    """They were released at other bits in each method, so each places them itself."""

    NO_CLOUD_TOP: int
    STANDARD_ATMOSPHERE: int
    SEVERAL_CLOUD_LAYERS: int
    COARSE_SPECTRUM: int
    RADIUS_AT_LIMIT: int
    PHASE_FROM_TEMPERATURE: int


class Phase(Codes):
    """Of the infrared methods."""

    NONE: int
    LIQUID: int
    ICE: int
    UNCERTAIN: int


class Verdict(Fields):
    """The first columns of every method's results."""

    status: int
    quality: int


class PhasedVerdict(Verdict):
    phase: int
