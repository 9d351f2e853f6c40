"""The statuses, cautions and phases that methods share. Each method adds to them."""

from .fields import Bits, Codes, Fields


class Outcome(Codes):
    """The statuses that every method has."""

    NOT_PROCESSED: int
    OK: int


class InfraredOutcome(Outcome):
    """The statuses that every infrared cloud retrieval has."""

    MISSING_INPUT: int  # the spectrum or something that it needs is absent
    CLEAR: int  # the cloud emits too little to be retrieved
    OPAQUE: int  # the cloud is so nearly black that its optical depth cannot be told


class InfraredCaution(Bits):
    """The cautions that infrared methods share.

    They were released at different bits in each method, so each method places them itself.
    """

    NO_CLOUD_TOP: int  # the cloud's thickness is assumed
    STANDARD_ATMOSPHERE: int  # a standard atmosphere stands in for a part of the profile that matters
    SEVERAL_CLOUD_LAYERS: int
    COARSE_SPECTRUM: int
    RADIUS_AT_LIMIT: int  # the radius is at an end of its lookup table
    PHASE_FROM_TEMPERATURE: int  # the cloud's temperature decided the phase, and not its spectrum


class Phase(Codes):
    """The phases that the infrared methods name."""

    NONE: int
    LIQUID: int
    ICE: int
    UNCERTAIN: int


class Verdict(Fields):
    """The first columns of every method's results."""

    status: int  # an Outcome
    quality: int  # the bits of the cautions


class PhasedVerdict(Verdict):
    """The first columns of the results of a method that names a phase."""

    phase: int
