"""Logs of the data messages of Vaisala's CL31, CL51 and CT25K ceilometers.

A logger writes its clock's time before each message. The message's first line names its type, and the second
holds the detection status, the state of health, three heights and the status bits:

    -2021-02-03 00:00:16
    CL010016
    2W 00420 01830 ///// 000080000080

The backscatter profile follows, and a checksum except on a CT25K. ceilopyter checks a message and decodes its
status bits. It does not return the detection status or the heights, so those are read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import time_series
from ....archive.text import read_lines
from ....errors import InputError
from ..raw_extra import import_raw_library
from ..reading import Reading

# A time that is followed by anything else, such as "PM" or an offset from UTC, is not taken for one.
_TIME_STAMP = re.compile(rb"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?)Z?[ \t]*[,\r\n]")
# The model's letters, the unit's own character, and digits for the software and the type of message.
_FIRST_LINE = re.compile(rb"C(?:L\w\d{5}|T\w\d{4})\x02?[ \t]*[\r\n]")
_SECOND_LINE = re.compile(
    rb"(?P<detection>[0-5/])(?P<health>[0WA]) (?P<heights>(?:(?:\d{5}|/{5}) ){3})[0-9A-Fa-f]+"
)
# These detection statuses count cloud bases. With 4 and 5 the sky is obscured, and the heights are no bases:
# 4 gives the vertical visibility. With "/" the instrument had no usable signal.
_BASE_COUNTS = (b"0", b"1", b"2", b"3")
_ALARM = b"A"  # the state of health; "W" is a warning
_IDLE_STATES = ("standby_status", "self_test_status")  # ceilopyter's names; a CT25K reports neither
_METRES_PER_FOOT = 0.3048
_LARGEST_UNNOTED_TILT = 8  # degree from the zenith, at which a range is 1 % longer than its height


class _Observation(NamedTuple):
    """What one message says of the sky."""

    time: np.datetime64
    layer_count: float  # NaN if the sky is unknown
    base: float  # m above the instrument: of the lowest cloud, or NaN
    upper_base: float  # m above the instrument: of the second cloud, or NaN
    tilt: int  # degree from the zenith


def read_vaisala(reading: Reading) -> xr.Dataset:
    """Return the two lowest cloud bases in m, and the number of cloud layers.

    The times are the logger's, and so mark the ends of the periods of averaging.
    """
    log = _log_bytes(reading.path)
    message_count = len(_FIRST_LINE.findall(log))
    if not message_count:
        raise InputError(
            f"{reading.path} is neither netCDF nor a log of a Vaisala CL31, CL51 or CT25K. "
            "Give a table of cloud bases to --table."
        )
    ceilopyter = import_raw_library("ceilopyter", reading.path, "a log of Vaisala's messages")

    observations = []
    faults = []
    for stamp, lines in _stamped_messages(log):
        try:
            observations.append(_observation(ceilopyter, stamp, lines))
        except (ceilopyter.common.InvalidMessageError, ValueError) as error:
            faults.append(str(error))
    if not observations and not faults:
        raise InputError(
            f"{reading.path} has no time such as '-2021-02-03 00:00:16' before its messages. "
            "Write the times so, in UTC."
        )
    if not observations:
        raise InputError(
            f"{reading.path} holds no whole message with a backscatter profile ({faults[0]}). "
            "Fetch it again if it is cut short, or else give its cloud bases to --table."
        )

    reading.note("A log of Vaisala's messages names no time zone, so its times are taken as UTC.")
    if len(observations) < message_count:
        reading.note(
            "Messages that are cut short, damaged, without a profile or without a time are left out."
        )
    if any(abs(observation.tilt) > _LARGEST_UNNOTED_TILT for observation in observations):
        reading.note("The ceilometer is tilted. Its cloud bases are taken as already corrected for that.")
    return _as_series(observations)


def _log_bytes(path: Path) -> bytes:
    """Return a log's text as bytes, also if it is compressed or an editor has changed its encoding."""
    content = path.read_bytes()
    if not content:
        raise InputError(f"{path} is empty. Fetch it again.")
    # A serial line leaves stray bytes, for which `read_lines` would refuse the whole file.
    if _FIRST_LINE.search(content):
        return content
    return "\n".join(read_lines(path)).encode()


def _stamped_messages(log: bytes) -> Iterator[tuple[str, list[bytes]]]:
    """Yield each time stamp with the lines of the message that follows it directly.

    Any other message has lost its own time, and is passed over.
    """
    stamps_and_texts = _TIME_STAMP.split(log)[1:]
    for stamp, text in zip(stamps_and_texts[::2], stamps_and_texts[1::2], strict=True):
        first_line = _FIRST_LINE.search(text)
        if first_line and not re.search(rb"\w", text[: first_line.start()]):
            lines = [line.strip() for line in text[first_line.start() :].splitlines()]
            yield stamp.decode(), [line for line in lines if line]


def _observation(ceilopyter: ModuleType, stamp: str, lines: list[bytes]) -> _Observation:
    """Decode one message. Raise ValueError, or ceilopyter's InvalidMessageError, if it is not sound."""
    decode = ceilopyter.read_ct_message if lines[0].startswith(b"CT") else ceilopyter.read_cl_message
    message = decode(b"\n".join(lines))
    fields = _SECOND_LINE.fullmatch(lines[1])
    if not fields:
        raise ValueError("Invalid line 2")

    is_idle = any(getattr(message.status, state, False) for state in _IDLE_STATES)
    is_working = fields["health"] != _ALARM and not is_idle
    layer_count = np.nan
    bases = []
    if is_working and fields["detection"] in _BASE_COUNTS:
        metres_per_unit = 1.0 if message.status.units_meters else _METRES_PER_FOOT
        bases = [int(height) * metres_per_unit for height in fields["heights"].split() if height.isdigit()]
        layer_count = int(fields["detection"])
        if len(bases) != layer_count:
            raise ValueError("The detection status does not match the heights")
    return _Observation(
        time=np.datetime64(stamp, "ns"),
        layer_count=layer_count,
        base=bases[0] if bases else np.nan,
        upper_base=bases[1] if len(bases) > 1 else np.nan,
        tilt=message.tilt_angle,
    )


def _as_series(observations: list[_Observation]) -> xr.Dataset:
    """Return the observations as a dataset along time."""
    base = np.array([observation.base for observation in observations])
    upper_base = np.array([observation.upper_base for observation in observations])
    return time_series(
        np.array([observation.time for observation in observations]),
        cloud_base_height=to_layout("cloud_base_height", base),
        upper_cloud_base_height=to_layout("upper_cloud_base_height", upper_base),
        cloud_layers=np.array([observation.layer_count for observation in observations]),
    )
