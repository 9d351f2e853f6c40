"""The microwave forward model: gas and liquid in kernels, and a scattering layer of ice on top."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.layout import ARCHIVE_HEIGHTS, VARIABLES
from ...archive.source import Source
from ...compute.backends import Backend, get_backend
from ...gas.profiles import PROFILE_VARIABLES, completed_profiles, profile_inputs
from ...gas.standard import extend_heights
from ...kernels.arrays import Array, BackendArray
from ...kernels.methods.microwave.records import Ancillary
from ...kernels.methods.microwave.scene import microwave_scene
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.microwave.gas import microwave_absorption
from ...kernels.physics.microwave.lines import OXYGEN_LINES, VAPOUR_LINES
from ...kernels.physics.microwave.records import AtSensor, Permittivity, Sky
from ...kernels.physics.microwave.transfer import microwave_brightness
from ...numerics.planck import microwave_brightness_temperature
from ..base import Inputs, Offer, optional
from .ice import IceLayer, Views
from .settings import MicrowaveSettings

AIR_VARIABLES = PROFILE_VARIABLES[: Profile.h2o + 1]  # temperature, pressure and water vapour
SCENE_INPUTS = (*AIR_VARIABLES, *Ancillary._fields, "latitude")
_DEFAULT_HEIGHTS = ARCHIVE_HEIGHTS[:36:2]  # m: coarse levels, for an input without profiles
_PERMITTIVITIES = {
    "turner2016": Permittivity.TURNER_2016,
    "liebe1991": Permittivity.LIEBE_1991,
    "ray1972": Permittivity.RAY_1972,
}


class MicrowaveModel:
    """The upwelling brightness temperatures in one instrument's channels.

    Attributes:
        frequency: (band,), the distinct frequencies in GHz.
        band_of_channel: (channel,), each channel's index into those.
        height: (level,) in m, the input's levels and then standard ones above them.
    """

    def __init__(self, settings: MicrowaveSettings, offer: Offer) -> None:
        offer.require(("incidence_angle",), cure="Add it, or give --assume incidence_angle=DEGREES.")
        add_either = "Add one, or give the second with --assume."
        offer.require(("air_temperature",), ("surface_air_temperature",), cure=add_either)
        offer.require(("h2o_mole_fraction",), ("precipitable_water",), cure=add_either)
        self.settings = settings
        self.frequency, self.band_of_channel = np.unique(offer.axes["frequency"], return_inverse=True)
        self.height = extend_heights(offer.axes.get("height", _DEFAULT_HEIGHTS))

    @property
    def channel_frequency(self) -> Array:
        """Each channel's frequency in GHz."""
        return self.frequency[self.band_of_channel]

    @staticmethod
    def inputs(arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Return what `sky` needs of a chunk's arrays, with NaN for those that are absent."""
        ancillary = {name: optional(arrays, name, samples) for name in Ancillary._fields}
        return profile_inputs(arrays, samples) | ancillary

    def sky(self, backend: Backend, inputs: Inputs) -> Sky[BackendArray]:
        """Complete each sample's atmosphere and view, and compute the absorption by its gases."""
        height = backend.resident(self.height)
        frequency = backend.resident(self.frequency)
        profiles, measured_top = completed_profiles(backend, height, inputs)
        views = backend.run(
            microwave_scene,
            height=height,
            profiles=profiles,
            measured_top=measured_top,
            ancillary=Ancillary(
                incidence_angle=inputs["incidence_angle"],
                sensor_height=inputs["sensor_height"],
                surface_temperature=inputs["surface_temperature"],
                surface_air_temperature=inputs["surface_air_temperature"],
                precipitable_water=inputs["precipitable_water"],
                cloud_base_height=inputs["cloud_base_height"],
                cloud_top_height=inputs["cloud_top_height"],
            ),
            usual_base=self.settings.cloud_base,
            usual_thickness=self.settings.cloud_thickness,
        )
        absorption = backend.run(
            microwave_absorption,
            frequency=frequency,
            air=views.air,
            vapour_lines=backend.resident(VAPOUR_LINES),
            oxygen_lines=backend.resident(OXYGEN_LINES),
        )
        return Sky(
            height=height,
            frequency=frequency,
            band_of_channel=backend.resident(self.band_of_channel),
            temperature=views.air[:, Profile.temperature],
            absorption=absorption,
            scene=views.scene,
            permittivity=_PERMITTIVITIES[self.settings.permittivity],
        )

    def brightness(
        self, backend: Backend, inputs: Inputs, emissivity: Array, liquid_path: Array, ice_path: Array
    ) -> Array:
        """Return brightness temperatures (sample, channel) in K.

        The surface's emissivity is (sample, channel), and the two water paths are (sample,) in g m-2.
        """
        sky = self.sky(backend, inputs)
        without_ice = backend.fetch(
            backend.run(microwave_brightness, sky=sky, emissivity=emissivity, path=liquid_path)
        )
        if not (ice_path > 0).any():
            return without_ice[..., AtSensor.brightness_temperature]
        layer = IceLayer(backend, self.settings, frequency=self.frequency, bands=self.band_of_channel)
        change = layer.radiance_change(
            Views(sky=sky, emissivity=emissivity, liquid_path=liquid_path, ice_path=ice_path),
            black_body=layer.black_body(self.height, backend.fetch(sky.temperature)),
            transmittance=without_ice[..., AtSensor.transmittance],
        )
        return microwave_brightness_temperature(
            without_ice[..., AtSensor.upwelling] + change, self.channel_frequency
        )


def microwave_sky(dataset: xr.Dataset, backend: str = "auto", **settings: object) -> xr.DataArray:
    """Return upwelling brightness temperatures for a dataset in the archive layout.

    The settings are those of microwave-lwp. The dataset needs `surface_emissivity` on every sample, and may
    hold `liquid_water_path` and `ice_water_path`.
    """
    source = Source(dataset, ("surface_emissivity", *SCENE_INPUTS, "liquid_water_path", "ice_water_path"))
    model = MicrowaveModel(MicrowaveSettings.parse(settings), Offer.of(source))
    arrays = source.read(slice(0, source.shape[0]))
    samples = len(arrays["surface_emissivity"])
    brightness = model.brightness(
        get_backend(backend),
        model.inputs(arrays, samples),
        emissivity=arrays["surface_emissivity"],
        liquid_path=arrays.get("liquid_water_path", np.zeros(samples)),
        ice_path=arrays.get("ice_water_path", np.zeros(samples)),
    )
    channel_labels = {name: ("channel", labels) for name, labels in source.labels.items()}
    sample_shape = source.shape[: len(source.sample_dims)]
    return xr.DataArray(
        brightness.reshape((*sample_shape, -1)),
        coords=source.coords | channel_labels,
        dims=(*source.sample_dims, "channel"),
        name="brightness_temperature",
        attrs=VARIABLES["brightness_temperature"].attrs,
    )
