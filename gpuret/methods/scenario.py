"""What to simulate: which samples, and the random numbers that make their weather and noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..archive.layout import VARIABLES, describe
from ..kernels.arrays import Array

_NUMBERS_PER_BLOCK = 256  # samples that share one random generator
_FIRST_NOISE_STREAM = 100  # which keeps the noise's streams apart from the weather's
_SITE = {"latitude": 71.3, "longitude": -156.6}  # degrees north and east


def _normals(seed: int, stream: int, numbers: Array, width: int) -> Array:
    """Return standard normal numbers (number, width), of which a row depends on its own number alone.

    Each block of numbers has a generator of its own, seeded by the seed, the stream and the block.
    """
    blocks, block_index = np.unique(numbers // _NUMBERS_PER_BLOCK, return_inverse=True)
    generators = (np.random.default_rng([seed, stream, block]) for block in blocks)
    pool = np.stack(
        [generator.standard_normal((_NUMBERS_PER_BLOCK, width), np.float32) for generator in generators]
    )
    return pool[block_index, numbers % _NUMBERS_PER_BLOCK]


@dataclass(frozen=True)
class Scenario:
    """The samples that a method's `simulate` is to make.

    A sample depends only on the seed and its own number, so an archive can be made in any pieces.
    A stream is a number that tells one use of random numbers from the others.
    """

    numbers: Array  # (sample,): each sample's number within the whole archive
    seed: int = 0
    noisy: bool = True  # whether the instruments have noise
    # On a grid of truths: the quantities (sample,) that are not left to chance, by name.
    truth: Mapping[str, Array] = field(default_factory=dict)

    START = np.datetime64("2015-03-01T00:00", "ns")  # the time of sample 0
    STEP = np.timedelta64(5, "m")  # from one sample to the next

    @property
    def moments(self) -> Array:
        """The steps since START (sample,), which set time and weather. On a grid of truths all are 0."""
        return np.zeros_like(self.numbers) if self.truth else self.numbers

    @property
    def time(self) -> Array:
        """The samples' dates and times (sample,)."""
        return self.START + self.STEP * self.moments

    def smooth_normals(self, stream: int, span: int, width: int, moments: Array | None = None) -> Array:
        """Return standard normal numbers (width, moment) that change gradually, or zeros on a grid of truths.

        They are independent at knots `span` moments apart. Between two knots they are blended with a cosine
        and a sine, which keeps their variance at 1. By default the moments are the samples' own.
        """
        if moments is None:
            moments = self.moments
        knot = moments // span
        angle = np.pi / 2 * (moments % span / span)[:, None]
        at_last_knot = _normals(self.seed, stream, knot, width)
        at_next_knot = _normals(self.seed, stream, knot + 1, width)
        blend = np.cos(angle) * at_last_knot + np.sin(angle) * at_next_knot
        return blend.T * (0 if self.truth else 1)

    def noise(self, stream: int, width: int) -> Array:
        """Return independent standard normal numbers (sample, width), or zeros if there is to be no noise."""
        if not self.noisy:
            return np.zeros((len(self.numbers), width), np.float32)
        return _normals(self.seed, _FIRST_NOISE_STREAM + stream, self.numbers, width)

    def truth_or(self, name: str, by_chance: Array) -> Array:
        """Return the grid's values (sample,) of a quantity if it sets them, and otherwise `by_chance`."""
        return self.truth.get(name, by_chance)

    def archive(self, axes: Mapping[str, Array], **variables: Array) -> xr.Dataset:
        """Lay out simulated variables as an archive, at the scenario's times and site.

        `axes` holds the other coordinates. Each variable is one of the layout's or starts with `true_`,
        and is (sample,) or (sample, its own dimension).
        """
        coords = {
            name: (VARIABLES[name].dims, values, VARIABLES[name].attrs)
            for name, values in {**axes, **_SITE}.items()
        }
        data_vars = {}
        for name, values in variables.items():
            dims = ("time", *describe(name).dims)
            dtype = np.int8 if name == "true_phase" else np.float32
            attrs = VARIABLES[name].attrs if name in VARIABLES else {}
            data_vars[name] = (dims, values.astype(dtype), attrs)
        return xr.Dataset(data_vars=data_vars, coords={"time": self.time, **coords})
