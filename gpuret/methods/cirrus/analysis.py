"""The information content and the statistical fits of Di Natale et al. 2017, Eqs. 19 to 24."""

from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr

from ...archive.source import Source
from ...compute.backends import get_backend
from ...errors import InputError
from ...kernels.arrays import EVERY_ROW, Array
from ...kernels.constants import FREEZING_POINT
from ...kernels.inversion.records import Quality
from ...kernels.maths.records import Progress
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, MOISTENING, WARMING, Adjustment
from ..estimation.retrieval import INPUTS
from . import METHOD
from .retrieval import Cirrus
from .settings import CirrusSettings

_LEVELS = (0, 50, 100, 200, 400, 700, 1000, 1500, 2000, 3000, 4500, 6500)  # m
# The method needs a cloud base, in m, even to model a clear sky.
_ASSUMED_CLOUD = {"cloud_base_height": 1000}
_FITTED_VARIABLES = {
    "optical_depth",
    "cloud_temperature",
    "effective_diameter",
    "ice_water_path",
    "cloud_thickness",
    "quality",
}


def whiten_jacobian(jacobian: Array, weight: Array, correlated_error: Array) -> Array:
    """Return S_y^-1/2 K of Eq. 19 as (band, parameter), for a Jacobian (parameter, band).

    S_y is Eq. 10's covariance: 1 / weight on the diagonal, plus the outer product of the correlated error.
    In standard deviations of the independent errors that is I + u u^T, whose inverse square root is
    I - (1 - (1 + u^T u)^-1/2) u u^T / (u^T u).
    """
    whitened = (jacobian * np.sqrt(weight)).T
    scaled_error = correlated_error * np.sqrt(weight)
    if scaled_error.any():
        squared_norm = scaled_error @ scaled_error
        shrinkage = 1 - (1 + squared_norm) ** -0.5
        whitened -= np.outer(scaled_error, scaled_error @ whitened) * shrinkage / squared_norm
    return whitened


def singular_modes(whitened_jacobian: Array, prior_covariance: Array) -> tuple[Array, Array]:
    """Return the singular values (mode,), and the singular vectors (mode, parameter) in the state's units.

    The vectors are departures from the prior: Eq. 21 without its x_a.
    """
    prior_root = scipy.linalg.sqrtm(prior_covariance).real
    scaled_jacobian = whitened_jacobian @ prior_root  # Eq. 19
    _, singular_values, scaled_vectors = np.linalg.svd(scaled_jacobian, full_matrices=False)  # Eq. 20
    return singular_values, scaled_vectors @ prior_root  # Eq. 21


def cirrus_information(sample: xr.Dataset, backend: str = "auto", **settings: object) -> xr.Dataset:
    """Singular values and vectors of the clear-sky Jacobian for one sample of an archive (Eqs. 19 to 21).

    Settings are those of `cirrus`, by default with twelve levels up to 6.5 km. A singular value above one
    marks a measurable structure; its vector is a departure from the prior, in K or in ln(water vapour).
    """
    parsed = CirrusSettings.parse({"temperature_levels": _LEVELS, "vapour_levels": _LEVELS} | settings)
    runner = get_backend(backend)
    source = Source(sample, INPUTS, _ASSUMED_CLOUD)
    if np.prod(source.shape) != 1:
        raise InputError("The dataset holds several samples. Choose one, such as with isel(time=0).")
    retrieval = METHOD.prepare_for(parsed, source)
    assert isinstance(retrieval, Cirrus)
    inputs = retrieval.condense(runner, source.read(slice(0, 1)), 1)
    fitting = retrieval.fitting(runner, inputs)
    problem = fitting.problem
    model = fitting.model(fitting.scene.at_prior.state, np.array([Progress.RUNNING]), EVERY_ROW)

    whitened_jacobian = whiten_jacobian(
        jacobian=runner.fetch(model)[0, 1:].astype(float),
        weight=runner.fetch(problem.weight)[0].astype(float),
        correlated_error=runner.fetch(problem.correlated_error)[0],
    )
    basis = retrieval.infrared.forward.basis
    of_air = slice(FIRST_ADJUSTMENT, FIRST_ADJUSTMENT + len(basis))
    air_covariance = np.linalg.inv(runner.fetch(problem.prior_precision)[0, of_air, of_air].astype(float))

    result = xr.Dataset()
    for kind, name in ((WARMING, "temperature"), (MOISTENING, "vapour")):
        adjustments = np.flatnonzero(basis[:, Adjustment.kind] == kind)
        singular_values, singular_vectors = singular_modes(
            whitened_jacobian=whitened_jacobian[:, FIRST_ADJUSTMENT + adjustments],
            prior_covariance=air_covariance[np.ix_(adjustments, adjustments)],
        )
        result[f"{name}_singular_value"] = f"{name}_mode", singular_values
        result[f"{name}_singular_vector"] = (f"{name}_mode", f"{name}_level"), singular_vectors
        result[f"{name}_level"] = f"{name}_level", basis[adjustments, Adjustment.peak], {"units": "m"}
    return result


