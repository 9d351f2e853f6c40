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
    "multiangle": ["windows=820,901"],
    "thin-cloud": ["preset=paper"],
}
_INVENTED_LINE = " 11  900.100000 1.000E-23 0.000E+00.08000.400  300.00000.70-.004000"


def _run(*arguments):
    assert main([str(own) for own in arguments]) == 0


def _ingest():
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
    Path("files/lines.par").write_text(f"{_INVENTED_LINE}\n")
    flat = np.full(4, 1e-24)
    continuum = {"self_absco_ref": flat, "for_absco_ref": 1e-3 * flat, "self_texp": np.full(4, 4.0)}
    xr.Dataset(
        {name: ("wavenumbers", own) for name, own in continuum.items()}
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


def make_stores():
    _ingest()
    _gas_table()
    for method in METHOD_MODULES:
        _run("simulate", method, f"{method}-input.zarr", "--samples", 12 if method == "microwave-lwp" else 2)
        settings = (f"--set={own}" for own in _SETTINGS.get(method, ()))
        _run("run", method, f"{method}-input.zarr", f"{method}.zarr", "--backend", "cpu", *settings)
        _run("methods", method, "--write", f"{method}.toml")
        written = Path(f"{method}.toml")  # with every setting switched on
        written.write_text("".join(own.removeprefix("# ") if " = " in own else own for own in written.open()))
    _run("montecarlo", "microwave-lwp", "microwave-lwp-input.zarr", "study.zarr", "--draws", 20, "--budget")
    _run("emissivity", "microwave-lwp-input.zarr", "emissivity.nc")
    soundings = gpuret.simulate("cirrus", samples=12).isel(height=slice(None, None, 4))
    soundings["time"] = soundings["time"][0].values + np.arange(12) * np.timedelta64(1, "D")
    soundings.to_netcdf("files/soundings.nc")
    _run("prior", "files/soundings.nc", "prior.nc")


if __name__ == "__main__":
    folder, bundle = (Path(own).absolute() for own in sys.argv[1:])
    folder.mkdir()
    os.chdir(folder)
    make_stores()
    with zipfile.ZipFile(bundle, "w", zipfile.ZIP_LZMA) as file:
        for path in sorted(Path().rglob("*")):
            if path.is_file() and path.parts[0] != "files":
                file.write(path)
