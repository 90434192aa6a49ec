"""An FRF on the disk: our HDF5, or UFF 58."""

import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.formats import any_hdf5, hdf5, uff
from rigdrive.formats.files import stored_kind
from rigdrive.formats.format import foreign_parser
from rigdrive.formats.registry import format_of, members
from rigdrive.formats.timing import rate_from_step
from rigdrive.identification.frf import FRF
from rigdrive.signals.history import Array
from rigdrive.storage import PathLike, atomic_path, input_step, require_writable, to_json

_KIND, _VERSION = "rigdrive FRF", 1
_LABELS = ("drive_names", "drive_units", "response_names", "response_units")
_RESPONSE, _DRIVE = "response: ", "drive: "


def holds_frf(path: PathLike) -> bool:
    if format_of(path) is not uff.FORMAT:
        return stored_kind(path) == _KIND
    with concerning(path):
        kinds = uff.function_types(members(path)[0])
    return uff.FREQUENCY_RESPONSE in kinds and uff.TIME_RESPONSE not in kinds


def require_frf_output(path: PathLike, *, force: bool) -> None:
    if Path(path).suffix.lower() not in (*any_hdf5.EXTENSIONS, *uff.EXTENSIONS):
        raise InputError(f"{path}: an FRF is written as one of {quoted((*any_hdf5.EXTENSIONS, *uff.EXTENSIONS))}")
    require_writable(path, force=force)


def write_frf(frf: FRF, path: PathLike, *, force: bool = False) -> None:
    """Write HDF5 or UFF 58, as the extension says."""
    require_frf_output(path, force=force)
    with concerning(path), atomic_path(path, force=force) as scratch:
        if scratch.suffix.lower() in uff.EXTENSIONS:
            uff.write_functions(_functions(frf), scratch)
            return
        with hdf5.created(scratch, _KIND, _VERSION, frf.provenance) as file:
            file.attrs["sample_rate"], file["settings"] = frf.sample_rate, to_json(frf.settings, indent=None)
            for key in ("frequency", "matrix", "coherence", "condition"):
                file.create_dataset(key, data=getattr(frf, key), fletcher32=True)
            hdf5.put_texts(file, **{key: getattr(frf, key) for key in _LABELS})


def read_frf(path: PathLike) -> FRF:
    """Read our HDF5 file, or the frequency response functions of a UFF file."""
    kind = format_of(path)
    with concerning(path):
        if kind is uff.FORMAT:
            with foreign_parser("UFF", path):
                frf = _from_functions(uff.read_functions(Path(path)), str(path))
        elif kind is not any_hdf5.FORMAT:
            raise InputError("it holds no FRF; give the file that `rigdrive identify` wrote")
        else:
            with hdf5.opened(path) as file:
                hdf5.require_kind(file, _KIND, _VERSION)
                frf = FRF(
                    **{key: hdf5.get_array(file, key) for key in ("frequency", "matrix", "coherence")},  # type: ignore[arg-type]
                    **{key: hdf5.get_texts(file, key) for key in _LABELS},  # type: ignore[arg-type]
                    sample_rate=float(file.attrs["sample_rate"]),
                    settings=json.loads(file["settings"][()]),
                    provenance=hdf5.get_provenance(file),
                )
    return replace(frf, provenance=(*frf.provenance, input_step(path)), source=str(path))


def _functions(frf: FRF) -> list[dict[str, Any]]:
    even = bool(np.allclose(np.diff(frf.frequency), frf.frequency[1] - frf.frequency[0], rtol=1e-9))
    axis = {
        "x": frf.frequency,
        "abscissa_spacing": int(even),
        "abscissa_spec_data_type": uff.FREQUENCY_AXIS,
        "abscissa_axis_units_lab": "Hz",
    }
    functions = []
    for row, (response, unit) in enumerate(zip(frf.response_names, frf.response_units, strict=True)):
        common = axis | {"rsp_node": row + 1, "id4": _RESPONSE + response}
        functions.append(
            common | {"func_type": uff.MULTIPLE_COHERENCE, "id1": "Multiple coherence", "data": frf.coherence[:, row]}
        )
        functions += [
            common
            | {
                "func_type": uff.FREQUENCY_RESPONSE,
                "id1": "FRF",
                "id5": _DRIVE + drive,
                "ref_node": column + 1,
                "data": frf.matrix[:, row, column].astype(complex),
                "ordinate_axis_units_lab": unit or "NONE",
                "orddenom_axis_units_lab": drive_unit or "NONE",
            }
            for column, (drive, drive_unit) in enumerate(zip(frf.drive_names, frf.drive_units, strict=True))
        ]
    return functions


