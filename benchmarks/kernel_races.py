"""The kernels for searches, fits and gases, beside the codes that do the same job."""

import contextlib
import gzip
import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline
from scipy.spatial import cKDTree

from benchmarks.papers import haggerty_case
from benchmarks.peers import BACKGROUND_TEMPERATURE, pyrtlib_brightness, scipy_multiangle_fit
from benchmarks.reference_data import WATER_LINES
from benchmarks.timing import Difference, Row, largest_absolute, race
from gpuret.archive.source import Source
from gpuret.compute.backends import Backend, get_backend
from gpuret.gas.line_by_line import Grid, cross_section
from gpuret.gas.profiles import completed_profiles
from gpuret.gas.spectroscopy import read_spectroscopy
from gpuret.kernels.arrays import Array
from gpuret.kernels.maths.records import SearchQuery, Solution
from gpuret.kernels.maths.search import table_search
from gpuret.kernels.methods.multiangle.fit import fit_scan
from gpuret.kernels.methods.multiangle.records import (
    UNKNOWN,
    FitKind,
    MultiangleResult,
    MultiangleRules,
    Sighting,
)
from gpuret.kernels.physics.gas.records import Profile
from gpuret.methods.base import Inputs, Offer
from gpuret.methods.microwave.forward import SCENE_INPUTS, MicrowaveModel
from gpuret.methods.microwave.settings import MicrowaveSettings
from gpuret.methods.thin_cloud.settings import ThinCloudSettings
from gpuret.methods.thin_cloud.tables import table_for
from gpuret.numerics.planck import blackbody
from gpuret.optics.splines import spline_coefficients

# Each row makes one term of Garrett and Zhao 2013, Eq. 9, from two emissivities and a transmittance.
_SEARCH_WEIGHTS = np.array([[1, 0, 0], [5, -5, 0], [0, 0, 3.0]])
# So many radii and optical depths resolve 0.3 % in each, as the search's own table does.
_DENSE_RADII = 1000
_DENSE_DEPTHS = 1500

_SCAN_WAVENUMBER = 820.0  # cm-1
_SCAN_SECANTS = 1 / np.cos(np.radians([0, 15, 30, 45]))
# The limits are so wide that every scan is fitted.
_SCAN_RULES = MultiangleRules(
    fit=FitKind.TWO_STEP,
    reference_window=0,
    background_temperature=BACKGROUND_TEMPERATURE,
    cloud_warming=0.0,
    radiance_uncertainty=0.0,
    straight_line_limit=99.0,
    coldest=100.0,
    warmest=400.0,
    largest_temperature_uncertainty=99.0,
    scattering=False,
    background_uncertainty=0.0,
    gas_uncertainty=0.0,
    cloud_warming_uncertainty=0.0,
)

_ATMOSPHERE = 101325  # Pa, which is HAPI's unit of pressure
_HITRAN_WAVENUMBER = slice(3, 15)  # the characters of a line's record that hold its centre, in cm-1
_HITRAN_RECORD_LENGTH = 160


def _searched_table() -> Array:
    """Return a slice (radius, depth, 3) of thin-cloud's table: two emissivities, and a transmittance."""
    table = table_for(ThinCloudSettings()).isel(material=2)
    emissivity = table["emissivity"].values
    transmittance = table["transmittance"].values
    return np.dstack([emissivity[..., 0], emissivity[..., 1], transmittance[..., -1]])


def _dense_points(nodes: Array) -> Array:
    """Interpolate a table (radius, depth, quantity) to the peer's fine grid, as (point, quantity)."""
    radius_count, depth_count, quantity_count = nodes.shape
    dense_rows = np.linspace(0, radius_count - 1, _DENSE_RADII)
    dense_columns = np.linspace(0, depth_count - 1, _DENSE_DEPTHS)
    quantities = []
    for quantity in range(quantity_count):
        spline = RectBivariateSpline(np.arange(radius_count), np.arange(depth_count), nodes[..., quantity])
        quantities.append(spline(dense_rows, dense_columns).ravel())
    return np.column_stack(quantities)


def _all_but_the_worst_percent(ours: Array, theirs: Array) -> float:
    return float(np.percentile(abs(ours - theirs), 99))


