"""The Planck function, which the host's code needs in the same form."""

from ....numerics.planck import blackbody, brightness_temperature

__all__ = ["blackbody", "brightness_temperature"]
