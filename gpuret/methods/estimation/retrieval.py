"""What the methods cirrus, spectral and mixed-phase share: their setup and inputs, and a product's form."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import GAS_INPUTS
from ...gas.response import Band
from ...gas.standard import extend_heights
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion.records import Ancillary, EstimationRules
from ...kernels.maths.verdicts import blank_failures
from ...kernels.physics.cloud.records import (
    ICE_THICKNESS,
    LIQUID_THICKNESS,
    THIN_LAYER,
    Hypothesis,
    Layering,
    PhasePrior,
    Zone,
)
from ...kernels.physics.infrared.records import WARMING, Adjustment, Form, Gap, State
from ..base import Inputs, Offer, Retrieval
from ..clouds import ASSUMPTIONS, CLOUD_INPUTS, CloudExtents
from ..products import Product
from ..results import Results, by_name
from .fitting.cloud_layout import CloudLayout, CloudUnknowns
from .fitting.cloud_prior import CloudParameters
from .fitting.fit import Fitting, Setup
from .fitting.infrared import CloudSpectrometer
from .fitting.instrument import Instrument
from .fitting.microwave import MicrowaveInstrument
from .fitting.scene import SceneBuilder
from .forward import adjustment_basis, sounding_covariance
from .products import MATRICES, RESIDUAL, SQUARE, band_coordinate
from .radiometer import Radiometer
from .settings import EstimationSettings
from .solver import SolverOptions
from .spectrometer import Spectrometer

# The archive's variables that a fit of a view reads; and those together with what places the cloud.
VIEW_INPUTS = ("radiance", "radiance_noise", *Ancillary._fields, *GAS_INPUTS)
INPUTS = tuple(dict.fromkeys((*VIEW_INPUTS, *CLOUD_INPUTS)))
EVERY_HYPOTHESIS = (Hypothesis.LIQUID, Hypothesis.ICE, Hypothesis.MIXED)
# mW m-2 sr-1 cm, rms: how closely the gases at a few nodes must follow the whole table.
_GAS_TOLERANCE = 0.03
# The working memory of a float32, and roughly of one level of one column of air.
_BYTES_PER_NUMBER = 4
_BYTES_PER_LEVEL = 200
# What a product calls the fields of a State, and those of a Form.
_STATE_NAMES = (
    "liquid_optical_depth",
    "ln_liquid_radius",
    "ice_optical_depth",
    "ln_ice_radius",
    "cloud_base_height",
)
_FORM_NAMES = ("first_habit_mode", "second_habit_mode", "liquid_lift", "ice_lift")


def profile_covariance(settings: EstimationSettings) -> Array:
    """Return the covariance (1, adjustment, adjustment) of the errors of a sample's own profile."""
    basis = adjustment_basis(settings.temperature_levels, settings.vapour_levels)
    covariance = sounding_covariance(
        basis, settings.temperature_uncertainty, settings.vapour_uncertainty, settings.correlation_height
    )
    return covariance[None]


