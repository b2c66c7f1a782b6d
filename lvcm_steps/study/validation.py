"""Validate keys against a settings class, and word what is wrong for the person who typed them."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lvcm_steps.errors import StudyError, quoted, suggestion
from lvcm_steps.study.base import Settings
from lvcm_steps.study.model import ModelSettings
from lvcm_steps.study.registry import METHODS
from lvcm_steps.study.simulation import DESIGNS, SimulationSettings

S = TypeVar("S", bound=Settings)


def validate(kind: type[S], keys: Any, place: str = "") -> S:
    """`keys` as settings. `place` is their dotted path in the study file."""
    require_mapping(keys, place)
    try:
        return kind.model_validate(dict(keys))
    except ValidationError as error:
        raise StudyError(_explain(kind, keys, error.errors(), place)) from None


def validate_model(keys: Any, place: str = "") -> ModelSettings:
    """The settings of one model, of the class that its `method` names."""
    require_mapping(keys, place)
    method = keys.get("method")
    if method is None:
        raise StudyError(_at(place, f'the key "method" is missing. The methods are {quoted(METHODS)}.'))
    if not isinstance(method, str) or method not in METHODS:
        raise StudyError(_at(place, f'there is no method "{method}". {suggestion(method, METHODS)}'))
    known_keys = METHODS[method].model_fields
    for key in keys:
        owners = [name for name, other in METHODS.items() if key in other.model_fields]
        if owners and key not in known_keys:
            raise StudyError(
                _at(place, f'"{method}" does not use the key "{key}", which is for {quoted(owners)}. ')
                + suggestion(key, known_keys)
            )
    return validate(METHODS[method], keys, place)


def validate_simulation(keys: Any) -> SimulationSettings:
    require_mapping(keys, "simulate")
    design = keys.get("design", "custom")
    if not isinstance(design, str) or design not in DESIGNS:
        raise StudyError(f'simulate.design: there is no design "{design}". {suggestion(design, DESIGNS)}')
    return validate(DESIGNS[design], keys, "simulate")


def require_mapping(keys: Any, place: str) -> None:
    if not isinstance(keys, Mapping):
        found = "nothing" if keys is None else repr(keys)[:60]
        raise StudyError(_at(place, f'expected lines of the form "key: value", but found {found}.'))


def _at(place: str, message: str) -> str:
    return f"{place}: {message}" if place else message


def _explain(kind: type[Settings], keys: Any, errors: list[ErrorDetails], place: str) -> str:
    # A misspelt key also leaves the right one missing, so unknown keys are reported first.
    first = min(errors, key=lambda error: (error["type"] != "extra_forbidden", -len(_path(keys, error))))
    # Every other form of a key fails too when a list is too long, and says less.
    first = next((error for error in errors if error["type"] == "too_long"), first)
    path = _path(keys, first)
    if first["type"] == "extra_forbidden":
        key = path.pop()
        problem = f'unknown key "{key}". {suggestion(key, _valid_keys(kind, path))}'
    elif first["type"] == "missing":
        problem = f'the key "{first["loc"][-1]}" is missing.'
    elif first["type"] == "too_long":
        problem = f"it has {len(first['input']):,} entries, and may have at most {first['ctx']['max_length']}."
    elif first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    else:
        problem = _wrong_value([error for error in errors if _path(keys, error) == path])
    return _at(".".join(filter(None, [place, *path])), problem)


def _path(keys: Any, error: ErrorDetails) -> list[str]:
    """The error's location as the user wrote it, without pydantic's labels for the branches of a union."""
    path = []
    for part in error["loc"]:
        in_list = isinstance(keys, list | tuple) and isinstance(part, int) and part < len(keys)
        if in_list or (isinstance(keys, Mapping) and part in keys):
            keys = keys[part]
            path.append(str(part))
    return path


def _wrong_value(errors: list[ErrorDetails]) -> str:
    value = errors[0]["input"]
    found = "an empty value" if value is None else f'"{str(value)[:60]}"'
    if [error["type"] for error in errors] == ["literal_error"] and isinstance(value, str):
        choices = errors[0]["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{found} is not a choice. {suggestion(value, choices)}"
    wants = dict.fromkeys(_want(error) for error in errors)
    return f"{found} is not allowed. It should {', or '.join(wants)}."


def _want(error: ErrorDetails) -> str:
    plain = {
        "dict_type": "be a mapping such as {name: value}",
        "model_type": "be a mapping such as {name: value}",
        "tuple_type": "be a list",
        "string_type": "be text",
    }
    if error["type"].startswith("int_"):
        return "be a whole number"
    if error["type"].startswith("float_"):
        return "be a number"
    return plain.get(error["type"], error["msg"].partition(" should ")[2] or error["msg"])


def _valid_keys(kind: type[Settings], path: list[str]) -> list[str]:
    kinds = [kind]
    for part in path:
        fields = [kind.model_fields[part] for kind in kinds if part in kind.model_fields]
        # A part that is no field is a user's own name or a list position, and changes nothing.
        kinds = [inner for field in fields for inner in _settings_in(field.annotation)] or kinds
    return [field.alias or name for kind in kinds for name, field in kind.model_fields.items()]


def _settings_in(annotation: Any) -> Iterator[type[Settings]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Settings):
        yield annotation
    for argument in get_args(annotation):
        yield from _settings_in(argument)
