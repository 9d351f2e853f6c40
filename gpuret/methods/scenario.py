"""What to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..archive.layout import VARIABLES, describe
from ..kernels.arrays import Array

_BLOCK = 256
_SITE = {"latitude": 71.3, "longitude": -156.6}


def _normals(seed: int, stream: int, numbers: Array, width: int) -> Array:
    blocks, position = np.unique(numbers // _BLOCK, return_inverse=True)
    generators = (np.random.default_rng([seed, stream, block]) for block in blocks)
    pool = np.stack([generator.standard_normal((_BLOCK, width), np.float32) for generator in generators])
    return pool[position, numbers % _BLOCK]


@dataclass(frozen=True)
class Scenario:
    """A sample depends only on the seed and its own number, so an archive can be made in any pieces."""

    numbers: Array
    seed: int = 0
    noisy: bool = True
    truth: Mapping[str, Array] = field(default_factory=dict)  # (sample,): what is not left to chance

    START, STEP = np.datetime64("2015-03-01T00:00", "ns"), np.timedelta64(5, "m")

    @property
    def moments(self) -> Array:
        """The numbers that set the time and the weather, which is the same all over a grid of truths."""
        return 0 * self.numbers if self.truth else self.numbers

    @property
    def time(self) -> Array:
        return self.START + self.STEP * self.moments

    def wander(self, stream: int, span: int, width: int, moments: Array | None = None) -> Array:
        """Standard normal numbers (width, moment) that change gradually over `span`; zero on a grid."""
        moments = self.moments if moments is None else moments
        knot, angle = moments // span, np.pi / 2 * (moments % span / span)[:, None]
        blend = np.cos(angle) * _normals(self.seed, stream, knot, width) + np.sin(angle) * _normals(
            self.seed, stream, knot + 1, width
        )
        return blend.T * (not self.truth)

    def noise(self, stream: int, width: int) -> Array:
        """Standard normal numbers (sample, width), or zeros."""
        return (
            _normals(self.seed, 100 + stream, self.numbers, width)
            if self.noisy
            else np.zeros((len(self.numbers), width), np.float32)
        )

    def choose(self, name: str, by_chance: Array) -> Array:
        return self.truth.get(name, by_chance)

    def archive(self, axes: Mapping[str, Array], **variables: Array) -> xr.Dataset:
        """Layout variables and `true_` ones, each (sample, own dimension), on the scenario's times."""
        coords = {
            name: (VARIABLES[name].dims, values, VARIABLES[name].attrs)
            for name, values in {**axes, **_SITE}.items()
        }
        data = {
            name: (
                ("time", *describe(name).dims),
                values.astype(np.int8 if name == "true_phase" else np.float32),
                VARIABLES[name].attrs if name in VARIABLES else {},
            )
            for name, values in variables.items()
        }
        return xr.Dataset(data, {"time": self.time, **coords})
