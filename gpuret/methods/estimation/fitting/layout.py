"""What a state's layout gives to a fit: the meaning of the parameters, their prior, and first guesses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ....compute.backends import Backend
from ....kernels.arrays import EVERY_ROW, Array, BackendArray
from ....kernels.inversion.records import Prior
from ...base import Inputs
from .instrument import Measurement
from .scene import Scene
from .trial import Trial


class Constraints(NamedTuple):
    """The state's part of the solver's Problem, whose fields of the same names say more."""

    prior_mean: BackendArray  # (fit, parameter): x_a in Di Natale et al. 2017, Eq. 9
    prior_precision: BackendArray  # (fit or 1, parameter, parameter): the inverse of S_a there
    lower: BackendArray  # (fit, parameter)
    upper: BackendArray  # (fit, parameter)
    longest_step: Array  # (parameter,)
    converged_step: float  # the squared length, in the posterior's metric, below which a step is the last
    held_errors: Array  # (error, parameter): one sigma of each error that a held parameter passes on


class Candidate(NamedTuple):
    """A first guess. The solver starts each fit from the best of them."""

    state: BackendArray  # (fit, parameter) in float64, as the solver keeps it
    trial: Trial  # of those rows of the state that are to be tried
    rows: BackendArray = EVERY_ROW  # their numbers


class Unknowns(Protocol):
    """The states of one batch, before they are fitted."""

    constraints: Constraints
    codes: BackendArray  # (sample, Verdict), as far as they are known before the fit
    progress: BackendArray  # (fit,): RUNNING for the fits that are to be made, and IDLE for the others

    def trial(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> Trial:
        """Prepare these rows of the solver's states (fit, parameter) for the instruments."""

    def first_guesses(self) -> Iterator[Candidate]:
        """Yield the first guesses, of which the last is tried for every fit."""


UnknownsType = TypeVar("UnknownsType", bound=Unknowns, covariant=True)


class StateLayout(Protocol[UnknownsType]):
    """The parameters of a state and their prior, as all the samples of a run share them."""

    @property
    def fits_per_sample(self) -> int:
        """How many hypotheses each sample is fitted for."""

    def pose(
        self, backend: Backend, scene: Scene, measurements: Mapping[str, Measurement], inputs: Inputs
    ) -> UnknownsType:
        """Decide for one batch what is fitted, given each instrument's measurement by its name."""


class Range(NamedTuple):
    """One parameter's prior mean and bounds."""

    mean: float
    lower: float
    upper: float

    @classmethod
    def about_zero(cls, bound: float) -> "Range":
        """Return the range of a departure from the prior. A bound of 0 holds the parameter."""
        return cls(mean=0.0, lower=-bound, upper=bound)

    @classmethod
    def of_radius(cls, median: float, log_limits: Sequence[float]) -> "Range":
        """Return the range of ln(radius / um), for a median in um and the two limits of the logarithm."""
        lower, upper = log_limits
        return cls(mean=np.clip(np.log(median), lower, upper), lower=lower, upper=upper)


def prior_of(ranges: Sequence[Range]) -> Prior:
    """Gather the ranges of all the parameters, in the order of the state."""
    mean, lower, upper = np.array(ranges, float).T.copy()
    return Prior(mean=mean, lower=lower, upper=upper)
