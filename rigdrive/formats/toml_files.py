"""TOML files: profiles, jobs and duty cycles."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rigdrive.errors import InputError, concerning
from rigdrive.formats.decoding import decode_text
from rigdrive.settings import Model, validated
from rigdrive.storage import PathLike, require_file, require_version

SCHEMA_VERSION = 1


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


def load_settings(model: type[Model], path: PathLike) -> Model:
    with concerning(Path(path)):
        return validated(model, read_toml(path))
