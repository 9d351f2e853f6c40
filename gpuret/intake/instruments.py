"""The kinds of file that ingest reads. The command line imports this, so it stays light."""

from typing import NamedTuple


class Instrument(NamedTuple):
    """One kind of file, which has an option of `gpuret ingest` to itself."""

    reader: str  # "module.function" in `readers`
    meaning: str  # the option's help text
    # Files are read in turns, the lowest first, since a reader may need the site or the track from others.
    turn: int = 1


# By the name of the option. Where two instruments give the same variable, the earlier one wins.
INSTRUMENTS = {
    "aeri": Instrument(reader="aeri.read_aeri", meaning="ARM AERI, ASSIST or TROPoe-style spectra", turn=0),
    "table": Instrument(
        reader="tables.table.read_text_table", meaning="spectra, profiles or cloud heights as CSV or text"
    ),
    "netcdf": Instrument(
        reader="mapped.read_mapped", meaning="any netCDF, with gpuret's variable names or a --map"
    ),
    "arscl": Instrument(reader="clouds.arscl.read_arscl", meaning="ARM ARSCL cloud boundaries"),
    "ceilometer": Instrument(
        reader="clouds.ceilometer.read_ceilometer", meaning="ceilometers: ARM, CHM15k, Vaisala"
    ),
    "radar": Instrument(reader="clouds.radar.read_radar", meaning="ARM KAZR or MMCR", turn=2),
    "met": Instrument(reader="ground.met.read_met", meaning="ARM surface meteorology"),
    "mwr": Instrument(
        reader="ground.mwr.read_mwr",
        meaning="microwave radiometers: ARM, Cloudnet, E-PROFILE, RPG, Radiometrics",
    ),
    "sonde": Instrument(
        reader="profiles.sonde.read_sonde", meaning="radiosondes: ARM, IGRA2, Wyoming, Vaisala"
    ),
    "ozone": Instrument(reader="profiles.woudc.read_woudc", meaning="WOUDC ozonesondes or total ozone"),
    "cloudnet": Instrument(
        reader="clouds.cloudnet.read_cloudnet", meaning="Cloudnet categorize or classification files", turn=2
    ),
    "era5": Instrument(reader="profiles.era5.read_era5", meaning="ERA5 on pressure levels", turn=3),
    "radiation": Instrument(
        reader="ground.radiation.read_radiation",
        meaning="broadband radiometers: ARM SIRS, SKYRAD or QCRAD, and BSRN",
    ),
}
