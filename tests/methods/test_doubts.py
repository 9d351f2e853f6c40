"""Uncertainties follow misfits, limits, phases and their prior; and the clouds of `simulate`."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.kernels.codes import Outcome, Phase
from gpuret.kernels.methods.thin_cloud.records import Quality
from gpuret.methods import get_method
from gpuret.methods.cirrus.retrieval import blackbody_error
from gpuret.methods.estimation.kinds import KINDS
from gpuret.methods.scenario import Scenario
from tests.support.references import planck

METHODS = ["thin-cloud", "mixed-phase", "spectral"]


def has(product, caution):
    """Say which samples have a caution, by the name that the product itself gives it."""
    bits = dict(zip(product.quality.flag_meanings.split(), product.quality.flag_masks, strict=True))
    return product.quality & bits[caution] > 0


def deviations(product, archive, name):
    """Return a result's errors in units of its stated uncertainty."""
    return abs(product[name] - archive[f"true_{name}"]) / product[f"{name}_uncertainty"]


@pytest.fixture(scope="module")
def clouds():
    return gpuret.simulate("mixed-phase", samples=600, seed=6).isel(time=slice(0, None, 10))


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_costs_little_and_a_misfit_is_never_ok_and_tight(clouds, method):
    wavenumber = clouds.wavenumber.drop_attrs()
    spike = 30 * (abs(wavenumber - 901) < 1)
    ripple = 4 * np.sin(wavenumber / 25)
    sound = gpuret.retrieve(clouds, method)
    spiked = gpuret.retrieve(clouds.assign(radiance=clouds.radiance + spike), method)
    rippled = gpuret.retrieve(clouds.assign(radiance=clouds.radiance + ripple), method)
    assert not has(sound, "noise_inflated").any() and (spiked.status == sound.status).mean() > 0.95
    shift = abs(spiked.optical_depth - sound.optical_depth) / sound.optical_depth_uncertainty
    assert shift.quantile(0.9) < 0.5
    assert (spiked.optical_depth_uncertainty / sound.optical_depth_uncertainty).median() < 1.15
    is_ok = rippled.status == Outcome.OK
    assert has(rippled, "noise_inflated")[is_ok].all()
    assert (
        not is_ok.any()
        or (rippled.optical_depth_uncertainty / sound.optical_depth_uncertainty).median() > 1.1
    )


@pytest.mark.parametrize("method", ["thin-cloud", "spectral"])
def test_radii_with_two_minima_or_at_a_limit_have_error_bars_to_match(method):
    grid = {
        "kind": ["liquid"],
        "effective_radius": [2.05, 2.5, 3, 3.5, 45],
        "optical_depth": np.linspace(0.5, 3, 20),
    }
    archive = gpuret.simulate("thin-cloud", grid=grid)
    product = gpuret.retrieve(archive, method)
    assert ((deviations(product, archive, "effective_radius") < 2).mean("optical_depth_grid") >= 0.9).all()
    if method == "thin-cloud":
        relative = (product.effective_radius_uncertainty / product.effective_radius).values
        assert relative[has(product, "radius_at_limit").values].min() >= 0.4


@pytest.mark.parametrize("method", ["thin-cloud", "spectral"])
def test_the_prior_decides_what_the_spectrum_cannot(method):
    grid = {"kind": ["ice"], "effective_radius": [25], "optical_depth": [1]}
    blurred = gpuret.simulate("thin-cloud", grid=grid, noise=False).drop_vars("radar_reflectivity")
    blurred = blurred.assign(radiance_noise=30.0)

    def with_prior(prior):
        return gpuret.retrieve(blurred, method, phase_prior=prior, structure=False).squeeze()

    off = with_prior("off")
    icy = with_prior([[250, 0.99]])
    wet = with_prior([[200, 0.01], [300, 0.01]])
    assert [off.phase, icy.phase, wet.phase] == [Phase.UNCERTAIN, Phase.ICE, Phase.LIQUID]
    assert wet.ice_probability < 0.1 < off.ice_probability < 0.9 < icy.ice_probability
    # With the phase open, the error bar reaches both a usual droplet and the true crystal.
    assert abs(off.effective_radius - 8) < 2.5 * off.effective_radius_uncertainty
    assert abs(off.effective_radius - 25) < 2.5 * off.effective_radius_uncertainty


@pytest.mark.parametrize(
    "prior", [[[-20, 0.5]], [[260, 0.5], [250, 0.9]], [[250, 1.5]], [250, 0.5], "arctic"]
)
def test_a_bad_prior_is_explained(simulated, prior):
    with pytest.raises(gpuret.SettingsError, match="pairs of ascending K and a probability"):
        gpuret.retrieve(simulated, "thin-cloud", phase_prior=prior)


def test_a_warm_cloud_is_liquid_without_a_top(simulated):
    warm = simulated[["radiance"]].assign(cloud_base_temperature=280.0)
    product = gpuret.retrieve(warm, "thin-cloud")
    product = product.isel(time=product.status == Outcome.OK)
    assert product.time.size > 100
    assert (product.ice_probability == 0).all()
    assert (product.phase == Phase.LIQUID).all()
    assert (product.quality & Quality.PHASE_FROM_TEMPERATURE).all()


