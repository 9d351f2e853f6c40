"""Validated settings, with presets and suggestions for misspelt names."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..errors import SettingsError, suggest


def ascending(values: tuple[float, ...]) -> tuple[float, ...]:
    """Validate a setting that must hold one or more values, each larger than the last."""
    if not values or list(values) != sorted(set(values)):
        raise ValueError("give one or more values that ascend")
    return values


def _number_as_tuple(value: object) -> object:
    """Let a single number stand for a list of one."""
    return (value,) if isinstance(value, int | float) else value


# The type of a setting that is one number, or several that ascend.
Numbers = Annotated[tuple[float, ...], BeforeValidator(_number_as_tuple), AfterValidator(ascending)]


class Settings(BaseModel):
    """The base of every method's settings. A field's description is its help text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    # The paper's own choices, where the defaults depart from them.
    PAPER: ClassVar[dict[str, object]] = {}

    preset: Literal["default", "paper"] = Field(
        "default", description="'paper' takes the paper's own choices"
    )

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        """Validate a user's settings. Those that are given by name win over the preset's."""
        for name in values:
            if name not in cls.model_fields:
                raise SettingsError(f"There is no setting '{name}'. {suggest(name, cls.model_fields)}")
        preset_values = cls.PAPER if values.get("preset") == "paper" else {}
        try:
            return cls.model_validate({**preset_values, **values})
        except ValidationError as error:
            raise SettingsError(cls._explain(error, values)) from None

    @classmethod
    def _explain(cls, error: ValidationError, values: Mapping[str, object]) -> str:
        """Put the first problem that pydantic found into a message for the user."""
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return f"The settings do not fit together: {reason}."
        name = str(problem["loc"][0])
        return (
            f"The setting {name}={values.get(name)} is not valid: {reason[0].lower()}{reason[1:]}. "
            f"({name}: {cls.model_fields[name].description})"
        )
