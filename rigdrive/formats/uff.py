"""Universal File Format, dataset 58 and 58b, through pyuff."""

import contextlib
import io
import itertools
import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, import_extra, warn
from rigdrive.formats.decoding import decode_label
from rigdrive.formats.format import Format, Head, foreign_parser, relay
from rigdrive.formats.options import ReadOptions, WriteOptions
from rigdrive.formats.raw import RawChannel, numeric, over_other_axis, stepped
from rigdrive.formats.timing import time_unit_of
from rigdrive.formats.uff_units import apply_system
from rigdrive.signals.history import Provenance, TimeHistory
from rigdrive.storage import plain, provenance_from
from rigdrive.version import __version__

GENERAL, TIME_RESPONSE, FREQUENCY_RESPONSE, ORDINARY_COHERENCE, MULTIPLE_COHERENCE = 0, 1, 4, 6, 26
TIME_AXIS, FREQUENCY_AXIS = 17, 18
EXTENSIONS = (".uff", ".unv")
_FUNCTION, _UNITS = 58, 164
_HEADER = re.compile(rb"^    -1 *\r?\n    58[^\n]*\n((?:[^\n]*\n){11})", re.MULTILINE)
_ID_LINES, _UNIT_COLUMNS = 5, slice(47, 67)
_LABELS = {
    "id1": (0, slice(80)),
    "abscissa_axis_units_lab": (7, _UNIT_COLUMNS),
    "ordinate_axis_units_lab": (8, _UNIT_COLUMNS),
    "orddenom_axis_units_lab": (9, _UNIT_COLUMNS),
}
# No dataset has this number, so other programs pass over it.
_PROVENANCE_SET = "    -1\n 31001\nrigdrive provenance\n"
_PROVENANCE = re.compile(rb"^ 31001\s+rigdrive provenance\s+(.*?)^    -1", re.MULTILINE | re.DOTALL)
_NAME_BYTES, _UNIT_BYTES = 80, 20


def label(function: dict[str, Any], key: str) -> str:
    text = str(function.get(key) or "").strip()
    return "" if text.upper() == "NONE" else text


def read_functions(path: Path, allow_truncated: bool = False) -> list[dict[str, Any]]:
    """pyuff's records of dataset 58, with their labels decoded and their values in the unit that they name."""
    pyuff = import_extra("pyuff", "uff")
    content = path.read_bytes().rstrip(b"\x1a")
    tail = content[-200:]
    closed = re.search(rb"    -1\s*$", tail) and not re.search(rb"    -1\s*\n    -1\s*$", tail)
    if not closed and not allow_truncated:
        raise InputError("it is cut short, as its last dataset has no end; copy it again, or use --allow-truncated")
    if not closed:
        warn(f"{path}: it is cut short; its last dataset is left out")
    with foreign_parser("UFF", path), contextlib.redirect_stdout(io.StringIO()) as printed:
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(n) for n, kind in enumerate(file.get_set_types()) if kind in (_FUNCTION, _UNITS)]
    if printed.getvalue().strip():
        relay("UFF", path, printed.getvalue())
    system, headers = next((item for item in sets if item["type"] == _UNITS), None), _HEADER.finditer(content)
    functions = []
    for function in sets:
        if function["type"] == _UNITS:
            system = function
            continue
        if len(function["data"]) < function["num_pts"]:
            raise InputError(f"'{label(function, 'id1')}' holds fewer values than its header promises; export it again")
        function["data"], function["x"] = (np.asarray(function[key])[: function["num_pts"]] for key in ("data", "x"))
        if header := next(headers, None):
            _decode_labels(function, header[1].splitlines())
        if system:
            apply_system(function, system, str(path))
        functions.append(function)
    return functions


def _decode_labels(function: dict[str, Any], header: list[bytes]) -> None:
    """pyuff takes all text for UTF-8, where older programs write µ and ² in their code page."""
    for key, (line, columns) in _LABELS.items():
        if "\ufffd" in str(function.get(key, "")):
            function[key] = decode_label(header[line][columns]).strip()


def function_types(path: Path) -> set[int]:
    with foreign_parser("UFF", path):
        file = import_extra("pyuff", "uff").UFF(str(path))
        places = np.flatnonzero(np.asarray(file.get_set_types()) == _FUNCTION)
        return {file.read_sets(int(place), header_only=True)["func_type"] for place in places}


