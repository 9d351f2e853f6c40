"""Other people's solvers, driving our problems."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuret.compute.backends import Backend
from gpuret.kernels.arrays import Array
from gpuret.kernels.maths.records import Progress
from gpuret.methods.estimation.fitting import probes


def optimal_estimation_peer(
    backend: Backend, retrieval: Any, arrays: Mapping[str, Array], exact: bool = False
) -> tuple[Array, Array, Array]:
    """pyOptimalEstimation on one sample, from our first guess: free parameters, values and covariance.

    It takes its own finite differences and its default convergence test, unless `exact`.
    """
    import pyOptimalEstimation

    scene = retrieval.setup.scene(backend, retrieval.condense(backend, arrays, 1))
    problem, _, _, air = posed = retrieval.setup.pose(
        backend, scene, (type(retrieval).__name__ != "Cirrus", True)
    )
    guess = list(probes(backend, retrieval.setup, scene, posed, None))[1][0][0].astype(float)
    free = np.flatnonzero(problem.lower[0] < problem.upper[0])

    def forward(values: Any) -> Array:
        state, progress = guess.copy(), np.array([Progress.RUNNING])
        state[free] = values
        own = (
            retrieval.setup.model.atmosphere(
                backend, scene.profiles, scene.trace_gases, scene.view, state[None], progress
            )
            if retrieval.relinearises
            else air
        )
        return retrieval.setup.model.radiance(backend, own, scene.view, state[None], progress)[0, 0].astype(
            float
        )

    prior = np.linalg.inv(problem.prior_precision[0].astype(float)[np.ix_(free, free)])
    errors = np.diag(1 / problem.weight[0].astype(float)) + np.outer(
        problem.correlated_error[0], problem.correlated_error[0]
    )
    estimate = pyOptimalEstimation.optimalEstimation(
        [f"x{k}" for k in free],
        problem.prior_mean[0, free].astype(float),
        (prior + prior.T) / 2,
        [f"y{k}" for k in range(len(errors))],
        problem.measurement[0].astype(float),
        errors,
        forward,
        perturbation=0.003,
        convergenceFactor=1000 if exact else 10,
        verbose=False,
    )
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not estimate.doRetrieval(maxIter=30, x_0=guess[free]):
            return free, np.full(len(free), np.nan), np.full_like(prior, np.nan)
    return free, estimate.x_op.to_numpy(float), estimate.S_op.to_numpy(float)


def pyrtlib_brightness(
    profile: Any, frequency: Array, incidence: float, emissivity: float, liquid: Array | None = None
) -> Array:
    """K above the profile's top, with the reflected sky added. `liquid` (level,) is in g m-3."""
    from pyrtlib.rt_equation import RTEquation
    from pyrtlib.tb_spectrum import TbCloudRTE

    kelvin, hectopascal, km = (
        profile["air_temperature"].values,
        profile["air_pressure"].values / 100,
        profile["height"].values / 1e3,
    )
    humidity = (
        profile["h2o_mole_fraction"].values * hectopascal / RTEquation.vapor(kelvin, np.ones_like(kelvin))[0]
    )
    runs = []
    for upward in (True, False):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = TbCloudRTE(
                km,
                hectopascal,
                kelvin,
                humidity,
                frequency,
                np.array([90.0 - incidence]),
                from_sat=upward,
                cloudy=liquid is not None,
            )
            model.init_absmdl("R98")
            model.emissivity = float(emissivity)
            if liquid is not None:
                model.init_cloudy(km[liquid > 0][[0, -1], None], 0 * liquid, liquid)
            runs.append(model.execute())
    quantum = 0.04799243 * frequency
    up, down = (1 / np.expm1(quantum / own["tbtotal"].to_numpy()) for own in runs)
    through = np.exp(-runs[0][["taudry", "tauwet", "tauliq"]].sum(axis=1).to_numpy())
    return quantum / np.log1p(1 / (up + (1 - emissivity) * through * down))


def scipy_multiangle_fit(wavenumber: float, radiance: Array, secant: Array) -> Any:
    """Rathke et al. 2002, Eq. 3, with the background at 150 K."""
    from scipy.optimize import least_squares

    def planck(kelvin: float) -> float:
        return 1.191042972e-5 * wavenumber**3 / np.expm1(1.438776877 * wavenumber / kelvin)

    behind = planck(150)
    return least_squares(
        lambda x: planck(x[0]) + (behind - planck(x[0])) * np.exp(-x[1] * secant) - radiance, [250.0, 1.0]
    )