def test_each_paper_has_its_own_ice():
    names = {"thin-cloud": "spheres", "spectral": "spheres", "multiangle": "spheres", "cirrus": "columns"}
    for method, ice in names.items():
        settings = get_method(method).settings
        assert settings.parse({}).particles.ice == "crystals"
        assert settings.parse({"preset": "paper"}).particles.ice == ice


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mixed-phase", "spectral"])
def test_a_simulated_year_converges(cpu, method):
    mixed = get_method("mixed-phase")
    year = mixed.simulate(cpu, mixed.settings(), Scenario(np.arange(0, 105120, 350), seed=3))
    assert (gpuret.retrieve(year, method).status == Outcome.OK).mean() >= 0.995


def test_the_command_simulates_each_kind(cli, tmp_path):
    cli("simulate", "mixed-phase", tmp_path / "a.zarr", "--grid", f"kind={','.join(KINDS)}")
    archive = xr.open_zarr(tmp_path / "a.zarr").load()
    assert archive.cloud_layers.values.tolist() == [1, 1, 1, 1, 2]
    assert (archive.true_ice_optical_depth > 0).values.tolist() == [True, False, True, True, True]
    falls = archive.radar_reflectivity.where(archive.height < archive.cloud_base_height - 100).notnull()
    assert falls.any("height").values.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("method", ["thin-cloud", "mixed-phase"])
@pytest.mark.slow
def test_habit_and_structure_are_in_the_budget(method):
    archive = gpuret.simulate(
        "thin-cloud", grid={"kind": ["liquid", "ice"], "optical_depth": [1.5]}, noise=False
    )
    product = gpuret.monte_carlo(method, archive.squeeze("optical_depth_grid"), draws=110, budget=True)
    share = (product.optical_depth_budget / product.optical_depth).transpose(..., "source")
    liquid_habit, ice_habit = share.sel(source="habit").values
    liquid_structure, ice_structure = share.sel(source="structure").values
    assert liquid_habit < 0.003 < ice_habit < 0.15
    assert 0 < liquid_structure < 0.003 < ice_structure < 0.1


@pytest.mark.parametrize("method", ["cirrus", "spectral", "mixed-phase"])
def test_a_sounding_that_errs_only_aloft_is_within_the_errors(method):
    archive = gpuret.simulate("cirrus", samples=120, seed=1, noise=False).isel(time=slice(None, None, 24))
    sigma = get_method(method).settings.parse({}).temperature_uncertainty
    warm = archive.assign(
        air_temperature=archive.air_temperature + sigma * (archive.height / 600 - 0.5).clip(0, 1)
    )
    right = gpuret.retrieve(archive, method)
    wrong = gpuret.retrieve(warm, method)
    assert (abs(wrong.optical_depth - right.optical_depth) < wrong.optical_depth_uncertainty).all()
    if method == "cirrus":
        assert (right.air_temperature_uncertainty.sel(height=10000) > 1.5).all()


def test_cirrus_follows_warm_air_at_its_lowest_level():
    archive = gpuret.simulate("cirrus", samples=1, noise=False)
    archive.air_temperature[0, 0] -= 18
    found = gpuret.retrieve(archive, "cirrus", preset="paper", ice_optics="crystals")
    assert found.air_temperature[0, 0].item() == pytest.approx(
        archive.air_temperature[0, 0].item() + 18, abs=1
    )


def test_the_calibration_error_is_that_of_two_blackbodies():
    wavenumber = np.array([300.0, 900])
    temperatures = np.array([290.0, 350])  # of the two blackbodies
    sky = np.array([[60.0, 5]])
    cold, hot = planck(wavenumber, temperatures[:, None])
    warmer, hotter = planck(wavenumber, temperatures[:, None] + 0.01)
    recalibrated = warmer + (sky - cold) / (hot - cold) * (hotter - warmer)
    np.testing.assert_allclose(
        blackbody_error(wavenumber, sky, tuple(temperatures)), (recalibrated - sky) / 0.01, rtol=1e-3
    )
    archive = gpuret.simulate("cirrus", samples=1)
    fine = gpuret.retrieve(archive, "cirrus", blackbody_uncertainty=0)
    coarse = gpuret.retrieve(archive, "cirrus", blackbody_uncertainty=2)
    assert coarse.air_temperature_uncertainty[0, 1] > fine.air_temperature_uncertainty[0, 1]


@pytest.mark.slow
def test_fits_end_close_to_where_more_steps_would(polarstern, monkeypatch):
    spectra = polarstern.isel(time=slice(None, None, 5))
    usual = gpuret.retrieve(spectra, "mixed-phase")
    monkeypatch.setattr("gpuret.methods.estimation.fitting.cloud_layout._CONVERGED_STEP", 1e-6)
    monkeypatch.setattr("gpuret.cpu_fallback.inversion.solver.CLOSING_STEP", 0)
    patient = gpuret.retrieve(spectra, "mixed-phase", "numpy", most_iterations=100)
    moved = abs(usual.optical_depth - patient.optical_depth) / patient.optical_depth_uncertainty
    assert patient.iterations.mean() > usual.iterations.mean() + 0.5 and moved.quantile(0.99) < 0.05
