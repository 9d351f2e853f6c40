"""`spectral` lets the gases follow small adjustments linearly, and fits again where that will not do."""

import numpy as np
import pytest

import gpuret
from gpuret.kernels.inversion.records import Status
from gpuret.methods.spectral import retrieval


@pytest.fixture(scope="module")
def views():
    """Two lack a base, and from the eighth on the sounding is ever further off."""
    archive = gpuret.simulate("spectral", samples=1200, seed=4).isel(time=slice(None, None, 75), view=1)
    archive["cloud_base_height"][[2, 9]] = np.nan
    share_of_error = archive["time"].copy(data=np.maximum(np.arange(16) - 6, 0) / 9).drop_attrs()
    too_warm = archive["air_temperature"] + 4.5 * share_of_error
    archive["air_temperature"] = archive["air_temperature"].copy(data=too_warm)
    return archive


def test_they_change_no_result_by_a_twentieth_of_its_uncertainty(views, monkeypatch):
    usual = gpuret.retrieve(views, "spectral")
    monkeypatch.setattr(retrieval, "_LINEAR_REACH", (-1, -1))  # so that every view is fitted again
    exact = gpuret.retrieve(views, "spectral")
    assert (usual.status == exact.status).all()
    assert (usual.status == Status.OK).mean() > 0.8
    for name in ("optical_depth", "effective_radius", "cloud_temperature"):
        assert (abs(usual[name] - exact[name]) / exact[f"{name}_uncertainty"]).max() < 0.05
    is_refitted = (usual.chi_square == exact.chi_square).values
    assert is_refitted[[2, 9, 15]].all()
    assert not is_refitted[[0, 1, 3]].any()


def test_the_second_fit_does_not_depend_on_the_other_views(views, backend):
    chosen = views.isel(time=[1, 2, 15])
    settings = {"windows": [[730.5, 733.5], [818, 822], [899, 903], [959, 963.5]], "phase": "liquid"}
    together = gpuret.retrieve(chosen.chunk(), "spectral", backend.name, **settings).compute()
    for sample in range(3):
        alone = gpuret.retrieve(chosen.isel(time=[sample]), "spectral", backend.name, **settings)
        np.testing.assert_allclose(alone.cloud_temperature[0], together.cloud_temperature[sample], rtol=1e-6)
