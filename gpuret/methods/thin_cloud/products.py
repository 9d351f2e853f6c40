"""The thin-cloud product's variables, in the order of the kernel's columns."""

from ...kernels.codes import Phase
from ...kernels.thin_cloud.records import Quality, Status
from ..base import Product

PRODUCTS = (
    Product("status", "outcome of the retrieval", flags=Status),
    Product("quality", "cautions", flags=Quality),
    Product("phase", "radiative phase of the cloud", flags=Phase),
    *Product(
        "optical_depth",
        "cloud optical depth in the geometric limit",
        standard_name="atmosphere_optical_thickness_due_to_cloud",
    ).with_uncertainty(),
    *Product("effective_radius", "particle effective radius", "um").with_uncertainty(),
    *Product(
        "water_path",
        "cloud water path",
        "g m-2",
        standard_name="atmosphere_mass_content_of_cloud_condensed_water",
    ).with_uncertainty(),
    *Product("number_concentration", "particle number concentration", "cm-3").with_uncertainty(),
    Product("emissivity", "effective cloud emissivity at 862.5 cm-1"),
    Product("emissivity_difference", "effective cloud emissivity at 862.5 less that at 935.8 cm-1"),
    Product("phase_ratio", "tri-spectral ratio of emissivities, chi"),
    Product("ozone_transmittance", "cloud transmittance of ozone emission at 1040 cm-1"),
    Product("cloud_base_temperature", "cloud base temperature", "K"),
    Product("misfit", "weighted distance between the measurement and the table"),
)
