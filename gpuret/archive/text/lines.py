"""The lines of a text file, whatever its compression, its encoding and its line ends."""

import codecs
import gzip
import re
import tomllib
import zipfile
import zlib
from pathlib import Path

from ...errors import InputError

# The first bytes of compressed files.
GZIP_SIGNATURE = b"\x1f\x8b"
ZIP_SIGNATURE = b"PK\x03\x04"

# Each byte order mark with its encoding. UTF-32's come first, because one of them starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_INSPECTED = 400  # at the start of a file without such a mark
_LEAST_SHARE_OF_ZEROS = 0.8  # among every second byte, for such a file to count as UTF-16
_DOS_END_OF_FILE = "\x1a"


def read_lines(path: str | Path) -> list[str]:
    """Return the lines of a plain, gzipped or zipped text file in any common encoding."""
    try:
        text = _decode(_unpacked_bytes(path))
    except (OSError, EOFError, UnicodeError, zlib.error, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path, or fetch the file again.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the file you mean.")
    # Split at true line ends only: `splitlines` also splits at form feeds and other code-page characters.
    return re.split(r"\r*\n|\r", text.rstrip(_DOS_END_OF_FILE))


def read_toml(path: str | Path) -> dict[str, object]:
    """Return the contents of a TOML file, which may be stored in any way that `read_lines` can read."""
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Write name = 1.5, or name = "text".') from None


def _unpacked_bytes(path: str | Path) -> bytes:
    """Return the bytes of a file, or those of the one file that is compressed in it."""
    content = Path(path).read_bytes()
    if content.startswith(GZIP_SIGNATURE):
        return gzip.decompress(content)
    if content.startswith(ZIP_SIGNATURE):
        with zipfile.ZipFile(path) as bundle:
            members = bundle.namelist()
            if len(members) != 1:
                raise InputError(f"{path} is a workbook or holds several files. Save the table as CSV.")
            return bundle.read(members[0])
    return content


def _decode(content: bytes) -> str:
    """Return the text, in the encoding that its byte order mark or its bytes point to."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            # A file that was joined from several has further marks inside it.
            return content.decode(encoding).replace("\ufeff", "")

    # In UTF-16, the high byte of every digit and Latin letter is zero.
    start = content[:_BYTES_INSPECTED]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes and high_bytes.count(0) > _LEAST_SHARE_OF_ZEROS * len(high_bytes):
            return content.decode(encoding)

    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # The true code page is unknown, but numbers are the same in all of them.
        return content.decode("cp1252", errors="replace")
