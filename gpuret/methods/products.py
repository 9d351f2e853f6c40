"""How a product's variable is described, and the variables that several methods give."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import Outcome
from ..kernels.fields import Bits, Codes


class Product(NamedTuple):
    """One variable of a product. It is float32, or a small integer if it has `flags`."""

    name: str
    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()  # those that it has besides the samples'
    standard_name: str = ""  # in the CF conventions, if they have one for it
    flags: type[Codes] | None = None  # the meanings of its codes or its bits

    @property
    def dtype(self) -> type:
        """The type in which it is stored."""
        if self.flags is None:
            return np.float32
        return np.int32 if issubclass(self.flags, Bits) else np.int8

    @property
    def attrs(self) -> dict[str, object]:
        """Its attributes, by the CF conventions."""
        attrs: dict[str, object] = {"long_name": self.long_name}
        if self.standard_name:
            attrs["standard_name"] = self.standard_name
        if self.flags is None:
            attrs["units"] = self.units
        else:
            numbers_key = "flag_masks" if issubclass(self.flags, Bits) else "flag_values"
            attrs[numbers_key] = list(self.flags.numbers.values())
            attrs["flag_meanings"] = " ".join(self.flags.numbers).lower()
        return attrs

    def with_uncertainty(self) -> tuple["Product", "Product"]:
        """Return this variable, and the one that holds its uncertainty."""
        uncertainty = Product(
            name=f"{self.name}_uncertainty",
            long_name=f"uncertainty of {self.long_name}, one standard deviation",
            units=self.units,
            dims=self.dims,
            standard_name=f"{self.standard_name} standard_error" if self.standard_name else "",
        )
        return self, uncertainty


def verdict(status: type[Outcome], quality: type[Bits]) -> tuple[Product, Product]:
    """Return the two variables that every method's products start with, for its own statuses and cautions."""
    return (
        Product(name="status", long_name="outcome of the retrieval", flags=status),
        Product(name="quality", long_name="cautions", flags=quality),
    )


OPTICAL_DEPTH = Product(
    name="optical_depth",
    long_name="cloud optical depth in the geometric limit",
    standard_name="atmosphere_optical_thickness_due_to_cloud",
)
ICE_PROBABILITY = Product(
    name="ice_probability", long_name="probability that ice has most of the optical depth"
)
EFFECTIVE_RADIUS = Product(name="effective_radius", long_name="particle effective radius", units="um")
WATER_PATH = Product(
    name="water_path",
    long_name="cloud water path",
    units="g m-2",
    standard_name="atmosphere_mass_content_of_cloud_condensed_water",
)
LIQUID_WATER_PATH = Product(
    name="liquid_water_path",
    long_name="liquid water path",
    units="g m-2",
    standard_name="atmosphere_mass_content_of_cloud_liquid_water",
)
