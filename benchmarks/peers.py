"""Other people's solvers and models, set to work on gpuret's problems. The tests use them as references."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import OptimizeResult, least_squares

from gpuret.compute.backends import Backend
from gpuret.kernels.arrays import Array
from gpuret.kernels.inversion.solver_records import Problem
from gpuret.kernels.maths.records import Progress
from gpuret.methods.estimation.retrieval import Estimation
from gpuret.methods.profile.retrieval import ProfileRetrieval

BACKGROUND_TEMPERATURE = 150.0  # K, of the sky behind the cloud in `scipy_multiangle_fit`
# A reference must not share gpuret's constants, so these are written out again.
_FIRST_RADIATION_CONSTANT = 1.191042972e-5  # 2 h c^2, in mW m-2 sr-1 cm4
_SECOND_RADIATION_CONSTANT = 1.438776877  # h c / k, in cm K
_KELVIN_PER_GIGAHERTZ = 0.04799243  # h / k


class PeerEstimate(NamedTuple):
    """What pyOptimalEstimation finds. The values and their covariance are NaN if it does not converge."""

    free: Array  # (free,), the indices in the state of the parameters that are not fixed
    values: Array  # (free,)
    covariance: Array  # (free, free), the posterior's


def _scaled_error_covariance(problem: Problem[Array], bands: Array, scale: Array) -> Array:
    """Return the last fit's S_e (band, band) for these bands, with each multiplied by its `scale`.

    It is Di Natale et al. 2017, Eq. 10, with our smooth error added. The scale makes the independent
    errors 1.
    """
    correlated = scale * problem.correlated_error[0][bands]
    smooth = scale * problem.smooth_error[-1][bands]
    stretch = np.searchsorted(problem.stretch_start, bands, "right")
    in_same_stretch = stretch[:, None] == stretch
    return np.eye(len(bands)) + np.outer(correlated, correlated) + np.outer(smooth, smooth) * in_same_stretch


def optimal_estimation_peer(
    backend: Backend,
    retrieval: Estimation | ProfileRetrieval,
    arrays: Mapping[str, Array],
    exact: bool = False,
) -> PeerEstimate:
    """Let pyOptimalEstimation fit one sample's last hypothesis, with our model and from our last first guess.

    It takes its own finite differences. Its test of convergence is its default, or with `exact` a far
    stricter one.
    """
    import pyOptimalEstimation

    fitting = retrieval.fitting(backend, retrieval.condense(backend, arrays, 1))
    problem = fitting.problem
    guess = list(fitting.probes())[-1].guess  # (fit, parameter)
    last_fit = len(guess) - 1
    all_running = np.full_like(fitting.unknowns.progress, Progress.RUNNING)
    free = np.flatnonzero(problem.lower[last_fit] < problem.upper[last_fit])
    bands = np.flatnonzero(problem.weight[last_fit] > 0)
    # The instruments' units differ too widely for the peer, so each band is given in units of its noise.
    scale = np.sqrt(problem.weight[last_fit, bands].astype(float))

    def forward(values: pd.Series) -> Array:
        state = guess.copy()
        state[last_fit, free] = values
        model = fitting.model(state, progress=all_running, rows=np.array([last_fit]))
        return scale * model[0, 0, bands]  # without the Jacobian

    prior_covariance = np.linalg.inv(problem.prior_precision[-1][np.ix_(free, free)])
    estimate = pyOptimalEstimation.optimalEstimation(
        x_vars=[f"x{parameter}" for parameter in free],
        x_a=problem.prior_mean[last_fit, free].astype(float),
        S_a=(prior_covariance + prior_covariance.T) / 2,  # The inverse is symmetric only up to rounding.
        y_vars=[f"y{band}" for band in range(len(bands))],
        y_obs=scale * problem.measurement[last_fit, bands],
        S_y=_scaled_error_covariance(problem, bands=bands, scale=scale),
        forward=forward,
        perturbation=0.003,
        convergenceFactor=1000 if exact else 10,
        verbose=False,
    )
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        has_converged = estimate.doRetrieval(maxIter=30, x_0=guess[last_fit, free])
    if not has_converged:
        return PeerEstimate(
            free=free, values=np.full(len(free), np.nan), covariance=np.full_like(prior_covariance, np.nan)
        )
    return PeerEstimate(
        free=free, values=estimate.x_op.to_numpy(float), covariance=estimate.S_op.to_numpy(float)
    )


def pyrtlib_run(
    profile: xr.Dataset, frequency: Array, angle: float, emissivity: float | None, liquid: Array | None
) -> pd.DataFrame:
    """Run pyrtlib with its absorption model R98, and return its table, which has a row for each frequency.

    Args:
        profile: the air along `height`, with the archive's names and units.
        frequency: (frequency,) in GHz.
        angle: of the view from the vertical, in degrees.
        emissivity: the surface's, for a view from above; or None for a view from the ground.
        liquid: (level,), the liquid water content in g m-3; or None for a clear sky.
    """
    from pyrtlib.rt_equation import RTEquation
    from pyrtlib.tb_spectrum import TbCloudRTE

    temperature = profile["air_temperature"].values
    pressure_hpa = profile["air_pressure"].values / 100
    height_km = profile["height"].values / 1e3
    saturation_hpa, _ = RTEquation.vapor(temperature, np.ones_like(temperature))
    relative_humidity = profile["h2o_mole_fraction"].values * pressure_hpa / saturation_hpa
    elevation = 90.0 - angle
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = TbCloudRTE(
            z=height_km,
            p=pressure_hpa,
            t=temperature,
            rh=relative_humidity,
            frq=frequency,
            angles=np.array([elevation]),
            from_sat=emissivity is not None,
            cloudy=liquid is not None,
        )
        model.init_absmdl("R98")
        model.emissivity = float(emissivity or 0)
        if liquid is not None:
            cloudy_heights = height_km[liquid > 0]
            base_and_top = np.array([[cloudy_heights[0]], [cloudy_heights[-1]]])
            model.init_cloudy(cldh=base_and_top, denice=np.zeros_like(liquid), denliq=liquid)
        return model.execute()


def pyrtlib_brightness(
    profile: xr.Dataset, frequency: Array, incidence: float, emissivity: float, liquid: Array | None = None
) -> Array:
    """Return pyrtlib's brightness temperatures (frequency,) in K above the profile's top.

    Its view from above leaves out the sky that the surface reflects, so that is added from a second run. The
    arguments are those of `pyrtlib_run`.
    """
    from_above = pyrtlib_run(profile, frequency, angle=incidence, emissivity=emissivity, liquid=liquid)
    from_ground = pyrtlib_run(profile, frequency, angle=incidence, emissivity=None, liquid=liquid)
    # Radiances add, and brightness temperatures do not. These radiances are in units of 2 h f^3 / c^2.
    photon_temperature = _KELVIN_PER_GIGAHERTZ * frequency
    upwelling = 1 / np.expm1(photon_temperature / from_above["tbtotal"].to_numpy())
    downwelling = 1 / np.expm1(photon_temperature / from_ground["tbtotal"].to_numpy())
    optical_depth = from_above[["taudry", "tauwet", "tauliq"]].sum(axis=1).to_numpy()
    reflected = (1 - emissivity) * np.exp(-optical_depth) * downwelling
    return photon_temperature / np.log1p(1 / (upwelling + reflected))


def scipy_multiangle_fit(wavenumber: float, radiance: Array, secant: Array) -> OptimizeResult:
    """Fit Rathke et al. 2002, Eq. 3, to one window of a scan. The result's `x` is T in K, and delta.

        radiance = B(T) + (B(BACKGROUND_TEMPERATURE) - B(T)) exp(-delta secant)

    The wavenumber is in cm-1. The radiance in mW m-2 sr-1 cm and the zenith angle's secant are (view,).
    """

    def planck(temperature: float) -> float:
        exponent = _SECOND_RADIATION_CONSTANT * wavenumber / temperature
        return _FIRST_RADIATION_CONSTANT * wavenumber**3 / np.expm1(exponent)

    background = planck(BACKGROUND_TEMPERATURE)

    def residuals(parameters: Array) -> Array:
        temperature, optical_depth = parameters
        cloud = planck(temperature)
        return cloud + (background - cloud) * np.exp(-optical_depth * secant) - radiance

    return least_squares(residuals, x0=[250.0, 1.0])
