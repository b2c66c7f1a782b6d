"""The base class of all settings, and the value types that several keys share."""

from enum import IntEnum
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Stage(IntEnum):
    """The stages of one model, in order.

    A key annotated with a stage is first read there, so changing it repeats nothing earlier. A key with no
    stage counts from the first.
    """

    PREPARE = 1
    SELECT = 2
    ESTIMATE = 3
    BOOTSTRAP = 4
    INFER = 5


class Settings(BaseModel):
    """Frozen, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false.")
    return value


def _as_formula(value: Any) -> Any:
    """A list of terms is their sum."""
    is_list = isinstance(value, list | tuple) and all(isinstance(term, str | int) for term in value)
    return " + ".join(map(str, value)) or None if is_list else value


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Count = Annotated[int, BeforeValidator(_refuse_boolean)]
Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Text = Annotated[str, Field(min_length=1)]
Terms = Annotated[Text | None, BeforeValidator(_as_formula)]
Label = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, bool) else value)]
"""A level's name, which YAML may have read as a boolean or a number."""
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]
