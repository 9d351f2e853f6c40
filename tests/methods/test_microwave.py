"""The microwave forward model and the microwave-lwp method, against pyrtlib, CDISORT, the paper and AMSR2."""

import re

import numpy as np
import pytest
import xarray as xr
from pyrtlib.climatology import AtmosphericProfiles
from pyrtlib.utils import dilec12

import gpuret
from benchmarks.papers import haggerty_case, haggerty_sensitivities
from benchmarks.peers import pyrtlib_brightness
from gpuret.cpu_fallback.physics.microwave.liquid import liquid_absorption
from gpuret.kernels.methods.microwave.records import PolarizationClass, Quality, Status
from gpuret.kernels.physics.microwave.records import Permittivity
from gpuret.methods.microwave.ice import soft_sphere_optics
from gpuret.methods.microwave.settings import MicrowaveSettings
from tests.support import ROOT
from tests.support.references import Disort

FREQUENCY = np.array([10.65, 22.235, 36.5, 53, 89, 118, 150, 183.31, 220, 250])


def atmosphere(which, emissivity=0.7, angle=53.0, frequency=FREQUENCY):
    """Return one of pyrtlib's standard atmospheres as a scene, with a cloud's heights but no path."""
    km, hectopascal, _, temperature, gases = AtmosphericProfiles.gl_atm(which)
    height = np.concatenate([np.arange(0, 2000.0, 100), np.arange(2000, 10000, 500), 1e3 * km[10:38]])
    profiles = {
        "air_temperature": np.interp(height, 1e3 * km, temperature),
        "air_pressure": 100 * np.exp(np.interp(height, 1e3 * km, np.log(hectopascal))),
        "h2o_mole_fraction": 1e-6
        * np.exp(np.interp(height, 1e3 * km, np.log(gases[:, AtmosphericProfiles.H2O]))),
    }
    scene = {
        "surface_emissivity": ("channel", 0 * frequency + emissivity),
        "incidence_angle": angle,
        "cloud_base_height": 300.0,
        "cloud_top_height": 900.0,
    }
    return xr.Dataset(
        {name: ("height", values) for name, values in profiles.items()} | scene,
        {"height": height, "frequency": ("channel", frequency), "polarization": "H"},
    )


def water_content(scene, path):
    """Return the liquid in g m-3 at the scene's levels, as pyrtlib takes it."""
    return np.where((scene.height >= 300) & (scene.height <= 900), path / 600, 0) if path else None


@pytest.mark.parametrize(
    ("which", "emissivity", "angle", "path"),
    [
        (AtmosphericProfiles.SUBARCTIC_WINTER, 0.7, 53, 0),
        (AtmosphericProfiles.SUBARCTIC_WINTER, 0.9, 0, 150),
        (AtmosphericProfiles.SUBARCTIC_SUMMER, 0.6, 65, 300),
    ],
)
def test_brightness_temperatures_match_pyrtlib(which, emissivity, angle, path):
    scene = atmosphere(which, emissivity, angle).assign(liquid_water_path=path)
    expected = pyrtlib_brightness(scene, FREQUENCY, angle, emissivity, water_content(scene, path))
    for backend in ("cpu", "numpy"):
        np.testing.assert_allclose(
            gpuret.microwave_sky(scene, backend, permittivity="liebe1991"), expected, atol=0.15
        )


@pytest.mark.parametrize(("inversion", "largest"), [("model", 0.1), ("quadratic", 0.3)])
@pytest.mark.slow
def test_paths_are_recovered_from_pyrtlib(inversion, largest):
    scene = atmosphere(AtmosphericProfiles.SUBARCTIC_WINTER, frequency=np.array([89.0]))
    paths = np.array([0, 30, 100, 300])
    measured = [
        pyrtlib_brightness(scene, np.array([89.0]), 53, 0.7, water_content(scene, path)) for path in paths
    ]
    product = gpuret.retrieve(
        scene.assign(brightness_temperature=(("case", "channel"), measured)),
        "microwave-lwp",
        permittivity="liebe1991",
        inversion=inversion,
    )
    np.testing.assert_allclose(product.liquid_water_path, paths, atol=largest)
    assert list(product.quality & Quality.BELOW_DETECTION_LIMIT > 0) == [True, True, False, False]


