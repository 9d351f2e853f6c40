"""The commands and snippets of the README and the walk, as they are printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from gpuret.methods import METHOD_MODULES
from tests.support import ROOT
from tests.support.instrument_files import write_series, write_sonde


def follow(page, cli):
    """Run a page's blocks of Python and its `gpuret` commands, in their order."""
    text = (ROOT / page).read_text()
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for line in block.splitlines():
            if line.startswith("gpuret "):
                arguments = shlex.split(line, comments=True)[1:]
                cli(*arguments)


@pytest.mark.slow
def test_the_readme(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("README.md", cli)
    pictures = {path.stem for path in tmp_path.glob("gpuret-demo/*.png")}
    assert pictures == {*METHOD_MODULES, "microwave-lwp-errors"}
    assert (tmp_path / "clouds.png").exists()


@pytest.mark.slow
def test_the_walk(cli, simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The walk starts from ARM's files, so write a few simulated hours in their form.
    for folder in ("aeri", "ceil", "sonde"):
        Path("arm", folder).mkdir(parents=True)
    day = simulated.isel(time=slice(48))
    day[["radiance"]].rename(radiance="mean_rad", wavenumber="wnum").to_netcdf("arm/aeri/day.nc")
    write_series(
        "arm/ceil/day.nc",
        "2015-03-01",
        30 * np.arange(480),
        first_cbh=day.cloud_base_height.values.repeat(10),
    )
    write_sonde("arm/sonde/day.nc", "2015-03-01T01:00", day.air_temperature.values[0, 0] - 271)
    follow("docs/walk.md", cli)
    assert xr.load_dataset("months.nc").retrieved.sel(phase="all").item() > 20
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert list(tmp_path.glob("daily/*.nc"))


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page} links to {target}"
