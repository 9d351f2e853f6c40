"""Kernels beside the codes that do the same job."""

import contextlib
import gzip
import io
import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import miepython
import nanodisort
import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.spatial import cKDTree

from benchmarks.papers import haggerty_case
from benchmarks.peers import pyrtlib_brightness, scipy_multiangle_fit
from benchmarks.timing import Row, absolute, race, relative
from gpuret.archive.source import Source
from gpuret.compute.backends import Backend, get_backend
from gpuret.gas.line_by_line import Grid, cross_section
from gpuret.gas.profiles import completed_profiles
from gpuret.gas.spectroscopy import read_spectroscopy
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.maths.records import SearchQuery, Solution
from gpuret.kernels.maths.search import table_search
from gpuret.kernels.methods.multiangle import records as ma
from gpuret.kernels.methods.multiangle.fit import fit_scan
from gpuret.kernels.methods.multiangle.records import FitKind, MultiangleResult, Sighting
from gpuret.kernels.physics.infrared.radiance import cloud_radiance
from gpuret.kernels.physics.infrared.records import Atmosphere, Form, Gap, ParticleOptics, State, Summary
from gpuret.kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from gpuret.methods.base import Offer
from gpuret.methods.estimation.forward import UNIFORM_LAYER
from gpuret.methods.microwave.forward import SCENE_INPUTS, MicrowaveModel
from gpuret.methods.microwave.settings import MicrowaveSettings
from gpuret.methods.thin_cloud.settings import ThinCloudSettings
from gpuret.methods.thin_cloud.tables import table_for
from gpuret.numerics.planck import blackbody
from gpuret.optics.scattering import double_gauss, solve_layers
from gpuret.optics.splines import spline_coefficients

LINES = Path(__file__).parents[2] / "shared" / "data" / "spectroscopy" / "h2o.par.gz"
_ALBEDO, _ASYMMETRY = 0.45, 0.85


def mie() -> Iterator[Row]:
    index, size = 1.2 + 0.08j, np.geomspace(0.1, 300, 20_000)

    def ours(backend: Backend) -> Any:
        efficiency, moments = backend.fetch(
            backend.run(
                mie_efficiencies,
                refractive_index=np.array([[index.real, index.imag]]),
                size_parameter=size[None],
                largest_size_parameter=300.0,
            )
        )
        return np.column_stack([efficiency[0], moments[0, :, 1]])

    def with_miepython() -> Any:
        return np.transpose(miepython.efficiencies_mx(index.conjugate(), size))[:, [0, 1, 3]]

    yield race(("Mie sphere", "miepython, JIT"), ours, with_miepython, (len(size),) * 2, absolute, 1e-4)

    def with_moments(count: int, backend: Backend) -> Any:
        spheres = np.array([[index.real, index.imag]]), size[None], 300.0
        efficiency, moments = backend.fetch(backend.run(mie_spheres, *spheres, count))
        return np.column_stack([efficiency[0], moments[0, :, 1]])

    for count in (2, 17):
        names = f"Mie sphere with {count} Legendre moments", "miepython, JIT, with 2"
        yield race(names, partial(with_moments, count), with_miepython, (len(size),) * 2, absolute, 1e-4)
    with contextlib.suppress(ImportError):
        import ARTmie

        def with_artmie() -> Any:
            found = ARTmie.MieQ(np.full(len(size), index), 1 / np.pi, 1 / size, asDict=True)
            return np.column_stack([found[name] for name in ("Qext", "Qsca", "g")])

        yield race(
            ("Mie sphere", "ARTmie"),
            ours,
            with_artmie,
            (len(size),) * 2,
            lambda a, b: float(np.median(abs(a - b))),
            1e-3,
            3,
        )


def _disort_batch(depth: np.ndarray, kelvin: float) -> Any:
    """A function that gives the zenith radiance under each layer, over ground as warm or else cold."""
    solver = nanodisort.BatchSolver(nthreads=1)
    solver.nstr, solver.nlyr, solver.nmom, solver.ntau, solver.numu, solver.nphi = 16, 1, 16, 1, 1, 1
    solver.usrtau = solver.usrang = solver.lamber = solver.quiet = solver.planck = True
    solver.onlyfl, solver.umu0, solver.btemp, solver.wvnmlo, solver.wvnmhi = (
        False,
        1.0,
        kelvin,
        899.95,
        900.05,
    )
    (
        solver.set_umu(-np.ones(1)),
        solver.set_phi(np.zeros(1)),
        solver.set_utau(np.zeros(1)),
        solver.set_temper(np.full(2, 260.0)),
    )
    solver.allocate(len(depth))
    (
        solver.set_dtauc(depth[:, None].copy()),
        solver.set_utau_batched(depth[:, None] * (1 - 1e-12)),
        solver.set_ssalb(np.full((len(depth), 1), _ALBEDO)),
    )
    solver.set_pmom(
        np.asfortranarray(np.tile(_ASYMMETRY ** np.arange(17)[:, None, None], (1, 1, len(depth))))
    )
    solver.set_fbeam(np.zeros(len(depth))), solver.set_albedo(np.zeros(len(depth)))

    def solve() -> np.ndarray:
        solver.solve()
        return 1e4 * np.ravel(solver.uu)

    return solve


