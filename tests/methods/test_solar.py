from functools import cache

import miepython
import nanodisort
import numpy as np
import pytest
import xarray as xr
from scipy.special import roots_legendre

import gpuret
from benchmarks.papers import ehrlich_table_2
from gpuret.kernels.optics.mie import mie_phase
from gpuret.kernels.solar.records import PAPER_CURVE, Phase, Quality, Status
from gpuret.methods.solar_phase.clouds import Clouds, sunlit
from gpuret.methods.solar_phase.settings import SolarSettings
from tests.support.references import refractive_index

SUNS, MOMENTS = np.array([50.0, 60, 70, 80]), 700


@cache
def droplets(nanometres, diameter):
    """Extinction per unit optical depth, albedo and moments, from miepython."""
    radius, (cosine, weight) = diameter / 2 * np.exp(np.arange(-1.3, 1.2, 0.004)), roots_legendre(MOMENTS)
    area, index = (
        np.exp(-0.5 * (np.log(2 * radius / diameter) / 0.32 + 0.16) ** 2),
        refractive_index("Segelstein", 1e7 / nanometres),
    )
    size = 2e3 * np.pi * radius / nanometres
    extinction, scattering = miepython.efficiencies_mx(index, size)[:2]
    phase = sum(
        share * miepython.i_unpolarized(index, x, cosine, norm="one")
        for share, x in zip(area * scattering, size, strict=True)
    )
    moments = (phase * weight) @ np.polynomial.legendre.legvander(cosine, MOMENTS)
    return area @ extinction / area.sum() / 2, area @ scattering / (area @ extinction), moments / moments[0]


def cdisort(layers, sun, surface=0.05):
    """Nadir reflectance and albedo, for layers of (optical depth, albedo, moments) from the top down."""
    state, (depth, albedo, moments) = nanodisort.DisortState(), map(np.array, zip(*layers, strict=True))
    state.nstr, state.nlyr, state.nmom, state.ntau, state.numu, state.nphi = 32, len(layers), MOMENTS, 1, 1, 1
    state.usrtau = state.usrang = state.lamber = state.quiet = state.intensity_correction = (
        state.old_intensity_correction
    ) = True
    state.planck = state.onlyfl = False
    state.allocate()
    state.dtauc, state.ssalb, state.pmom = depth, albedo, np.asfortranarray(np.clip(moments.T, -1, 1))
    state.utau, state.umu, state.phi = np.zeros(1), np.ones(1), np.zeros(1)
    state.fbeam, state.umu0, state.albedo, state.fisot = 1.0, np.cos(np.radians(sun)), surface, 0.0
    state.solve()
    return np.array([np.pi * state.uu[0, 0, 0], state.flup[0]]) / state.umu0


def liquid_layer(diameter, depth):
    extinction, albedo, moments = droplets(645, diameter)
    return depth * extinction, albedo, moments


def test_the_phase_function_matches_miepython(backend):
    cosine, size = np.linspace(-1, 0.9, 9), np.array([[0.5, 12, 150]])
    ours = backend.fetch(backend.run(mie_phase, np.array([[1.33, 1e-4]]), size, 150.0, cosine))[0]
    np.testing.assert_allclose(
        ours,
        [4 * np.pi * miepython.i_unpolarized(1.33 - 1e-4j, x, cosine, norm="one") for x in size[0]],
        rtol=1e-4,
    )


@pytest.mark.parametrize(("depth", "surface"), [(2, 0.05), (13.5, 0.05), (5, 0.8)])
def test_liquid_clouds_match_cdisort(cpu, depth, surface):
    ours = np.array(
        sunlit(cpu, SolarSettings(), Clouds(depth, 15, 0, 60, 1, surface), np.array([645.0]), SUNS, 16)
    )[:, 0, 0].T
    theirs = np.array([cdisort([liquid_layer(15, depth)], sun, surface) for sun in SUNS])
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


