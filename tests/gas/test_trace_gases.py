"""Halocarbons, HNO3, N2O and methane: their spectra, their amounts by date, and the tables."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.gas.line_by_line import Grid, Layers, clear_sky, cross_section
from gpuret.gas.line_files import Record, read_records, spliced
from gpuret.gas.spectroscopy import Spectroscopy
from gpuret.gas.table import open_gas_table
from gpuret.gas.trace_gases import REFERENCE, TRACE_GASES, reference_fraction, spoiled_by_lack, trace_factors
from tests.support.skies import gas_layers, reference_profile, to_channels


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.parametrize(
    ("year", "published"),
    [
        (1988, [306.7e3, 1692.9e3, 242.8, 449.1, 57.7, 77.7, 104.3]),
        (2008, [321.8e3, 1787.7e3, 243.2, 536.4, 76.5, 191.3, 89.7]),
        (2019, [332.1e3, 1866.3e3, 226.2, 503.1, 69.8, 246.8, 77.9]),
    ],
)
def test_amounts_in_years_between_the_tabulated(year, published):
    amounts = 1e12 * REFERENCE * trace_factors(np.array([year + 0.5]), np.array([0.5]))[0]
    np.testing.assert_allclose(amounts[:-1], published, rtol=0.016)


@pytest.mark.slow
def test_the_halocarbons_emit_what_lblrtms_do(cpu, spectroscopy, shared):
    file = xr.load_dataset(shared / "lblrtm/full_clear_a.nc").sel(wavenumber=slice(830, 940))
    air = file.column_air.values
    pressure = file.layer_pressure.values

    def radiance(**ppt_at_ground):
        amounts = {}
        for gas, ppt in ppt_at_ground.items():
            shape = reference_fraction(gas, pressure) / REFERENCE[TRACE_GASES.index(gas)]
            amounts[gas] = 1e-12 * ppt * air * shape
        amounts["h2o"] = file.column_h2o.values
        layers = Layers(
            pressure=pressure, temperature=file.layer_temperature.values, air=air, amounts=amounts
        )
        return clear_sky(cpu, spectroscopy, Grid.between(830, 940, 0.005), layers, file.temperature.values)[0]

    ours = (radiance(cfc11=278.3, cfc12=502.7) - radiance()).reshape(110, -1).mean(axis=1)
    theirs = (file.radiance - file.radiance_no_halocarbons).values.reshape(110, -1).mean(axis=1)
    assert theirs.max() > 1.3 and rms(ours - theirs) < 0.03


@pytest.mark.regression
def test_the_fast_model_against_lblrtm_with_its_halocarbons(shared):
    """With the reference's own N2O and methane, a half and a sixth of the sky's, and no ozone above it."""
    path = shared / "lblrtm/full_clear_a.nc"
    file = xr.load_dataset(path)
    profile = reference_profile(path).assign(ch4_mole_fraction=("height", file.x_ch4.values))
    profile = profile.reindex(height=[*profile.height.values, 20010, 60000])
    profile["o3_mole_fraction"] = profile.o3_mole_fraction.fillna(0)
    profile = profile.assign_coords(time=np.datetime64("1995-06-01", "ns"))
    ours = gpuret.clear_sky(profile, (820, 1200)).radiance
    difference = ours - to_channels(file.wavenumber.values, file.radiance.values, ours.wavenumber.values)
    assert rms(difference) == pytest.approx(0.22, abs=0.02)
    assert rms(difference.sel(wavenumber=slice(820, 980))) == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(("date", "scale"), [("1982-01-15", 1), ("2024-07-15", 1), ("2000-04-15", 0)])
@pytest.mark.parametrize("low", [788, 842, 878, 916, 1100, 1155])
@pytest.mark.slow
def test_the_fast_model_follows_each_gas_through_the_years(cpu, spectroscopy, shared, date, scale, low):
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc").drop_vars("n2o_mole_fraction")
    profile = profile.assign(trace_gas_scale=scale).assign_coords(time=np.datetime64(date, "ns"))
    grid = Grid.between(low - 2, low + 10, 0.002)
    exact = clear_sky(cpu, spectroscopy, grid, gas_layers(profile), profile.air_temperature.values)[0]
    fast = gpuret.clear_sky(profile, (low, low + 8)).radiance
    limit = 0.04 if 795 < low < 1090 else 0.08
    assert rms(fast - to_channels(grid.wavenumber, exact, fast.wavenumber.values)) < limit


@pytest.mark.regression
def test_the_false_trend_that_fixed_amounts_would_give():
    """The same clouds under the gases of 1995 and of 2025, retrieved with each one's own and with 1995's."""
    sky = gpuret.simulate("thin-cloud", samples=1).isel(time=0, drop=True)
    scene = sky[["air_temperature", "air_pressure", "h2o_mole_fraction"]].assign(
        co2_mole_fraction=4e-4,
        cloud_base_height=500.0,
        cloud_top_height=600.0,
        liquid_optical_depth=("cloud", [0.3, 1.0, 3.0]),
        liquid_effective_radius=8.0,
    )
    in_1995 = scene.assign_coords(time=np.datetime64("1995-03-01", "ns"))
    in_2025 = scene.assign_coords(time=np.datetime64("2025-03-01", "ns"))

    def radius(truth, assumed):
        spectra = gpuret.cloudy_sky(truth, (855, 995)).radiance.drop_vars("time")
        product = gpuret.retrieve(assumed.assign(radiance=spectra), "thin-cloud", phase="liquid")
        return product.effective_radius.values

    first_radius = radius(truth=in_1995, assumed=in_1995)
    followed = radius(truth=in_2025, assumed=in_2025) / first_radius - 1
    fixed = radius(truth=in_2025, assumed=in_1995) / first_radius - 1
    np.testing.assert_allclose(100 * fixed, [-0.62, -0.19, -0.06], atol=0.03)
    assert (abs(followed) < 0.1 * abs(fixed)).all()


@pytest.mark.parametrize("band", [(600, 650), (985, 1085), (1085, 1200)])
@pytest.mark.slow
def test_ozone_is_as_strong_as_hitrans_cross_sections(cpu, spectroscopy, shared, band):
    file = xr.load_dataset(shared / "spectroscopy/hitran/o3_cross_sections.nc").isel(case=0)
    lines = spectroscopy.lines["o3"]
    main_isotopologue = Spectroscopy({"o3": lines._make(field[lines.mass == 48] for field in lines)})
    low, high = band
    ours = cross_section(
        cpu,
        main_isotopologue,
        "o3",
        Grid.between(low, high, 0.01),
        pressure=np.array([file.pressure], float),
        temperature=np.array([file.temperature], float),
        mole_fraction=np.zeros(1),
    ).mean()
    measured = file.cross_section.sel(wavenumber=slice(low, high)).mean().item()
    assert ours == pytest.approx(measured, rel=0.015 if low > 900 else 0.06)


def test_measured_lines_replace_their_isotopologue_in_their_range(tmp_path, caplog):
    def record(species, centre, strength):
        return f"{species:3d}{centre:12.6f}{strength:10.3E} 0.000E+00.08000.400  300.00000.70-.004000".ljust(
            160
        )

    (tmp_path / "all.par").write_text(
        "\n".join(record(species, centre, 1e-25) for species in (31, 32, 21) for centre in (700, 801))
    )
    (tmp_path / "new.par").write_text(
        "\n".join([record(31, 800, 2e-25), record(31, 802, 2e-25), record(31, 803, 2e-25)[:30]])
    )
    records = spliced(read_records(tmp_path / "all.par"), read_records(tmp_path / "new.par", may_be_cut=True))
    is_main_ozone = (records[:, Record.molecule] == 3) & (records[:, Record.isotopologue] == 1)
    assert len(records) == 7
    assert records[is_main_ozone, Record.centre].tolist() == [700, 800, 802]
    assert "cut short" in caplog.text


def test_only_what_a_table_lacks_is_spoiled():
    assert open_gas_table().spoiled_ranges == [(1205, 1250)]
    complete = {gas: [(500, 1400)] for gas in TRACE_GASES}
    assert not spoiled_by_lack(complete)
    assert spoiled_by_lack(complete | {"cfc11": [(830, 860)]}) == [(1079, 1090)]