def search() -> Iterator[Row]:
    """Race the search of a spline against a k-d tree of its values, for the least misfit of noisy clouds."""
    sample_count = 20_000
    term_count = len(_SEARCH_WEIGHTS)
    nodes = _searched_table()
    points = _dense_points(nodes)

    random = np.random.default_rng(0)
    emissivity = points[:, 0]
    thin_clouds = points[(emissivity > 0.05) & (emissivity < 0.95)]
    measured = random.choice(thin_clouds, sample_count) + random.normal(0, 0.006, (sample_count, 3))
    target = measured @ _SEARCH_WEIGHTS.T

    tree = cKDTree(points @ _SEARCH_WEIGHTS.T, balanced_tree=False, compact_nodes=False)
    spline = spline_coefficients(nodes[None])
    weights = np.tile(_SEARCH_WEIGHTS.astype(np.float32), (sample_count, 1, 1))

    def ours(backend: Backend) -> Array:
        found = backend.run(
            table_search,
            table=backend.resident(spline),
            query=SearchQuery(weights=weights, target=target),
            slices=backend.full((sample_count, 1), 0),
            fitted_terms=backend.full((sample_count, 1), term_count, np.int32),
        )
        solution, _ = backend.fetch((found.solution, found.linearization))  # A GPU's time counts both.
        return solution[:, 0, Solution.misfit]

    def theirs() -> Array:
        distance, _ = tree.query(target)
        return distance

    yield race(
        work="table search",
        peer="cKDTree, 1.5 million points",
        ours=ours,
        our_units=sample_count,
        theirs=theirs,
        their_units=sample_count,
        difference=Difference(measure=_all_but_the_worst_percent, allowed=2e-3),
    )


def _simulated_scans(scan_count: int) -> Array:
    """Return noisy scans (sample, Sighting, window, view) of one window, by Rathke et al. 2002, Eq. 3."""
    random = np.random.default_rng(0)
    wavenumber = np.array([_SCAN_WAVENUMBER])
    view_count = len(_SCAN_SECANTS)
    noise = 0.1  # mW m-2 sr-1 cm
    cloud_planck, _ = blackbody(wavenumber, random.uniform(240, 260, scan_count))
    background, _ = blackbody(wavenumber, np.array([BACKGROUND_TEMPERATURE]))
    optical_depth = random.uniform(1, 3, (scan_count, 1))
    radiance = cloud_planck + (background - cloud_planck) * np.exp(-optical_depth * _SCAN_SECANTS)

    scans = np.zeros((scan_count, Sighting.width, 1, view_count))
    scans[:, Sighting.radiance, 0] = radiance + random.normal(0, noise, (scan_count, view_count))
    scans[:, Sighting.background] = background
    scans[:, Sighting.weight] = 1 / noise**2
    scans[:, Sighting.secant] = _SCAN_SECANTS
    scans[:, Sighting.gas_below] = UNKNOWN
    scans[:, Sighting.ground] = UNKNOWN
    return scans


def multiangle() -> Iterator[Row]:
    """Race the fit of a scan against SciPy's least squares, for the cloud's temperature."""
    scans = _simulated_scans(50_000)
    peer_radiances = scans[:100, Sighting.radiance, 0]
    no_profiles = np.full((len(scans), 1), np.nan)

    def ours(backend: Backend) -> Array:
        results = backend.run(
            fit_scan,
            wavenumber=np.array([_SCAN_WAVENUMBER]),
            scan=scans,
            measured_top=no_profiles,
            rules=_SCAN_RULES,
        )
        return backend.fetch(results)[:, MultiangleResult.cloud_temperature]

    def theirs() -> Array:
        fits = [
            scipy_multiangle_fit(_SCAN_WAVENUMBER, radiance, _SCAN_SECANTS) for radiance in peer_radiances
        ]
        return np.array([fit.x[0] for fit in fits])

    yield race(
        work="multiangle fit",
        peer="SciPy least_squares",
        ours=ours,
        our_units=len(scans),
        theirs=theirs,
        their_units=len(peer_radiances),
        difference=Difference(measure=largest_absolute, allowed=0.01),  # K
    )


