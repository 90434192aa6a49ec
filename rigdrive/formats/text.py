"""Tables of text, as loggers and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.formats.decoding import decode_text
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, attach_time
from rigdrive.formats.text_cells import (
    CLOCK,
    MISSING,
    NUMBER,
    TEXT,
    WHITESPACE,
    clock_seconds,
    decimal_mark,
    kind_of,
    parse_number,
    split_cells,
)
from rigdrive.formats.text_layout import Layout, find_layout, fit_of, is_filler
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.tables import excel_ready, spreadsheet_text

_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\ufeff": "", "\u200b": ""}
_DECIMAL_SAMPLE_ROWS = 2000
_LONGEST_FOOTER = 50
_WRITE_ROWS = 20_000


def text_lines(path: Path, encoding: str | None) -> list[str]:
    text = decode_text(path.read_bytes(), str(path), encoding).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            "it is neither text nor a format that rigdrive knows; see docs/formats.md, or give its --encoding"
        )
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def read_text(path: Path, options: ReadOptions) -> list[RawChannel]:
    return table_channels(text_lines(path, options.encoding), options, str(path))


def table_channels(lines: list[str], options: ReadOptions, source: str) -> list[RawChannel]:
    table = TextTable.of(lines, options, source)
    columns, named, empty_lines = table.columns(), table.has_names, table.empty_lines
    if named and not columns[0].name and _is_counter(columns[0].values) and len(columns) > 1:
        warn(f"{source}: the first column has no name and only counts the rows, so it is left out")
        columns = columns[1:]
    clock = next((column for column in columns if column.unit == CLOCK), None)
    columns = [replace(c, name=c.name or "time", unit="s") if c.unit == CLOCK else c for c in columns]
    channels = attach_time(columns, options, source, named) if named or not clock else []
    if clock and not any(channel.time is not None for channel in channels):
        channels = attach_time(columns, replace(options, time_column=clock.name or "time"), source, named=True)
    if empty_lines and not any(channel.time is not None for channel in channels):
        warn(
            f"{source}: {len(empty_lines)} empty row(s) are skipped, the first on line {empty_lines[0]}; "
            "no time column shows whether samples are missing there"
        )
    return channels


def _is_counter(values: Array | None) -> bool:
    return values is not None and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


@dataclass(frozen=True)
class TextTable:
    """The rows of data as text, with the `numbers` of their lines and those of the empty lines among them."""

    layout: Layout
    body: list[str]
    numbers: Sequence[int]
    empty_lines: list[int]
    decimal: str

    @classmethod
    def of(cls, lines: list[str], options: ReadOptions, source: str) -> "TextTable":
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
            options, lines = replace(options, separator=options.separator or declared[1]), ["", *lines[1:]]
        lines = [line if line.isascii() else _plain_signs(line) for line in lines]
        layout = find_layout(lines, options, source)
        end = _end_of_data(lines, layout, options, source)
        body, numbers = lines[layout.first_line : end], range(layout.first_line + 1, end + 1)
        fillers = {
            n
            for n, line in zip(numbers, body, strict=True)
            if line[:1] not in "-0123456789" or not line
            if is_filler(line)
        }
        if fillers:
            numbers = [number for number in numbers if number not in fillers]  # type: ignore[assignment]
            body = [lines[number - 1] for number in numbers]
        if not body:
            raise InputError("it holds no rows of numbers; check --data-line")
        empty = sorted(number for number in fillers if not lines[number - 1].strip(' \t,;|"'))
        return cls(layout, body, numbers, empty, options.decimal or _decimal(body, layout))

    @property
    def has_names(self) -> bool:
        return self.layout.names is not None

    def labels(self) -> list[str]:
        """The first cell of each row, as it is written."""
        return [split_cells(line, self.layout.separator)[0] for line in self.body]

    def columns(self) -> list[RawChannel]:
        layout, body, numbers, decimal = self.layout, self.body, self.numbers, self.decimal
        values, faults = _read_quickly(body, layout, decimal), dict[int, str]()
        if values is None:
            values, faults = _read_cell_by_cell(body, numbers, layout, decimal)
        names = layout.names or [""] * len(layout.kinds)
        return [
            RawChannel(names[n], CLOCK if kind == CLOCK else layout.units[n], values.get(n), fault=faults.get(n, ""))
            for n, kind in enumerate(layout.kinds)
            if kind != MISSING or names[n] or (n in values and np.isfinite(values[n]).any())
        ]


def _plain_signs(line: str) -> str:
    """Typographic minus signs and spaces in numbers. Rows of names stay as they are."""
    return (
        line
        if re.search(r"[^\W\deE]{2}", line)
        else line.translate({ord(sign): plain for sign, plain in _LOOKALIKES.items()})
    )


def _end_of_data(lines: list[str], layout: Layout, options: ReadOptions, source: str) -> int:
    """Leave out a footer, and deal with a last row that was cut."""
    end, footer = len(lines), list[int]()
    leading = next(index for index, kind in enumerate(layout.kinds) if kind not in (TEXT, MISSING))
    while end > layout.first_line + 1:
        line = lines[end - 1]
        if not is_filler(line):
            cells = split_cells(line, layout.separator)
            starts_with_word = any(
                re.match(r"[^\W\d]|[*<=\[]|--", c) and kind_of(c) == TEXT for c in cells[leading : leading + 1] or cells
            )
            has_data = fit_of(line, layout.separator, layout.kinds)[0] > 0
            is_sample = (
                has_data
                and len(layout.kinds) > 1
                and not re.match(
                    r"(total|sum|mean|average|avg|min|max|std|rms|count|rows|samples|end|mittel)",
                    cells[0],
                    re.IGNORECASE,
                )
            )
            if not starts_with_word or is_sample or len(footer) >= _LONGEST_FOOTER:
                break
            footer.append(end)
        end -= 1
    if footer:
        warn(
            f"{source}: the text from line {footer[-1]} on ('{lines[footer[-1] - 1][:40]}') is no data and is left out"
        )
    cells = split_cells(lines[end - 1], layout.separator)
    if len(cells) < _needed_cells(layout) and end > layout.first_line + 1:
        if not options.allow_truncated:
            raise InputError(
                f"it is cut short, as its last row (line {end}) has {len(cells)} of {_needed_cells(layout)} cells; "
                "copy it again, or drop that row with --allow-truncated"
            )
        warn(f"{source}: it is cut short; its last row (line {end}) is left out")
        return end - 1
    return end


def _needed_cells(layout: Layout) -> int:
    return max(index for index, kind in enumerate(layout.kinds) if kind == NUMBER) + 1


def _decimal(body: Sequence[str], layout: Layout) -> str:
    rows = [split_cells(line, layout.separator) for line in body[:: -(-len(body) // _DECIMAL_SAMPLE_ROWS)]]
    numeric = [index for index, kind in enumerate(layout.kinds) if kind == NUMBER][:64]
    columns = ([row[n] for row in rows if n < len(row) and kind_of(row[n]) == NUMBER] for n in numeric)
    return decimal_mark(columns, layout.separator)


def _read_quickly(body: list[str], layout: Layout, decimal: str) -> dict[int, Array] | None:
    """numpy's parser, for tables without a blemish. None sends the table to the reader that can name the cell."""
    if decimal == ",":
        if layout.separator == "," or (CLOCK not in layout.kinds and any("." in line for line in body)):
            return None
        if CLOCK in layout.kinds and len({line.count(".") for line in body}) > 1:
            return None
        body = [line.replace(",", ".") for line in body]
    types = {NUMBER: "f8", CLOCK: f"U{min(len(body[0]) + 8, 40)}"}
    row_type = np.dtype([(str(n), types.get(kind, "U1")) for n, kind in enumerate(layout.kinds)])
    delimiter = None if layout.separator == WHITESPACE else layout.separator
    try:
        table = np.loadtxt(body, row_type, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
    except (ValueError, TypeError):
        return None
    blanks = [table[str(n)] for n, kind in enumerate(layout.kinds) if kind == MISSING]
    if len(table) != len(body) or any((np.strings.strip(column) != "").any() for column in blanks):
        return None
    return {
        n: table[str(n)] if kind == NUMBER else clock_seconds(table[str(n)])
        for n, kind in enumerate(layout.kinds)
        if kind in types
    }


def _read_cell_by_cell(
    body: list[str], numbers: Sequence[int], layout: Layout, decimal: str
) -> tuple[dict[int, Array], dict[int, str]]:
    width, needed, rows = len(layout.kinds), _needed_cells(layout), []
    for number, line in zip(numbers, body, strict=True):
        cells = split_cells(line, layout.separator)
        if len(cells) < needed or any(cells[width:]):
            raise InputError(
                f"line {number} has {len(cells)} cell(s) where the table has {width} ('{line[:40]}'); "
                "mend that line, or name the first row of data with --data-line"
            )
        rows.append(cells[:width] + [""] * (width - len(cells)))
    values, faults = {}, {}
    for n, column in enumerate(zip(*rows, strict=True)):
        if layout.kinds[n] == CLOCK:
            values[n] = clock_seconds(column)
        elif layout.kinds[n] == NUMBER or (layout.kinds[n] == MISSING and NUMBER in map(kind_of, set(column))):
            parsed = [parse_number(cell, decimal) for cell in column]
            values[n] = np.array(parsed, dtype=float)
            if None in parsed:
                row, name = parsed.index(None), f"'{layout.names[n]}'" if layout.names else n + 1
                faults[n] = (
                    f"line {numbers[row]}, column {name}: '{column[row][:40]}' is no number with the decimal mark "
                    f"'{decimal}'; mend the cell, check --decimal, or leave the column out with --channels"
                )
    return values, faults


def write_csv(history: TimeHistory, path: Path) -> None:
    """One header row, the time first, and every number with the digits that give it back exactly."""
    header = io.StringIO()
    headings = [
        f"{name} [{unit}]" if unit or name.endswith(("]", ")")) or " / " in name else name
        for name, unit in zip(history.names, history.units, strict=True)
    ]
    csv.writer(header, lineterminator="\n").writerow(
        ["time [s]", *(spreadsheet_text(" ".join(h.splitlines())) for h in headings)]
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(excel_ready(header.getvalue()))
        for start in range(0, history.samples, _WRITE_ROWS):
            block = history.data[:, start : start + _WRITE_ROWS]
            time = np.arange(start, start + block.shape[1]) / history.sample_rate
            file.writelines(",".join(map(repr, row)) + "\n" for row in np.vstack([time, block]).T.tolist())
