"""The information content and the statistical fits of Di Natale et al. 2017, Eqs. 19 to 24."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from ...archive.source import Source
from ...compute.backends import get_backend
from ...errors import InputError
from ...kernels.arrays import EVERY_ROW
from ...kernels.constants import FREEZING_POINT
from ...kernels.inversion.records import Quality
from ...kernels.maths.records import Progress
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Adjustment
from ..estimation.retrieval import INPUTS
from . import METHOD
from .retrieval import Cirrus
from .settings import CirrusSettings

_LEVELS = (0, 50, 100, 200, 400, 700, 1000, 1500, 2000, 3000, 4500, 6500)  # m


def cirrus_information(sample: xr.Dataset, backend: str = "auto", **settings: Any) -> xr.Dataset:
    """Singular values and vectors of the clear-sky Jacobian for one sample of an archive (Eqs. 19 to 21).

    Settings are those of `cirrus`, by default with twelve levels up to 6.5 km. A singular value above one
    marks a measurable structure; its vector is a departure from the prior, in K or in ln(water vapour).
    """
    parsed = CirrusSettings.parse({"temperature_levels": _LEVELS, "vapour_levels": _LEVELS} | settings)
    runner, source = get_backend(backend), Source(sample, INPUTS, {"cloud_base_height": 1000})
    if np.prod(source.shape) != 1:
        raise InputError("The dataset holds several samples. Choose one, such as with isel(time=0).")
    retrieval = METHOD.prepare_for(parsed, source)
    assert isinstance(retrieval, Cirrus)
    fitting = retrieval.fitting(runner, retrieval.condense(runner, source.read(slice(0, 1)), 1))
    problem, air = fitting.posed.problem, fitting.posed.air
    jacobian = fitting.model(air.state, np.array([Progress.RUNNING]), EVERY_ROW)
    jacobian, weight, precision = (
        own[0].astype(float) for own in runner.fetch((jacobian, problem.weight, problem.prior_precision))
    )
    whitened, shared = (
        (jacobian[1:] * np.sqrt(weight)).T,
        runner.fetch(problem.correlated_error)[0] * np.sqrt(weight),
    )
    if shared.any():  # the inverse square root of the identity plus one outer product
        whitened -= (
            np.outer(shared, shared @ whitened) * (1 - (1 + shared @ shared) ** -0.5) / (shared @ shared)
        )
    result, basis = xr.Dataset(), retrieval.setup.model.basis
    adjustments = ir.FIRST_ADJUSTMENT + np.arange(len(basis))
    for kind, name in ((ir.WARMING, "temperature"), (ir.MOISTENING, "vapour")):
        own = ir.FIRST_ADJUSTMENT + np.flatnonzero(basis[:, Adjustment.kind] == kind)
        root = scipy.linalg.sqrtm(
            np.linalg.inv(precision[np.ix_(adjustments, adjustments)])[
                np.ix_(*[own - ir.FIRST_ADJUSTMENT] * 2)
            ]
        ).real
        _, values, vectors = np.linalg.svd(whitened[:, own] @ root, full_matrices=False)
        result[f"{name}_singular_value"] = f"{name}_mode", values
        result[f"{name}_singular_vector"] = (f"{name}_mode", f"{name}_level"), vectors @ root
        result[f"{name}_level"] = (
            f"{name}_level",
            basis[basis[:, Adjustment.kind] == kind, Adjustment.peak],
            {"units": "m"},
        )
    return result


def cirrus_relations(product: xr.Dataset) -> xr.Dataset:
    """Fit a `cirrus` product with Eqs. 22 to 24, by least squares in the logarithm.

    ln(optical depth) = a T + b, with T in degrees Celsius; and ln(diameter / um) = a + b x + c x^2,
    with x = ln(ice water content / g m-3). Clouds whose top was assumed are left out of the second.
    """
    names = (
        "optical_depth",
        "cloud_temperature",
        "effective_diameter",
        "ice_water_path",
        "cloud_thickness",
        "quality",
    )
    if not set(names) <= set(product):
        raise InputError("The dataset is not a product of the cirrus method. Give one.")
    depth, kelvin, diameter, path, thickness, quality = (product[name].values.ravel() for name in names)
    has_top, result = quality & Quality.NO_CLOUD_TOP == 0, xr.Dataset()
    fits = (
        ("optical_depth", kelvin - FREEZING_POINT, depth, {"a": 1, "b": 0}),
        ("diameter", np.log(np.where(has_top, path / thickness, np.nan)), diameter, {"a": 0, "b": 1, "c": 2}),
    )
    for name, x, y, powers in fits:
        usable = np.isfinite(x + y)
        if usable.sum() <= len(powers) + 1:
            raise InputError(
                f"The product holds {usable.sum()} clouds for the fit of {name}. "
                "Give a longer one, with cloud tops."
            )
        values, covariance = np.polyfit(
            x[usable].astype(float), np.log(y[usable]).astype(float), len(powers) - 1, cov=True
        )
        for letter, power in powers.items():
            result[f"{name}_{letter}"] = values[-1 - power]
            result[f"{name}_{letter}_uncertainty"] = np.sqrt(covariance[-1 - power, -1 - power])
    return result
