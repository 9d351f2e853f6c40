import numpy as np
import pytest
import xarray as xr
from pyrtlib.climatology import AtmosphericProfiles
from pyrtlib.utils import dilec12

import gpuret
from benchmarks.papers import haggerty_case, haggerty_sensitivities
from benchmarks.peers import pyrtlib_brightness
from gpuret.archive.source import Source
from gpuret.cpu_fallback.microwave.transfer import liquid_absorption
from gpuret.kernels.microwave.records import LIEBE_1991, TURNER_2016, PolarizationClass, Quality, Status
from gpuret.methods.base import Offer
from gpuret.methods.microwave.forward import SCENE_INPUTS, MicrowaveModel
from gpuret.methods.microwave.settings import MicrowaveSettings
from tests.support.references import Disort

FREQUENCY = np.array([10.65, 22.235, 36.5, 53, 89, 118, 150, 183.31, 220, 250])


def atmosphere(which, emissivity=0.7, angle=53.0, frequency=FREQUENCY):
    km, hectopascal, _, kelvin, gases = AtmosphericProfiles.gl_atm(which)
    height = np.concatenate([np.arange(0, 2000.0, 100), np.arange(2000, 10000, 500), 1e3 * km[10:38]])
    profiles = {
        "air_temperature": np.interp(height, 1e3 * km, kelvin),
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
        {name: ("height", own) for name, own in profiles.items()} | scene,
        {"height": height, "frequency": ("channel", frequency), "polarization": "H"},
    )


def liquid(scene, path):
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
    expected = pyrtlib_brightness(scene, FREQUENCY, angle, emissivity, liquid(scene, path))
    for backend in ("cpu", "numpy"):
        np.testing.assert_allclose(
            gpuret.microwave_sky(scene, backend, permittivity="liebe1991"), expected, atol=0.5
        )


@pytest.mark.parametrize("inversion", ["model", "quadratic"])
@pytest.mark.slow
def test_paths_are_recovered_from_pyrtlib(inversion):
    scene, paths = (
        atmosphere(AtmosphericProfiles.SUBARCTIC_WINTER, frequency=np.array([89.0])),
        np.array([0, 30, 100, 300]),
    )
    measured = [pyrtlib_brightness(scene, np.array([89.0]), 53, 0.7, liquid(scene, path)) for path in paths]
    product = gpuret.retrieve(
        scene.assign(brightness_temperature=(("case", "channel"), measured)),
        "microwave-lwp",
        preset="paper",
        inversion=inversion,
    )
    np.testing.assert_allclose(product.liquid_water_path, paths, atol=5, rtol=0.08)
    assert list(product.quality & Quality.BELOW_DETECTION_LIMIT > 0) == [True, True, False, False]


def test_supercooled_absorption_is_nearer_rosenkranz_2015_than_the_older_model():
    frequency, departures = np.array([31.4, 52, 90]), []
    for kelvin in (283.0, 263.0, 248.0):
        permittivity = np.array([dilec12(own, kelvin) for own in frequency])
        reference = -6.286e-5 * frequency * ((permittivity - 1) / (permittivity + 2)).imag
        departures.append(
            [
                abs(liquid_absorption(kelvin, frequency, model) / reference - 1).max()
                for model in (TURNER_2016, LIEBE_1991)
            ]
        )
    newer, older = np.transpose(departures)
    assert (newer[:2] < 0.05).all() and (newer < older)[1:].all()  # all three models part at 248 K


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
    extinction, albedo, moments = MicrowaveModel(
        MicrowaveSettings(**settings), Offer.of(Source(scene, ("surface_emissivity", *SCENE_INPUTS)))
    ).ice_optics(cpu)
    through = Disort(1, [np.cos(np.radians(53))], thermal=False).transmittance(
        400 * extinction, albedo, [np.pad(moments[0], (0, 16))]
    )[0]
    emitted = Disort(1, [np.cos(np.radians(53))]).radiance(
        5.0, 400 * extinction, albedo, [np.pad(moments[0], (0, 16))], [240, 240], 0.01
    )[0] / (1.191042972e-5 * 125 / np.expm1(1.438776877 * 5 / 240))
    # Radiances of black bodies at 150 GHz, in kelvin: the surface, the snow and space.
    expected = 3.6 + through * 266.42 + emitted * 236.42 + (1 - through - emitted) * 0.554
    assert expected < 255 and gpuret.microwave_sky(scene, **settings).item() == pytest.approx(
        expected, abs=0.3
    )


def test_haggertys_cases():
    table = haggerty_sensitivities()
    assert (
        24 < table.a["200 g m-2"] < 33 and table.c["500 g m-2"] < table.d["500 g m-2"] < table.a["500 g m-2"]
    )
    assert (
        6 < table.a.iloc[3] < 10
        and (table.loc["surface +2 K"] < 1.5).all()
        and (abs(table.loc["ice 80 g m-2"]) < 0.5).all()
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
    assert (
        abs(product.liquid_water_path.mean()) < 0.3 and 0.45 < (product.liquid_water_path < 0).mean() < 0.55
    )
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
    archive.brightness_temperature[3], archive.air_temperature[4], archive.surface_emissivity[5] = (
        np.nan,
        np.nan,
        np.nan,
    )
    archive.brightness_temperature[6], archive.brightness_temperature[7, 2] = [130, 200, 175, 235], 290
    product = gpuret.retrieve(archive, "microwave-lwp", backend.name)
    assert list(product.status[[0, 3, 4, 5, 6, 7]]) == [
        own for own in Status.numbers.values() if own not in (0, Status.NO_CONTRAST)
    ]
    assert list(product.polarization_class[1:3]) == [
        PolarizationClass.MODERATE_PATH,
        PolarizationClass.HIGH_PATH,
    ]


def test_emissivity_from_clear_scenes_feeds_the_next_run(cli, tmp_path):
    archive = gpuret.simulate(
        "microwave-lwp", grid={"liquid_water_path": [0] * 40 + [120] * 40, "surface_emissivity": 0.72}
    )
    archive.drop_vars("surface_emissivity").to_netcdf(source := tmp_path / "in.nc")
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


def test_amsr2_uncertainties_own_up_to_the_surface(shared, tmp_path):
    archive = xr.load_dataset(shared / "amsr2" / "sea_ice_2017.nc")
    table = gpuret.surface_emissivity(archive, archive.reference_liquid_water_path < 5)
    table.to_netcdf(tmp_path / "surface.nc")
    product = gpuret.retrieve(archive, "microwave-lwp", emissivity=tmp_path / "surface.nc")
    error = product.liquid_water_path - archive.reference_liquid_water_path
    assert (product.status == Status.OK).mean() > 0.7
    assert 0.55 < (abs(error) < product.liquid_water_path_uncertainty).sum() / error.count() < 0.85
