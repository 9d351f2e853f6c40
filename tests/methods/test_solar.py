"""Sunlit clouds and the solar-phase method, against miepython, CDISORT and the paper."""

from functools import cache

import miepython
import nanodisort
import numpy as np
import pytest
import xarray as xr
from scipy.special import roots_legendre

import gpuret
from benchmarks.papers import ehrlich_table_2
from gpuret.kernels.methods.solar_phase.records import PAPER_CURVE, Phase, Quality, Status
from gpuret.kernels.physics.optics.mie import mie_phase
from gpuret.methods.solar_phase.clouds import Clouds, sunlit
from gpuret.methods.solar_phase.settings import SolarSettings
from gpuret.methods.solar_phase.surface import snow_darkness
from tests.support.references import refractive_index

SUNS = np.array([50.0, 60, 70, 80])  # degree
MOMENTS = 700
VISIBLE = np.array([645.0])  # nm


@cache
def droplets(nanometres, diameter):
    """Return the extinction per unit optical depth, the albedo and the moments, from miepython."""
    radius = diameter / 2 * np.exp(np.arange(-1.3, 1.2, 0.004))
    cosine, weight = roots_legendre(MOMENTS)
    area = np.exp(-0.5 * (np.log(2 * radius / diameter) / 0.32 + 0.16) ** 2)
    index = refractive_index("Segelstein", 1e7 / nanometres)
    sizes = 2e3 * np.pi * radius / nanometres
    extinction, scattering = miepython.efficiencies_mx(index, sizes)[:2]
    phase = sum(
        share * miepython.i_unpolarized(index, size, cosine, norm="one")
        for share, size in zip(area * scattering, sizes, strict=True)
    )
    moments = (phase * weight) @ np.polynomial.legendre.legvander(cosine, MOMENTS)
    return area @ extinction / area.sum() / 2, area @ scattering / (area @ extinction), moments / moments[0]


def cdisort(layers, sun, surface=0.05):
    """Return the nadir reflectance and the albedo of layers (optical depth, albedo, moments), top first."""
    depth, albedo, moments = map(np.array, zip(*layers, strict=True))
    state = nanodisort.DisortState()
    state.nstr = 32
    state.nlyr = len(layers)
    state.nmom = MOMENTS
    state.ntau = state.numu = state.nphi = 1
    state.usrtau = state.usrang = state.lamber = state.quiet = True
    state.intensity_correction = state.old_intensity_correction = True
    state.planck = state.onlyfl = False
    state.allocate()
    state.dtauc = depth
    state.ssalb = albedo
    state.pmom = np.asfortranarray(np.clip(moments.T, -1, 1))
    state.utau = np.zeros(1)
    state.umu = np.ones(1)
    state.phi = np.zeros(1)
    state.fbeam = 1.0
    state.umu0 = np.cos(np.radians(sun))
    state.albedo = surface
    state.fisot = 0.0
    state.solve()
    return np.array([np.pi * state.uu[0, 0, 0], state.flup[0]]) / state.umu0


def liquid_clouds(optical_depth, diameter, surface_albedo=0.05):
    return Clouds(
        liquid_optical_depth=optical_depth,
        liquid_diameter=diameter,
        ice_optical_depth=0,
        ice_diameter=60,
        liquid_above=1,
        surface_albedo=surface_albedo,
    )


def liquid_layer(diameter, depth):
    extinction, albedo, moments = droplets(645, diameter)
    return depth * extinction, albedo, moments


def test_the_phase_function_matches_miepython(backend):
    cosine = np.linspace(-1, 0.9, 9)
    sizes = np.array([[0.5, 12, 150]])
    ours = backend.fetch(
        backend.run(
            mie_phase,
            refractive_index=np.array([[1.33, 1e-4]]),
            size_parameter=sizes,
            largest_size_parameter=150.0,
            cosine=cosine,
        )
    )[0]
    theirs = [
        4 * np.pi * miepython.i_unpolarized(1.33 - 1e-4j, size, cosine, norm="one") for size in sizes[0]
    ]
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


