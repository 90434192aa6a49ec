"""HDF5 files as a format: our own histories, and other programs' arrays, MAT 7.3 and netCDF-4 among them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.formats import hdf5
from rigdrive.formats.arrays import SETTING_KEYS, channels_of
from rigdrive.formats.format import Format, foreign_parser, starts_with
from rigdrive.formats.options import ReadOptions, WriteOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.variables import Variable
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.stream import Stream

EXTENSIONS = (".h5", ".hdf5")
_FILL_KEY = re.compile(r"_?fill_?value|missing_?value|no_?data(_?value)?", re.IGNORECASE)
_SCALE_KEY, _OFFSET_KEY = "scale_factor", "add_offset"


def _read(path: Path, options: ReadOptions) -> list[RawChannel] | Stream:
    import h5py

    variables: list[Variable] = []

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            variables.extend(Variable(f"{name}/{key}".lstrip("/"), value) for key, value in _settings(item).items())
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            is_struct_field = item.dtype == h5py.ref_dtype and "MATLAB_class" not in item.attrs
            variables.extend(_struct_array(name, item) if is_struct_field else [_variable(name, item)])

    with hdf5.opened(path) as file:
        if hdf5.kind_of(file):
            return hdf5.open_history(path)
        with foreign_parser("HDF5", path):
            visit("", file)
            file.visititems(visit)
            return channels_of(variables, options, str(path))


def _variable(name: str, dataset: Any) -> Variable:
    return Variable(name, _dataset_values(dataset), _settings(dataset))


def _struct_array(name: str, references: Any) -> Iterator[Variable]:
    """MAT 7.3 keeps a field of many structs as references to their values."""
    folder, _, field = name.rpartition("/")
    for number, reference in enumerate(references[()].ravel(), 1):
        if hasattr(item := references.file[reference], "shape"):
            yield _variable(f"{folder}/{number}/{field}", item)


def _settings(item: Any) -> dict[str, Array]:
    return {
        key: np.asarray(item.attrs[key]) for key in item.attrs if any(k.fullmatch(key.lower()) for k in SETTING_KEYS)
    }


def _dataset_values(dataset: Any) -> Array:
    hdf5.require_stored(dataset)
    values = hdf5.get_array(dataset.file, dataset.name)
    matlab_class = dataset.attrs.get("MATLAB_class")
    if dataset.attrs.get("MATLAB_empty"):
        return np.array("")
    if matlab_class == b"char":
        return np.array(["".join(map(chr, row)).rstrip() for row in np.atleast_2d(values.T)])
    if matlab_class == b"cell":
        cells = [_dataset_values(dataset.file[reference]) for reference in values.ravel()]
        return np.array([str(cell.ravel()[0]) if cell.dtype.kind == "U" else None for cell in cells], dtype=object)
    if values.dtype.kind in "fiu" and (missing := _missing(dataset, values)).any():
        values = np.where(missing, np.nan, values)
    if _SCALE_KEY in dataset.attrs or _OFFSET_KEY in dataset.attrs:
        values = values * np.float64(dataset.attrs.get(_SCALE_KEY, 1)) + dataset.attrs.get(_OFFSET_KEY, 0)
    return values.T if matlab_class else values


def _missing(dataset: Any, stored: Array) -> Array:
    """The samples that the file itself marks as not measured. Marks and limits are for the values as stored."""
    attributes = dataset.attrs
    marks = [mark for key in attributes if _FILL_KEY.fullmatch(key) for mark in np.ravel(attributes[key])]
    # HDF5's own fill value is 0 unless a writer chose one.
    marks += [dataset.fillvalue] if dataset.fillvalue else []
    low, high = np.ravel(attributes.get("valid_range", [-np.inf, np.inf]))
    outside = (stored < attributes.get("valid_min", low)) | (stored > attributes.get("valid_max", high))
    typed = np.array(marks, stored.dtype if stored.dtype.kind == "f" else float)
    return np.asarray(outside | np.isin(stored, typed))


def _write(history: TimeHistory, path: Path, _: WriteOptions) -> None:
    hdf5.write_history(history, path)


FORMAT = Format("HDF5", starts_with(b"\x89HDF", b"MATLAB 7.3"), _read, EXTENSIONS, _write, EXTENSIONS)
