"""The state of a cloud, and its prior, for the methods cirrus, spectral and mixed-phase.

The parameters are a State (each phase's optical depth and ln(radius), and the base), then the adjustments of
the profiles of temperature and of ln(water vapour), and then a Form (the ice's habit, and where each phase
lies). Di Natale et al. 2017 fit the ice's diameter and water path in place of the first five.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ....kernels.arrays import Array
from ....kernels.inversion.records import FORM_BOUND, CloudPrior, EstimationRules
from ....kernels.physics.cloud.records import RADIUS_SPREADS
from ....kernels.physics.infrared.records import (
    FIRST_ADJUSTMENT,
    OPAQUE_DEPTH,
    WARMING,
    Adjustment,
    Form,
    State,
)
from ....optics.particle_optics import radius_range
from ...clouds import model_floors
from ..forward import ForwardModel
from ..radiometer import DEEP_CLOUD_STEPS, DEEP_SPREAD
from ..settings import EstimationSettings
from .layout import Range, prior_of

# The prior's optical depth, which each fit shares between its phases.
_OPTICAL_DEPTH = Range(mean=1.0, lower=0.0, upper=OPAQUE_DEPTH)
# m: the prior of a base that was not measured, and its standard deviation.
_BASE = Range(mean=1500.0, lower=0.0, upper=12000.0)
_BASE_SPREAD = 5000.0
# The longest steps that the solver may take: for each field of a State, in its unit; for an adjustment of the
# temperature, in K; for one of ln(water vapour); and for the Form, in standard deviations.
_LONGEST_CLOUD_STEPS = (3, 0.7, 3, 0.7, 1000)
_LONGEST_TEMPERATURE_STEP = 10.0
_LONGEST_VAPOUR_STEP = 0.7
_LONGEST_FORM_STEP = 2.0
# The bounds of the lowest level's adjustments, in K and in ln(water vapour), if it may hold a shelter's air.
# From any first guess within them, they span the 200 to 300 K and 1 to 3000 ppm of the paper's section 4.
_WIDE_TEMPERATURE_BOUND = 100.0
_WIDE_VAPOUR_BOUND = np.log(3000)


@dataclass(frozen=True, kw_only=True)
class CloudParameters:
    """The parameters of a cloud's state, with the prior that all the samples of a run start from."""

    settings: EstimationSettings
    forward: ForwardModel  # whose optics bound the radii, and whose basis holds the adjustments
    rules: EstimationRules
    hypotheses: Array  # (hypothesis,): each sample gets a fit for each of them
    adjustment_covariance: Array  # (season, adjustment, adjustment): S_atm of the paper's Eq. 11
    has_wide_ground: bool  # whether the lowest level may hold the air of a shelter
    has_radiometer: bool  # which sees into deep liquid, so that its optical depth gets a wider prior

    @cached_property
    def is_temperature(self) -> Array:
        """(adjustment,): true for those of the temperature, and false for those of the water vapour."""
        return self.forward.basis[:, Adjustment.kind] == WARMING

    @cached_property
    def prior(self) -> CloudPrior:
        """The prior's mean and the bounds, which `pose_problem` adapts to each fit."""
        optics = self.forward.optics
        has_habits = optics.ice.table.shape[1] > 1
        habit = Range.about_zero(FORM_BOUND * has_habits)
        liquid_lift = Range.about_zero(0)  # which is held, and passes on its error through `held_errors`
        ice_lift = Range.about_zero(FORM_BOUND * self.settings.structure)
        adjustment = Range.about_zero(0)  # whose bounds depend on the sample's season
        state = [
            _OPTICAL_DEPTH,
            Range.of_radius(self.settings.liquid_radius, radius_range(optics.liquid)),
            _OPTICAL_DEPTH,
            Range.of_radius(self.settings.ice_radius, radius_range(optics.ice)),
            _BASE,
        ]
        adjustments = [adjustment] * len(self.forward.basis)
        form = [habit, habit, liquid_lift, ice_lift]
        return CloudPrior(
            parameters=prior_of(state + adjustments + form),
            hypotheses=self.hypotheses,
            adjustment_spread=self._bounding_spread(),
        )

    @cached_property
    def seasonal_precision(self) -> Array:
        """The inverse of the paper's block matrix S_a (Eq. 11), as (season, parameter, parameter).

        With a radiometer the seasons come twice: for the samples that lack it, and then for the others.
        """
        precisions = []
        for depth_spread in self._depth_spreads:
            of_cloud = self._cloud_precision(depth_spread)
            for covariance in self.adjustment_covariance:
                of_adjustments = np.linalg.inv(covariance)
                precisions.append(scipy.linalg.block_diag(of_cloud, of_adjustments, np.eye(Form.width)))
        return np.array(precisions)

    @cached_property
    def longest_step(self) -> Array:
        """(parameter,): how far the solver may move each in one step."""
        of_cloud = DEEP_CLOUD_STEPS if self.has_radiometer else _LONGEST_CLOUD_STEPS
        of_adjustments = np.where(self.is_temperature, _LONGEST_TEMPERATURE_STEP, _LONGEST_VAPOUR_STEP)
        return np.concatenate([of_cloud, of_adjustments, np.full(Form.width, _LONGEST_FORM_STEP)])

    @cached_property
    def held_errors(self) -> Array:
        """(error, parameter): one sigma of each independent error of the parameters that may be held.

        The liquid's lift is among them. It acts as a small error of the temperature, and is told no better.
        """
        may_be_held = np.where(self.is_temperature, self.rules.held_temperature, self.rules.held_vapour) > 0
        of_adjustments = np.linalg.cholesky(self.adjustment_covariance[0]).T[may_be_held]
        of_liquid_lift = np.eye(Form.width)[[Form.lift]] * self.settings.structure
        after_the_state = scipy.linalg.block_diag(of_adjustments, of_liquid_lift)
        return np.pad(after_the_state, ((0, 0), (FIRST_ADJUSTMENT, 0)))

    @cached_property
    def vapour_reach(self) -> Array:
        """The bounds, in ln(water vapour), of the vapour's adjustments where a radiometer frees them."""
        return self.rules.prior_bound * self._adjustment_spread[0, ~self.is_temperature]

    @cached_property
    def least_errors(self) -> Array:
        """The relative errors (2, State up to the base) that `derive_quantities` adds to the posterior's.

        The first row is the forward model's own. The second is for a parameter that lies on a bound, where a
        radius is known no better than its prior.
        """
        of_one_phase = [self.settings.optical_depth_uncertainty, self.settings.radius_uncertainty]
        of_model = np.hypot(np.tile(of_one_phase, 2), model_floors(self.settings))
        on_bound = of_model.copy()
        on_bound[[State.liquid_radius, State.ice_radius]] = self._radius_spreads
        return np.array([of_model, on_bound])

    @property
    def _radius_spreads(self) -> list[float]:
        """The prior's standard deviation of ln(radius), for the liquid and for the ice."""
        return [self.settings.radius_spread or default for default in RADIUS_SPREADS]

    @property
    def _depth_spreads(self) -> list[float]:
        """The prior's standard deviation of the optical depth: without a radiometer, and then with any."""
        usual = self.settings.optical_depth_spread
        return [usual, DEEP_SPREAD] if self.has_radiometer else [usual]

    @property
    def _adjustment_spread(self) -> Array:
        """(season, adjustment): the prior's standard deviations, in K and in ln(water vapour)."""
        return np.sqrt(np.diagonal(self.adjustment_covariance, axis1=1, axis2=2))

    def _bounding_spread(self) -> Array:
        """Return the spreads that set the adjustments' bounds, for the seasons of `seasonal_precision`."""
        spread = self._adjustment_spread
        if self.has_wide_ground:
            lowest_vapour = self.is_temperature.sum()
            spread[:, 0] = _WIDE_TEMPERATURE_BOUND / self.rules.prior_bound
            spread[:, lowest_vapour] = _WIDE_VAPOUR_BOUND / self.rules.prior_bound
        return np.tile(spread, (len(self._depth_spreads), 1))

    def _cloud_precision(self, depth_spread: float) -> Array:
        """Return the inverse of the paper's S_cld (Eq. 12), over a State.

        It constrains only the sum of the two optical depths. `prior_precision` adds how that is split.
        """
        spread = np.full(State.width, np.inf)
        spread[[State.liquid_radius, State.ice_radius]] = self._radius_spreads
        spread[State.base] = _BASE_SPREAD
        precision = np.diag(spread**-2)
        depths = [State.liquid_depth, State.ice_depth]
        precision[np.ix_(depths, depths)] = depth_spread**-2
        return precision