def write_functions(functions: Iterable[dict[str, Any]], path: Path) -> None:
    pyuff = import_extra("pyuff", "uff")
    defaults = {
        "type": _FUNCTION,
        "binary": 0,
        "id2": f"rigdrive {__version__}",
        "rsp_dir": 0,
        "ref_node": 0,
        "ref_dir": 0,
    }
    sets: list[dict[str, Any]] = [
        defaults | {"abscissa_spacing": 1, "orddenom_spec_data_type": 0} | function for function in functions
    ]
    for function in sets:
        for key, text in function.items():
            room = _NAME_BYTES if key.startswith("id") else _UNIT_BYTES
            if isinstance(text, str) and (len(text.encode()) > room or not text.isprintable() or "    -1" in text):
                raise InputError(
                    f"UFF cannot hold the label '{text}' in {room} bytes; shorten it with --channels OLD=NEW"
                )
        if len(function["data"]) < 2:
            raise InputError("UFF needs at least two samples; write another format")
    # pyuff does not write the type of a multiple coherence, so that is put in afterwards.
    is_multiple = [function["func_type"] == MULTIPLE_COHERENCE for function in sets]
    for function in itertools.compress(sets, is_multiple):
        function["func_type"] = ORDINARY_COHERENCE
    pyuff.UFF(str(path)).write_sets(sets, mode="add")
    if any(is_multiple):
        content = bytearray(path.read_bytes())
        for header in itertools.compress(list(_HEADER.finditer(content)), is_multiple):
            place = header.start(1) + sum(map(len, header[1].splitlines(keepends=True)[:_ID_LINES]))
            content[place : place + 5] = b"%5d" % MULTIPLE_COHERENCE
        path.write_bytes(content)


def _read(path: Path, options: ReadOptions) -> list[RawChannel]:
    return [_channel(function) for function in read_functions(path, options.allow_truncated)]


def _channel(function: dict[str, Any]) -> RawChannel:
    name = label(function, "id1") or label(function, "rsp_ent_name")
    channel = RawChannel(name, label(function, "ordinate_axis_units_lab"), numeric(function["data"]))
    axis_unit = label(function, "abscissa_axis_units_lab")
    if function["abscissa_spec_data_type"] == FREQUENCY_AXIS:
        return over_other_axis(channel, "frequency")
    if function["func_type"] not in (GENERAL, TIME_RESPONSE) or function["abscissa_spec_data_type"] not in (
        0,
        1,
        TIME_AXIS,
    ):
        return replace(channel, unusable="are functions of another type than a time response")
    if axis_unit.lower() == "time":
        axis_unit = ""
    channel = stepped(channel, float(function["abscissa_inc"]), float(function["abscissa_min"]), axis_unit, digits=6)
    if function["abscissa_spacing"]:
        return channel
    return replace(channel, rate=None, start=0.0, time=function["x"], time_unit=time_unit_of(axis_unit) or "s")


def _read_provenance(path: Path) -> Provenance:
    found = _PROVENANCE.search(path.read_bytes())
    return provenance_from("".join(found[1].decode("latin-1").split()), path) if found else ()


def _write(history: TimeHistory, path: Path, options: WriteOptions) -> None:
    axis = {
        "x": history.time,
        "abscissa_spec_data_type": TIME_AXIS,
        "abscissa_axis_lab": "Time",
        "abscissa_axis_units_lab": "s",
    }
    write_functions(
        (
            {
                "func_type": TIME_RESPONSE,
                "id1": name,
                "rsp_node": number,
                "data": row,
                "ordinate_axis_units_lab": unit or "NONE",
            }
            | axis
            for number, (name, unit, row) in enumerate(zip(history.names, history.units, history.data, strict=True), 1)
        ),
        path,
    )
    if options.provenance:
        # Without spaces, no line of it can end the dataset.
        record = json.dumps(plain(history.provenance), separators=(",", ":")).replace(" ", r"\u0020")
        lines = "".join(f"{record[start : start + 80]}\n" for start in range(0, len(record), 80))
        with path.open("a", encoding="ascii") as file:
            file.write(f"{_PROVENANCE_SET}{lines}    -1\n")


def _recognises(head: Head) -> bool:
    return bool(re.match(rb"\s*?    -1 *\r?\n {1,5}\d{1,5}(b| *\r?\n)", head.content))


FORMAT = Format("UFF", _recognises, _read, (*EXTENSIONS, ".uf"), _write, EXTENSIONS, _read_provenance)
