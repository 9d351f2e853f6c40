"""The line-by-line model against formulas and LBLRTM, and the fast model against the line-by-line one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import voigt_profile

import gpuret
from gpuret.gas.line_by_line import Grid, Layers, clear_sky, cross_section
from gpuret.gas.line_files import partition_ratio, read_records
from gpuret.gas.spectroscopy import Spectroscopy, read_spectroscopy
from gpuret.gas.standard import co2_mole_fraction
from gpuret.gas.table import DEFAULT_TABLE, open_gas_table
from gpuret.kernels.physics.gas.records import Lines
from tests.support.references import planck
from tests.support.skies import GASES, gas_layers, reference_profile, to_channels

RECORD = " 11  900.000000 1.000E-25 0.000E+00.08000.400  300.00000.70-.004000".ljust(160)


def lblrtm_difference(backend, spectroscopy, path, low, high):
    """Return our radiance less LBLRTM's, in 1 cm-1 means, on the reference's own layers."""
    file = xr.load_dataset(path)
    layers = Layers(
        pressure=file.layer_pressure.values,
        temperature=file.layer_temperature.values,
        air=file.column_air.values,
        amounts={gas: file[f"column_{gas}"].values for gas in GASES},
    )
    ours, _ = clear_sky(
        backend, spectroscopy, Grid.between(low, high, 0.0005), layers, file.temperature.values
    )
    theirs = file.get("radiance_no_halocarbons", file.radiance).sel(wavenumber=slice(low, high)).values
    return ours.reshape(high - low, -1).mean(axis=1) - theirs.reshape(high - low, -1).mean(axis=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("pressure", [101325, 20000, 1000, 10])
@pytest.mark.parametrize("gas", ["h2o", "co2"])
def test_one_line_is_a_voigt_profile_less_its_pedestal(backend, gas, pressure):
    line = Lines(
        centre=np.array([900.0]),
        strength=np.array([1e-22]),
        air_width=np.array([0.08]),
        self_width=np.array([0.4]),
        lower_energy=np.array([300.0]),
        width_exponent=np.array([0.7]),
        shift=np.array([-0.004]),
        mass=np.array([18.0]),
    )
    grid = Grid.between(870, 930, 0.0005)
    ours = cross_section(
        backend,
        Spectroscopy({gas: line}),
        gas,
        grid,
        pressure=np.array([pressure], float),
        temperature=np.array([296.0]),
        mole_fraction=np.array([0.01]),
    )[0]
    atmospheres = pressure / 101325
    offset = grid.wavenumber - 900 + 0.004 * atmospheres
    lorentz = (0.99 * 0.08 + 0.01 * 0.4) * atmospheres
    sigma = 900 / 299792458 * np.sqrt(1.380649e-23 * 296 / (18 * 1.660539e-27))
    pedestal = voigt_profile(25, sigma, lorentz) * (2 - (offset / 25) ** 2 if gas == "co2" else 1)
    exact = 1e-22 * (voigt_profile(offset, sigma, lorentz) - pedestal) * (abs(offset) < 25)
    np.testing.assert_allclose(ours, exact, rtol=1e-3, atol=1e-22 * 0.02 * pedestal.min())


def test_partition_sums_match_tips(shared):
    tips = pd.read_csv(shared / "spectroscopy/partition_sums.csv", index_col=0)
    temperature = np.arange(160.0, 321, 10)
    for number, gas in enumerate(GASES, 1):
        sums = tips[f"Q_{number}_1"]
        np.testing.assert_allclose(
            partition_ratio(gas, temperature), sums[296] / sums[temperature], rtol=0.003
        )


@pytest.mark.slow
def test_continuum_matches_aers_worked_example(spectroscopy, shared):
    example = xr.load_dataset(shared / "spectroscopy/mt_ckd_h2o_output.nc")
    ours = spectroscopy.continuum.cross_section(
        example.wavenumbers.values,
        pressure=np.array([101300.0]),
        temperature=np.array([300.0]),
        mole_fraction=np.array([0.00990098]),
    )
    np.testing.assert_allclose(ours[0], example.self_absorption + example.frgn_absorption, rtol=0.004)


@pytest.mark.parametrize("season", ["saw", "sas"])
@pytest.mark.parametrize("low", [240, 405, 550, 700, 780, 930, 1035, 1150, 1230])
@pytest.mark.slow
def test_line_by_line_matches_lblrtm_on_the_same_lines(cpu, stand_in_spectroscopy, shared, season, low):
    same_lines = replace(stand_in_spectroscopy, co2_wing_factor=None)
    reference = shared / f"lblrtm/same_lines_{season}.nc"
    assert rms(lblrtm_difference(cpu, same_lines, reference, low, low + 12)) < 0.1


@pytest.mark.parametrize(
    ("low", "high", "published"), [(740, 820, 0.56), (820, 980, 0.12), (1038, 1042, 0.10)]
)
@pytest.mark.slow
def test_line_by_line_matches_the_full_lblrtm_as_the_datas_own_code_does(
    cpu, stand_in_spectroscopy, shared, low, high, published
):
    difference = lblrtm_difference(cpu, stand_in_spectroscopy, shared / "lblrtm/full_clear_a.nc", low, high)
    assert rms(difference) == pytest.approx(published, abs=0.02)


def unseen_profiles(shared):
    """AFGL's sub-arctic seasons, a measured one, and from them a Dome C winter and a mid-latitude summer."""
    winter = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    summer = reference_profile(shared / "lblrtm/same_lines_sas.nc")
    plateau = winter.sel(height=slice(0, 60000))
    plateau = plateau.assign(
        air_pressure=0.632 * plateau.air_pressure,
        air_temperature=plateau.air_temperature
        - 28 * np.exp(-plateau.height / 20000)
        - 39 * np.exp(-plateau.height / 150),
        h2o_mole_fraction=3e-6 + 0.075 * plateau.h2o_mole_fraction * (1.01 - np.exp(-plateau.height / 200)),
    )
    warm = summer.assign(
        air_temperature=summer.air_temperature + 9 * np.exp(-summer.height / 9000),
        h2o_mole_fraction=1.6 * summer.h2o_mole_fraction,
    )
    measured = reference_profile(shared / "lblrtm/full_cloudy_2308.nc")
    return {
        "winter": winter,
        "summer": summer,
        "dome_c": plateau,
        "mid_latitude": warm,
        "polarstern": measured,
    }


