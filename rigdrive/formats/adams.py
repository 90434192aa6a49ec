"""Adams tables whose columns are lettered, with a legend above. Its other tables are plain text."""

import re
from pathlib import Path

from rigdrive.formats.format import Format, Head
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.text import table_channels, text_lines

_ENTRY = re.compile(r"^\s*([A-Z]{1,2})\.\s+(\S.*?)(?:\s*\(([^()]*)\))?\s*$", re.MULTILINE)
_LEGEND_LINES = 1000


def _recognises(head: Head) -> bool:
    letters = [entry[0] for entry in _ENTRY.findall(head.text)]
    return letters[:2] == ["A", "B"] and bool(re.search(r"^\s*A\s+B\b|^\s*[A-Z]+\.\s+\.", head.text, re.MULTILINE))


def _read(path: Path, options: ReadOptions) -> list[RawChannel]:
    lines, headings = text_lines(path, options.encoding), {}
    for index, line in enumerate(lines[:_LEGEND_LINES]):
        if entry := _ENTRY.match(line):
            name, unit = (re.sub(r"\s+", "_", part or "") for part in entry.groups()[1:])
            headings[entry[1]], lines[index] = f"{name}[{unit.replace('no_units', '')}]", ""
        elif headings and line.split() == list(headings):
            lines[index] = "  ".join(headings.values())
            break
    # A table that is too wide for a line goes on below, and the text reader refuses that.
    return table_channels([" ".join(line.split()) for line in lines], options, str(path))


FORMAT = Format("Adams", _recognises, _read)
