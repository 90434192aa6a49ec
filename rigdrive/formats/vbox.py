"""Racelogic VBOX text: sections in brackets, and the time of day as hhmmss.ss."""

import re
from dataclasses import replace
from pathlib import Path

from rigdrive.errors import InputError
from rigdrive.formats.clocks import attach_time
from rigdrive.formats.format import Format, Head
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.text import TextTable, text_lines
from rigdrive.formats.timing import from_clock_digits

_SECTION = re.compile(r"\[([a-z ]+)\]\s*", re.IGNORECASE)
# The standard channels have their unit at the end of their line in [header].
_UNIT_IN_HEADER = re.compile(r" (kmh|km/h|mph|knots|m/s|g|deg/s|deg|m)$", re.IGNORECASE)


def _recognises(head: Head) -> bool:
    return bool(re.search(r"^\[column names\]|\AFile created .*^\[header\]", head.text, re.MULTILINE | re.DOTALL))


def _read(path: Path, options: ReadOptions) -> list[RawChannel]:
    lines = text_lines(path, options.encoding)
    sections: dict[str, list[str]] = {}
    entries, start = list[str](), None
    for index, line in enumerate(lines):
        if title := _SECTION.fullmatch(line):
            entries = sections[title[1].lower()] = []
            if title[1].lower() == "data":
                start = index + 1
                break
        elif line.strip():
            entries.append(line.strip())
    names = " ".join(sections.get("column names", [])).split()
    if start is None or not names:
        raise InputError("it lacks its [column names] or its [data]; copy it again")
    only_data = replace(options, separator="space", data_line=max(options.data_line or 0, start + 1))
    columns = TextTable.of([""] * start + lines[start:], only_data, str(path)).columns()
    if len(columns) != len(names):
        raise InputError(f"it has {len(names)} names for {len(columns)} columns; mend its [column names]")
    labelled = [
        replace(c, name=n, unit=u) for c, n, u in zip(columns, names, _units(sections, len(names)), strict=True)
    ]
    for n, column in enumerate(labelled):
        if column.name == "time" and column.values is not None:
            labelled[n] = replace(column, unit="s", values=from_clock_digits(column.values, is_sure=True))
    # The time of a video or of a lap is no channel's clock.
    clock = options.time_column or ("time" if "time" in names else None)
    return attach_time(labelled, replace(options, time_column=clock), str(path), named=True)


def _units(sections: dict[str, list[str]], count: int) -> list[str]:
    """[channel units] often lists only some channels, and does not say which. Then it is not used."""
    listed = sections.get("channel units", [])
    for units in (listed, " ".join(listed).split()):
        if len(units) == count:
            return ["" if unit == "(null)" else unit for unit in units]
    header = sections.get("header", [])
    found = [_UNIT_IN_HEADER.search(line) for line in header] if len(header) == count else [None] * count
    return [match[1] if match else "" for match in found]


FORMAT = Format("VBOX", _recognises, _read)