def _channel_name(function: dict[str, Any], side: str) -> str:
    """Our own label, or else the entity, node and direction, such as `12+Z`."""
    key, prefix = ("id4", _RESPONSE) if side == "rsp" else ("id5", _DRIVE)
    if uff.label(function, key).startswith(prefix):
        return uff.label(function, key).removeprefix(prefix)
    direction = int(function[f"{side}_dir"])
    axis = "+-"[direction < 0] + ("X", "Y", "Z", "RX", "RY", "RZ")[abs(direction) - 1] if direction else ""
    return f"{uff.label(function, f'{side}_ent_name')} {function[f'{side}_node']}{axis}".strip()


def _from_functions(functions: list[dict[str, Any]], source: str) -> FRF:
    entries = [function for function in functions if function["func_type"] == uff.FREQUENCY_RESPONSE]
    if not entries:
        raise InputError("it holds no frequency response function (type 4); export the FRF matrix")
    cells = {(_channel_name(entry, "rsp"), _channel_name(entry, "ref")): entry for entry in entries}
    responses = {response: uff.label(entry, "ordinate_axis_units_lab") for (response, _), entry in cells.items()}
    drives = {drive: uff.label(entry, "orddenom_axis_units_lab") for (_, drive), entry in cells.items()}
    frequency = entries[0]["x"]
    if not len(entries) == len(cells) == len(responses) * len(drives) or not all(
        np.array_equal(e["x"], frequency) for e in entries
    ):
        raise InputError(
            "it must hold each response to each drive once, on the same frequencies; export the whole matrix"
        )
    if uff.label(entries[0], "abscissa_axis_units_lab").lower() not in ("", "hz"):
        raise InputError("its frequencies are not in Hz; export it with Hz")
    if entries[0]["abscissa_spacing"]:
        frequency = frequency[0] + np.arange(len(frequency)) / rate_from_step(f"{entries[0]['abscissa_inc']:.6g}", 6)
    matrix = np.array(
        [[cells[response, drive]["data"] for drive in drives] for response in responses], complex
    ).transpose(2, 0, 1)
    known = _coherences([f for f in functions if len(f["x"]) == len(frequency)], list(drives), source)
    if set(responses) - set(known):
        warn(f"{source}: it holds no coherence, so every line is trusted in full")
    coherence = np.array([known.get(response, np.ones(len(frequency))) for response in responses]).T
    return FRF(
        frequency,
        matrix,
        coherence,
        2 * float(frequency[-1]),
        tuple(drives),
        tuple(drives.values()),
        tuple(responses),
        tuple(responses.values()),
    )


def _coherences(functions: list[dict[str, Any]], drives: list[str], source: str) -> dict[str, Array]:
    """Each response's multiple coherence. Where that is missing, its ordinary ones with all drives stand in."""
    multiple, ordinary = {}, defaultdict[str, dict[str, Array]](dict)
    for function in functions:
        kind, response = function["func_type"], _channel_name(function, "rsp")
        # Our first release wrote its multiple coherence under the number of the ordinary one.
        is_ours = kind == uff.ORDINARY_COHERENCE and uff.label(function, "id4").startswith(_RESPONSE)
        if kind == uff.MULTIPLE_COHERENCE or is_ours:
            multiple[response] = function["data"].real
        elif kind == uff.ORDINARY_COHERENCE:
            ordinary[response][_channel_name(function, "ref")] = function["data"].real
    for response, by_drive in ordinary.items():
        if response not in multiple and (len(drives) == 1 or set(drives) <= set(by_drive)):
            multiple[response] = np.minimum(sum(by_drive.values()), 1)
            if len(drives) > 1:
                warn(
                    f"{source}: it holds ordinary coherences only; their sum is taken, which needs uncorrelated drives"
                )
    return multiple
