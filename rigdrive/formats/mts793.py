"""The text of MTS 793's data acquisition: blocks, each with a title, names, units and rows."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from rigdrive.errors import InputError, quoted, warn
from rigdrive.formats.format import Format
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.text import table_channels, text_lines
from rigdrive.formats.text_cells import split_cells
from rigdrive.formats.timing import named_as_time

_ROW = re.compile(r'\s*"?[+-]?[.,]?\d')
# A block's title is the line that says when it was written.
_STAMP = re.compile(r"\w:[\t;,]\s*\d")
_DECIMAL_FIELD = 5


@dataclass
class _Table:
    """The blocks of one title and one header. All are indices of lines."""

    header: range
    rows: list[int] = field(default_factory=list)


def _read(path: Path, options: ReadOptions) -> list[RawChannel]:
    lines = text_lines(path, options.encoding)
    separator = next((sign for sign in "\t;" if any(sign in line for line in lines[1:50])), ",")
    tables = _tables(lines, separator)
    if not tables:
        raise InputError("it holds no block of data; check that the acquisition was running")

    def names(table: _Table) -> list[str]:
        return split_cells(lines[table.header[0]], separator)

    def has_time(table: _Table) -> bool:
        units = split_cells(lines[table.header[1]], separator)
        return any(named_as_time(name, unit)[0] for name, unit in zip(names(table), units, strict=False))

    chosen = next((table for table in tables if (options.data_line or 0) - 1 in table.rows), None)
    if options.data_line and not chosen:
        raise InputError(f"line {options.data_line} is no row of numbers; give --data-line a table's first row")
    chosen = chosen or max(tables, key=lambda table: (has_time(table), len(table.rows)))
    for other in (table for table in tables if table is not chosen):
        warn(
            f"{path}: a further table of {len(other.rows)} row(s), with {quoted(filter(None, names(other)), 4)}, is "
            f"left out; --data-line {other.rows[0] + 1} reads that one instead"
        )
    # The other lines become comments, so that a message still names the right line.
    kept = ["#"] * len(lines)
    for index in (*chosen.header, *chosen.rows):
        kept[index] = lines[index]
    # In brackets, any word is known for a unit.
    kept[chosen.header[1]] = separator.join(
        unit and f"[{unit}]" for unit in split_cells(lines[chosen.header[1]], separator)
    )
    stated = lines[0].split("|")[_DECIMAL_FIELD : _DECIMAL_FIELD + 1]
    decimal = options.decimal or (stated[0] if stated in (["."], [","]) else None)
    first = options.data_line or chosen.rows[0] + 1
    kept[chosen.header.stop : first - 1] = ["#"] * (first - 1 - chosen.header.stop)
    return table_channels(kept, replace(options, separator=separator, decimal=decimal, data_line=first), str(path))


def _tables(lines: list[str], separator: str) -> list[_Table]:
    tables: dict[tuple[str, ...], _Table] = {}
    table, words = None, 0
    for index, line in enumerate(lines):
        if not line.strip(" \t;,"):
            words = 0
        elif not _ROW.match(line):
            words += 1
            if words > 1:
                table = None
            elif table and lines[index - 1].strip(" \t;,") and index + 1 < len(lines) and _ROW.match(lines[index + 1]):
                # A single line of words among numbers is a damaged row, which the table reader names.
                table.rows.append(index)
                words = 0
        else:
            if words >= 2:
                stamped = (above for above in lines[index - words : index - 2] if _STAMP.search(above))
                title = split_cells(next(stamped, ""), separator)[0]
                header = range(index - 2, index)
                table = tables.setdefault(
                    tuple(" ".join(text.split()) for text in (title, *(lines[n] for n in header))), _Table(header)
                )
            if table:
                table.rows.append(index)
            words = 0
    return list(tables.values())


FORMAT = Format("MTS 793", lambda head: head.text.lstrip('"').startswith("MTS793|"), _read)