def test_a_stack_of_liquid_and_ice_matches_cdisort(cpu):
    ours = np.array(
        sunlit(cpu, SolarSettings(), Clouds(6, 15, 1.5, 85, 0.1, 0.05), np.array([645.0]), SUNS, 16)
    )[:, 0, 0].T
    layers = [
        liquid_layer(15, 0.6),
        (1.5 * 1.017, 1 - 1e-5, 0.75 ** np.arange(MOMENTS + 1)),
        liquid_layer(15, 5.4),
    ]
    np.testing.assert_allclose(ours, [cdisort(layers, sun) for sun in SUNS], rtol=0.01)


def test_liquid_clouds_from_cdisort_have_an_anisotropy_index_of_one():
    cases = [
        (diameter, depth, sun)
        for diameter in (10, 15)
        for depth in (3, 8, 20)
        for sun in (50, 55, 61, 70, 75, 80)
    ]
    values = np.array([cdisort([liquid_layer(diameter, depth)], sun) for diameter, depth, sun in cases])
    spectra = {
        name: (("case", "wavelength"), values[:, [k]]) for k, name in enumerate(("reflectance", "albedo"))
    }
    product = gpuret.retrieve(
        xr.Dataset(
            spectra | {"solar_zenith_angle": ("case", [own[2] for own in cases])}, {"wavelength": [645.0]}
        ),
        "solar-phase",
    )
    np.testing.assert_allclose(product.ice_index_anisotropy, 1, atol=0.03)
    assert (product.quality & Quality.NO_SLOPE_CHANNELS).all() and product.ice_index_slope.isnull().all()
    assert list(product.quality[:3] & Quality.SUN_TOO_HIGH > 0) == [True, True, False]


def test_the_papers_liquid_slopes_and_polynomial(cpu):
    grid = {"liquid_diameter": [8, 15, 26], "liquid_optical_depth": [2, 13.5, 20], "ice_optical_depth": 0}
    slope = gpuret.retrieve(
        gpuret.simulate("solar-phase", grid=grid, noise=False), "solar-phase", least_optical_depth=0
    ).ice_index_slope.squeeze()
    np.testing.assert_allclose(np.diag(slope), [4.6, 10.7, 17.6], rtol=0.1)
    reflectance, albedo = (
        own.ravel()
        for own in sunlit(
            cpu,
            SolarSettings(),
            Clouds([2, 4, 8, 14, 20], 15, 0, 60, 1, 0.05),
            np.array([645.0]),
            np.array([70.0]),
        )
    )
    np.testing.assert_allclose(
        reflectance / albedo, np.polynomial.Polynomial(PAPER_CURVE)(reflectance), rtol=0.015
    )


def test_table_2_ice_fades_from_every_index_with_depth():
    table = ehrlich_table_2()
    assert (table.diff().iloc[1:, :2] < 0).all(axis=None)
    np.testing.assert_allclose(table.anisotropy, [1.08, 1.01, 1, 1, 1, 1], atol=0.015)
    np.testing.assert_allclose(table.slope, [42.0, 32.8, 26.1, 16.4, 13.5, 11.9], rtol=0.25)


def test_phases_and_statuses_on_a_swath_of_radiances(backend):
    grid = {
        "liquid_optical_depth": [0, 10],
        "ice_optical_depth": [0, 3, 10],
        "ice_diameter": 90,
        "liquid_above": 0.2,
    }
    archive = gpuret.simulate("solar-phase", grid=grid).squeeze().drop_attrs()
    sun = 1.3 - archive.wavelength / 2000
    archive = archive.assign(
        upwelling_radiance=archive.reflectance * sun / np.pi,
        upwelling_irradiance=archive.albedo * sun,
        downwelling_irradiance=sun,
    ).drop_vars(["reflectance", "albedo"])
    archive.solar_zenith_angle[0, 1], archive.upwelling_radiance[1, 2] = 95, np.nan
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