def cloud_table() -> Iterator[Row]:
    thinnest, black = (
        np.geomspace(1 / 32, 1 / 16, 1024),
        blackbody(np.array([900.0]), np.array([260.0]))[0].item(),
    )
    depth = np.outer(thinnest, 2.0 ** np.arange(10)).ravel()

    def ours(backend: Backend) -> Any:
        moments = np.tile(_ASYMMETRY ** np.arange(17), (len(thinnest), 1))
        return (
            black
            * solve_layers(
                backend, thinnest, 0 * thinnest + _ALBEDO, moments, double_gauss(16, np.ones(1)), 9
            ).emissivity.ravel()
        )

    yield race(
        ("cloud table entry", "nanodisort batch, 16 streams"),
        ours,
        _disort_batch(depth[:2000], 1.0),
        (len(depth), 2000),
        relative,
        1e-3,
    )


def eddington() -> Iterator[Row]:
    depth, nodes, peak = np.linspace(0.1, 4, 2000), 512, _ASYMMETRY**2
    scattering = _ALBEDO * (1 - peak)
    column = np.array([1 - _ALBEDO, scattering, scattering * _ASYMMETRY / (1 + _ASYMMETRY)], np.float32)
    optics = ParticleOptics(np.tile(column[:, None], (1, 1, 4, 1, nodes)), 0.0, 1.0)
    state, view = (
        np.outer(depth, np.eye(State.width + Form.width)[0]),
        np.tile([0, 0, 1, 260.0], (len(depth), 1)),
    )
    paths, summary = (
        np.zeros((len(depth), 2, 2 * Gap.width, nodes), np.float32),
        np.zeros((len(depth), 2, Summary.width)),
    )
    (
        paths[:, 0, [Gap.view_transmittance, Gap.slant_transmittance]],
        summary[:, 0, Summary.base_temperature :],
    ) = 1, 260

    def ours(backend: Backend) -> Any:
        inputs = (
            Atmosphere(paths, summary, state),
            view,
            UNIFORM_LAYER,
            state,
            np.zeros(len(depth), int),
            EVERY_ROW,
        )
        return backend.fetch(
            backend.run(cloud_radiance, np.full(nodes, 900.0), optics, optics, *inputs, False).radiance
        )[:, 0, 0]

    yield race(
        ("delta-Eddington radiance, with its Jacobian", "nanodisort batch"),
        ours,
        _disort_batch(depth, 260.0),
        (len(depth) * nodes, len(depth)),
        absolute,
        0.5,
    )


def search() -> Iterator[Row]:
    """1000 by 1500 points resolve 0.3 % in optical depth and radius, as the search's own table does."""
    table = table_for(ThinCloudSettings()).isel(material=2)
    nodes = np.stack([*table["emissivity"].values.T[:2], table["transmittance"].values.T[-1]]).T
    weights, random = np.array([[1, 0, 0], [5, -5, 0], [0, 0, 3.0]]), np.random.default_rng(0)
    axes = np.linspace(0, 26, 1000), np.linspace(0, 27, 1500)
    dense = np.dstack(
        [RectBivariateSpline(np.arange(27), np.arange(28), nodes[..., k])(*axes) for k in range(3)]
    ).reshape(-1, 3)
    target = (
        random.choice(dense[(dense[:, 0] > 0.05) & (dense[:, 0] < 0.95)], 20_000)
        + random.normal(0, 0.006, (20_000, 3))
    ) @ weights.T
    tree, spline = (
        cKDTree(dense @ weights.T, balanced_tree=False, compact_nodes=False),
        spline_coefficients(nodes[None]),
    )
    query = SearchQuery(np.tile(weights.astype(np.float32), (len(target), 1, 1)), target)

    def ours(backend: Backend) -> Any:
        where = backend.full((len(target), 1), 0), backend.full((len(target), 1), 3, np.int32)
        return backend.fetch(backend.run(table_search, backend.resident(spline), query, *where))[0][
            :, 0, Solution.misfit
        ]

    yield race(
        ("table search", "cKDTree, 1.5 million points"),
        ours,
        lambda: tree.query(target)[0],
        (len(target),) * 2,
        lambda a, b: float(np.percentile(abs(a - b), 99)),
        2e-3,
    )


