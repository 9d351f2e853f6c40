"""The kinds of file that ingest reads. The command line imports this, so it stays light."""

from typing import NamedTuple


class Instrument(NamedTuple):
    reader: str  # "module.function" in gpuret.readers
    meaning: str


# Where two give the same variable, the earlier one wins.
INSTRUMENTS = {
    "aeri": Instrument("aeri.read_aeri", "ARM AERI channel 1, or TROPoe-style spectra"),
    "table": Instrument("table.read_text_table", "spectra, profiles or cloud heights as CSV or text"),
    "netcdf": Instrument("mapped.read_mapped", "any netCDF, with gpuret's variable names or a --map"),
    "arscl": Instrument("arscl.read_arscl", "ARM ARSCL cloud boundaries"),
    "ceilometer": Instrument("ceilometer.read_ceilometer", "ARM ceilometer"),
    "radar": Instrument("radar.read_radar", "ARM KAZR or MMCR"),
    "mwr": Instrument("mwr.read_mwr", "liquid water path from a microwave radiometer, for comparison"),
    "sonde": Instrument("sonde.read_sonde", "ARM or IGRA2 radiosondes"),
    "ozone": Instrument("woudc.read_woudc", "WOUDC ozonesondes or total ozone"),
    "cloudnet": Instrument("cloudnet.read_cloudnet", "Cloudnet categorize files"),
    "era5": Instrument("era5.read_era5", "ERA5 on pressure levels"),
}