def test_supercooled_absorption_is_nearer_rosenkranz_2015_than_the_older_model():
    frequency = np.array([31.4, 52, 90])
    departures = []
    for temperature in (283.0, 263.0, 248.0):
        permittivity = np.array([dilec12(gigahertz, temperature) for gigahertz in frequency])
        reference = -6.286e-5 * frequency * ((permittivity - 1) / (permittivity + 2)).imag
        departures.append(
            [
                abs(liquid_absorption(temperature, frequency, model) / reference - 1).max()
                for model in (Permittivity.TURNER_2016, Permittivity.LIEBE_1991)
            ]
        )
    newer, older = np.transpose(departures)
    assert (newer[:2] < 0.05).all() and (newer < older)[1:].all()  # all three models part at 248 K


def test_rays_permittivity_gives_the_measured_index_and_is_the_papers():
    """Gunn and East 1954 at 3.21 and 1.24 cm, and 20 and 0 C."""
    frequency = 29.98 / np.array([3.21, 3.21, 1.24, 1.24])
    temperature = np.array([293.15, 273.15] * 2)
    measured = np.array([8.14 + 2.00j, 7.14 + 2.89j, 6.15 + 2.86j, 4.75 + 2.77j]) ** 2
    expected = 6.286e-5 * frequency * ((measured - 1) / (measured + 2)).imag
    np.testing.assert_allclose(
        liquid_absorption(temperature, frequency, Permittivity.RAY_1972), expected, rtol=0.06
    )
    scene = haggerty_case("a").assign(liquid_water_path=200.0)
    paper = gpuret.microwave_sky(scene, preset="paper")
    ray = gpuret.microwave_sky(scene, permittivity="ray1972")
    liebe = gpuret.microwave_sky(scene, permittivity="liebe1991")
    assert (paper == ray).all() and ray[1] - liebe[1] > 2


@pytest.mark.parametrize(("warming", "share"), [(15, 0.046), (-10, 0.103)])
def test_the_uncertainty_holds_another_permittivity(warming, share):
    scene = atmosphere(AtmosphericProfiles.SUBARCTIC_WINTER, frequency=np.array([89.0]))
    scene = scene.assign(air_temperature=scene.air_temperature + warming, liquid_water_path=200.0)
    archive = scene.assign(brightness_temperature=gpuret.microwave_sky(scene, permittivity="liebe1991"))
    product = gpuret.retrieve(archive, "microwave-lwp", permittivity_uncertainty=1)
    without = gpuret.retrieve(archive, "microwave-lwp", permittivity_uncertainty=0)
    added = np.sqrt(product.liquid_water_path_uncertainty**2 - without.liquid_water_path_uncertainty**2)
    assert (added / product.liquid_water_path).item() == pytest.approx(share, abs=0.003)
    assert abs(product.liquid_water_path - 200) < 2 * added
    study = gpuret.monte_carlo("microwave-lwp", archive, draws=2000, errors={"permittivity_error": 1})
    assert study.liquid_water_path_std.item() == pytest.approx(added.item(), rel=0.05)


def test_a_sensor_at_the_surface_sees_only_emission_and_the_reflected_sky():
    scene = atmosphere(AtmosphericProfiles.SUBARCTIC_WINTER, 1.0).assign(
        sensor_height=0.0, surface_temperature=250.0, liquid_water_path=200.0
    )
    np.testing.assert_allclose(gpuret.microwave_sky(scene), 250, atol=0.01)


def test_a_layer_of_snow_matches_cdisort(cpu):
    scene = atmosphere(AtmosphericProfiles.SUBARCTIC_WINTER, 1.0, frequency=np.array([150.0])).assign(
        ice_water_path=400.0, surface_temperature=270.0
    )
    scene = scene.assign(
        air_pressure=(1e-3 * scene.air_pressure).assign_attrs(units="Pa"),
        air_temperature=0 * scene.air_temperature + 240,
    )  # no gas
    settings = {"ice_radius": 600, "ice_density": 0.4}
    optics = soft_sphere_optics(cpu, MicrowaveSettings(**settings), np.array([150.0]))
    optical_depth = 400 * optics.mass_extinction
    moments = [np.pad(optics.moments[0], (0, 16))]
    view = [np.cos(np.radians(53))]
    transmittance = Disort(1, view, thermal=False).transmittance(optical_depth, optics.albedo, moments)[0]
    emitted = Disort(1, view).radiance(5.0, optical_depth, optics.albedo, moments, [240, 240], 0.01)[0]
    black_body = 1.191042972e-5 * 125 / np.expm1(1.438776877 * 5 / 240)  # at 5 cm-1 and 240 K
    emissivity = emitted / black_body
    # Radiances of black bodies at 150 GHz, in kelvin: the surface, the snow and space.
    expected = 3.6 + transmittance * 266.42 + emissivity * 236.42 + (1 - transmittance - emissivity) * 0.554
    assert expected < 255
    assert gpuret.microwave_sky(scene, **settings).item() == pytest.approx(expected, abs=0.3)


