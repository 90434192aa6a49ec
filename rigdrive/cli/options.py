"""Options that several commands share, and the small notations that they use."""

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


def _reading(
    channels: Annotated[
        list[str] | None, option("Reading: pick and rename channels, as Fx,Kraft=Fz,LF_* or 'Fz [kN]'.", metavar="LIST")
    ] = None,
    start: Annotated[float | None, option("Reading: from this many seconds after the first sample.")] = None,
    end: Annotated[float | None, option("Reading: up to this many seconds after the first sample.")] = None,
    rate: Annotated[float | None, option("Reading: the sample rate of a file that states none.", metavar="HZ")] = None,
    resample: Annotated[float | None, option("Reading: bring all channels to this rate.", metavar="HZ")] = None,
    fill_gaps: Annotated[
        bool, option("Reading: bridge NaN and missing samples by straight lines.", "--fill-gaps")
    ] = False,
    allow_truncated: Annotated[
        bool, option("Reading: take what a file that is cut short still holds.", "--allow-truncated")
    ] = False,
    keep_padding: Annotated[
        bool, option("Reading: keep the fill of an RPC III file's last frame.", "--keep-padding")
    ] = False,
    time_column: Annotated[
        str | None, option("Reading: the column with the time, or 'none' to ignore the file's times.", metavar="NAME")
    ] = None,
    time_unit: Annotated[str | None, option("Reading: s, ms, us, ns, min or h.", metavar="UNIT")] = None,
    encoding: Annotated[
        str | None, option("Reading: the text encoding, such as cp1252 or gbk.", metavar="NAME")
    ] = None,
    separator: Annotated[str | None, option("Reading: one character, 'tab' or 'space'.", metavar="SIGN")] = None,
    decimal: Annotated[str | None, option("Reading: the decimal mark, . or ,", metavar="SIGN")] = None,
    data_line: Annotated[int | None, option("Reading: the line of the first row of numbers.")] = None,
    sheet: Annotated[str | None, option("Reading: the sheet of a workbook.", metavar="NAME")] = None,
) -> ReadOptions:
    given: dict[str, Any] = locals() | {"channels": channels or ()}
    return ReadOptions(**given)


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
