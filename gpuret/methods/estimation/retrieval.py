"""What the optimal-estimation methods share: their bands, tables and inputs, and the form of a product."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import GAS_INPUTS, gas_inputs
from ...gas.response import Band
from ...gas.standard import extend_heights
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion.records import EstimationRules, Given
from ...kernels.maths.verdicts import blank_failures
from ...kernels.physics.cloud import records as cr
from ...kernels.physics.cloud.records import Hypothesis, Layering, PhasePrior
from ..base import Inputs, Offer, Retrieval, optional
from ..clouds import ASSUMPTIONS, CLOUD_INPUTS, CloudExtents
from ..products import Product
from ..results import Results, by_name
from .fitting import Fitting
from .forward import adjustment_basis, sounding_covariance
from .problem import Setup
from .products import MATRICES, RESIDUAL, SQUARE
from .radiometer import Radiometer
from .settings import EstimationSettings
from .spectrometer import Spectrometer

VIEW_INPUTS = ("radiance", "radiance_noise", *Given._fields, *GAS_INPUTS)
INPUTS = tuple(dict.fromkeys((*VIEW_INPUTS, *CLOUD_INPUTS)))
EVERY_HYPOTHESIS = (Hypothesis.LIQUID, Hypothesis.ICE, Hypothesis.MIXED)
_GAS_TOLERANCE = 0.03  # mW m-2 sr-1 cm, rms
_STATE_NAMES = (
    "liquid_optical_depth",
    "ln_liquid_radius",
    "ice_optical_depth",
    "ln_ice_radius",
    "cloud_base_height",
)
_FORM_NAMES = ("first_habit_mode", "second_habit_mode", "liquid_lift", "ice_lift")


class Estimation(Retrieval):
    """A subclass chooses bands and adjustments, estimates by `fitting`, and adds results of its own."""

    least_bands = 3
    relinearises = True
    retrieves_base = False
    names_phase = False
    least_prior = 0.0
    uniform_thickness = cr.THIN_LAYER  # m, of a cloud with neither a top nor structure
    assumptions = ASSUMPTIONS
    holds_vapour = False  # as in the EstimationRules
    has_wide_ground = False  # as in the Setup

    def __init__(
        self,
        settings: EstimationSettings,
        offer: Offer,
        bands: Sequence[Band],
        height: Array,
        hypotheses: Sequence[int],
        prior: PhasePrior,
        adjustment_covariance: Array | None = None,
        radiometer: Radiometer | None = None,
    ) -> None:
        """The covariance (season, adjustment, adjustment) defaults to the settings'."""
        basis = adjustment_basis(settings.temperature_levels, settings.vapour_levels)
        spectrometer = Spectrometer(
            settings, offer, bands, self.least_bands, _GAS_TOLERANCE, settings.matched_optics
        )
        self.averages, self.provenance, bands = (
            spectrometer.averages,
            spectrometer.provenance,
            spectrometer.bands,
        )
        self.selection, self.condensers = self.averages.selection, {"radiance": self.averages.matrix}
        model = spectrometer.model(basis, extend_heights(height), may_merge=True)
        nodes = spectrometer.gas.nodes.wavenumber
        airs, gaps = len(hypotheses) if self.relinearises else 1, 5 if settings.structure else 2
        per_node = 6 * gaps * (2 + len(basis)) * (airs + self.relinearises) + len(hypotheses) * (
            10 + len(basis)
        )
        self.bytes_per_sample = 4 * len(nodes) * per_node + 200 * airs * len(model.height)
        errors = settings.temperature_uncertainty, settings.vapour_uncertainty, settings.correlation_height
        own = {
            name: getattr(self, name)
            for name in ("retrieves_base", "names_phase", "least_prior", "least_bands")
        } | {
            "held_temperature": self.holds_temperature(bands) * len(settings.temperature_levels),
            "held_vapour": self.holds_vapour * len(settings.vapour_levels),
        }
        rules, thickness = {"phase_evidence": 0.0} | dict(settings) | own, settings.cloud_thickness
        default = cr.ICE_THICKNESS if settings.structure else self.uniform_thickness
        self.setup = Setup(
            settings,
            model,
            np.mean(bands, axis=1),
            EstimationRules._make(rules[name] for name in EstimationRules._fields),
            spectrometer.cautions,
            CloudExtents(offer, settings.structure),
            Layering(settings.structure, thickness or cr.LIQUID_THICKNESS, thickness or default),
            prior,
            np.array(hypotheses, np.int32),
            sounding_covariance(basis, *errors)[None]
            if adjustment_covariance is None
            else adjustment_covariance,
            self.relinearises,
            self.samples_per_chunk,
            self.has_wide_ground,
            radiometer,
        )

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        """So that the profile's error is inherited, and not fitted."""
        return False

    def declare(self, products: Sequence[Product], coords: Mapping[str, xr.Variable] | None = None) -> None:
        """Set the products: these, and then what the settings ask for."""
        self.products, self.coords, setup = tuple(products), dict(coords or {}), self.setup
        if setup.settings.residuals:
            self.products += (RESIDUAL,)
            attrs = {"long_name": "middle of the band", "units": "cm-1"}
            self.coords["band"] = xr.Variable("band", setup.wavenumber, attrs)
        if setup.settings.matrices:
            self.products += MATRICES
            basis = setup.model.basis
            adjustments = (
                f"{'ln_h2o' if kind else 'temperature'}_at_{peak:g}_m" for kind, _, peak, _ in basis
            )
            names = [*_STATE_NAMES, *adjustments, *_FORM_NAMES]
            attrs = {"long_name": "element of the state", "meanings": " ".join(names)}
            self.coords |= {
                dim: xr.Variable(dim, np.arange(len(names), dtype=np.int32), attrs) for dim in SQUARE
            }

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in Given._fields
        }
        inputs["zenith_angle"] = arrays.get("zenith_angle", np.zeros(samples, np.float32))
        inputs["season"] = np.zeros(samples, np.int32)  # an index into the Setup's priors
        if radiometer := self.setup.radiometer:
            inputs |= radiometer.condense(arrays)
            inputs["season"] = radiometer.is_measured(arrays).astype(np.int32)
        return inputs | self.setup.extents.condense(arrays, samples) | self.averages(backend, arrays)

    def fitting(self, backend: Backend, inputs: Inputs) -> Fitting:
        return Fitting(backend, self.setup, self.setup.scene(backend, inputs))

    def blanked(self, backend: Backend, columns: BackendArray) -> Results:
        """From the products side by side: NaN in all but the flags, unless the status is ok."""
        flags = sum(own.flags is not None for own in self.products)
        return by_name(backend.run(blank_failures, columns, flags), self.column_widths())