@pytest.mark.parametrize(("depth", "surface"), [(2, 0.05), (13.5, 0.05), (5, 0.8)])
def test_liquid_clouds_match_cdisort(cpu, depth, surface):
    clouds = liquid_clouds(depth, diameter=15, surface_albedo=surface)
    ours = np.array(sunlit(cpu, SolarSettings(), clouds, VISIBLE, SUNS, streams=16))[:, 0, 0].T
    theirs = np.array([cdisort([liquid_layer(15, depth)], sun, surface) for sun in SUNS])
    np.testing.assert_allclose(ours, theirs, rtol=0.0075)


def test_a_stack_of_liquid_and_ice_matches_cdisort(cpu):
    clouds = liquid_clouds(6, diameter=15)._replace(ice_optical_depth=1.5, ice_diameter=85, liquid_above=0.1)
    ours = np.array(sunlit(cpu, SolarSettings(), clouds, VISIBLE, SUNS, streams=16))[:, 0, 0].T
    layers = [
        liquid_layer(15, 0.6),
        (1.5 * 1.017, 1 - 1e-5, 0.75 ** np.arange(MOMENTS + 1)),
        liquid_layer(15, 5.4),
    ]
    np.testing.assert_allclose(ours, [cdisort(layers, sun) for sun in SUNS], rtol=0.007)


def test_liquid_clouds_from_cdisort_have_an_anisotropy_index_of_one():
    cases = [
        (diameter, depth, sun)
        for diameter in (10, 15)
        for depth in (3, 8, 20)
        for sun in (50, 55, 61, 70, 75, 80)
    ]
    values = np.array([cdisort([liquid_layer(diameter, depth)], sun) for diameter, depth, sun in cases])
    variables = {
        "reflectance": (("case", "wavelength"), values[:, [0]]),
        "albedo": (("case", "wavelength"), values[:, [1]]),
        "solar_zenith_angle": ("case", [sun for _, _, sun in cases]),
    }
    product = gpuret.retrieve(xr.Dataset(variables, {"wavelength": VISIBLE}), "solar-phase")
    np.testing.assert_allclose(product.ice_index_anisotropy, 1, atol=0.014)
    assert (product.quality & Quality.NO_SLOPE_CHANNELS).all() and product.ice_index_slope.isnull().all()
    assert list(product.quality[:3] & Quality.SUN_TOO_HIGH > 0) == [True, True, False]


@pytest.mark.regression
def test_the_slopes_of_the_papers_liquid_clouds():
    grid = {"liquid_diameter": [8, 15, 26], "liquid_optical_depth": [2, 13.5, 20], "ice_optical_depth": 0}
    slope = gpuret.retrieve(
        gpuret.simulate("solar-phase", grid=grid, noise=False), "solar-phase", least_optical_depth=0
    ).ice_index_slope.squeeze()
    np.testing.assert_allclose(np.diag(slope), [4.9, 11.4, 18.3], atol=0.1)


def test_liquid_clouds_follow_the_papers_polynomial(cpu):
    clouds = liquid_clouds([2, 4, 8, 14, 20], diameter=15)
    sunlight = sunlit(cpu, SolarSettings(), clouds, VISIBLE, np.array([70.0]))
    reflectance = sunlight.reflectance.ravel()
    albedo = sunlight.albedo.ravel()
    np.testing.assert_allclose(
        reflectance / albedo, np.polynomial.Polynomial(PAPER_CURVE)(reflectance), rtol=0.014
    )


def test_liquid_slopes_are_an_independent_calculations_with_its_index_and_channels(cpu, monkeypatch):
    """That one has water at room temperature, and keeps the channels in CO2's bands."""
    monkeypatch.setattr("gpuret.methods.solar_phase.clouds._LIQUID_TEMPERATURE", 298.15)
    wavelength = np.arange(1550.0, 1701, 10)
    clouds = liquid_clouds([2, 13.5, 20], diameter=[8, 15, 26])
    spectra = sunlit(cpu, SolarSettings(), clouds, wavelength, np.array([71.0]), streams=16).reflectance[
        ..., 0
    ]
    slope = 15000 * np.polyfit(wavelength, spectra.T, 1)[0] / spectra[:, 9]
    np.testing.assert_allclose(slope, [4.6, 10.7, 17.6], rtol=0.015)


