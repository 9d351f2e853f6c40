"""The twins of Planck's law. They lie in `numerics`, since the host's code needs them in the same form."""

from ....numerics.planck import blackbody, brightness_temperature

__all__ = ["blackbody", "brightness_temperature"]