@pytest.fixture(scope="module")
def haggerty():
    return haggerty_sensitivities()


@pytest.mark.regression
def test_the_manuals_table_of_haggertys_cases(haggerty):
    rows = re.findall(
        r"^\|[^|]+((?:\| [-+]?\d+\.\d ){4})\|",
        (ROOT / "docs/methods/microwave-lwp.md").read_text().partition("four cases")[2],
        re.M,
    )
    np.testing.assert_allclose(
        haggerty.iloc[1:], np.array([row.split("|")[1:] for row in rows], float), atol=0.06
    )


def differs(reason):
    return pytest.mark.xfail(strict=True, reason=reason)


SOUNDINGS = differs("its soundings are not published")
SIZES = differs("its ice's sizes are not published")


@pytest.mark.parametrize(
    ("row", "cases", "low", "high"),
    [
        ("emissivity +0.05 (May), +0.03 (July)", "b", 6, 9),
        pytest.param("emissivity +0.05 (May), +0.03 (July)", "a", 6, 9, marks=SOUNDINGS),
        pytest.param("200 g m-2", "a", 27, 29, marks=SOUNDINGS),
        pytest.param("500 g m-2", "c", 13, 17, marks=SOUNDINGS),
        pytest.param("500 g m-2", "d", 18, 22, marks=SOUNDINGS),
        ("surface +2 K", "abcd", 0, 1.5),  # "on the order of 1 K or less"
        pytest.param("humidity +10 points", "abcd", 2, 3, marks=SOUNDINGS),
        pytest.param("ice 80 g m-2", "ac", -0.15, -0.05, marks=SIZES),
        pytest.param("ice 80 g m-2, 220 GHz", "a", -2, -1, marks=SIZES),
        pytest.param("snow 200 g m-2", "d", -20, -15, marks=SIZES),
    ],
)
def test_the_papers_own_ranges(haggerty, row, cases, low, high):
    assert haggerty.loc[row, list(cases)].between(low, high).all()


def seen_over(scenes, emissivity, path=0.0, **errors):
    """Return the same archive and noise, but from another surface, cloud and air than it states."""
    truth = scenes.assign(surface_emissivity=emissivity.clip(max=1), liquid_water_path=path, **errors)
    change = gpuret.microwave_sky(truth) - gpuret.microwave_sky(scenes)
    return scenes.assign(brightness_temperature=scenes.brightness_temperature + change.values)


@pytest.fixture(scope="module")
def spring_ice():
    grid = {"liquid_water_path": np.zeros(3000), "surface_emissivity": 0.68}
    return gpuret.simulate("microwave-lwp", grid=grid).squeeze().drop_attrs()


def varied(scenes, seed, spread=0.03, correlations=(0.9, 0.7)):
    """Return the scenes' emissivities with errors, correlated between polarisations and frequencies."""
    of_polarisations, of_frequencies = correlations
    frequency = scenes.frequency.values
    correlation = np.where(np.equal.outer(frequency, frequency), of_polarisations, of_frequencies)
    np.fill_diagonal(correlation, 1)
    draws = np.random.default_rng(seed).multivariate_normal(
        np.zeros(4), spread**2 * correlation, len(scenes.incidence_angle)
    )
    return scenes.surface_emissivity + draws


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ([0.17] * 4, 0),
        ([0, 0, 0.17, 0], 0),
        ([0, 0, 0.17, 0.17], 0.06),
        ([0.06, 0.04, 0.17, 0.17], 0.36),
        ([0, 0, -0.15, -0.15], 0),
    ],
)
def test_a_lead_is_not_a_cloud(spring_ice, change, missed):
    lead = seen_over(spring_ice, spring_ice.surface_emissivity + change)
    product = gpuret.retrieve(lead, "microwave-lwp", screen_surface=True)
    unscreened = gpuret.retrieve(lead, "microwave-lwp", screen_surface=False)
    assert abs(unscreened.liquid_water_path.median()) > 120
    assert (product.status != Status.UNEXPLAINED_SURFACE).mean() == pytest.approx(missed, abs=0.03)


