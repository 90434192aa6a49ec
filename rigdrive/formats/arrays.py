"""Files of named arrays: NPY, NPZ, MAT and other programs' HDF5."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from rigdrive.errors import InputError, require_positive, warn
from rigdrive.formats import hdf5
from rigdrive.formats.decoding import decode_label
from rigdrive.formats.limits import require_channel_count, require_room_for
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, attach_time, numeric
from rigdrive.formats.timing import named_as_time
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.storage import to_json

_RATE_KEY = re.compile(r"(fs|sr|rate|sampl(e|ing)_?(rate|freq(uency)?))(_?hz)?")
_STEP_KEY = re.compile(r"dt|delta_?t|time_?step|sampl(e|ing)_?(interval|period)")
_NAMES_KEY = re.compile(r"(chan(nel)?_?)?(names|labels)|channels|columns")
_UNITS_KEY = re.compile(r"(chan(nel)?_?)?units?")
_OUR_KEYS = ("provenance", "rigdrive_version")


@dataclass(frozen=True)
class _Variable:
    """An array, at a path such as `run1/force`, with the attributes that it carries."""

    path: str
    values: Array
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.path.rpartition("/")[2]


def read_npy(path: Path, options: ReadOptions) -> list[RawChannel]:
    with path.open("rb") as file:
        return _channels([_Variable("channel", _npy_array(file, path.stat().st_size))], options, str(path))


def read_npz(path: Path, options: ReadOptions) -> list[RawChannel]:
    variables = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                variables.append(_Variable(member.filename.removesuffix(".npy"), _npy_array(file, member.file_size)))
    return _channels(variables, options, str(path))


def _npy_array(file: IO[bytes], size: int) -> Array:
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, number_type = read_header(file)
    if number_type.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save plain arrays")
    if np.prod(shape, dtype=float) * number_type.itemsize > size - file.tell():
        raise InputError(f"it is cut short, as its header promises an array of {shape}; copy the file again")
    require_room_for(np.prod(shape, dtype=float))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_mat(path: Path, options: ReadOptions) -> list[RawChannel]:
    from scipy.io import loadmat

    def flattened(prefix: str, fields: Mapping[str, Any]) -> Iterator[_Variable]:
        for key, value in fields.items():
            if isinstance(value, list) and all(isinstance(item, dict) for item in value):
                value = {str(number): item for number, item in enumerate(value, 1)}
            if isinstance(value, dict):
                yield from flattened(f"{prefix}{key}/", value)
            elif not key.startswith("__"):
                yield _Variable(prefix + key, np.asarray(value, dtype=object if isinstance(value, list) else None))

    return _channels(list(flattened("", loadmat(path, simplify_cells=True))), options, str(path))


def write_mat(history: TimeHistory, path: Path) -> None:
    from scipy.io import savemat

    if history.data.nbytes >= 1 << 31:
        raise InputError("a MAT file holds at most 2 GB in one variable; write HDF5 (.h5), which MATLAB reads too")
    labels = {"names": np.array(history.names, dtype=object), "units": np.array(history.units, dtype=object)}
    record = to_json(history.provenance, indent=None)
    savemat(path, {"data": history.data.T, "sample_rate": history.sample_rate, **labels, "provenance": record})


def read_hdf5(path: Path, options: ReadOptions) -> list[RawChannel]:
    """Any HDF5 file that is not ours, MAT v7.3 among them."""
    import h5py

    variables: list[_Variable] = []

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            variables.extend(_Variable(f"{name}/{key}".lstrip("/"), value) for key, value in _settings(item).items())
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            variables.append(_Variable(name, _dataset_values(item), _settings(item)))

    with hdf5.opened(path) as file:
        visit("", file)
        file.visititems(visit)
    return _channels(variables, options, str(path))


def _settings(item: Any) -> dict[str, Array]:
    keys = (_RATE_KEY, _STEP_KEY, _NAMES_KEY, _UNITS_KEY, re.compile("scale_factor|add_offset"))
    return {key: np.asarray(item.attrs[key]) for key in item.attrs if any(k.fullmatch(key.lower()) for k in keys)}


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
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        values = values * np.float64(dataset.attrs.get("scale_factor", 1)) + dataset.attrs.get("add_offset", 0)
    return values.T if matlab_class else values


def _texts(values: Array) -> list[str] | None:
    items = ["" if isinstance(item, np.ndarray) and not item.size else item for item in values.ravel().tolist()]
    if not all(isinstance(item, str | bytes) for item in items):
        return None
    return [decode_label(item) if isinstance(item, bytes) else item for item in items]


def _is_setting(variable: _Variable) -> bool:
    labels = _NAMES_KEY.fullmatch(variable.leaf.lower()) or _UNITS_KEY.fullmatch(variable.leaf.lower())
    is_single = variable.values.size <= 1 and not variable.values.dtype.names
    return is_single or variable.leaf in _OUR_KEYS or bool(labels and _texts(variable.values))


def _channels(variables: list[_Variable], options: ReadOptions, source: str) -> list[RawChannel]:
    """Settings such as `fs` and `names` hold for the arrays beside and below them; so does a time vector."""
    settings: dict[str, dict[str, Array]] = defaultdict(dict)
    for variable in filter(_is_setting, variables):
        settings[variable.folder][variable.leaf] = variable.values
    series = [variable for variable in variables if not _is_setting(variable)]
    one_folder = len({variable.folder for variable in series}) == 1
    clocks = [v for v in series if v.values.squeeze().ndim == 1 and _is_clock(v, options)]
    channels = []
    for variable in series:
        if any(variable is clock for clock in clocks):
            continue
        known = {k: v for folder in sorted(settings) if _holds(folder, variable) for k, v in settings[folder].items()}
        known = {key.lower(): value for key, value in {**known, **variable.attributes}.items()}
        near = sorted((c for c in clocks if _holds(c.folder, variable)), key=lambda c: -len(c.folder))
        clock = next((c for c in near if c.values.size in variable.values.shape), None)
        columns, named = _columns(variable, known, variable.leaf if one_folder else variable.path, clock, source)
        rate = _rate(known)
        if clock:
            time = RawChannel("time", _unit(clock) or named_as_time(clock.leaf, "")[1] or "", _shared(clock))
            columns = attach_time([time, *columns], replace(options, time_column=None), source, named=True)
        elif len(columns) > 1 and (named or rate is None):
            asked = options.time_column in [column.name for column in columns] or options.ignores_time
            columns = attach_time(columns, options if asked else replace(options, time_column=None), source, named)
        channels += [replace(column, rate=rate) if column.time is None else column for column in columns]
    return channels


def _holds(folder: str, variable: _Variable) -> bool:
    return not folder or f"{variable.folder}/".startswith(f"{folder}/")


def _is_clock(variable: _Variable, options: ReadOptions) -> bool:
    if options.time_column and not options.ignores_time:
        return options.time_column in (variable.leaf, variable.path)
    return named_as_time(variable.leaf, _unit(variable))[0] and variable.leaf != "T" and not variable.values.dtype.names


def _shared(clock: _Variable) -> Array | None:
    return numeric(clock.values if clock.values.ndim == 1 else clock.values.ravel())


def _labels(known: Mapping[str, Array], key: re.Pattern[str], count: int) -> list[str] | None:
    lists = (_texts(value) for name, value in known.items() if key.fullmatch(name.lower()))
    return next((texts for texts in lists if texts and len(texts) == count), None)


def _unit(variable: _Variable) -> str:
    return (_labels(variable.attributes, _UNITS_KEY, 1) or [""])[0]


def _rate(known: Mapping[str, Array]) -> float | None:
    for key, value in reversed(list(known.items())):
        if value.size == 1 and value.dtype.kind in "fiu" and (_RATE_KEY.fullmatch(key) or _STEP_KEY.fullmatch(key)):
            number = float(str(value.ravel()[0]))
            require_positive(f"its '{key}'", number)
            return number if _RATE_KEY.fullmatch(key) else float(f"{1 / number:.12g}")
    return None


def _columns(
    variable: _Variable, known: Mapping[str, Array], name: str, clock: _Variable | None, source: str
) -> tuple[list[RawChannel], bool]:
    """Split an array into channels, and say whether they have names of their own."""
    values = variable.values.squeeze()
    if values.dtype.names:
        units = _labels(known, _UNITS_KEY, len(values.dtype.names)) or [""] * len(values.dtype.names)
        fields = zip(values.dtype.names, units, strict=True)
        return [RawChannel(key, unit, numeric(values[key])) for key, unit in fields], True
    if values.dtype.kind not in "fiub":
        return [RawChannel(name, "", None)], True
    axis = values.shape.index(clock.values.size) if clock else int(np.argmax(values.shape))
    if values.shape.count(values.shape[axis]) > 1:
        warn(f"{source}: '{name}' is as wide as it is long; its first axis is taken as the time")
    rows = np.moveaxis(values, axis, -1)
    count = int(np.prod(rows.shape[:-1]))
    require_channel_count(count)
    places = list(np.ndindex(rows.shape[:-1]))
    own_names = _labels(known, _NAMES_KEY, count)
    names = own_names or ["_".join([name, *(str(i + 1) for i in place)]) for place in places]
    units = _labels(known, _UNITS_KEY, count) or (_labels(known, _UNITS_KEY, 1) or [""]) * count
    columns = [RawChannel(n, unit, rows[place]) for n, unit, place in zip(names, units, places, strict=True)]
    return columns, own_names is not None