def multiangle() -> Iterator[Row]:
    random, secant, count = np.random.default_rng(0), 1 / np.cos(np.radians([0, 15, 30, 45])), 50_000
    cloud, behind = (
        blackbody(np.array([820.0]), own)[0] for own in (random.uniform(240, 260, count), np.array([150.0]))
    )
    scan = np.zeros((count, Sighting.width, 1, 4))
    scan[:, [Sighting.gas_below, Sighting.ground]] = -1
    scan[:, Sighting.radiance, 0] = (
        cloud
        + (behind - cloud) * np.exp(-random.uniform(1, 3, (count, 1)) * secant)
        + random.normal(0, 0.1, (count, 4))
    )
    scan[:, Sighting.background], scan[:, Sighting.weight], scan[:, Sighting.secant] = behind, 100, secant
    rules, unknown = (
        ma.MultiangleRules(
            FitKind.TWO_STEP, 0, 150.0, 0.0, 0.0, 99.0, 100.0, 400.0, 99.0, False, 0.0, 0.0, 0.0
        ),
        np.full((count, 1), np.nan),
    )

    def ours(backend: Backend) -> Any:
        return backend.fetch(
            backend.run(fit_scan, wavenumber=np.array([820.0]), scan=scan, measured_top=unknown, rules=rules)
        )[:, MultiangleResult.cloud_temperature]

    def theirs() -> Any:
        return np.array(
            [scipy_multiangle_fit(820.0, own, secant).x[0] for own in scan[:100, Sighting.radiance, 0]]
        )

    yield race(("multiangle fit", "SciPy least_squares"), ours, theirs, (count, 100), absolute, 0.01)


def line_by_line() -> Iterator[Row]:
    if not LINES.exists():
        return
    data, grid, kelvin = read_spectroscopy([LINES]), Grid.between(500, 560, 0.001), np.linspace(250, 270, 8)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        import hapi

        records = [
            line
            for line in gzip.decompress(LINES.read_bytes()).decode().splitlines()
            if 470 < float(line[3:15]) < 590
        ]
        Path(folder, "h2o.data").write_text("".join(f"{line:<160}\n" for line in records))
        Path(folder, "h2o.header").write_text(
            json.dumps(hapi.HITRAN_DEFAULT_HEADER | {"table_name": "h2o", "number_of_rows": len(records)})
        )
        hapi.db_begin(folder)

        def theirs() -> Any:
            return hapi.absorptionCoefficient_Voigt(
                SourceTables="h2o",
                Environment={"T": kelvin[0], "p": 0.8},
                WavenumberGrid=grid.wavenumber,
                WavenumberWing=25,
                WavenumberWingHW=0,
            )[1]

        def ours(backend: Backend) -> Any:
            return cross_section(backend, data, "h2o", grid, 0 * kelvin + 0.8 * 101325, kelvin, 0 * kelvin)[0]

        row = race(
            ("line-by-line layer, 60 cm-1", "HAPI"),
            ours,
            theirs,
            (len(kelvin), 1),
            lambda a, b: float(abs(a - b).max() / b.max()),
            0.01,
            3,
        )
    yield row


def microwave() -> Iterator[Row]:
    case = haggerty_case("a").isel(height=slice(None, None, 2)).assign(surface_temperature=264.1)
    case = case.assign(surface_emissivity=0 * case["surface_emissivity"] + 0.7)
    swath, frequency = (
        case.assign(surface_emissivity=case["surface_emissivity"].expand_dims(sample=5000)),
        case["frequency"].values,
    )

    source = Source(swath, ("surface_emissivity", *SCENE_INPUTS))
    model, arrays = MicrowaveModel(MicrowaveSettings(), Offer.of(source)), source.read(slice(0, 5000))
    inputs, nothing = model.inputs(arrays, 5000), np.zeros(5000)
    profiles = completed_profiles(get_backend("cpu"), model.height, inputs)[0][0].astype(float)
    whole = (
        case.drop_dims("height")
        .assign({name: ("height", own) for name, own in zip(SCENE_INPUTS[:3], profiles, strict=False)})
        .assign_coords(height=model.height)
    )
    yield race(
        (f"microwave, 4 frequencies, {len(model.height)} levels", "pyrtlib, up and down"),
        lambda backend: model.brightness(backend, inputs, arrays["surface_emissivity"], nothing, nothing)[0],
        lambda: pyrtlib_brightness(whole, frequency, 53, 0.7),
        (5000, 1),
        absolute,
        0.5,
        3,
    )
