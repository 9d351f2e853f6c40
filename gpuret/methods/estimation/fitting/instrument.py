"""What an instrument gives to a fit. Each number that it measures is called a band, whatever its unit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ....compute.backends import Backend
from ....kernels.arrays import Array, BackendArray
from ...base import Inputs
from .scene import Scene
from .trial import Gases, Linearisation, Response, Trial

# cm-1: bands so far apart say nothing of each other's noise.
_UNRELATED_SPACING = 100.0


@dataclass(kw_only=True)
class Measurement:
    """One instrument's part of y and S_e in Di Natale et al. 2017, Eqs. 8 to 10, for one batch.

    All errors are one sigma, in the unit of `values`. A layout may take weight off in its `pose`.
    """

    values: BackendArray  # (sample, band)
    weight: BackendArray  # (sample, band): one over the variance of the independent errors; 0 omits a band
    # From the states (fit, parameter) to an error (fit, band) that the bands of each stretch share.
    smooth_error: Callable[[BackendArray], BackendArray]
    # (sample or 1, band): an error that all bands share. A fit has only one such error, over all instruments.
    correlated_error: BackendArray | None = None


class Instrument(ABC):
    """An instrument with its settings and tables, as all the samples of a run share it."""

    name: str  # by which a layout finds its measurement and its response
    # (band,) in cm-1, or a stand-in for that. Only bands that lie close together tell each other's noise.
    positions: Array

    @property
    def stretch_starts(self) -> Array:
        """The first band of each stretch, whose bands share a smooth error. By default there is one."""
        return np.zeros(1, int)

    @abstractmethod
    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Take from the archive's arrays what `measure` needs."""

    @abstractmethod
    def measure(self, backend: Backend, scene: Scene, inputs: Inputs) -> Measurement:
        """Return a batch's measurement with its errors."""

    @abstractmethod
    def model(self, backend: Backend, trial: Trial) -> Response | None:
        """Return what it would measure at the trial's states, with the Jacobian.

        A sensor in the air returns None. It measures a part of the state itself, which the trial fills in.
        """


class RemoteSensor(Instrument):
    """An instrument that sees the cloud through the gases."""

    @abstractmethod
    def compute_gases(self, backend: Backend, linearisation: Linearisation) -> Gases:
        """Compute the gases at this instrument's wavenumbers, and along its view."""

    def gases(self, backend: Backend, linearisation: Linearisation) -> Gases:
        """Return the same, but compute them only once for each linearisation."""
        if self.name not in linearisation.gases:
            linearisation.gases[self.name] = self.compute_gases(backend, linearisation)
        return linearisation.gases[self.name]


def unrelated_positions(first: float, bands: int) -> Array:
    """Return stand-ins for wavenumbers, so far apart that no band's residual speaks of another's noise."""
    return first + _UNRELATED_SPACING * np.arange(bands)
