"""What passes between a state's layout and the instruments, each time that the model is evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....compute.backends import Backend
from ....kernels.arrays import EVERY_ROW, BackendArray
from ....kernels.physics.gas.records import Column, GasNodes
from ....kernels.physics.infrared.adjustments import move_cuts
from ....kernels.physics.infrared.bands import join_bands
from ....kernels.physics.infrared.records import Atmosphere
from ..forward import Place


class Gases(NamedTuple):
    """The gases around the cloud, as one instrument sees them."""

    air: Atmosphere[BackendArray]  # their emission and transmittance, with the derivatives
    column: Column[BackendArray]  # the layers from which those were computed
    view: BackendArray  # (row, View) of this instrument


@dataclass(frozen=True)
class Linearisation:
    """The states at which the gases are computed. About these they follow a state linearly.

    The gases are the costly part of a model, so each instrument computes its own once, and keeps them here.
    """

    place: Place
    state: BackendArray  # (row, parameter): a State, any adjustments of the profile, and a Form
    progress: BackendArray  # (row,): only the rows that are RUNNING are computed
    spectrum_progress: BackendArray  # (row,): the same, but it may be IDLE where a sample has no spectrum
    gases: dict[str, Gases] = field(default_factory=dict)  # by the instrument's name


class Trace(NamedTuple):
    """What is needed to carry an instrument's Jacobian on to each level of the profiles."""

    d_model_d_paths: BackendArray  # at each node, in the gases' emission and transmittance
    gases: Gases
    nodes: GasNodes
    progress: BackendArray  # (row,): RUNNING for the rows that were computed
    scatters: bool  # whether the cloud scatters what this instrument measures
    in_bands: Callable[[BackendArray], BackendArray]  # from values at the nodes to those of the bands


class Response(NamedTuple):
    """One instrument's model at a Trial."""

    model: BackendArray  # (row, 1 + parameter, band): F(x), and then its derivative in each parameter
    trace: Trace  # whose derivatives are empty unless the trial `traces`


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The states at which the model is wanted, in the terms that the instruments understand."""

    linearisation: Linearisation
    state: BackendArray  # (fit, parameter), with the parameters of the linearisation's
    sheets: BackendArray  # (fit, sheet, Sheet)
    progress: BackendArray  # (fit,), as in a Linearisation
    spectrum_progress: BackendArray  # (fit,), as in a Linearisation
    rows: BackendArray = field(default_factory=lambda: EVERY_ROW)  # the numbers of the fits that are wanted
    traces: bool = False  # whether the instruments are to fill their Trace

    def join(self, backend: Backend, responses: Mapping[str, Response]) -> BackendArray:
        """Return the model and its Jacobian (row, 1 + parameter, band) over the bands of all instruments.

        A layout whose parameters are not those of `state` overrides this, to apply the chain rule.
        """
        joined, *others = (response.model for response in responses.values())
        for model in others:
            joined = backend.run(join_bands, first=joined, second=model)
        return joined


def moved_to_base(backend: Backend, place: Place, state: BackendArray) -> Place:
    """Return the place with each cloud moved to the base that its state (row, parameter) holds."""
    return place._replace(cuts=backend.run(move_cuts, cuts=place.cuts, view=place.view, state=state))
