"""Cycles on the disk: saved rainflow matrices, tables of amplitudes and counts, and records to be counted."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError, concerning, warn
from rigdrive.fatigue.counting import RainflowSummary
from rigdrive.fatigue.matrix import RainflowMatrix, matrix_table
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.formats import any_hdf5, hdf5
from rigdrive.formats.files import read, stored_kind
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.tables import table_in
from rigdrive.formats.text import TextTable
from rigdrive.signals.history import Provenance, channel_index
from rigdrive.spectra.sample import CycleSample, only_channel
from rigdrive.storage import PathLike, atomic_path, input_step, require_writable, to_json, write_text

_KIND, _VERSION = "rigdrive rainflow matrix", 1
_WORDS = {"amplitude": "amplitudes?", "range": "ranges?", "mean": "means?", "cycles": "cycles?|counts?|n"}
_ARRAYS = ("row_edges", "column_edges", "counts")


def require_matrix_output(path: PathLike, *, force: bool) -> None:
    if Path(path).suffix.lower() not in (*any_hdf5.EXTENSIONS, ".csv"):
        raise InputError(f"{path}: a rainflow matrix is written as .h5 or .csv")
    require_writable(path, force=force)


def write_matrices(
    summary: RainflowSummary, path: PathLike, *, provenance: Provenance = (), force: bool = False
) -> None:
    """Write the matrices as HDF5, which `read_cycles` takes back, or as a CSV list of their filled cells."""
    require_matrix_output(path, force=force)
    if not summary.matrices:
        raise InputError("this count has no matrices; count again with matrix='range-mean'")
    if Path(path).suffix.lower() == ".csv":
        table = matrix_table({row["name"]: (row["unit"], summary.matrices[row["name"]]) for row in summary.channels})
        write_text(path, table.to_csv(), force=force)
        return
    matrices = list(summary.matrices.values())
    with atomic_path(path, force=force) as scratch, hdf5.created(scratch, _KIND, _VERSION, provenance) as file:
        file.attrs["kind"], file["summary"] = matrices[0].kind, to_json(summary.to_dict(), indent=None)
        hdf5.put_texts(file, names=list(summary.matrices), units=[row["unit"] for row in summary.channels])
        for key in _ARRAYS:
            file.create_dataset(key, data=np.array([getattr(matrix, key) for matrix in matrices]), compression="gzip")


def read_cycles(
    path: PathLike, channel: str | None = None, *, residue: str = "repeat", options: ReadOptions | None = None
) -> CycleSample:
    """One channel's cycles from a saved matrix, a table with `amplitude` or `range` and `cycles`, or any record."""
    options = options or ReadOptions()
    with concerning(path):
        sample = (
            _from_matrix(path, channel) if stored_kind(path) == _KIND else _from_table(Path(path), channel, options)
        )
    if sample and residue not in ("repeat", sample.residue):
        warn(f"{path}: its cycles are counted already, so --residue has no effect")
    if sample:
        return replace(sample, source=str(path), provenance=(*sample.provenance, input_step(path)))
    return CycleSample.from_history(
        read(path, replace(options, channels=options.channels or ([channel] if channel else ()))), channel, residue
    )


def _from_matrix(path: PathLike, channel: str | None) -> CycleSample:
    with hdf5.opened(path) as file:
        hdf5.require_kind(file, _KIND, _VERSION)
        names, summary = hdf5.get_texts(file, "names"), json.loads(file["summary"][()])
        row = channel_index(names, only_channel(names, channel))
        matrix = RainflowMatrix(file.attrs["kind"], *(hdf5.get_array(file, key)[row] for key in _ARRAYS))
        sample = CycleSample.from_matrix(matrix, names[row], hdf5.get_texts(file, "units")[row])
        counted = summary["channels"][row]
        exact = counted.get("uncorrected_pseudo_damage", counted["pseudo_damage"])
        error = pseudo_damage(sample.amplitude, sample.count, summary["slope"]) / exact - 1
        if abs(error) > 0.01:
            warn(
                f"{path}: its classes change the damage by {error:+.1%}; count with more --classes, "
                "or give the record itself"
            )
        return replace(
            sample, residue=summary["residue"], seconds=summary["duration"], provenance=hdf5.get_provenance(file)
        )


def _role(name: str) -> str | None:
    return next((role for role, words in _WORDS.items() if re.fullmatch(words, name, re.IGNORECASE)), None)


def _from_table(path: Path, channel: str | None, options: ReadOptions) -> CycleSample | None:
    if not path.is_file() or path.stat().st_size > 50 << 20 or not (found_lines := table_in(path, options)):
        return None
    lines, options = found_lines
    if not any(
        re.search(r"\b(amplitude|range|from)", line, re.I) and re.search(rf"\b({_WORDS['cycles']})\b", line, re.I)
        for line in lines[:100]
    ):
        return None
    columns = TextTable.of(lines, options, str(path)).columns()
    if {"name", "unit"} <= {column.name for column in columns}:
        raise InputError("a matrix in CSV is for other programs; save it as .h5 to read it back")
    found: dict[str | None, RawChannel] = {_role(column.name): column for column in columns}
    size = found.get("amplitude") or found.get("range")
    if size is None or "cycles" not in found:
        return None
    for column in (column for role, column in found.items() if role):
        if column.fault or column.values is None:
            raise InputError(column.fault or f"the column '{column.name}' holds no numbers; mend the table")
    if "mean" in found and found["mean"].unit not in ("", size.unit):
        raise InputError(
            f"the mean is in '{found['mean'].unit}' and the {size.name} in '{size.unit}'; give both in one unit"
        )
    values = {role: np.asarray(column.values) for role, column in found.items() if role}
    amplitude = values["amplitude"] if "amplitude" in values else values["range"] / 2
    return CycleSample.of(amplitude, values["cycles"], values.get("mean", 0.0), channel or "load", size.unit)
