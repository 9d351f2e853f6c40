"""The solar-phase product's variables."""

from ...kernels.methods.solar_phase.records import Phase, Quality, Status
from ..products import Product, verdict

PRODUCTS = (
    *verdict(Status, Quality),
    Product("phase", "cloud phase", flags=Phase),
    *Product("ice_index_slope", "spectral slope ice index").with_uncertainty(),
    *Product("ice_index_pca", "principal-component ice index").with_uncertainty(),
    *Product("ice_index_anisotropy", "anisotropy ice index").with_uncertainty(),
    Product("apparent_optical_depth", "optical depth of a liquid cloud as bright at 645 nm"),
)
