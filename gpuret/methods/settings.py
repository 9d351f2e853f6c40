"""Validated settings, with presets and suggestions for misspelt names."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..errors import SettingsError, suggest


def ascending(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values or list(values) != sorted(set(values)):
        raise ValueError("give one or more values that ascend")
    return values


Numbers = Annotated[
    tuple[float, ...],
    BeforeValidator(lambda given: (given,) if isinstance(given, int | float) else given),
    AfterValidator(ascending),
]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    # The paper's own choices, where the defaults depart from them.
    PAPER: ClassVar[dict[str, Any]] = {}

    preset: Literal["default", "paper"] = Field(
        "default", description="'paper' takes the paper's own choices"
    )

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Settings given by name win over the preset's."""
        for name in given:
            if name not in cls.model_fields:
                raise SettingsError(f"There is no setting '{name}'. {suggest(name, cls.model_fields)}")
        try:
            return cls.model_validate({**(cls.PAPER if given.get("preset") == "paper" else {}), **given})
        except ValidationError as error:
            problem = error.errors()[0]
            reason = problem["msg"].removeprefix("Value error, ")
            if not problem["loc"]:
                raise SettingsError(f"The settings do not fit together: {reason}.") from None
            name = str(problem["loc"][0])
            raise SettingsError(
                f"The setting {name}={given.get(name)} is not valid: {reason[0].lower()}{reason[1:]}. "
                f"({name}: {cls.model_fields[name].description})"
            ) from None
