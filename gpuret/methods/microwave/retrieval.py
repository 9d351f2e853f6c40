"""Channels and steps of the microwave-lwp method."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.methods.microwave.joint import fit_path_and_surface
from ...kernels.methods.microwave.path import liquid_water_path
from ...kernels.methods.microwave.records import (
    NO_CHANNEL,
    MicrowaveResult,
    MicrowaveRules,
    PerChannel,
    SurfacePrior,
)
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval
from ..display import BRIGHTNESS_LABEL, CHANNEL_LABEL, Curves, FittedSample
from ..results import Results, by_name
from .emissivity import KnownSurface
from .forward import SCENE_INPUTS, MicrowaveModel
from .products import PRODUCTS
from .settings import MicrowaveSettings

INPUTS = ("brightness_temperature", "surface_emissivity", "surface_emissivity_uncertainty", *SCENE_INPUTS)


def _rules_for(settings: MicrowaveSettings, frequency: Array, polarization: Array) -> MicrowaveRules:
    """Choose the channels for each task, from their frequencies in GHz and their polarisations."""

    def find_channel(wanted_frequency: float, wanted_polarization: str) -> int:
        matches = np.flatnonzero((frequency == wanted_frequency) & (polarization == wanted_polarization))
        return int(matches[0]) if len(matches) else NO_CHANNEL

    nearest = int(abs(frequency - settings.frequency).argmin())
    path_frequency = frequency[nearest]
    preferred = find_channel(path_frequency, settings.polarization)
    # The atmosphere hides the surface least at the lowest frequency.
    water_frequency = frequency[polarization == "H"].min(initial=np.inf)
    return MicrowaveRules(
        path_channel=nearest if preferred == NO_CHANNEL else preferred,
        horizontal_channel=find_channel(path_frequency, "H"),
        vertical_channel=find_channel(path_frequency, "V"),
        water_horizontal_channel=find_channel(water_frequency, "H"),
        water_vertical_channel=find_channel(water_frequency, "V"),
        uses_quadratic=settings.inversion == "quadratic",
        least_emissivity=settings.least_emissivity,
        largest_polarization_ratio=settings.largest_polarization_ratio,
        detection_limit=settings.detection_limit,
        brightness_noise=settings.brightness_noise,
        surface_temperature_uncertainty=settings.surface_temperature_uncertainty,
        vapour_uncertainty=settings.vapour_uncertainty,
        cloud_temperature_uncertainty=settings.cloud_temperature_uncertainty,
        permittivity_uncertainty=settings.permittivity_uncertainty,
        usual_path=settings.usual_path,
        screen_surface=settings.screen_surface,
    )


class MicrowavePath(Retrieval):
    """The retrieval of the liquid water path over sea ice, prepared for one instrument's channels."""

    products = PRODUCTS

    def __init__(self, settings: MicrowaveSettings, offer: Offer) -> None:
        if not settings.emissivity:
            offer.require(
                ("surface_emissivity",),
                cure="Add it, or retrieve it with 'gpuret emissivity' and give --set emissivity=FILE.",
            )
        frequency = offer.axes["frequency"]
        polarization = offer.axes["polarization"]
        channels = len(frequency)
        self.model = MicrowaveModel(settings, offer)
        self.rules = _rules_for(settings, frequency, polarization)
        self.surface = KnownSurface(settings, frequency, polarization)
        self.selection = {}
        self.error_targets = {"surface_emissivity": "surface_emissivity"}
        self.assumptions = {"emissivity_departure": channels, "permittivity_error": 1}

        labels = [f"{gigahertz:g}{letter}" for gigahertz, letter in zip(frequency, polarization, strict=True)]
        self.coords = {
            "channel": xr.Variable("channel", labels, {"long_name": "frequency in GHz and polarisation"})
        }
        path_label = labels[self.rules.path_channel]
        self.provenance = {"path_channel": path_label, "gas_absorption": "Rosenkranz 1998"}
        if settings.emissivity:
            self.provenance["emissivity_source"] = (
                f"{settings.emissivity.name} (sha256 {file_digest(settings.emissivity)})"
            )
            if np.isnan(self.surface.monthly.mean[:, self.rules.path_channel]).all():
                raise InputError(
                    f"{settings.emissivity}: 'surface_emissivity' lacks {path_label}. "
                    "Make the file from this instrument's data."
                )

        # A level holds about a dozen values of profiles, and two absorptions for each band. A sample also has
        # two matrices over the channels. All are float32.
        values_per_level = 12 + 2 * len(self.model.frequency)
        self.bytes_per_sample = 4 * (len(self.model.height) * values_per_level + 2 * channels**2)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Gather the measurement, the atmosphere and the surface's prior."""
        measurement = {
            "brightness_temperature": arrays["brightness_temperature"],
            "permittivity_error": np.zeros((samples, 1), np.float32),
        }
        return self.model.inputs(arrays, samples) | self.surface(arrays) | measurement

    def curves(self, sample: FittedSample) -> Curves:
        """Return the measured brightness temperatures, and the model's for the retrieved path."""
        model = self.model.brightness(
            sample.backend,
            dict(sample.inputs),
            emissivity=sample.measured("surface_emissivity")[np.newaxis],
            liquid_path=sample.product["liquid_water_path"].values.reshape(1),
            ice_path=np.zeros(1),
        )
        return Curves(
            abscissa=sample.product["channel"].values,
            measured=sample.measured("brightness_temperature"),
            model=model[0],
            abscissa_label=CHANNEL_LABEL,
            ordinate_label=BRIGHTNESS_LABEL,
        )

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit all channels together, and then screen each sample and give its products."""
        sky = self.model.sky(backend, inputs)
        measured = backend.upload(inputs["brightness_temperature"])
        surface = backend.upload(
            SurfacePrior(
                emissivity=inputs["surface_emissivity"],
                uncertainty=inputs["surface_emissivity_noise"],
                covariance_root=inputs["emissivity_root"],
                is_learnt=inputs["is_learnt"],
                departure=inputs["emissivity_departure"],
            )
        )
        fitted = backend.run(
            fit_path_and_surface, sky=sky, measured=measured, surface=surface, rules=self.rules
        )
        results = backend.run(
            liquid_water_path,
            sky=sky,
            measured=measured,
            emissivity=fitted.assumed_emissivity,
            surface=surface,
            joint_fits=fitted.joint_fits,
            absorption_error=inputs["permittivity_error"],
            rules=self.rules,
        )
        per_channel_widths = dict.fromkeys(PerChannel.widths, len(self.model.band_of_channel))
        return by_name(results, MicrowaveResult.widths | per_channel_widths)
