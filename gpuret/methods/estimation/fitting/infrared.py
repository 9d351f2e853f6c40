"""An infrared spectrometer as an instrument of a fit, and the first guesses that its spectra give."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....compute.backends import Backend
from ....kernels.arrays import Array, BackendArray
from ....kernels.inversion.records import BandErrors, Prior, Spectrum
from ....kernels.inversion.spectrum import first_guess, optics_error, weigh_spectrum
from ....kernels.physics.infrared.records import Sky
from ...base import Inputs
from ...clouds import optics_errors, stretch_starts
from ...infrared import calibration_error
from ..forward import ForwardModel, Place
from ..settings import EstimationSettings
from ..spectrometer import Spectrometer
from .instrument import Measurement, RemoteSensor
from .layout import Constraints
from .scene import Scene
from .trial import Gases, Linearisation, Response, Trace, Trial, moved_to_base

SPECTROMETER = "spectrometer"
# A stretch with more bands than this would resolve how the error of the ice's optics varies within it.
_MANY_BANDS = 12


class InfraredInstrument(RemoteSensor):
    """A spectrometer's bands and its forward model. A subclass says what their errors are."""

    name = SPECTROMETER

    def __init__(self, spectrometer: Spectrometer, forward: ForwardModel) -> None:
        self.averages = spectrometer.averages
        self.forward = forward
        self.wavenumber = np.mean(spectrometer.bands, axis=1)  # (band,) in cm-1
        self.positions = self.wavenumber

    @property
    def stretch_starts(self) -> Array:
        return stretch_starts(self.wavenumber)[:-1]

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Average the spectra over the bands. Only a spectrometer may look away from the zenith."""
        inputs = self.averages(backend, arrays)
        if "zenith_angle" in arrays:
            inputs["zenith_angle"] = arrays["zenith_angle"]
        return inputs

    def spectrum(self, backend: Backend, inputs: Inputs) -> Spectrum[BackendArray]:
        """Return a batch's radiances and their noise, where the kernels run."""
        return Spectrum(
            wavenumber=backend.resident(self.wavenumber),
            radiance=backend.upload(inputs["radiance"]),
            noise=backend.upload(inputs["radiance_noise"]),
        )

    def compute_gases(self, backend: Backend, linearisation: Linearisation) -> Gases:
        place = linearisation.place
        air, column = self.forward.gases(backend, place, linearisation.state, linearisation.spectrum_progress)
        return Gases(air=air, column=column, view=place.view)

    def sky(self, backend: Backend, linearisation: Linearisation) -> Sky[BackendArray]:
        """Return what the clear sky, and a black cloud, would look like in each band."""
        return self.forward.sky(backend, self.gases(backend, linearisation).air)

    def model(self, backend: Backend, trial: Trial) -> Response:
        """Return the radiances in mW m-2 sr-1 cm, by Di Natale et al. 2017, Eqs. 1 to 7."""
        gases = self.gases(backend, trial.linearisation)
        progress = trial.spectrum_progress
        radiance, d_radiance_d_paths = self.forward.radiance_and_air_slopes(
            backend, gases.air, gases.view, trial.sheets, trial.state, progress, trial.rows, trial.traces
        )
        trace = Trace(
            d_model_d_paths=d_radiance_d_paths,
            gases=gases,
            nodes=self.forward.gas.nodes,
            progress=progress,
            scatters=True,
            in_bands=partial(self.forward.in_bands, backend),
        )
        return Response(model=radiance, trace=trace)


@dataclass(kw_only=True)
class SpectrumMeasurement(Measurement):
    """A batch's spectra, with what is needed to guess a cloud from them."""

    instrument: InfraredInstrument
    spectrum: Spectrum[BackendArray]
    sky: Sky[BackendArray]  # at the prior


@dataclass(kw_only=True)
class CloudSpectra(SpectrumMeasurement):
    """What a CloudSpectrometer measured."""

    appearance: BackendArray  # (sample, Appearance)


class CloudSpectrometer(InfraredInstrument):
    """A spectrometer in the fit of a cloud, where the model errs chiefly by the particles' optics."""

    def __init__(
        self, settings: EstimationSettings, spectrometer: Spectrometer, forward: ForwardModel
    ) -> None:
        super().__init__(spectrometer, forward)
        self._settings = settings
        self._optics_errors = optics_errors(settings, self.wavenumber)  # (phase, band), relative
        self._band_errors = BandErrors(
            counts_noise=settings.measurement_noise,
            radiance_uncertainty=settings.radiance_uncertainty,
            brightness_uncertainty=settings.kelvin_uncertainty,
            optics_noise=self._optics_noise(),
        )

    def _optics_noise(self) -> Array:
        """Return the relative error (band,) of the ice's optics that is counted as each band's own.

        The error varies within a stretch. Many bands would resolve that, and it must not average out, so
        this part grows as the square root of their number.
        """
        _, ice_error = self._optics_errors
        bands_per_stretch = np.diff(stretch_starts(self.wavenumber))
        factor = np.sqrt(np.maximum(bands_per_stretch - _MANY_BANDS, 0)) / 2
        return (np.repeat(factor, bands_per_stretch) * ice_error).astype(np.float32)

    def measure(self, backend: Backend, scene: Scene, inputs: Inputs) -> CloudSpectra:
        spectrum = self.spectrum(backend, inputs)
        sky = self.sky(backend, scene.at_prior)
        weighed = backend.run(
            weigh_spectrum, spectrum=spectrum, sky=sky, errors=backend.resident(self._band_errors)
        )

        def smooth_error(state: BackendArray) -> BackendArray:
            return backend.run(
                optics_error,
                d_radiance_d_log_depth=weighed.d_radiance_d_log_depth,
                relative_error=self._optics_errors,
                state=state,
            )

        return CloudSpectra(
            values=spectrum.radiance,
            weight=weighed.weight,
            smooth_error=smooth_error,
            correlated_error=calibration_error(inputs, self._settings),
            instrument=self,
            spectrum=spectrum,
            sky=sky,
            appearance=weighed.appearance,
        )


@dataclass(frozen=True, kw_only=True)
class CloudGuesser:
    """It guesses states (fit, parameter) whose clouds explain a batch's spectra in the window."""

    backend: Backend
    spectra: SpectrumMeasurement
    view: BackendArray  # (sample, View)
    prior: Prior  # whose radii the guesses take
    constraints: Constraints

    def guess(self, base: float) -> BackendArray:
        """Guess with the gases at the prior. A cloud whose base is free gets this one, in m."""
        return self._guess_under(self.spectra.sky, base)

    def guess_moved(
        self, base: float, place: Place, progress: BackendArray
    ) -> tuple[BackendArray, Linearisation]:
        """Guess with the gases computed anew for that base, and return their linearisation too.

        The place and the progress have a row for each fit.
        """
        rough_guess = self.guess(base)
        linearisation = Linearisation(
            place=moved_to_base(self.backend, place, rough_guess),
            state=rough_guess,
            progress=progress,
            spectrum_progress=progress,
        )
        sky = self.spectra.instrument.sky(self.backend, linearisation)
        return self._guess_under(sky, base), linearisation

    def _guess_under(self, sky: Sky[BackendArray], base: float) -> BackendArray:
        return self.backend.run(
            first_guess,
            spectrum=self.spectra.spectrum,
            sky=sky,
            view=self.view,
            mean=self.constraints.prior_mean,
            lower=self.constraints.lower,
            upper=self.constraints.upper,
            probe=self.spectra.instrument.forward.probe(self.prior.mean, base),
        )
