"""Tiny stores of every kind from simulated data, as the installed release writes them.

    python -m tests.promises.make_stores FOLDER RELEASE.zip

Stores record their paths, so give a FOLDER whose name says nothing of the machine, such as /data.
"""

import os
import sys
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

import gpuret
from gpuret.cli.main import main
from gpuret.methods import METHOD_MODULES
from tests.support.instrument_files import write_aeri, write_series, write_sonde

_SETTINGS = {
    "cirrus": ["range=400,421", "residuals=true", "matrices=true"],
    "closure": ["range=780,900"],
    "multiangle": ["windows=820,901"],
    "thin-cloud": ["preset=paper"],
}
_INVENTED_LINE = " 11  900.100000 1.000E-23 0.000E+00.08000.400  300.00000.70-.004000"


def _run(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


def _ingest():
    """Write two archives of invented instrument files: one as measured, and one averaged in time."""
    Path("files").mkdir()
    spectra = [
        write_aeri(f"files/aeri{day}.nc", f"2019-01-0{day}T00:00:00", 30 * np.arange(20)) for day in (2, 4)
    ]
    bases = write_series(
        "files/ceil.nc", "2019-01-02", 15 * np.arange(40), first_cbh=np.linspace(300, 700, 40)
    )
    sonde = write_sonde("files/sonde.nc", "2019-01-02T00:05", -20)
    for name, interval in (("archive", None), ("archive-averaged", "2min")):
        gpuret.ingest(f"{name}.zarr", aeri=spectra, ceilometer=bases, sonde=sonde, interval=interval)


def _gas_table():
    """Write a gas table of three channels, from one invented line and a flat continuum."""
    Path("files/lines.par").write_text(f"{_INVENTED_LINE}\n")
    flat = np.full(4, 1e-24)
    continuum = {"self_absco_ref": flat, "for_absco_ref": 1e-3 * flat, "self_texp": np.full(4, 4.0)}
    xr.Dataset(
        {name: ("wavenumbers", values) for name, values in continuum.items()}
        | {"ref_press": 1013.0, "ref_temp": 296.0},
        {"wavenumbers": [800.0, 870, 930, 1000]},
        {"Title": "an invented continuum"},
    ).to_netcdf("files/continuum.nc")
    _run(
        "tables",
        "gas",
        "--lines",
        "files/lines.par",
        "--continuum",
        "files/continuum.nc",
        "--range",
        899,
        901,
    )


def _settings_file(method):
    """Write the method's settings file, with every setting that it comments out switched on."""
    path = Path(f"{method}.toml")
    _run("methods", method, "--write", path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line.removeprefix("# ") if " = " in line else line for line in lines))


def make_stores():
    """Write every store into the working directory, and what they are made of into `files`."""
    _ingest()
    _gas_table()
    for method in METHOD_MODULES:
        samples = 12 if method == "microwave-lwp" else 2
        _run("simulate", method, f"{method}-input.zarr", "--samples", samples)
        settings = [f"--set={setting}" for setting in _SETTINGS.get(method, ())]
        _run("run", method, f"{method}-input.zarr", f"{method}.zarr", "--backend", "cpu", *settings)
        _settings_file(method)
    _run("montecarlo", "microwave-lwp", "microwave-lwp-input.zarr", "study.zarr", "--draws", 20, "--budget")
    _run("emissivity", "microwave-lwp-input.zarr", "emissivity.nc")
    soundings = gpuret.simulate("cirrus", samples=12).isel(height=slice(None, None, 4))
    soundings["time"] = soundings["time"][0].values + np.arange(12) * np.timedelta64(1, "D")
    soundings.to_netcdf("files/soundings.nc")
    _run("prior", "files/soundings.nc", "prior.nc")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    bundle = Path(sys.argv[2]).absolute()
    folder.mkdir()
    os.chdir(folder)
    make_stores()
    with zipfile.ZipFile(bundle, "w", zipfile.ZIP_LZMA) as file:
        for path in sorted(Path().rglob("*")):
            if path.is_file() and path.parts[0] != "files":
                file.write(path)
