"""Constants and records of the instruments that the profile method fits."""

from typing import Generic, NamedTuple

from ...arrays import Array, Held

# Half of the error from the vapour's absorption, and of that from the instrument's air, is each band's own.
INDEPENDENT_SHARE = 0.5
# Per cent: a lower relative humidity is taken as this, so that its logarithm stays finite.
LEAST_HUMIDITY = 1.0
# In place of the index of a band that the spectrum lacks.
NO_BAND = -1


class SmoothErrors(NamedTuple):
    """The errors that the bands of a stretch of the spectrum share, each as one sigma."""

    of_optics: float  # relative, of the cloud's emission
    of_vapour: float  # relative, of the water vapour's absorption
    # (2, band) in mW m-2 sr-1 cm, from the air inside the instrument: as a rule, and where that air is warm.
    of_instrument_air: Array


class QBranch(NamedTuple):
    """The two bands that show warm air inside the instrument. Both are NO_BAND if the first is absent."""

    band: int  # the Q branch of CO2 at 667 cm-1, which is never fitted
    neighbour: int  # an opaque band beside it, which sees the lowest metres of open air


class Coverage(NamedTuple, Generic[Held]):
    """What the instruments found of each sample. Each is (sample,), and 1 or 0."""

    has_spectrum: Held  # enough bands were measured
    has_warm_air: Held  # the spectrometer holds air that is warmer than that outside
    has_radiometer: Held  # enough channels were measured