class Estimation(Retrieval):
    """The retrieval of a cloud by optimal estimation.

    A subclass chooses the bands and the hypotheses, and overrides the attributes below as it needs. Its
    `solve` hands a `fitting` to `estimate_cloud`, and adds results of its own.
    """

    assumptions = ASSUMPTIONS
    # These are as in the EstimationRules.
    least_bands = 3
    retrieves_base = False
    names_phase = False
    least_prior = 0.0
    phase_evidence = 0.0
    holds_vapour = False  # so that its error is inherited, unless a far-infrared band sees the cloud
    relinearises = True  # as in the CloudLayout
    has_wide_ground = False  # as in the CloudParameters
    uniform_thickness = THIN_LAYER  # m, of a cloud with neither a top nor structure

    def __init__(
        self,
        settings: EstimationSettings,
        offer: Offer,
        *,
        bands: Sequence[Band],
        height: Array,
        hypotheses: Sequence[int],
        phase_prior: PhasePrior,
        adjustment_covariance: Array | None = None,
        radiometer: Radiometer | None = None,
    ) -> None:
        """Prepare the instruments and the state's layout for one input.

        Args:
            settings: The method's.
            offer: What the input holds.
            bands: Pairs of edges in cm-1. Those that the spectrometer has are fitted.
            height: (level,) in m, of the profiles that `condense` gives.
            hypotheses: Each sample gets a fit for each of them.
            phase_prior: The odds of ice, by the cloud's temperature.
            adjustment_covariance: (season, adjustment, adjustment); by default that of the settings.
            radiometer: One whose channels join the fit.
        """
        spectrometer = Spectrometer(
            settings, offer, bands, self.least_bands, _GAS_TOLERANCE, settings.matched_optics
        )
        self.provenance = spectrometer.provenance
        self.selection = spectrometer.averages.selection
        self.condensers = {"radiance": spectrometer.averages.matrix}

        basis = adjustment_basis(settings.temperature_levels, settings.vapour_levels)
        forward = spectrometer.model(basis, extend_heights(height), may_merge=True)
        self.infrared = CloudSpectrometer(settings, spectrometer, forward)
        self.microwave = MicrowaveInstrument(radiometer, basis, forward.height) if radiometer else None
        instruments: list[Instrument] = [self.infrared]
        if self.microwave:
            instruments.append(self.microwave)

        if adjustment_covariance is None:
            adjustment_covariance = profile_covariance(settings)
        self.parameters = CloudParameters(
            settings=settings,
            forward=forward,
            rules=self._rules(settings, spectrometer.bands),
            hypotheses=np.array(hypotheses, np.int32),
            adjustment_covariance=adjustment_covariance,
            has_wide_ground=self.has_wide_ground,
            has_radiometer=radiometer is not None,
        )
        scene_builder = SceneBuilder(
            height=forward.height,
            extents=CloudExtents(offer, settings.structure),
            layering=self._layering(settings),
            phase_prior=phase_prior,
            hypotheses=self.parameters.hypotheses,
            cautions=spectrometer.cautions,
            adjustments=len(basis),
        )
        self.setup: Setup[CloudUnknowns] = Setup(
            scene_builder=scene_builder,
            layout=CloudLayout(parameters=self.parameters, relinearises=self.relinearises),
            instruments=instruments,
            options=SolverOptions(
                most_iterations=settings.most_iterations,
                few_fits=self.samples_per_chunk,
                inflates_noise=settings.inflate_noise,
            ),
        )
        self.bytes_per_sample = self._working_memory()

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        """Say whether the error of the profile's temperature is inherited, and not fitted to these bands."""
        return False

    def _rules(self, settings: EstimationSettings, bands: Sequence[Band]) -> EstimationRules:
        return EstimationRules(
            retrieves_base=self.retrieves_base,
            names_phase=self.names_phase,
            held_temperature=len(settings.temperature_levels) if self.holds_temperature(bands) else 0,
            held_vapour=len(settings.vapour_levels) if self.holds_vapour else 0,
            least_prior=self.least_prior,
            least_bands=self.least_bands,
            clear_emissivity=settings.clear_emissivity,
            opaque_emissivity=settings.opaque_emissivity,
            prior_bound=settings.prior_bound,
            largest_chi_square=settings.largest_chi_square,
            phase_evidence=self.phase_evidence,
        )

    def _layering(self, settings: EstimationSettings) -> Layering:
        """Return how thick a cloud without a top is taken to be."""
        usual_ice_thickness = ICE_THICKNESS if settings.structure else self.uniform_thickness
        return Layering(
            has_structure=settings.structure,
            liquid_thickness=settings.cloud_thickness or LIQUID_THICKNESS,
            ice_thickness=settings.cloud_thickness or usual_ice_thickness,
        )

    def _working_memory(self) -> int:
        """Return roughly how many bytes a sample takes. Most are for the gases and radiances at the nodes."""
        forward = self.infrared.forward
        fits = len(self.parameters.hypotheses)
        adjustments = len(forward.basis)
        sheets = Zone.width if self.parameters.settings.structure else 1
        # Gases that are computed anew are held for each fit, beside those at the prior.
        columns = fits if self.relinearises else 1
        sets_of_gases = fits + 1 if self.relinearises else 1
        # The gases have their value, and a derivative in the base and in each adjustment.
        gases_per_node = Gap.width * (sheets + 1) * (2 + adjustments) * sets_of_gases
        radiances_per_node = fits * (1 + State.width + adjustments + Form.width)
        at_nodes = len(forward.gas.nodes.wavenumber) * (gases_per_node + radiances_per_node)
        return _BYTES_PER_NUMBER * at_nodes + _BYTES_PER_LEVEL * columns * len(forward.height)

    def declare(self, products: Sequence[Product], coords: Mapping[str, xr.Variable] | None = None) -> None:
        """Set the products and their coordinates: these, and then those that the settings ask for."""
        self.products = tuple(products)
        all_coords = dict(coords or {})
        if self.parameters.settings.residuals:
            self.products += (RESIDUAL,)
            all_coords["band"] = band_coordinate(self.infrared.wavenumber)
        if self.parameters.settings.matrices:
            self.products += MATRICES
            names = self._parameter_names()
            attrs = {"long_name": "element of the state", "meanings": " ".join(names)}
            for dimension in SQUARE:
                all_coords[dimension] = xr.Variable(dimension, np.arange(len(names), dtype=np.int32), attrs)
        self.coords = all_coords

    def _parameter_names(self) -> list[str]:
        """Return what a product calls each parameter of the state."""
        adjustment_names = []
        for adjustment in self.infrared.forward.basis:
            quantity = "temperature" if adjustment[Adjustment.kind] == WARMING else "ln_h2o"
            adjustment_names.append(f"{quantity}_at_{adjustment[Adjustment.peak]:g}_m")
        return [*_STATE_NAMES, *adjustment_names, *_FORM_NAMES]

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Give each sample its `season` too, an index into `CloudParameters.seasonal_precision`."""
        season = np.zeros(samples, np.int32)
        if self.microwave:
            season[Radiometer.is_measured(arrays)] = 1
        return self.setup.condense(backend, arrays, samples) | {"season": season}

    def fitting(self, backend: Backend, inputs: Inputs) -> Fitting[CloudUnknowns]:
        """Pose the problem of one batch."""
        return Fitting(backend, self.setup, inputs)

    def blanked(self, backend: Backend, columns: BackendArray) -> Results:
        """Name the products' columns, with NaN in all but the flags wherever the status is not ok."""
        flags = sum(product.flags is not None for product in self.products)
        return by_name(backend.run(blank_failures, results=columns, flag_count=flags), self.column_widths())