@pytest.mark.regression
def test_table_2_ice_fades_from_every_index_with_depth():
    table = ehrlich_table_2()
    np.testing.assert_allclose(table.anisotropy, [1.08, 1.01, 1, 1, 1, 1], atol=0.006)
    np.testing.assert_allclose(table.slope, [33.7, 27.7, 22.8, 17.3, 14.5, 12.6], atol=0.1)
    np.testing.assert_allclose(table.pca, [10.7, 8.0, 5.9, 3.4, 2.0, 0.9], atol=0.1)


@pytest.mark.xfail(strict=True, reason="the paper's ice is hexagonal columns; ours absorbs as spheres do")
def test_table_2_has_the_papers_slopes():
    np.testing.assert_allclose(ehrlich_table_2().slope, [42.0, 32.8, 26.1, 16.4, 13.5, 11.9], rtol=0.1)


@pytest.mark.regression
def test_the_manuals_ranges_of_the_indices():
    def ranges(phase, other, diameters):
        grid = {
            f"{phase}_optical_depth": [2, 4, 8, 12, 20],
            f"{phase}_diameter": diameters,
            f"{other}_optical_depth": 0,
        }
        product = gpuret.retrieve(
            gpuret.simulate("solar-phase", grid=grid, noise=False), "solar-phase", least_optical_depth=0
        )
        indices = product.ice_index_slope, product.ice_index_pca, 100 * product.ice_index_anisotropy
        return np.array([[index.min(), index.max()] for index in indices])

    np.testing.assert_allclose(ranges("liquid", "ice", [8, 14, 26]), [[5, 18], [0, 1], [97, 103]], atol=0.7)
    np.testing.assert_allclose(
        ranges("ice", "liquid", [30, 90, 150]), [[12, 51], [4, 22], [107, 116]], atol=0.7
    )


@pytest.mark.parametrize("grains", [50.0, 200.0])
def test_snow_is_as_dark_as_a_deep_layer_of_ice_spheres(grains):
    wavelength = np.array([645.0, 1550, 1640, 1700])
    theirs = []
    for nanometres in wavelength:
        size = 2e3 * np.pi * grains * np.linspace(0.9, 1.1, 21) / nanometres
        extinction, scattering, _, asymmetry = miepython.efficiencies_mx(
            refractive_index("Warren-2008", 1e7 / nanometres), size
        )
        layer = 1e4, scattering.sum() / extinction.sum(), asymmetry.mean() ** np.arange(MOMENTS + 1)
        theirs.append(cdisort([layer], 48.2)[1])  # at which the albedo is that for diffuse light
    np.testing.assert_allclose(np.exp(-np.sqrt(grains) * snow_darkness(wavelength, 4.53)), theirs, atol=0.016)


@pytest.fixture(scope="module")
def over_snow():
    grid = {
        "snow_grain_radius": [30, 100, 500],
        "liquid_optical_depth": [0, 1, 2, 4, 8, 12, 20],
        "ice_optical_depth": 0,
    }
    return gpuret.simulate("solar-phase", grid=grid | {"liquid_diameter": 14}).squeeze()


@pytest.mark.parametrize("unknown", [[], ["snow_grain_radius"], ["snow_grain_radius", "surface_albedo"]])
def test_snow_never_passes_for_an_ice_cloud(over_snow, unknown, backend):
    product = gpuret.retrieve(over_snow.drop_vars(unknown), "solar-phase", backend.name)
    refusal = Status.COULD_BE_SNOW if len(unknown) == 2 else Status.SURFACE_NOT_HIDDEN
    assert ((product.status == refusal) | (product.phase == Phase.LIQUID)).all()
    assert (product.phase == Phase.LIQUID).sum("liquid_optical_depth_grid").values.tolist() == [1, 2, 4]
    assert (product.status[:, 0] == refusal).all() and product.ice_index_slope[:, 0].isnull().all()


