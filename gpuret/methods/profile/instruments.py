"""The profile method's own instruments: a spectrometer in absorbing bands, and surface sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...compute.backends import Backend
from ...gas.response import Band
from ...gas.table import BandModel
from ...kernels.arrays import Array, BackendArray
from ...kernels.constants import BOLTZMANN
from ...kernels.inversion.records import BandErrors
from ...kernels.maths.records import Progress
from ...kernels.methods.profile.instrument_records import NO_BAND, QBranch, SmoothErrors
from ...kernels.methods.profile.instruments import weigh_profile_spectrum, weigh_surface
from ...kernels.methods.profile.records import Surface
from ...kernels.physics.gas.records import AMOUNT_UNIT, PRESSURES, TEMPERATURES, Absorber
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form, Sky, State
from ...numerics.planck import blackbody
from ...numerics.rows import as_matrix
from ..base import Inputs, Offer, optional
from ..estimation.fitting.infrared import InfraredInstrument, SpectrumMeasurement
from ..estimation.fitting.instrument import Instrument, Measurement, unrelated_positions
from ..estimation.fitting.scene import Scene
from ..estimation.fitting.trial import Trial
from ..estimation.forward import NO_ADJUSTMENTS, adjustment_basis
from ..estimation.spectrometer import Spectrometer
from ..infrared import calibration_error
from .settings import ProfileSettings

SURFACE_VARIABLES = ("surface_air_temperature", "surface_relative_humidity", "surface_air_pressure")
# cm-1: a part of the band of CO2 that is opaque enough to see only the lowest air.
OPAQUE_BAND = (674.0, 684.0)
# cm-1: the Q branch of CO2, which is opaque within a metre.
_Q_BRANCH = (666.5, 668.5)
# A spectrum with fewer measured bands is not used.
_LEAST_BANDS = 3
# mW m-2 sr-1 cm, rms: of the gases at a few nodes. At 0.05 their error outgrows the error bars at the
# ground and aloft.
_GAS_TOLERANCE = 0.02
# cm-1: the gas table's channels are centred on whole wavenumbers, and so end this far from them.
_HALF_CHANNEL = 0.5
# cm-1: a band may pass the end of its range by this much, so that rounding does not drop it.
_RANGE_MARGIN = 0.6
# The air inside the instrument: roughly its Pa, K and share of CO2, and the K by which it is warmer.
_INSIDE_PRESSURE = 9e4
_INSIDE_TEMPERATURE = 280
_CO2_MOLE_FRACTION = 4e-4
_INSIDE_WARMTH = 20.0
# m of such air, one sigma, where the Q branch shows that there is any.
_SHELTER_PATH = 3.0
_SQUARE_METRES_PER_SQUARE_CENTIMETRE = 1e-4
# The basis of a single adjustment, which scales the water vapour at all heights.
_MOISTENING = adjustment_basis([0], [0])[1:]
# cm-1: the stand-in for the first surface sensor's wavenumber, far beyond a radiometer's stand-ins.
_FIRST_SURFACE_POSITION = 1e5


def is_within(values: Array, limits: tuple[float, float]) -> Array:
    """Say of each value whether it lies strictly between the two limits."""
    low, high = limits
    return (values > low) & (values < high)


def _bands(settings: ProfileSettings) -> list[Band]:
    """Cut the ranges into bands whose edges lie between the gas table's channels, and add the windows."""
    width = settings.band_width
    bands = []
    for first, last in settings.ranges:
        for low in np.arange(first + _HALF_CHANNEL, last + _RANGE_MARGIN - width, width):
            bands.append((float(low), float(low + width)))
    return [*bands, *settings.windows, _Q_BRANCH]


def open_spectrometer(settings: ProfileSettings, offer: Offer) -> Spectrometer:
    """Return the method's bands as far as the input has them, with matched optics."""
    is_matched = True
    return Spectrometer(settings, offer, _bands(settings), _LEAST_BANDS, _GAS_TOLERANCE, is_matched)


def _instrument_air_error(gas: BandModel, wavenumber: Array, path_length: float) -> Array:
    """Return the radiance (band,) that so many m of warm air add by their CO2, e dB/dT times its warmth."""
    pressure_index = np.searchsorted(PRESSURES, _INSIDE_PRESSURE)
    temperature_index = np.searchsorted(TEMPERATURES, _INSIDE_TEMPERATURE)
    pressure = PRESSURES[pressure_index]
    temperature = TEMPERATURES[temperature_index]
    # A cubic metre holds p / (k T) molecules, and the table counts them per square centimetre.
    co2_volume = _CO2_MOLE_FRACTION * path_length * _SQUARE_METRES_PER_SQUARE_CENTIMETRE
    amount = co2_volume * pressure / (BOLTZMANN * temperature * AMOUNT_UNIT)
    absorption = gas.nodes.absorption[:, pressure_index, temperature_index, Absorber.co2].ravel()
    node_emissivity = -np.expm1(-amount * absorption)
    band_emissivity = as_matrix(gas.weights, len(node_emissivity)) @ node_emissivity
    _, d_planck_d_temperature = blackbody(wavenumber, temperature)
    return band_emissivity * _INSIDE_WARMTH * d_planck_d_temperature


