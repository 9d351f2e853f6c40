"""The kernels for Mie scattering and for scattering layers, beside the codes that do the same job."""

from collections.abc import Callable, Iterator
from functools import partial

import miepython
import nanodisort
import numpy as np

from benchmarks.timing import Difference, Row, largest_absolute, largest_relative, race
from gpuret.compute.backends import Backend
from gpuret.kernels.arrays import EVERY_ROW, Array
from gpuret.kernels.maths.records import Progress
from gpuret.kernels.physics.infrared.radiance import cloud_radiance
from gpuret.kernels.physics.infrared.records import (
    AirRow,
    Atmosphere,
    Form,
    Gap,
    ParticleOptics,
    Scaled,
    State,
    Summary,
    View,
)
from gpuret.kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from gpuret.methods.estimation.forward import UNIFORM_LAYER
from gpuret.numerics.planck import blackbody
from gpuret.optics.scattering import double_gauss, solve_layers

# The spheres.
_REFRACTIVE_INDEX = 1.2 + 0.08j
_LARGEST_SIZE_PARAMETER = 300.0
_SIZE_PARAMETER = np.geomspace(0.1, _LARGEST_SIZE_PARAMETER, 20_000)

# The isothermal layers, which scatter with Henyey and Greenstein's phase function.
_ALBEDO = 0.45  # of single scattering
_ASYMMETRY = 0.85
_STREAMS = 16
_LEGENDRE_MOMENTS = _ASYMMETRY ** np.arange(_STREAMS + 1)
_WAVENUMBER = 900.0  # cm-1
_LAYER_TEMPERATURE = 260.0  # K
_COLD_GROUND = 1.0  # K, at which the ground emits nothing


def _our_spheres(backend: Backend, moment_count: int | None = None) -> Array:
    """Return (sphere, 3): the efficiencies of extinction and of scattering, and the asymmetry parameter.

    With a `moment_count`, they come from the kernel that also computes so many Legendre moments.
    """
    launch = partial(
        backend.run,
        refractive_index=np.array([[_REFRACTIVE_INDEX.real, _REFRACTIVE_INDEX.imag]]),
        size_parameter=_SIZE_PARAMETER[None],
        largest_size_parameter=_LARGEST_SIZE_PARAMETER,
    )
    if moment_count is None:
        spheres = launch(mie_efficiencies)
    else:
        spheres = launch(mie_spheres, moment_count=moment_count)
    efficiency, moments = backend.fetch((spheres.efficiency, spheres.moments))
    asymmetry = moments[0, :, 1]
    return np.column_stack([efficiency[0], asymmetry])


def _miepython_spheres() -> Array:
    """Return the same from miepython, for which an absorbing index has a negative imaginary part."""
    extinction, scattering, _, asymmetry = miepython.efficiencies_mx(
        _REFRACTIVE_INDEX.conjugate(), _SIZE_PARAMETER
    )
    return np.column_stack([extinction, scattering, asymmetry])


def _median_absolute(ours: Array, theirs: Array) -> float:
    return float(np.median(abs(ours - theirs)))


def mie() -> Iterator[Row]:
    """Race the two Mie kernels against miepython, and against ARTmie if that is installed."""
    sphere_count = len(_SIZE_PARAMETER)
    race_spheres = partial(race, our_units=sphere_count, their_units=sphere_count)
    from_miepython = Difference(measure=largest_absolute, allowed=1e-4)
    yield race_spheres(
        work="Mie sphere",
        peer="miepython, JIT",
        ours=_our_spheres,
        theirs=_miepython_spheres,
        difference=from_miepython,
    )
    for moment_count in (2, 17):
        yield race_spheres(
            work=f"Mie sphere with {moment_count} Legendre moments",
            peer="miepython, JIT, with 2",
            ours=partial(_our_spheres, moment_count=moment_count),
            theirs=_miepython_spheres,
            difference=from_miepython,
        )
    try:
        import ARTmie
    except ImportError:
        return

    def artmie_spheres() -> Array:
        # It takes a diameter and wavelengths. The size parameter is pi times their ratio.
        diameter = 1 / np.pi
        wavelength = 1 / _SIZE_PARAMETER
        spheres = ARTmie.MieQ(np.full(sphere_count, _REFRACTIVE_INDEX), diameter, wavelength, asDict=True)
        return np.column_stack([spheres["Qext"], spheres["Qsca"], spheres["g"]])

    yield race_spheres(
        work="Mie sphere",
        peer="ARTmie",
        ours=_our_spheres,
        theirs=artmie_spheres,
        difference=Difference(measure=_median_absolute, allowed=1e-3),
        rounds=3,
    )


