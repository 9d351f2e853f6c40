"""A microwave radiometer that looks at the zenith, as an instrument of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

from ....compute.backends import Backend
from ....kernels.arrays import Array, BackendArray
from ....kernels.inversion.radiometer import weigh_radiometer
from ....kernels.physics.microwave.zenith import zenith_brightness
from ...base import Inputs
from ..forward import GasModel
from ..radiometer import Radiometer, seen_upward
from .instrument import Measurement, RemoteSensor, unrelated_positions
from .scene import Scene, for_each_fit
from .trial import Gases, Linearisation, Response, Trace, Trial

RADIOMETER = "radiometer"
# cm-1: the stand-in for the first channel's wavenumber, far beyond those of any spectrum.
_FIRST_POSITION = 1e4


@dataclass(kw_only=True)
class MicrowaveMeasurement(Measurement):
    """A batch's brightness temperatures, in K."""

    has_radiometer: BackendArray  # (sample,): 1 if enough channels were measured, and else 0


class MicrowaveInstrument(RemoteSensor):
    """A radiometer's channels and their model. They form one stretch, whose shared error is the offsets'."""

    name = RADIOMETER

    def __init__(self, radiometer: Radiometer, basis: Array, height: Array) -> None:
        """The state adjusts the profiles by `basis` (adjustment, Adjustment), at `height` (level,) in m."""
        self.radiometer = radiometer
        self.positions = unrelated_positions(_FIRST_POSITION, len(radiometer.frequency))
        self._gas_model = GasModel(radiometer.nodes, basis, height)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        return self.radiometer.condense(arrays)

    def measure(self, backend: Backend, scene: Scene, inputs: Inputs) -> MicrowaveMeasurement:
        zenith = self.radiometer.zenith(backend, inputs)
        weighed = backend.run(weigh_radiometer, zenith=zenith)
        return MicrowaveMeasurement(
            values=zenith.brightness_temperature,
            weight=weighed.weight,
            smooth_error=lambda state: for_each_fit(
                backend, zenith.shared_error, len(state) // scene.samples
            ),
            has_radiometer=weighed.has_radiometer,
        )

    def compute_gases(self, backend: Backend, linearisation: Linearisation) -> Gases:
        place = seen_upward(backend, linearisation.place)
        air, column = self._gas_model(backend, place, linearisation.state, linearisation.progress)
        return Gases(air=air, column=column, view=place.view)

    def model(self, backend: Backend, trial: Trial) -> Response:
        """Return the brightness temperatures in K, under a cloud that absorbs and does not scatter."""
        gases = self.gases(backend, trial.linearisation)
        frequency = backend.resident(self.radiometer.frequency)
        rows = backend.resident(trial.rows)
        brightness, d_brightness_d_paths = backend.run(
            zenith_brightness,
            frequency=frequency,
            air=gases.air,
            sheets=trial.sheets,
            state=trial.state,
            progress=trial.progress,
            rows=rows,
            traces=trial.traces,
        )
        trace = Trace(
            d_model_d_paths=d_brightness_d_paths,
            gases=gases,
            nodes=self.radiometer.nodes,
            progress=trial.progress,
            scatters=False,
            in_bands=lambda at_nodes: at_nodes,  # since each channel is a node
        )
        return Response(model=brightness, trace=trace)
