"""How a method, or a user, describes an error of an input or a setting."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class ErrorSource(BaseModel):
    """One error that Monte Carlo draws. Its size is given by either `sigma` or `covariance`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # The name of an input, or of a numeric setting.
    variable: str
    # One standard deviation, in the variable's unit. A list runs over the variable's own dimensions, and
    # "noise" takes it from the input's `_noise` variable.
    sigma: float | list[float] | list[list[float]] | Literal["noise"] | None = None
    # Whether the size is instead a share of the variable's value.
    relative: bool = False
    # The correlation between channels or levels. "view" is independent between views, and full within each.
    correlation: Literal["independent", "full", "view"] = "independent"
    # In place of `correlation`: the correlation length of a profile's errors at the ground, in m.
    correlation_height: float | None = Field(default=None, gt=0)
    # A profile is perturbed only above this height, in m.
    above: float | None = None
    # In place of `sigma`: the covariance over the variable's own dimension.
    covariance: list[list[float]] | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        has_one_size = (self.sigma is None) != (self.covariance is None)
        is_negative = isinstance(self.sigma, float) and self.sigma < 0
        if is_negative or not has_one_size:
            raise ValueError("give either a sigma that is not negative, or a covariance")
        return self


ErrorSources = dict[str, ErrorSource]  # by the name that each has in an error budget