@pytest.mark.parametrize("path", [0, 100, 300])
def test_means_under_every_error(spring_ice, path):
    surface, air, vapour = (
        xr.DataArray(draws, dims=spring_ice.incidence_angle.dims)
        for draws in np.random.default_rng(1).normal(size=(3, 3000))
    )
    errors = {
        "surface_temperature": spring_ice.surface_temperature + 2 * surface,
        "air_temperature": spring_ice.air_temperature + 2 * air,
        "h2o_mole_fraction": spring_ice.h2o_mole_fraction * (1 + 0.1 * vapour),
    }
    archive = seen_over(spring_ice, varied(spring_ice, 2), float(path), **errors)
    product = gpuret.retrieve(archive, "microwave-lwp", permittivity_uncertainty=0)
    assert (product.status == Status.OK).mean() > 0.97
    assert abs(product.liquid_water_path.mean() - path) < 2
    assert product.liquid_water_path.std() == pytest.approx(
        product.liquid_water_path_uncertainty.median().item(), rel=0.1
    )


@pytest.mark.parametrize(("path", "bias"), [(0, 9), (150, -11)])
def test_the_surface_is_fitted_with_the_path(spring_ice, tmp_path, path, bias):
    """Emissivities vary as AMSR2's do. The file comes from other scenes."""
    clear_emissivity = varied(spring_ice, seed=1, spread=0.05, correlations=(0.98, 0.85))
    cloudy_emissivity = varied(spring_ice, seed=2, spread=0.05, correlations=(0.98, 0.85))
    clear = seen_over(spring_ice, clear_emissivity).drop_vars("surface_emissivity")
    cloudy = seen_over(spring_ice, cloudy_emissivity, float(path)).drop_vars("surface_emissivity")
    file = tmp_path / "surface.nc"
    gpuret.surface_emissivity(clear).to_netcdf(file)
    joint = gpuret.retrieve(cloudy, "microwave-lwp", emissivity=file, fit_surface=True)
    single = gpuret.retrieve(cloudy, "microwave-lwp", emissivity=file, fit_surface=False)
    unconstrained = joint.unconstrained_liquid_water_path
    assert (joint.status == Status.OK).mean() > 0.97
    assert (joint.quality & Quality.SURFACE_FITTED > 0).mean() > 0.97
    assert unconstrained.std() / single.liquid_water_path.std() == pytest.approx(0.6, abs=0.03)
    assert abs(unconstrained.mean() - path) < 2
    assert (
        0.65 < (abs(unconstrained - path) < joint.unconstrained_liquid_water_path_uncertainty).mean() < 0.85
    )
    assert joint.liquid_water_path.min() >= 0
    assert joint.liquid_water_path.mean() - path == pytest.approx(bias, abs=2)
    assert (joint.surface_emissivity - cloudy_emissivity.values).std() < 0.025
    study = gpuret.monte_carlo(
        "microwave-lwp", cloudy.isel({cloudy.incidence_angle.dims[0]: [0]}), draws=500, emissivity=file
    )
    assert study.unconstrained_liquid_water_path_std.item() == pytest.approx(
        study.unconstrained_liquid_water_path_uncertainty.item(), rel=0.15
    )


def test_noise_gives_an_unbiased_mean_and_negative_paths():
    archive = gpuret.simulate("microwave-lwp", grid={"liquid_water_path": np.zeros(3000)})
    only_noise = dict.fromkeys(
        [
            f"{name}_uncertainty"
            for name in ("emissivity", "surface_temperature", "vapour", "cloud_temperature")
        ],
        0,
    )
    product = gpuret.retrieve(archive, "microwave-lwp", **only_noise)
    assert abs(product.liquid_water_path.mean()) < 0.3
    assert 0.45 < (product.liquid_water_path < 0).mean() < 0.55
    assert product.liquid_water_path.std() == pytest.approx(
        product.liquid_water_path_uncertainty.mean().item(), rel=0.05
    )


def test_a_column_of_vapour_can_stand_for_the_profiles():
    case = haggerty_case("a").assign(liquid_water_path=100.0)
    archive = case.assign(brightness_temperature=gpuret.microwave_sky(case)).drop_dims("height")
    product = gpuret.retrieve(
        archive, "microwave-lwp", assume={"precipitable_water": 5.8, "surface_air_temperature": 264.1}
    )
    assert product.liquid_water_path.item() == pytest.approx(100, abs=8)
    with pytest.raises(gpuret.InputError, match="'air_temperature', or 'surface_air_temperature'"):
        gpuret.retrieve(archive, "microwave-lwp")


