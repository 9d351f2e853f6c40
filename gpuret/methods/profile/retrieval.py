"""The steps of the profile method: choose the instruments, guess the profiles, fit, and describe the air."""

from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...errors import SettingsError
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.codes import Verdict
from ...kernels.inversion.records import Fits
from ...kernels.inversion.results import subtract_model
from ...kernels.inversion.solver_records import Diagnostic
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.profile.levels import describe_levels, vertical_resolution
from ...kernels.methods.profile.records import Level, ProfileResult, Resolution, Surface
from ...kernels.methods.profile.results import describe_column
from ...kernels.physics.cloud.records import ICE_THICKNESS, LIQUID_THICKNESS, THIN_LAYER, Layering
from ...numerics.planck import brightness_temperature
from ...numerics.rows import interpolation_matrix
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval
from ..clouds import ARCTIC_PHASE_PRIOR, ASSUMPTIONS, CloudExtents, phase_prior
from ..estimation.fitting.fit import Fitting, Setup
from ..estimation.fitting.microwave import MicrowaveInstrument
from ..estimation.fitting.scene import SceneBuilder
from ..estimation.forward import NO_ADJUSTMENTS
from ..estimation.prior import read_prior
from ..estimation.products import RESIDUAL, band_coordinate
from ..estimation.radiometer import BRIGHTNESS, Radiometer
from ..estimation.retrieval import INPUTS as CLOUD_FIT_INPUTS
from ..estimation.solver import Solution, SolverOptions
from ..estimation.spectrometer import Spectrometer
from ..results import Results, by_name, whole
from .first_guess import FirstGuesses
from .instruments import (
    OPAQUE_BAND,
    SURFACE_VARIABLES,
    ProfileSpectrometer,
    SurfaceSensors,
    is_within,
    open_spectrometer,
)
from .layout import ARRANGED_HYPOTHESES, ProfileLayout, ProfileUnknowns
from .modes import leading_modes
from .products import BRIGHTNESS_RESIDUAL, PRODUCTS
from .settings import ProfileSettings

INPUTS = (*CLOUD_FIT_INPUTS, BRIGHTNESS, *SURFACE_VARIABLES, "time_to_sounding")
# The default number of modes, and the samples of a chunk on a CPU: with spectra, and with microwaves alone.
_MODES_WITH_SPECTRA = 32
_MODES_WITHOUT_SPECTRA = 20
_CHUNK_WITH_SPECTRA = 512
_CHUNK_WITHOUT_SPECTRA = 4096
# GHz: the channels in oxygen's band that are opaque enough to see only the lowest air.
_OPAQUE_CHANNELS = (57.0, 63.0)
# K: a first estimate of the lowest air's temperature is held between these.
_COLDEST_AIR = 180
_WARMEST_AIR = 330
# For the working memory: the numbers at each node beside the derivatives in the levels, roughly, and the
# bytes of a float32 and of the solver's matrices for each pair of parameters.
_OTHER_NUMBERS_PER_NODE = 110
_BYTES_PER_NUMBER = 4
_BYTES_PER_PARAMETER_PAIR = 24


def _scene_builder(settings: ProfileSettings, offer: Offer, height: Array, cautions: int) -> SceneBuilder:
    """Return the method's assumptions about clouds, which are the defaults of mixed-phase."""
    layering = Layering(
        has_structure=settings.structure,
        liquid_thickness=LIQUID_THICKNESS,
        ice_thickness=ICE_THICKNESS if settings.structure else THIN_LAYER,
    )
    return SceneBuilder(
        height=height,
        extents=CloudExtents(offer, settings.structure),
        layering=layering,
        phase_prior=phase_prior(ARCTIC_PHASE_PRIOR, has_limits=True),
        hypotheses=ARRANGED_HYPOTHESES,
        cautions=cautions,
    )


