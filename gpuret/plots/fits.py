"""Measurements beside the model: one sample's fit, and the arches of a lookup table of emissivities."""

import json
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..api import retrieve
from ..archive.profiles import IN_MEMORY, RetrievedProfiles
from ..compute.backends import get_backend
from ..errors import InputError, SettingsError
from ..kernels.codes import Outcome
from ..methods import METHOD_MODULES, get_method
from ..methods.display import Curves, FittedSample
from ..results.reading import flag_codes, has_dates
from ..storage.locations import Location
from . import style

_MOST_POINTS = 20_000
_ARCH_RADII = (3, 5, 8, 12, 20, 40)  # um
_MOST_MARKERS = 100  # a model with more points is drawn as a line


def _draw_arch(panel: Axes, table: xr.Dataset, material: str, radius: float) -> None:
    """Draw the curve that clouds of one radius follow as their optical depth grows."""
    transmittance = (
        table["transmittance"].sel(material=material).sel(effective_radius=radius, method="nearest")
    )
    emissivity = 1 - transmittance.values  # (optical depth, wavenumber)
    difference = emissivity[:, 0] - emissivity[:, 1]
    panel.plot(emissivity[:, 0], difference, color="#777777", linewidth=0.8)
    peak = abs(difference).argmax()
    label = f"{float(transmittance['effective_radius']):.0f} \N{MICRO SIGN}m"
    panel.annotate(label, (emissivity[peak, 0], difference[peak]), fontsize="small")


def arches(product: xr.Dataset) -> Figure:
    """Draw the samples on the arches of Garrett and Zhao 2013, of a cloud over an equally warm surface."""
    method = get_method(product.attrs["method"])
    if method.arches is None:
        with_arches = " and ".join(name for name in METHOD_MODULES if get_method(name).arches)
        raise SettingsError(f"Only {with_arches} has arches, not {method.name}. Choose another --kind.")
    table = method.arches(method.settings.parse(json.loads(product.attrs["settings"])))
    step = 1 + product["status"].size // _MOST_POINTS
    product = product.isel(dict.fromkeys(product["status"].dims[:1], slice(None, None, step)))

    figure, axes = style.panels(style.title_of(product), rows=1, columns=2, size=(5, 4), sharey=True)
    phase_codes = flag_codes(product["phase"])
    materials = {"liquid": "liquid at 253 K", "ice": "ice"}
    for panel, (phase, material) in zip(axes, materials.items(), strict=True):
        for radius in _ARCH_RADII:
            _draw_arch(panel, table, material, radius)
        for shown_phase in (phase, "uncertain"):
            is_shown = product["phase"].values == phase_codes[shown_phase]
            panel.plot(
                product["emissivity"].values[is_shown],
                product["emissivity_difference"].values[is_shown],
                ".",
                color=style.PHASE_COLOURS[shown_phase],
                markersize=4,
                label=shown_phase,
                rasterized=True,
            )
        panel.set(title=material, xlabel="effective emissivity at 862.5 cm-1 (1)", xlim=(0, 1))
        panel.legend(frameon=False)
    axes[0].set_ylabel("less that at 935.8 cm-1 (1)")
    return figure


def _curves(product: xr.Dataset, archive: xr.Dataset) -> Curves:
    """Ask the method for the measurement and the model of a product and an archive that hold one sample."""
    method = get_method(product.attrs["method"])
    settings = json.loads(product.attrs["settings"])
    assume = json.loads(product.attrs["assumptions"])
    profiles = product.attrs.get("profiles")
    if profiles == IN_MEMORY:
        raise SettingsError(
            "The product does not know where its profiles are. Make it from a stored product of them."
        )
    if "radiometer_offset" in product:  # one sample alone cannot find the offsets again
        settings["brightness_offset"] = np.nan_to_num(product["radiometer_offset"].values).tolist()

    def retrieve_residuals() -> xr.Dataset:
        with_residuals = settings | {"residuals": True}
        return retrieve(archive, method.name, "cpu", assume=assume, profiles=profiles, **with_residuals)

    supplements = [RetrievedProfiles(Location.of(profiles))] if profiles else []
    source = method.open(archive, assume, supplements=supplements)
    retrieval = method.prepare_for(method.settings.parse(settings), source)
    backend = get_backend("cpu")
    sample = FittedSample(
        backend=backend,
        inputs=retrieval.condense(backend, source.read(slice(0, 1)), samples=1),
        axes=source.axes,
        product=product,
        retrieve_residuals=retrieve_residuals,
    )
    return retrieval.curves(sample)


def _measurement_of(product: xr.Dataset, archive: xr.Dataset, place: dict[Hashable, int]) -> xr.Dataset:
    """Return the archive's sample that belongs to the product's, which lay at `place` in the product."""
    if "time" in place and has_dates(archive):  # the run may have covered only a period
        rows = np.flatnonzero(archive["time"].values == product["time"].values)
        if not len(rows):
            raise InputError(
                f"The archive has no 'time' {product['time'].values}. Give the product's own with --archive."
            )
        if place["time"] not in rows:
            place = place | {"time": int(rows[0])}
    return archive.isel({dim: [index] for dim, index in place.items()}, missing_dims="ignore").load()


def sample_fit(product: xr.Dataset, archive: xr.Dataset, sample: int) -> Figure:
    """Draw one sample's measurement, model and residual. `sample` counts through the product from 0."""
    status = product["status"]
    if not 0 <= sample < status.size:
        raise SettingsError(f"There is no sample {sample}. Give a number from 0 to {status.size - 1}.")
    place = dict(zip(status.dims, map(int, np.unravel_index(sample, status.shape)), strict=True))
    product = product.isel(place).load()
    if product["status"] != Outcome.OK:
        word = next(word for word, code in flag_codes(status).items() if code == product["status"])
        raise SettingsError(
            f"Sample {sample} has no fit: its status is {word}. Choose one whose status is ok."
        )
    if get_method(product.attrs["method"]).arches:  # such a method's fit is a place among its arches
        return arches(product.expand_dims("sample"))

    curves = _curves(product, _measurement_of(product, archive, place))
    title = f"{style.title_of(product)}, sample {sample}"
    figure, (top, bottom) = style.panels(title, rows=2, size=(9, 2.6), sharex=True)
    top.plot(curves.abscissa, curves.measured, ".", color=style.BLUE, label="measured")
    model_style = "-" if len(curves.abscissa) > _MOST_MARKERS else "_"
    top.plot(
        curves.abscissa,
        curves.model,
        model_style,
        color=style.ORANGE,
        linewidth=0.8,
        markersize=10,
        label="model",
    )
    top.set_ylabel(curves.ordinate_label)
    top.legend(**style.OUTSIDE)
    bottom.axhline(0, color=style.GREY)
    bottom.plot(curves.abscissa, curves.measured - curves.model, ".", color=style.BLUE)
    unit = curves.ordinate_label[curves.ordinate_label.index("(") :]
    bottom.set(xlabel=curves.abscissa_label, ylabel=f"residual {unit}")
    return figure
