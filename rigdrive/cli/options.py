"""Options that several commands share, and the small notations that they use."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from rigdrive.errors import InputError
from rigdrive.formats.options import ReadOptions


def option(help: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=help, metavar=metavar)


def argument(help: str, metavar: str) -> Any:
    return typer.Argument(help=help, metavar=metavar, show_default=False)


Json = Annotated[bool, option("Print the result as JSON.", "--json")]
Accept = Annotated[bool, option("Take a recording that looks faulty. An overload is never overruled.", "--accept")]
Force = Annotated[bool, option("Replace existing files.", "--force")]
Float = Annotated[bool, option("Write RPC III as 32-bit floats, not 16-bit counts.", "--float")]
Output = Annotated[
    Path, option("The file to write; the format follows the extension.", "--output", "-o", metavar="FILE")
]
Report = Annotated[Path | None, option("Also write an HTML report.", metavar="FILE.html")]
Slope = Annotated[float, option("The S-N slope of the pseudo-damage.")]
Seed = Annotated[int, option("The seed of everything random.", "--seed")]
Rig = Annotated[str, option("A profile's path, or a shipped profile's name.", "--rig", metavar="PROFILE")]
OptionalRig = Annotated[
    str | None, option("A profile's path, or a shipped profile's name.", "--rig", metavar="PROFILE")
]
Groups = Annotated[
    list[str] | None,
    option("Channels that combine, such as one wheel's; * is a wildcard. Repeatable.", "--group", metavar="A,B,..."),
]
Residue = Annotated[str, option("half, repeat or discard.", metavar="RULE")]
GoalKm = Annotated[float | None, option("The field distance to be reached.")]
KmPerYear = Annotated[float | None, option("Give the life in years too, at this distance a year.")]
HoursPerYear = Annotated[float | None, option("The same, at this many hours a year.")]
Csv = Annotated[Path | None, option("Also write the table as CSV.", "--csv", metavar="FILE")]
Command = Callable[..., None]


def shared(name: str, build: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and pass it what `build` makes of them as `name`."""
    extra = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            built = build(**{key: given.pop(key) for key in extra})
            command(**given, **{name: built})

        own = [parameter for key, parameter in inspect.signature(command).parameters.items() if key != name]
        parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *extra.values())]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _reading(**given: Any) -> ReadOptions:
    return ReadOptions(channels=given.pop("channels") or (), **given)


def _reading_parameter(declared: dataclasses.Field[Any]) -> inspect.Parameter:
    kind, default = (list[str] | None, None) if declared.default == () else (declared.type, declared.default)
    flags = ["--" + declared.name.replace("_", "-")] if kind is bool else []
    described = option(f"Reading: {declared.metadata['help']}", *flags, metavar=declared.metadata["metavar"])
    return inspect.Parameter(
        declared.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, described]
    )


_reading.__signature__ = inspect.Signature([*map(_reading_parameter, dataclasses.fields(ReadOptions))])  # type: ignore[attr-defined]
reads_files = shared("reading", _reading)


def number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag}: '{text}' is no number; write it with a decimal point")
    return value


def numbers(text: str, flag: str, form: str) -> list[float]:
    """As many numbers as `form` shows, such as LOW:HIGH."""
    parts = text.split(":")
    if len(parts) != form.count(":") + 1:
        raise InputError(f"{flag} takes {form}, not '{text}'")
    return [number(part, flag) for part in parts]


def number_list(text: str | None, flag: str) -> list[float] | None:
    return None if text is None else [number(part, flag) for part in text.split(",")]


def span(text: str, flag: str, form: str = "LOW:HIGH") -> tuple[float, float]:
    low, high = numbers(text, flag, form)
    return low, high


def assignment(text: str, flag: str, form: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign or not name.strip():
        raise InputError(f"{flag} takes {form}, not '{text}'")
    return name.strip(), value.strip()


def named_numbers(texts: Sequence[str] | None, flag: str) -> dict[str, float]:
    return {
        name: number(value, flag) for name, value in (assignment(text, flag, "NAME=NUMBER") for text in texts or ())
    }


def plain_and_named(texts: Sequence[str] | None, flag: str) -> tuple[float | None, dict[str, float]]:
    """An option that takes a number for all channels, or NAME=NUMBER for one."""
    plain = [number(text, flag) for text in texts or () if "=" not in text]
    return (plain[-1] if plain else None), named_numbers([text for text in texts or () if "=" in text], flag)


def channel_list(texts: Sequence[str] | None, names: Sequence[str]) -> list[str]:
    from rigdrive.formats.selection import pick_channels

    return [names[pick.index] for pick in pick_channels(names, [""] * len(names), texts, "")] if texts else []


def channel_groups(texts: Sequence[str] | None, names: Sequence[str]) -> list[list[str]]:
    return [channel_list([text], names) for text in texts or ()]