def test_ice_is_found_where_the_cloud_hides_the_surface():
    grid = {"liquid_optical_depth": [0, 12], "ice_optical_depth": 12, "ice_diameter": 90, "liquid_above": 0.3}
    snow = gpuret.simulate("solar-phase", grid=grid | {"snow_grain_radius": 500}).squeeze()
    water = gpuret.simulate("solar-phase", grid=grid).squeeze()
    over_snow = gpuret.retrieve(snow, "solar-phase")
    over_water = gpuret.retrieve(water, "solar-phase")
    over_unknown = gpuret.retrieve(water.drop_vars("surface_albedo"), "solar-phase")
    assert list(over_snow.phase) == list(over_water.phase) == [Phase.ICE, Phase.MIXED]
    assert over_unknown.phase[0] == Phase.ICE
    assert over_unknown.quality[0] & Quality.ICE_UNLESS_OVER_SNOW
    assert not over_water.quality[0] & Quality.ICE_UNLESS_OVER_SNOW


def test_the_papers_mixed_range_is_mixed():
    grid = {"liquid_optical_depth": 0, "ice_optical_depth": [4, 8], "ice_diameter": 90}
    product = gpuret.retrieve(gpuret.simulate("solar-phase", grid=grid, noise=False).squeeze(), "solar-phase")
    assert 35 < product.ice_index_slope[0] < 40 and list(product.phase) == [Phase.MIXED, Phase.ICE]


def test_a_users_spectral_surface(tmp_path):
    soil = tmp_path / "soil.csv"
    soil.write_text("albedo;wavelength (nm)\n0,4;1900\n0,38;1400\n0,2;600\n")
    grid = {"liquid_optical_depth": [1, 60], "ice_optical_depth": 0, "liquid_diameter": 10}
    archive = gpuret.simulate("solar-phase", grid=grid, surface_spectrum=soil).squeeze()
    np.testing.assert_allclose(archive.surface_albedo, 0.21, atol=0.001)
    assert archive.albedo[0].sel(wavelength=1640) > archive.albedo[0].sel(wavelength=645) + 0.07
    product = gpuret.retrieve(
        archive.drop_vars("surface_albedo"), "solar-phase", surface_spectrum=soil, least_optical_depth=0
    )
    assert product.status[0] == Status.SURFACE_NOT_HIDDEN and product.phase[1] == Phase.LIQUID
    soil.write_text("plot,wavelength,albedo\n7,1900,0.4\n7,1400,0.38\n7,600,0.2\n")
    again = gpuret.simulate("solar-phase", grid=grid, surface_spectrum=soil).squeeze()
    np.testing.assert_array_equal(again.albedo, archive.albedo)
    soil.write_text("0.6 0.2\n1.9 0.4\n")
    with pytest.raises(gpuret.InputError, match=r"soil\.csv covers 0\.6 to 1\.9 nm"):
        gpuret.retrieve(archive, "solar-phase", surface_spectrum=soil)


def test_phases_and_statuses_on_a_swath_of_radiances(backend):
    grid = {
        "liquid_optical_depth": [0, 10],
        "ice_optical_depth": [0, 3, 10],
        "ice_diameter": 90,
        "liquid_above": 0.2,
    }
    archive = gpuret.simulate("solar-phase", grid=grid).squeeze().drop_attrs()
    irradiance = 1.3 - archive.wavelength / 2000
    archive = archive.assign(
        upwelling_radiance=archive.reflectance * irradiance / np.pi,
        upwelling_irradiance=archive.albedo * irradiance,
        downwelling_irradiance=irradiance,
    ).drop_vars(["reflectance", "albedo"])
    archive.solar_zenith_angle[0, 1] = 95
    archive.upwelling_radiance[1, 2] = np.nan
    archive.upwelling_radiance[1, 1, 30] = np.nan
    product = gpuret.retrieve(archive, "solar-phase", backend.name)
    assert product.status.values.tolist() == [
        [Status.TOO_THIN, Status.NIGHT, Status.OK],
        [Status.OK, Status.OK, Status.NO_MEASUREMENT],
    ]
    assert product.phase.values.tolist() == [[0, 0, Phase.ICE], [Phase.LIQUID, Phase.MIXED, 0]]


def test_a_habit_table_can_stand_for_the_ice(shared):
    habit = sorted((shared / "ice_optics").glob("*.nc"))[0]
    archive = gpuret.simulate(
        "solar-phase",
        grid={"liquid_optical_depth": 0, "ice_optical_depth": 10, "ice_diameter": 90},
        ice_optics=habit,
    )
    product = gpuret.retrieve(archive, "solar-phase")
    assert product.ice_index_slope > 25 and product.ice_index_pca > 4
