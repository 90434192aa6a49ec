"""Validated tables of settings, with messages that name the key. Unknown keys are errors."""

import typing
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rigdrive.errors import InputError, did_you_mean

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
Seed = Annotated[int, Field(strict=True, ge=0)]
Name = Annotated[str, Field(min_length=1)]


class Settings(BaseModel):
    """A table of a TOML file. Keys, and the words that a key chooses from, may be in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = {}
        for key, value in given.items():
            name = str(key).strip().lower().replace("-", "_")
            if name not in cls.model_fields:
                hint = did_you_mean(name, cls.model_fields) or f"; the keys here are {', '.join(cls.model_fields)}"
                raise ValueError(f"the key '{key}' is unknown{hint}")
            if name in table:
                raise ValueError(f"the key '{name}' is given twice; keep one")
            is_choice = typing.get_origin(cls.model_fields[name].annotation) is typing.Literal
            table[name] = value.strip().lower() if is_choice and isinstance(value, str) else value
        return table


Model = TypeVar("Model", bound=Settings)


def validated(model: type[Model], content: Any) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(_explained(error.errors()[0], content)) from error


def _explained(fault: Any, content: Any) -> str:
    places, table = list[str](), content
    for part in fault["loc"]:
        if isinstance(part, int) and isinstance(table, list) and part < len(table):
            table = table[part]
            name = table.get("name") if isinstance(table, dict) else None
            places[-1] += f" '{name}'" if isinstance(name, str) and name else f" number {part + 1}"
        elif isinstance(part, str) and "[" not in part:
            table = table.get(part) if isinstance(table, dict) else None
            places.append(part)
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if fault["type"] == "missing":
        message = "this is missing; add it"
    elif fault["type"] != "value_error" and not isinstance(fault["input"], dict):
        message += f", not {fault['input']!r}"
    return ": ".join([", ".join(places), message]) if places else message