class ProfileRetrieval(Retrieval):
    """One fit of the profiles and a cloud for each sample, to whichever instruments the input has."""

    def __init__(self, settings: ProfileSettings, offer: Offer) -> None:
        has_spectra = settings.spectra and "radiance" in offer.variables
        radiometer = Radiometer.of(settings, offer)
        if not (has_spectra or radiometer):
            raise SettingsError(
                f"The settings leave {offer.origin} neither 'radiance' nor '{BRIGHTNESS}'. "
                "Leave out spectra=false or radiometer=false."
            )
        self.settings = settings
        prior = read_prior(settings.prior) if settings.prior else None
        self.guesses = FirstGuesses(offer, prior, settings.sounding_age)
        height = self.guesses.height

        spectrometer = open_spectrometer(settings, offer) if has_spectra else None
        self.infrared = ProfileSpectrometer(settings, spectrometer, height) if spectrometer else None
        self.microwave = MicrowaveInstrument(radiometer, NO_ADJUSTMENTS, height) if radiometer else None
        # `mode_slopes` lays the bands side by side in this order.
        instruments = self.infrared, self.microwave, SurfaceSensors(settings)

        modes = settings.modes or (_MODES_WITH_SPECTRA if has_spectra else _MODES_WITHOUT_SPECTRA)
        self.layout = ProfileLayout(
            settings,
            height=height,
            modes=leading_modes(self.guesses.covariances, height, modes),
            optics=spectrometer.optics if spectrometer else None,
        )
        self.samples_per_chunk = _CHUNK_WITH_SPECTRA if has_spectra else _CHUNK_WITHOUT_SPECTRA
        self.setup: Setup[ProfileUnknowns] = Setup(
            scene_builder=_scene_builder(
                settings, offer, height, spectrometer.cautions if spectrometer else 0
            ),
            layout=self.layout,
            instruments=[instrument for instrument in instruments if instrument is not None],
            options=SolverOptions(
                most_iterations=settings.most_iterations,
                few_fits=self.samples_per_chunk,
                inflates_noise=settings.inflate_noise,
            ),
        )
        # A Monte Carlo draw moves the first guess in its pressure and along each mode.
        self.assumptions = ASSUMPTIONS | {"first_guess": 1 + modes}
        self.bytes_per_sample = self._working_memory()
        self._declare_inputs(offer, spectrometer)
        self._declare_products()

    def _declare_inputs(self, offer: Offer, spectrometer: Spectrometer | None) -> None:
        """Say which channels are read, how the inputs are condensed, and where the tables come from."""
        self.provenance = {}
        self.selection = {}
        condensers = {}
        if spectrometer:
            self.provenance = spectrometer.provenance
            self.selection = spectrometer.averages.selection
            condensers["radiance"] = spectrometer.averages.matrix
        elif "wavenumber" in offer.axes:
            self.selection = {"wavenumber": np.zeros(1, int)}  # as little as can be of the unused spectra
        if "air_temperature" in offer.variables:
            onto_levels = interpolation_matrix(offer.axes["height"], self.layout.height)
            condensers |= dict.fromkeys(PROFILE_VARIABLES, scipy.sparse.csr_array(onto_levels))
        self.condensers = condensers
        prior_path = self.settings.prior
        if prior_path:
            self.provenance["prior"] = f"{prior_path.name} (sha256 {file_digest(prior_path)})"

    def _declare_products(self) -> None:
        """Set the products and their coordinates, with each instrument's residuals if they are asked for."""
        self.products = PRODUCTS
        coords = {"height": xr.Variable("height", self.guesses.levels, VARIABLES["height"].attrs)}
        if self.settings.residuals and self.infrared:
            self.products += (RESIDUAL,)
            coords["band"] = band_coordinate(self.infrared.wavenumber)
        if self.settings.residuals and self.microwave:
            self.products += (BRIGHTNESS_RESIDUAL,)
            coords |= self.microwave.radiometer.coords
        self.coords = coords

    def _working_memory(self) -> int:
        """Return roughly how many bytes a sample takes: at the nodes, in the Jacobian, and in the solver."""
        nodes = 0
        if self.infrared:
            nodes += len(self.infrared.forward.gas.nodes.wavenumber)
        if self.microwave:
            nodes += len(self.microwave.radiometer.nodes.wavenumber)
        elements = 2 * len(self.layout.height)  # each level's temperature and water vapour
        parameters = len(self.layout.spread)
        at_nodes = nodes * (elements + _OTHER_NUMBERS_PER_NODE)
        in_bands = len(self.setup.positions) * (parameters + elements)
        return _BYTES_PER_NUMBER * (at_nodes + in_bands) + _BYTES_PER_PARAMETER_PAIR * parameters**2

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Put each sample's first guess in place of the archive's profiles."""
        inputs = self.setup.condense(backend, arrays, samples)
        inputs["first_guess"] = np.zeros((samples, self.assumptions["first_guess"]), np.float32)
        return inputs | self.guesses(backend, arrays, samples, self._lowest_air(backend, inputs))

    def _opaque_brightness(self, backend: Backend, inputs: Inputs) -> list[Array]:
        """Return each instrument's brightness temperatures (sample, band) in K, where the air is opaque."""
        by_instrument = []
        if self.infrared:
            is_opaque = is_within(self.infrared.wavenumber, OPAQUE_BAND)
            if is_opaque.any():
                radiance = backend.fetch(inputs["radiance"])[:, is_opaque]
                by_instrument.append(brightness_temperature(self.infrared.wavenumber[is_opaque], radiance))
        if self.microwave:
            is_opaque = is_within(self.microwave.radiometer.frequency, _OPAQUE_CHANNELS)
            by_instrument.append(np.asarray(inputs[BRIGHTNESS])[:, is_opaque])
        return by_instrument

    def _lowest_air(self, backend: Backend, inputs: Inputs) -> Array:
        """Return the lowest air's temperature (sample,) in K: the thermometer's, or what opaque bands see."""
        temperature = np.array(inputs["surface_air_temperature"])
        for brightness in self._opaque_brightness(backend, inputs):
            is_filled = np.isnan(temperature) & np.isfinite(brightness).any(axis=1)
            if is_filled.any():
                temperature[is_filled] = np.nanmedian(brightness[is_filled], axis=1)
        return np.clip(temperature, _COLDEST_AIR, _WARMEST_AIR)

    def fitting(self, backend: Backend, inputs: Inputs) -> Fitting[ProfileUnknowns]:
        """Pose the problem of one batch."""
        return Fitting(backend, self.setup, inputs)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit a batch, and give its products, which are NaN wherever the status is not ok."""
        fitting = self.fitting(backend, inputs)
        solution = fitting.solve()
        fits = fitting.fits(solution)

        results = self._describe_air(fitting.unknowns, solution, fits)
        results |= by_name(fits.diagnostics, Diagnostic.widths)
        # The chi-square may be one column of a wider array, which cannot be reshaped until it is copied.
        chi_square = backend.take(solution.stated_chi_square, np.arange(len(fits.state)))
        results["chi_square"] = whole(chi_square.reshape(-1, 1))
        if self.settings.residuals:
            results |= self._residuals(fitting, fits.state)
        blanked = backend.run(
            blank_failures, results=self.in_order(backend, results), flag_count=Verdict.width
        )
        return by_name(blanked, self.column_widths())

    def _describe_air(
        self, unknowns: ProfileUnknowns, solution: Solution, fits: Fits[BackendArray]
    ) -> Results:
        """Return the profiles with their uncertainty and resolution, and then a ProfileResult."""
        backend = unknowns.backend
        samples = len(fits.state)
        levels = len(self.guesses.levels)
        height = backend.resident(self.layout.height)
        modes = backend.resident(self.layout.modes)
        guess = unknowns.samples.guess
        air = unknowns.air(fits.state)
        profiles, kernel_diagonal = backend.run(
            describe_levels, height=height, levels=levels, air=air, guess=guess, modes=modes, fits=fits
        )
        column = backend.run(
            describe_column,
            height=height,
            air=air,
            guess=guess,
            modes=modes,
            fits=fits,
            by_level=profiles,
            signal=kernel_diagonal,
            codes=unknowns.codes,
            misfit=solution.misfit,
            is_reweighed=solution.is_reweighed,
            largest_chi_square=self.settings.largest_chi_square,
        )
        resolution = backend.run(vertical_resolution, height=height, signal=kernel_diagonal)
        return (
            by_name(column, ProfileResult.widths)
            | by_name(resolution.reshape(samples, -1), dict.fromkeys(Resolution.widths, levels))
            | by_name(profiles.reshape(samples, -1), dict.fromkeys(Level.widths, levels))
        )

    def _residuals(self, fitting: Fitting[ProfileUnknowns], state: BackendArray) -> Results:
        """Return measured less modelled at these states, for each instrument's bands."""
        model = fitting.model(state, fitting.unknowns.progress, EVERY_ROW)
        residual = fitting.backend.run(subtract_model, measurement=fitting.problem.measurement, model=model)
        widths = {
            RESIDUAL.name: len(self.infrared.positions) if self.infrared else 0,
            BRIGHTNESS_RESIDUAL.name: len(self.microwave.positions) if self.microwave else 0,
        }
        return by_name(residual, widths | Surface.widths)
