"""The thin-cloud product's variables."""

from ...kernels.codes import Phase
from ...kernels.methods.thin_cloud.records import Quality, Status
from ..products import EFFECTIVE_RADIUS, ICE_PROBABILITY, OPTICAL_DEPTH, WATER_PATH, Product, verdict

PRODUCTS = (
    *verdict(Status, Quality),
    Product("phase", "radiative phase of the cloud", flags=Phase),
    ICE_PROBABILITY,
    *OPTICAL_DEPTH.with_uncertainty(),
    *EFFECTIVE_RADIUS.with_uncertainty(),
    *WATER_PATH.with_uncertainty(),
    *Product("number_concentration", "particle number concentration", "cm-3").with_uncertainty(),
    Product("emissivity", "effective cloud emissivity at 862.5 cm-1"),
    Product("emissivity_difference", "effective cloud emissivity at 862.5 less that at 935.8 cm-1"),
    Product("phase_ratio", "tri-spectral ratio of emissivities, chi"),
    Product("ozone_transmittance", "cloud transmittance of ozone emission at 1040 cm-1"),
    Product("cloud_base_temperature", "cloud base temperature", "K"),
    Product("misfit", "weighted distance between the measurement and the table"),
    Product("precipitation_emissivity", "emissivity of the precipitation below the cloud at 862.5 cm-1"),
    Product("cloud_base_height", "cloud base that was used, if measured", "m"),
    Product("cloud_top_height", "cloud top that was used, if measured", "m"),
)