def _fit_logarithm(name: str, values: Array, predictor: Array, powers: Mapping[str, int]) -> dict[str, float]:
    """Fit ln(values) with a polynomial of the predictor. Return the coefficients with their uncertainties.

    `powers` has the paper's letter for each coefficient, and the power that it multiplies.
    """
    is_usable = np.isfinite(predictor + values)
    if is_usable.sum() <= len(powers) + 1:
        raise InputError(
            f"The product holds {is_usable.sum()} clouds for the fit of {name}. "
            "Give a longer one, with cloud tops."
        )
    degree = len(powers) - 1
    coefficients, covariance = np.polyfit(
        predictor[is_usable].astype(float), np.log(values[is_usable]).astype(float), degree, cov=True
    )
    fitted = {}
    for letter, power in powers.items():
        place = degree - power  # NumPy lists the highest power first
        fitted[f"{name}_{letter}"] = coefficients[place]
        fitted[f"{name}_{letter}_uncertainty"] = np.sqrt(covariance[place, place])
    return fitted


def fit_optical_depth(optical_depth: Array, cloud_temperature: Array) -> dict[str, float]:
    """Fit Eq. 22, tau = exp(a T_c + b). The temperature is given in K, and T_c is in degrees Celsius."""
    celsius = cloud_temperature - FREEZING_POINT
    return _fit_logarithm("optical_depth", values=optical_depth, predictor=celsius, powers={"a": 1, "b": 0})


def fit_effective_diameter(diameter: Array, content: Array) -> dict[str, float]:
    """Fit Eq. 23, D_e = exp(a + b ln(IWC) + c ln(IWC)^2), with D_e in um and the content IWC in g m-3."""
    powers = {"a": 0, "b": 1, "c": 2}
    return _fit_logarithm("diameter", values=diameter, predictor=np.log(content), powers=powers)


def ice_water_content(ice_water_path: Array, thickness: Array) -> Array:
    """Return Eq. 24, IWC = IWP / dz, in g m-3 for a path in g m-2 and a thickness in m."""
    return ice_water_path / thickness


def cirrus_relations(product: xr.Dataset) -> xr.Dataset:
    """Fit a `cirrus` product with Eqs. 22 to 24, by least squares in the logarithm.

    ln(optical depth) = a T + b, with T in degrees Celsius; and ln(diameter / um) = a + b x + c x^2,
    with x = ln(ice water content / g m-3). Clouds whose top was assumed are left out of the second.
    """
    if not _FITTED_VARIABLES.issubset(product):
        raise InputError("The dataset is not a product of the cirrus method. Give one.")
    clouds = {name: product[name].values.ravel() for name in _FITTED_VARIABLES}
    has_top = clouds["quality"] & Quality.NO_CLOUD_TOP == 0
    content = ice_water_content(ice_water_path=clouds["ice_water_path"], thickness=clouds["cloud_thickness"])
    depth_fit = fit_optical_depth(
        optical_depth=clouds["optical_depth"], cloud_temperature=clouds["cloud_temperature"]
    )
    diameter_fit = fit_effective_diameter(
        diameter=clouds["effective_diameter"], content=np.where(has_top, content, np.nan)
    )
    return xr.Dataset(depth_fit | diameter_fit)
