"""What is known of a batch before any instrument is read: the profiles, and where the cloud lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....compute.backends import Backend
from ....gas.profiles import completed_profiles, gas_inputs
from ....kernels.arrays import Array, BackendArray
from ....kernels.inversion.records import Ancillary, KnownCloud
from ....kernels.inversion.view import describe_view
from ....kernels.maths.records import Progress
from ....kernels.physics.cloud.records import Extent, Layering, PhasePrior
from ....kernels.physics.cloud.sheets import arrange_cloud
from ....kernels.physics.infrared.records import Form, State, View
from ...base import Inputs, optional
from ...clouds import CloudExtents
from ..forward import Place
from .trial import Linearisation


@dataclass(frozen=True)
class Scene:
    """The atmosphere and the cloud's geometry, for each sample of one batch."""

    backend: Backend
    place: Place
    cloud: KnownCloud[BackendArray]
    sheets: BackendArray  # (sample, hypothesis, sheet, Sheet)
    adjustments: int  # how many parameters adjust the profile

    @property
    def samples(self) -> int:
        return len(self.sheets)

    @cached_property
    def at_prior(self) -> Linearisation:
        """The profiles as they were given, with each cloud at its base and with no optical depth."""
        after_base = self.adjustments + Form.width
        zeros = self.backend.full((self.samples, max(State.base, after_base)), 0)
        base = self.place.view[:, View.base : View.base + 1]
        state = self.backend.join(zeros[:, : State.base], base, zeros[:, :after_base])
        running = self.backend.full((self.samples,), Progress.RUNNING, np.int32)
        return Linearisation(place=self.place, state=state, progress=running, spectrum_progress=running)


@dataclass(frozen=True, kw_only=True)
class SceneBuilder:
    """It holds a run's assumptions about clouds, and makes each batch's Scene by them."""

    height: Array  # (level,) in m, of the completed profiles
    extents: CloudExtents
    layering: Layering
    phase_prior: PhasePrior
    hypotheses: Array  # (hypothesis,): the cloud is arranged in sheets for each of them
    cautions: int  # the bits of Quality that hold for every sample
    adjustments: int = 0  # how many parameters adjust the profile

    def condense(self, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Take from the archive's arrays what `build` needs. An instrument may replace the zenith angle."""
        ancillary: Inputs = {name: optional(arrays, name, samples) for name in Ancillary._fields}
        ancillary["zenith_angle"] = np.zeros(samples, np.float32)
        return gas_inputs(arrays, samples) | ancillary | self.extents.condense(arrays, samples)

    def build(self, backend: Backend, inputs: Inputs) -> Scene:
        """Complete a batch's profiles, describe its views, and arrange its clouds in sheets."""
        height = backend.resident(self.height)
        profiles, measured_top = completed_profiles(backend, height, inputs)
        extents, radar = self.extents(backend, inputs)
        with_top = inputs | {"cloud_top_height": extents[:, Extent.top]}
        viewed = backend.run(
            describe_view,
            profiles=profiles,
            measured_top=measured_top,
            ancillary=Ancillary._make(with_top[name] for name in Ancillary._fields),
            cautions=self.cautions,
            default_thickness=self.layering.ice_thickness,
        )
        hypotheses = backend.resident(self.hypotheses)
        phase_prior = backend.resident(self.phase_prior)
        arranged = backend.run(
            arrange_cloud,
            height=height,
            profiles=profiles,
            extents=extents,
            radar=radar,
            hypotheses=hypotheses,
            prior=phase_prior,
            layering=self.layering,
        )
        place = Place(
            profiles=profiles,
            trace_gases=backend.upload(inputs["trace_gases"]),
            view=viewed.view,
            cuts=arranged.cuts.reshape(len(arranged.cuts), -1),
        )
        cloud = KnownCloud(geometry=viewed.view, codes=viewed.codes, chances=arranged.chances)
        return Scene(
            backend=backend, place=place, cloud=cloud, sheets=arranged.sheets, adjustments=self.adjustments
        )


def for_each_fit(backend: Backend, values: BackendArray, fits_per_sample: int) -> BackendArray:
    """Repeat each sample's values for each of its fits."""
    return backend.repeat(values, fits_per_sample) if fits_per_sample > 1 else values
