"""TOML files of settings: profiles, jobs and duty cycles. Unknown keys are errors."""

import re
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rigdrive.errors import InputError, concerning, did_you_mean
from rigdrive.formats.decoding import decode_text
from rigdrive.storage import PathLike, require_file, require_version

SCHEMA_VERSION = 1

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


def read_toml(path: PathLike) -> dict[str, Any]:
    path = require_file(path)
    with concerning(path):
        text = re.sub(r"\r+\n?", "\n", decode_text(path.read_bytes(), str(path))).rstrip("\x1a")
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}{_syntax_hint(text, str(error))}") from error
        _require_no_escapes(content)
    require_version(path, content.get("format_version", SCHEMA_VERSION), SCHEMA_VERSION)
    return content


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
    if "\\" in line:
        return "; write Windows paths with / or inside 'single quotes'"
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return "; write numbers with a decimal point"
    if re.search("[“”„‘’\xa0]", line):
        return "; use straight quotes and plain spaces"
    return f"; check '{line.strip()[:60]}'"


def _require_no_escapes(value: Any) -> None:
    """In double quotes, TOML turns the \\t of C:\\tests into a tab without a word."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _require_no_escapes(item)
    elif isinstance(value, str) and re.match(r"([A-Za-z]:|\.\.?)[\t\n\r\b\f]", value):
        raise InputError(f"{value!r} holds a backslash code; write Windows paths with / or inside 'single quotes'")


def validated(model: type[Model], content: Any) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(_explained(error.errors()[0], content)) from error


def load_settings(model: type[Model], path: PathLike) -> Model:
    with concerning(Path(path)):
        return validated(model, read_toml(path))


def _explained(fault: Any, content: Any) -> str:
    places, table = [], content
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