def fast_model_difference(backend, spectroscopy, profile, low, high, angle=0, **options):
    """Return the fast model's radiance and transmittance less the line-by-line model's, in each channel."""
    grid = Grid.between(low - 2, high + 2, 0.001)
    cosine = np.cos(np.radians(angle))
    radiance, transmittance = clear_sky(
        backend, spectroscopy, grid, gas_layers(profile), profile.air_temperature.values, cosine
    )
    fast = gpuret.clear_sky(profile, (low, high), angle, **options)
    channels = fast.wavenumber.values
    return (
        fast.radiance.values - to_channels(grid.wavenumber, radiance, channels),
        fast.transmittance.values - to_channels(grid.wavenumber, transmittance, channels),
    )


@pytest.mark.parametrize(
    ("name", "angle"), [("winter", 0), ("summer", 60), ("dome_c", 0), ("mid_latitude", 0)]
)
@pytest.mark.parametrize(
    ("low", "limit"), [(300, 0.13), (560, 0.09), (720, 0.07), (860, 0.06), (1030, 0.04), (1160, 0.07)]
)
@pytest.mark.slow
def test_fast_model_matches_line_by_line_on_unseen_profiles(
    cpu, spectroscopy, shared, name, angle, low, limit
):
    radiance, transmittance = fast_model_difference(
        cpu, spectroscopy, unseen_profiles(shared)[name], low, low + 12, angle
    )
    assert rms(radiance) < limit and rms(transmittance) < 0.01


def test_an_isothermal_sky_emits_what_it_does_not_transmit(backend):
    isothermal = xr.Dataset(
        {"air_temperature": ("height", np.full(61, 250.0))}, {"height": np.linspace(0, 6e4, 61)}
    )
    sky = gpuret.clear_sky(isothermal, wavenumber_range=(700, 760), zenith_angle=40, backend=backend.name)
    np.testing.assert_allclose(sky.radiance, planck(sky.wavenumber, 250) * (1 - sky.transmittance), atol=0.1)


