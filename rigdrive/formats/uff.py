"""Universal File Format, dataset 58 and 58b, through pyuff."""

import contextlib
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, import_extra, warn
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, numeric
from rigdrive.formats.timing import rate_from_step, time_unit_of
from rigdrive.signals.history import TimeHistory
from rigdrive.version import __version__

GENERAL, TIME_RESPONSE, FREQUENCY_RESPONSE = 0, 1, 4
TIME_AXIS, FREQUENCY_AXIS = 17, 18
_FUNCTION = 58
_NAME_BYTES, _UNIT_BYTES = 80, 20


def label(function: dict[str, Any], key: str) -> str:
    text = str(function.get(key) or "").strip()
    return "" if text.upper() == "NONE" else text


def read_functions(path: Path, allow_truncated: bool = False) -> list[dict[str, Any]]:
    pyuff = import_extra("pyuff", "uff")
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 200))
        tail = file.read().rstrip(b"\x1a")
    closed = re.search(rb"    -1\s*$", tail) and not re.search(rb"    -1\s*\n    -1\s*$", tail)
    if not closed and not allow_truncated:
        raise InputError("it is cut short, as its last dataset has no end; copy it again, or use --allow-truncated")
    if not closed:
        warn(f"{path}: it is cut short; its last dataset is left out")
    with contextlib.redirect_stdout(io.StringIO()):
        file = pyuff.UFF(str(path))
        functions = [file.read_sets(int(n)) for n in np.flatnonzero(np.asarray(file.get_set_types()) == _FUNCTION)]
    for function in functions:
        if len(function["data"]) < function["num_pts"]:
            raise InputError(f"'{label(function, 'id1')}' holds fewer values than its header promises; export it again")
        function["data"], function["x"] = (np.asarray(function[key])[: function["num_pts"]] for key in ("data", "x"))
    return functions


def function_types(path: Path) -> set[int]:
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
    pyuff.UFF(str(path)).write_sets(sets, mode="add")


def read_uff(path: Path, options: ReadOptions) -> list[RawChannel]:
    channels = []
    for function in read_functions(path, options.allow_truncated):
        name = label(function, "id1") or label(function, "rsp_ent_name")
        is_time = function["func_type"] in (GENERAL, TIME_RESPONSE) and function["abscissa_spec_data_type"] in (
            0,
            1,
            TIME_AXIS,
        )
        values, unit = numeric(function["data"]) if is_time else None, label(function, "ordinate_axis_units_lab")
        time_unit = time_unit_of(label(function, "abscissa_axis_units_lab")) or "s"
        if function["abscissa_spacing"] and time_unit == "s" and not options.time_unit:
            rate = rate_from_step(f"{function['abscissa_inc']:.6g}", 6)
            channels.append(RawChannel(name, unit, values, rate, float(function["abscissa_min"])))
        else:
            channels.append(RawChannel(name, unit, values, time=function["x"], time_unit=time_unit))
    return channels


def write_uff(history: TimeHistory, path: Path) -> None:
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