def _disort_batch(optical_depth: Array, ground_temperature: float) -> Callable[[], Array]:
    """Set DISORT up for layers of these optical depths (layer,), over black ground at a temperature in K.

    Return a function that solves them for the zenith radiance (layer,) below each, in mW m-2 sr-1 cm.
    """
    layer_count = len(optical_depth)
    band_width = 0.1  # cm-1
    solver = nanodisort.BatchSolver(nthreads=1)
    solver.quiet = True
    solver.nstr = _STREAMS
    solver.nmom = _STREAMS
    solver.nlyr = 1

    # The output is a radiance, at one optical depth and in one direction of our choice.
    solver.onlyfl = False
    solver.usrtau = True
    solver.usrang = True
    solver.ntau = 1
    solver.numu = 1
    solver.nphi = 1

    # The sources are thermal. The ground is Lambertian.
    solver.planck = True
    solver.lamber = True
    solver.umu0 = 1.0
    solver.btemp = ground_temperature
    solver.wvnmlo = _WAVENUMBER - band_width / 2
    solver.wvnmhi = _WAVENUMBER + band_width / 2

    solver.set_umu(-np.ones(1))  # straight down
    solver.set_phi(np.zeros(1))
    solver.set_utau(np.zeros(1))
    solver.set_temper(np.full(2, _LAYER_TEMPERATURE))

    solver.allocate(layer_count)
    solver.set_dtauc(optical_depth[:, None].copy())
    solver.set_utau_batched(optical_depth[:, None] * (1 - 1e-12))  # just inside the layer's base
    solver.set_ssalb(np.full((layer_count, 1), _ALBEDO))
    solver.set_pmom(np.asfortranarray(np.tile(_LEGENDRE_MOMENTS[:, None, None], (1, 1, layer_count))))
    solver.set_fbeam(np.zeros(layer_count))
    solver.set_albedo(np.zeros(layer_count))

    def solve() -> Array:
        solver.solve()
        band_radiance = np.ravel(solver.uu)  # W m-2 sr-1
        return 1e3 / band_width * band_radiance

    return solve


def cloud_table() -> Iterator[Row]:
    """Race the solver that fills the cloud tables against DISORT, for the radiance that a layer emits."""
    doublings = 9
    thinnest_depth = np.geomspace(1 / 32, 1 / 16, 1024)
    optical_depth = np.outer(thinnest_depth, 2.0 ** np.arange(doublings + 1)).ravel()
    peer_depth = optical_depth[:2000]
    planck_radiance, _ = blackbody(np.array([_WAVENUMBER]), np.array(_LAYER_TEMPERATURE))

    def ours(backend: Backend) -> Array:
        layers = solve_layers(
            backend,
            optical_depth=thinnest_depth,
            albedo=np.full_like(thinnest_depth, _ALBEDO),
            moments=np.tile(_LEGENDRE_MOMENTS, (len(thinnest_depth), 1)),
            streams=double_gauss(_STREAMS, view_cosines=np.ones(1)),
            doublings=doublings,
        )
        return planck_radiance.item() * layers.emissivity.ravel()

    yield race(
        work="cloud table entry",
        peer=f"nanodisort batch, {_STREAMS} streams",
        ours=ours,
        our_units=len(optical_depth),
        theirs=_disort_batch(peer_depth, _COLD_GROUND),
        their_units=len(peer_depth),
        difference=Difference(measure=largest_relative, allowed=1e-3),
    )


def _grey_particles(node_count: int) -> ParticleOptics:
    """Return the layer's delta-scaled optics, as a table that is the same at every radius and node."""
    forward_peak = _ASYMMETRY**2
    scattering = _ALBEDO * (1 - forward_peak)
    spline_width = 4  # the fewest coefficients that a cubic spline has
    table = np.zeros((1, 1, spline_width, Scaled.width, node_count), np.float32)
    table[..., Scaled.absorption, :] = 1 - _ALBEDO
    table[..., Scaled.scattering, :] = scattering
    table[..., Scaled.forward, :] = scattering * _ASYMMETRY / (1 + _ASYMMETRY)
    return ParticleOptics(table=table, log_radius_start=0.0, log_radius_step=1.0)


def _transparent_air(state: Array, node_count: int) -> Atmosphere:
    """Return isothermal air with no gas below the cloud, and nothing that shines on it from above."""
    row_count = AirRow.d_adjustments  # the values and their derivatives in the base, with no adjustments
    gap_count = 2  # below the cloud, and above it
    paths = np.zeros((len(state), row_count, gap_count * Gap.width, node_count), np.float32)
    paths[:, AirRow.value, Gap.view_transmittance] = 1
    paths[:, AirRow.value, Gap.slant_transmittance] = 1
    summary = np.zeros((len(state), row_count, Summary.width))
    summary[:, AirRow.value, Summary.base_temperature :] = _LAYER_TEMPERATURE  # and the top's, which follow
    return Atmosphere(paths=paths, summary=summary, state=state)


def eddington() -> Iterator[Row]:
    """Race the infrared forward model against DISORT, for a layer over ground that is as warm."""
    optical_depth = np.linspace(0.1, 4, 2000)
    sample_count = len(optical_depth)
    node_count = 512
    particles = _grey_particles(node_count)
    state = np.zeros((sample_count, State.width + Form.width))
    state[:, State.liquid_depth] = optical_depth
    view = np.zeros((sample_count, View.width))
    view[:, View.cosine] = 1
    view[:, View.surface_temperature] = _LAYER_TEMPERATURE
    air = _transparent_air(state, node_count)

    def ours(backend: Backend) -> Array:
        model = backend.run(
            cloud_radiance,
            wavenumber=np.full(node_count, _WAVENUMBER),
            liquid=particles,
            ice=particles,
            air=air,
            view=view,
            sheets=UNIFORM_LAYER,
            state=state,
            progress=np.full(sample_count, Progress.RUNNING),
            rows=EVERY_ROW,
            wants_air_slopes=False,
        )
        return backend.fetch(model.radiance)[:, 0, 0]  # without its derivatives, at the first node

    yield race(
        work="delta-Eddington radiance, with its Jacobian",
        peer="nanodisort batch",
        ours=ours,
        our_units=sample_count * node_count,
        theirs=_disort_batch(optical_depth, ground_temperature=_LAYER_TEMPERATURE),
        their_units=sample_count,
        difference=Difference(measure=largest_absolute, allowed=0.5),  # mW m-2 sr-1 cm
    )
