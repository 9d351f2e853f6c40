"""The channels of a microwave radiometer.

Radiometers differ in their channels. So until the archive is written, each channel is a time series of its
own, whose name holds its frequency, such as "sky_brightness_temperature 23.840".
"""

from collections.abc import Iterable

import numpy as np

from ..kernels.arrays import Array

BRIGHTNESS = "sky_brightness_temperature"  # the archive's variable (time, channel), in K
_PREFIX = f"{BRIGHTNESS} "  # of each channel's name


def channel_name(frequency: float) -> str:
    """Return the name of the series of the channel at `frequency` (GHz)."""
    return f"{_PREFIX}{frequency:.3f}"


def by_channel(frequency: Array, values: Array) -> dict[str, Array]:
    """Split values (time, channel) at `frequency` (channel,) in GHz into named series, if not empty."""
    return {
        channel_name(channel_frequency): series
        for channel_frequency, series in zip(frequency, values.T, strict=True)
        if np.isfinite(series).any()
    }


def frequencies_in(names: Iterable[str]) -> list[float]:
    """Return the ascending frequencies (GHz) of the channels among some variables' names."""
    return sorted({float(name.removeprefix(_PREFIX)) for name in names if name.startswith(_PREFIX)})
