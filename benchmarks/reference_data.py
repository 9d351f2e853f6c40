"""Where the measured data lie. They are not in the repository, and a race that lacks them gives no rows."""

from pathlib import Path

_FOLDER = Path(__file__).parents[2] / "shared" / "data"
POLARSTERN = _FOLDER / "polarstern" / "microwindows.nc"  # an archive of infrared spectra with their profiles
WATER_LINES = _FOLDER / "spectroscopy" / "h2o.par.gz"  # in HITRAN's format