def test_statuses_and_polarisation_classes(backend):
    archive = gpuret.simulate(
        "microwave-lwp", grid={"liquid_water_path": [0, 150, 900, 0, 0, 0, 0, 0]}, noise=False
    )
    archive.brightness_temperature[3] = np.nan
    archive.air_temperature[4] = np.nan
    archive.surface_emissivity[5] = np.nan
    archive.brightness_temperature[6] = [130, 200, 175, 235]
    archive.brightness_temperature[7, 2] = 290
    product = gpuret.retrieve(archive, "microwave-lwp", backend.name)
    assert list(product.status[[0, 3, 4, 5, 6, 7]]) == [
        Status.OK,
        Status.NO_MEASUREMENT,
        Status.NO_ATMOSPHERE,
        Status.NO_EMISSIVITY,
        Status.OPEN_WATER,
        Status.SATURATED,
    ]
    assert list(product.polarization_class[1:3]) == [
        PolarizationClass.MODERATE_PATH,
        PolarizationClass.HIGH_PATH,
    ]


def test_emissivity_from_clear_scenes_feeds_the_next_run(cli, tmp_path):
    archive = gpuret.simulate(
        "microwave-lwp", grid={"liquid_water_path": [0] * 40 + [120] * 40, "surface_emissivity": 0.72}
    )
    source = tmp_path / "in.nc"
    archive.drop_vars("surface_emissivity").to_netcdf(source)
    assert "gpuret emissivity" in cli("run", "microwave-lwp", source, tmp_path / "out.zarr", code=1)
    cli("emissivity", source, tmp_path / "surface.nc", "--clear", "true_liquid_water_path<1")
    np.testing.assert_allclose(
        xr.load_dataset(tmp_path / "surface.nc").surface_emissivity[3],
        archive.surface_emissivity[0, 0],
        atol=0.003,
    )
    cli("footprint", source, tmp_path / "coarse.nc", "--size", "liquid_water_path_grid=40")
    cli(
        "run",
        "microwave-lwp",
        tmp_path / "coarse.nc",
        tmp_path / "out.zarr",
        "--set",
        f"emissivity={tmp_path / 'surface.nc'}",
    )
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "out.zarr").liquid_water_path[:, 0], [0, 120], atol=5)


@pytest.mark.regression
@pytest.mark.parametrize(
    ("split", "settings", "expected"),
    [
        ("months", {}, (0.94, -6, 50, 0.76)),
        ("regions", {}, (0.93, -3, 54, 0.75)),
        ("months", {"usual_path": 0}, (0.93, -13, 69, 0.61)),
        ("months", {"fit_surface": False, "screen_surface": False}, (1, -7, 120, 0.57)),
    ],
)
def test_amsr2_against_era5_with_emissivities_from_other_views(shared, tmp_path, split, settings, expected):
    archive = xr.load_dataset(shared / "amsr2" / "sea_ice_2017.nc")
    halves = []
    is_first = archive.time.dt.month % 2 == 0 if split == "months" else archive.longitude > 0
    for learnt in (is_first, ~is_first):
        gpuret.surface_emissivity(archive, (archive.reference_liquid_water_path < 5) & learnt).to_netcdf(
            tmp_path / "surface.nc"
        )
        others = archive.isel(sample=~learnt)
        product = gpuret.retrieve(others, "microwave-lwp", emissivity=tmp_path / "surface.nc", **settings)
        halves.append(product.assign(error=product.liquid_water_path - others.reference_liquid_water_path))
    both = xr.concat(halves, "sample")
    found = (
        both.error.count() / both.error.size,
        both.error.mean(),
        np.sqrt((both.error**2).mean()),
        (abs(both.error) < both.liquid_water_path_uncertainty).sum() / both.error.count(),
    )
    assert (abs(np.array(found) - expected) < [0.01, 1, 1, 0.01]).all(), np.array(found)
    twin = gpuret.retrieve(
        others.isel(sample=slice(0, None, 200)),
        "microwave-lwp",
        "numpy",
        emissivity=tmp_path / "surface.nc",
        **settings,
    )
    xr.testing.assert_allclose(twin, product.isel(sample=slice(0, None, 200)), atol=0.1)
