"""Other people's solvers, driving our problems."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuret.compute.backends import Backend
from gpuret.kernels.arrays import Array


def optimal_estimation_peer(
    backend: Backend, retrieval: Any, arrays: Mapping[str, Array], exact: bool = False
) -> tuple[Array, Array, Array]:
    """pyOptimalEstimation on a sample's last hypothesis, from our guess: free parameters, values, covariance.

    It takes its own finite differences and its default convergence test, unless `exact`.
    """
    import pyOptimalEstimation

    fitting = retrieval.fitting(backend, retrieval.condense(backend, arrays, 1))
    guess = list(fitting.probes())[-1].guess
    problem = fitting.problem
    running = fitting.unknowns.progress
    free, last = np.flatnonzero(problem.lower[-1] < problem.upper[-1]), np.array([len(guess) - 1])
    used = np.flatnonzero(problem.weight[-1] > 0)
    scale = np.sqrt(problem.weight[-1, used].astype(float))  # the instruments' units differ too widely for it

    def forward(values: Any) -> Array:
        state = guess.copy()
        state[-1, free] = values
        return scale * fitting.model(state, 0 * running, last)[0, 0, used]

    prior = np.linalg.inv(problem.prior_precision[-1][np.ix_(free, free)])
    stretch = np.searchsorted(problem.stretch_start, used, "right")
    shared, smooth = (scale * own[used] for own in (problem.correlated_error[0], problem.smooth_error[-1]))
    errors = (
        np.eye(len(used))
        + np.outer(shared, shared)
        + np.outer(smooth, smooth) * (stretch[:, None] == stretch)
    )
    estimate = pyOptimalEstimation.optimalEstimation(
        [f"x{k}" for k in free],
        problem.prior_mean[-1, free].astype(float),
        (prior + prior.T) / 2,
        [f"y{k}" for k in range(len(errors))],
        scale * problem.measurement[-1, used],
        errors,
        forward,
        perturbation=0.003,
        convergenceFactor=1000 if exact else 10,
        verbose=False,
    )
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not estimate.doRetrieval(maxIter=30, x_0=guess[-1, free]):
            return free, np.full(len(free), np.nan), np.full_like(prior, np.nan)
    return free, estimate.x_op.to_numpy(float), estimate.S_op.to_numpy(float)


def pyrtlib_run(
    profile: Any, frequency: Array, angle: float, emissivity: float | None, liquid: Array | None
) -> Any:
    """Its table, from above a surface with an emissivity, else from the ground. `liquid` (level,): g m-3."""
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        flags = {"from_sat": emissivity is not None, "cloudy": liquid is not None}
        model = TbCloudRTE(km, hectopascal, kelvin, humidity, frequency, np.array([90.0 - angle]), **flags)
        model.init_absmdl("R98")
        model.emissivity = float(emissivity or 0)
        if liquid is not None:
            model.init_cloudy(km[liquid > 0][[0, -1], None], 0 * liquid, liquid)
        return model.execute()


def pyrtlib_brightness(
    profile: Any, frequency: Array, incidence: float, emissivity: float, liquid: Array | None = None
) -> Array:
    """K above the profile's top, with the reflected sky added."""
    runs = [pyrtlib_run(profile, frequency, incidence, own, liquid) for own in (emissivity, None)]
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