def _load_hapi_table(folder: str, lowest: float, highest: float) -> None:
    """Give HAPI a table "h2o" in this folder, of the water lines between two wavenumbers in cm-1."""
    import hapi

    all_records = gzip.decompress(WATER_LINES.read_bytes()).decode().splitlines()
    records = [record for record in all_records if lowest < float(record[_HITRAN_WAVENUMBER]) < highest]
    header = hapi.HITRAN_DEFAULT_HEADER | {"table_name": "h2o", "number_of_rows": len(records)}
    padded_records = [record.ljust(_HITRAN_RECORD_LENGTH) + "\n" for record in records]
    Path(folder, "h2o.data").write_text("".join(padded_records))
    Path(folder, "h2o.header").write_text(json.dumps(header))
    hapi.db_begin(folder)


def _share_of_the_peak(ours: Array, theirs: Array) -> float:
    return float(abs(ours - theirs).max() / theirs.max())


def line_by_line() -> Iterator[Row]:
    """Race the line-by-line kernel against HAPI, for the cross section of a trace of water vapour."""
    if not WATER_LINES.exists():
        return
    spectroscopy = read_spectroscopy([WATER_LINES])
    grid = Grid.between(low=500, high=560, step=0.001)
    temperature = np.linspace(250, 270, 8)  # K, of each layer. HAPI computes only the first.
    atmospheres = 0.8

    def ours(backend: Backend) -> Array:
        layers = cross_section(
            backend,
            spectroscopy,
            "h2o",
            grid,
            pressure=np.full_like(temperature, atmospheres * _ATMOSPHERE),
            temperature=temperature,
            mole_fraction=np.zeros_like(temperature),
        )
        return layers[0]

    def theirs() -> Array:
        import hapi

        _, absorption = hapi.absorptionCoefficient_Voigt(
            SourceTables="h2o",
            Environment={"T": temperature[0], "p": atmospheres},
            WavenumberGrid=grid.wavenumber,
            WavenumberWing=25,
            WavenumberWingHW=0,
        )
        return absorption

    # HAPI prints as it is imported and as it works. The row is yielded afterwards, so that it is not lost.
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        _load_hapi_table(folder, lowest=470, highest=590)  # all the lines whose wings reach the grid
        row = race(
            work="line-by-line layer, 60 cm-1",
            peer="HAPI",
            ours=ours,
            our_units=len(temperature),
            theirs=theirs,
            their_units=1,
            difference=Difference(measure=_share_of_the_peak, allowed=0.01),
            rounds=3,
        )
    yield row


def _completed_sounding(model: MicrowaveModel, inputs: Inputs) -> xr.Dataset:
    """Return the first sample's air on all the model's levels, so that the peer sees the same atmosphere."""
    completed = completed_profiles(get_backend("cpu"), model.height, inputs)
    air = completed.profiles[0].astype(float)
    return xr.Dataset(
        {
            "air_temperature": ("height", air[Profile.temperature]),
            "air_pressure": ("height", air[Profile.pressure]),
            "h2o_mole_fraction": ("height", air[Profile.h2o]),
        },
        coords={"height": model.height},
    )


def microwave() -> Iterator[Row]:
    """Race the microwave forward model against pyrtlib, for a clear sky seen from above."""
    sample_count = 5000
    emissivity = 0.7
    case = haggerty_case("a").isel(height=slice(None, None, 2))
    channel_emissivity = xr.full_like(case["surface_emissivity"], emissivity)
    swath = case.assign(surface_emissivity=channel_emissivity.expand_dims(sample=sample_count))

    source = Source(swath, ("surface_emissivity", *SCENE_INPUTS))
    model = MicrowaveModel(MicrowaveSettings(), Offer.of(source))
    arrays = source.read(slice(0, sample_count))
    inputs = model.inputs(arrays, sample_count)
    no_cloud = np.zeros(sample_count)
    sounding = _completed_sounding(model, inputs)
    frequency = case["frequency"].values
    incidence = float(case["incidence_angle"])

    def ours(backend: Backend) -> Array:
        brightness = model.brightness(
            backend, inputs, emissivity=arrays["surface_emissivity"], liquid_path=no_cloud, ice_path=no_cloud
        )
        return brightness[0]

    yield race(
        work=f"microwave, {len(frequency)} frequencies, {len(model.height)} levels",
        peer="pyrtlib, up and down",
        ours=ours,
        our_units=sample_count,
        theirs=lambda: pyrtlib_brightness(sounding, frequency, incidence=incidence, emissivity=emissivity),
        their_units=1,
        difference=Difference(measure=largest_absolute, allowed=0.5),  # K
        rounds=3,
    )