def test_co2_follows_the_date_unless_given():
    np.testing.assert_allclose(
        1e6 * co2_mole_fraction(np.array([1990.5, 2010.5, 2023.5])), [354, 389, 419], atol=2.5
    )
    profiles = xr.Dataset(
        {"air_temperature": (("time", "height"), [[265.0, 240]] * 2)},
        {"height": [0, 5000], "time": np.array(["1985-01-15", "2025-01-15"], "datetime64[ns]")},
    )
    by_date = gpuret.clear_sky(profiles, (750, 760)).radiance.mean("wavenumber")
    fixed = gpuret.clear_sky(profiles.assign(co2_mole_fraction=4e-4), (750, 760)).radiance.mean("wavenumber")
    assert by_date[1] - by_date[0] > 1
    assert abs(fixed[1] - fixed[0]) < 0.01


def test_the_default_table_is_small_and_says_what_it_is_made_of():
    provenance = open_gas_table().provenance
    assert DEFAULT_TABLE.stat().st_size < 15e6
    assert "o3_computed.par.gz" in provenance["gas_table_sources"]
    assert "stand-ins" in provenance["gas_table_comment"]
    assert "Atmospheric and Environmental Research" in provenance["gas_table_comment"]


def test_a_table_built_by_the_command_with_a_halocarbon(cli, cpu, shared, tmp_path):
    lines = tmp_path / "lines.par"
    lines.write_text(RECORD + "\r\n")
    cfc11 = tmp_path / "cfc.xsc"
    with open(cfc11, "w") as file:
        for temperature, peak in ((200, 4e-18), (300, 2e-18)):
            file.write(
                f"{'CCl3F':>20}{890:10.4f}{910:10.4f}{20:7d}{temperature:7.2f}{760:6.1f}{peak:10.3E}\n"
            )
            file.write((f"{peak:10.3E}" * 10 + "\n") * 2)
    continuum = shared / "spectroscopy/absco-ref_wv-mt-ckd.nc"
    output = tmp_path / "table.nc"
    inputs = ["--lines", lines, "--continuum", continuum, "--cross-sections", cfc11]
    cli("tables", "gas", *inputs, "--range", 899, 901, "--output", output)

    spectroscopy = read_spectroscopy(lines=[lines], continuum=continuum, cross_sections=[cfc11])
    halfway = cross_section(
        cpu,
        spectroscopy,
        "cfc11",
        Grid(start=900, step=1, points=1),
        pressure=np.array([9e4]),
        temperature=np.array([250.0]),
        mole_fraction=np.zeros(1),
    )
    np.testing.assert_allclose(halfway, 3e-18)
    profile = unseen_profiles(shared)["winter"]
    radiance_difference, _ = fast_model_difference(cpu, spectroscopy, profile, 899, 901, gas_table=output)
    assert rms(radiance_difference) < 0.02
    with_gas = gpuret.clear_sky(profile.assign(trace_gas_scale=1), (899, 901), gas_table=output)
    without_gas = gpuret.clear_sky(profile.assign(trace_gas_scale=0), (899, 901), gas_table=output)
    halocarbon_emission = with_gas.radiance - without_gas.radiance
    # 224 ppt in a column of 2.1e25 molecules cm-2, a little less aloft, emitting at about 243 K.
    np.testing.assert_allclose(
        halocarbon_emission, 0.93 * 224e-12 * 2.15e25 * 3.15e-18 * planck(900, 243), rtol=0.15
    )
    with pytest.raises(gpuret.InputError, match="covers 899 to 901"):
        gpuret.retrieve(gpuret.simulate("thin-cloud", samples=1), "thin-cloud", gas_table=output)


def test_a_bad_line_file_is_named_with_its_line(tmp_path):
    (tmp_path / "lines.par").write_text(f"{RECORD}\n{RECORD[:40]}\n")
    with pytest.raises(gpuret.InputError, match=r"lines\.par, line 2"):
        read_records(tmp_path / "lines.par")
