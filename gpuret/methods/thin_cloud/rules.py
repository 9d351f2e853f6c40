"""From the thin-cloud method's settings to the record that its kernels read."""

import numpy as np

from ...kernels.codes import Phase
from ...kernels.methods.thin_cloud.records import OzoneUse, ThinCloudRules
from ...optics.scattering import SizeDistribution
from ..clouds import model_floors
from .settings import ThinCloudSettings

_PHASES = {"auto": Phase.NONE, "liquid": Phase.LIQUID, "ice": Phase.ICE}
_OZONE_USES = {"off": OzoneUse.OFF, "auto": OzoneUse.IF_MEASURED, "always": OzoneUse.ALWAYS}
_WIDTH_STEP = 1e-4  # for a finite difference in the size distribution's width


def _d_log_concentration_d_width(sizes: SizeDistribution) -> float:
    """Return d ln(N) / d sigma. For the log-normal distribution of Eq. 11 it is 6 sigma."""
    wider = sizes._replace(width=sizes.width + _WIDTH_STEP)
    return np.log(wider.concentration_factor / sizes.concentration_factor) / _WIDTH_STEP


def kernel_rules(settings: ThinCloudSettings, cautions: int) -> ThinCloudRules:
    """Return what the kernels need of the settings. `cautions` are the bits that every sample gets."""
    sizes = settings.particles.sizes
    liquid_depth_floor, liquid_radius_floor, ice_depth_floor, ice_radius_floor = model_floors(settings)
    return ThinCloudRules(
        phase=_PHASES[settings.phase],
        standard_atmosphere=settings.standard_atmosphere,
        gas_correction=settings.gas_correction,
        temperature_gradient=settings.temperature_gradient,
        ozone=_OZONE_USES[settings.ozone],
        weigh_by_errors=settings.weighting == "errors",
        model_ozone_steps=settings.model_ozone_steps,
        structure=settings.structure,
        cautions=cautions,
        highest_base=settings.highest_base,
        clear_emissivity=settings.clear_emissivity,
        opaque_emissivity=settings.opaque_emissivity,
        difference_weight=settings.difference_weight,
        ozone_weight=settings.ozone_weight,
        largest_misfit=settings.largest_misfit,
        phase_evidence=settings.phase_evidence,
        temperature_uncertainty=settings.temperature_uncertainty,
        gas_uncertainty=settings.gas_uncertainty,
        ozone_uncertainty=settings.ozone_uncertainty,
        model_uncertainty=settings.model_uncertainty,
        thickness_uncertainty=settings.thickness_uncertainty,
        concentration_factor=sizes.concentration_factor,
        concentration_uncertainty=_d_log_concentration_d_width(sizes) * settings.size_width_uncertainty,
        liquid_depth_floor=liquid_depth_floor,
        liquid_radius_floor=liquid_radius_floor,
        ice_depth_floor=ice_depth_floor,
        ice_radius_floor=ice_radius_floor,
    )