def _find_q_branch(wavenumber: Array) -> QBranch:
    """Find the Q branch among the bands. Without an opaque neighbour it is its own, and never warm."""
    in_q_branch = np.flatnonzero(is_within(wavenumber, _Q_BRANCH))
    if not len(in_q_branch):
        return QBranch(band=NO_BAND, neighbour=NO_BAND)
    opaque = np.flatnonzero(is_within(wavenumber, OPAQUE_BAND))
    neighbour = opaque[0] if len(opaque) else in_q_branch[0]
    return QBranch(band=int(in_q_branch[0]), neighbour=int(neighbour))


@dataclass(kw_only=True)
class ProfileSpectra(SpectrumMeasurement):
    """What a ProfileSpectrometer measured."""

    has_spectrum: BackendArray  # (sample,), as in a Coverage
    has_warm_air: BackendArray  # (sample,), as in a Coverage


class ProfileSpectrometer(InfraredInstrument):
    """A spectrometer in absorbing bands, where the vapour's absorption and its own air add to the errors."""

    def __init__(self, settings: ProfileSettings, spectrometer: Spectrometer, height: Array) -> None:
        """The profiles' `height` (level,) is in m."""
        super().__init__(spectrometer, spectrometer.model(NO_ADJUSTMENTS, height))
        self._settings = settings
        self._q_branch = _find_q_branch(self.wavenumber)
        self._band_errors = BandErrors(
            counts_noise=1,
            radiance_uncertainty=settings.radiance_uncertainty,
            brightness_uncertainty=0.0,
            optics_noise=np.zeros(len(self.wavenumber), np.float32),
        )
        path_lengths = settings.instrument_air, max(settings.instrument_air, _SHELTER_PATH)
        air_errors = [_instrument_air_error(spectrometer.gas, self.wavenumber, path) for path in path_lengths]
        self._smooth_errors = SmoothErrors(
            of_optics=settings.optics_uncertainty,
            of_vapour=settings.vapour_absorption_uncertainty,
            of_instrument_air=np.array(air_errors),
        )

    def measure(self, backend: Backend, scene: Scene, inputs: Inputs) -> ProfileSpectra:
        spectrum = self.spectrum(backend, inputs)
        sky, d_radiance_d_log_vapour = self._clear_sky(backend, scene)
        weighed = backend.run(
            weigh_profile_spectrum,
            spectrum=spectrum,
            sky=sky,
            d_radiance_d_log_vapour=d_radiance_d_log_vapour,
            band_errors=backend.resident(self._band_errors),
            smooth_errors=backend.resident(self._smooth_errors),
            q_branch=self._q_branch,
            least_bands=_LEAST_BANDS,
        )
        return ProfileSpectra(
            values=spectrum.radiance,
            weight=weighed.weight,
            smooth_error=lambda state: weighed.smooth_error,
            correlated_error=calibration_error(inputs, self._settings),
            instrument=self,
            spectrum=spectrum,
            sky=sky,
            has_spectrum=weighed.has_spectrum,
            has_warm_air=weighed.has_warm_air,
        )

    def _clear_sky(self, backend: Backend, scene: Scene) -> tuple[Sky[BackendArray], BackendArray]:
        """Return the first guess's sky, and its radiance's derivative (sample, band) in ln(vapour)."""
        forward = replace(self.forward, basis=_MOISTENING)
        no_cloud = backend.full((scene.samples, State.width + len(_MOISTENING) + Form.width), 0)
        running = backend.full((scene.samples,), Progress.RUNNING, np.int32)
        air = forward.atmosphere(backend, scene.place, no_cloud, running)
        model = forward.radiance(backend, air, scene.place.view, scene.sheets[:, 0], no_cloud, running)
        return forward.sky(backend, air), model[:, 1 + FIRST_ADJUSTMENT]


class SurfaceSensors(Instrument):
    """A thermometer and a hygrometer in the air of the lowest level. Their two bands are a Surface."""

    name = "surface"

    def __init__(self, settings: ProfileSettings) -> None:
        self._settings = settings
        self.positions = unrelated_positions(_FIRST_SURFACE_POSITION, Surface.width)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        return {name: optional(arrays, name, samples) for name in SURFACE_VARIABLES}

    def measure(self, backend: Backend, scene: Scene, inputs: Inputs) -> Measurement:
        weighed = backend.run(
            weigh_surface,
            temperature=inputs["surface_air_temperature"],
            relative_humidity=inputs["surface_relative_humidity"],
            temperature_uncertainty=self._settings.surface_temperature_uncertainty,
            humidity_uncertainty=self._settings.surface_humidity_uncertainty,
        )
        return Measurement(
            values=weighed.measured, weight=weighed.weight, smooth_error=lambda state: weighed.smooth_error
        )

    def model(self, backend: Backend, trial: Trial) -> None:
        """They measure the state's own air, which `mode_slopes` puts into the last two bands."""
