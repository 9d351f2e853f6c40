"""What kind of file something is, by its first bytes, so that a message can give the true cause."""

import codecs
from pathlib import Path

from ..text.lines import GZIP_SIGNATURE, ZIP_SIGNATURE

_NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")
_BYTES_INSPECTED = 512
# What to tell the user of a sound file that starts with these bytes. Fetching it again would not help.
_ADVICE_BY_SIGNATURE = {
    ZIP_SIGNATURE: "a zip file. Unpack it, and give what it holds",
    GZIP_SIGNATURE: "compressed with gzip. Unpack it with gunzip",
    b"BZh": "compressed with bzip2. Unpack it with bunzip2",
    b"\xfd7zXZ": "compressed with xz. Unpack it with unxz",
    b"GRIB": "a GRIB file. Ask for netCDF when you download it, or convert it with grib_to_netcdf",
    b"BUFR": "a BUFR file. Convert it to a table with ecCodes, and give that to --table",
    b"\x0e\x03\x13\x01": "an HDF4 file. Convert it to netCDF with h4tonccf",
    b"\x0a\x0a\xfe\xfe": (
        "a Bruker OPUS file. Calibrate its spectra, as gpuret.calibrate does, "
        "and give them to --netcdf or --table"
    ),
}


def first_bytes(path: Path, count: int = 4) -> bytes:
    """Return the start of a file, which tells its format."""
    with open(path, "rb") as file:
        return file.read(count)


def is_netcdf(path: Path) -> bool:
    """Return whether a file starts as classic netCDF does, or as netCDF-4."""
    return first_bytes(path).startswith(_NETCDF_SIGNATURES)


def other_format(path: Path) -> str | None:
    """Say which known format other than netCDF a file has, and what to do, in words that follow "is"."""
    start = first_bytes(path, _BYTES_INSPECTED)
    for signature, advice in _ADVICE_BY_SIGNATURE.items():
        if start.startswith(signature):
            return advice
    if start[257:262] == b"ustar":
        return "a tar file. Unpack it, and give what it holds"
    return None


def why_unreadable(path: Path, reason: str, expected: str) -> str:
    """Say why the netCDF library could not read a file, and what to do, in words that follow "is".

    `reason` is the library's own, and `expected` is the kind of file that it should be.
    """
    start = first_bytes(path, _BYTES_INSPECTED)
    is_netcdf_or_its_start = start.startswith(_NETCDF_SIGNATURES) or b"CDF".startswith(start)
    if is_netcdf_or_its_start or not start.strip(b"\0"):
        return f"damaged or cut short ({reason}). Fetch it again"
    if start.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return "a web page, as a server sends when a download fails, and not netCDF. Fetch the file again"
    is_text = b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if is_text:
        return f"text, and {expected} must be netCDF. If it is a table, give it to --table"
    return f"not netCDF, which {expected} must be. Convert it with its maker's software"
