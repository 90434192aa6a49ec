"""`read` and `write`: the format follows a file's first bytes or its extension."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError, RigdriveError, concerning, quoted, warn
from rigdrive.formats import arrays, hdf5, mdf, tdms, text, uff, xlsx
from rigdrive.formats.limits import require_room_for
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, assemble, bridge_gaps, require_agreeing_rate
from rigdrive.formats.rpc3_read import open_rpc3
from rigdrive.formats.rpc3_write import FRAME, write_rpc3
from rigdrive.formats.selection import pick_channels, usable_names
from rigdrive.signals.history import Array, Provenance, TimeHistory, require_finite, same_rate, sealed
from rigdrive.signals.resampling import resampled
from rigdrive.signals.stream import Stream
from rigdrive.storage import PathLike, atomic_path, input_step, require_file, require_writable

RPC_EXTENSIONS = (".rsp", ".drv", ".rpc", ".rp3", ".tim")
HDF5_EXTENSIONS = (".h5", ".hdf5")
UFF_EXTENSIONS = (".uff", ".unv")
_RPC, _HDF5 = "RPC III", "HDF5"
_READERS: dict[str, Callable[[Path, ReadOptions], list[RawChannel]]] = {
    _HDF5: arrays.read_hdf5, "MAT": arrays.read_mat, "NPY": arrays.read_npy, "NPZ": arrays.read_npz,
    "xlsx": xlsx.read_xlsx, "MDF": mdf.read_mdf, "TDMS": tdms.read_tdms, "UFF": uff.read_uff, "text": text.read_text,
}  # fmt: skip
_SIGNATURES = {
    b"FORMAT\0": _RPC, b"FORMAT" + b" " * 26: _RPC, b"\x89HDF": _HDF5, b"MATLAB 7.3": _HDF5, b"MATLAB 5": "MAT",
    b"\x93NUMPY": "NPY", b"MDF     ": "MDF", b"UnFinMF ": "MDF", b"TDSm": "TDMS",
}  # fmt: skip
_EXTENSIONS = {
    **dict.fromkeys(RPC_EXTENSIONS, _RPC), **dict.fromkeys(HDF5_EXTENSIONS, _HDF5),
    **dict.fromkeys((*UFF_EXTENSIONS, ".uf"), "UFF"), ".mat": "MAT", ".npy": "NPY", ".npz": "NPZ",
    ".xlsx": "xlsx", ".xlsm": "xlsx", ".mf4": "MDF", ".mdf": "MDF", ".tdms": "TDMS",
}  # fmt: skip
_WRITERS: dict[str, Callable[[TimeHistory, Path], None]] = {
    ".csv": text.write_csv, ".mat": arrays.write_mat,
    **dict.fromkeys(HDF5_EXTENSIONS, hdf5.write_history), **dict.fromkeys(UFF_EXTENSIONS, uff.write_uff),
}  # fmt: skip


def format_of(path: PathLike) -> str:
    path = require_file(path)
    with path.open("rb") as file:
        head = file.read(32)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or encrypted Office file; save it as .xlsx or CSV")
    by_extension = _EXTENSIONS.get(path.suffix.lower(), "xlsx" if head.startswith(b"PK\x03\x04") else "text")
    return next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), by_extension)


def stored_kind(path: PathLike) -> str:
    """Which of our own HDF5 kinds the file holds, or '' for any other file."""
    if format_of(path) != _HDF5:
        return ""
    with hdf5.opened(path) as file:
        return hdf5.kind_of(file)


def read(path: PathLike, options: ReadOptions | None = None) -> TimeHistory:
    """Read a time history from any supported file. Whatever is left out or changed raises a RigdriveWarning."""
    options = options or ReadOptions()
    return loaded(open_stream(path, options), lambda: (input_step(path, **options.given()),))


def loaded(stream: Stream, origin: Callable[[], Provenance] = tuple) -> TimeHistory:
    """All of a file's stream, in memory. Its provenance ends with the steps that `origin` gives."""
    with concerning(stream.source), ThreadPoolExecutor(1) as aside:
        require_room_for(len(stream.names) * stream.samples)
        # A large file's hash takes about as long as reading it.
        steps = aside.submit(origin)
        data = np.empty((len(stream.names), stream.samples))
        for start, block in stream.blocks(f"Reading {Path(stream.source).name}"):
            data[:, start : start + block.shape[1]] = block
        return TimeHistory(
            sealed(data),
            stream.sample_rate,
            stream.names,
            stream.units,
            full_scales=stream.full_scales,
            provenance=(*stream.provenance, *steps.result()),
            source=stream.source,
        )


def open_stream(path: PathLike, options: ReadOptions | None = None) -> Stream:
    """Open a file for reading in pieces. RPC III and our own HDF5 stay on the disk; other formats are loaded."""
    path, options = Path(path), options or ReadOptions()
    with concerning(path):
        try:
            stream = _open(path, options)
        except PermissionError as error:
            raise InputError("it cannot be opened; close it in other programs, and check your rights") from error
        stream = _within_time_range(replace(stream, source=str(path)), options)
        if options.resample and not same_rate(options.resample, stream.sample_rate):
            stream = _resampled(stream, options.resample)
        return stream


def _open(path: Path, options: ReadOptions) -> Stream:
    kind = format_of(path)
    if kind == _RPC:
        return _picked(open_rpc3(path, options), options, str(path))
    if stored_kind(path):
        return _picked(hdf5.open_history(path), options, str(path))
    with nullcontext() if kind == "text" else foreign_parser(kind):
        channels = _READERS[kind](path, options)
    return assemble(channels, options, str(path))


@contextmanager
def foreign_parser(kind: str) -> Iterator[None]:
    """Other people's parsers raise anything at all on a damaged file."""
    try:
        yield
    except (RigdriveError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        raise InputError(f"it is no whole {kind} file ({error}); copy or export it again") from error


def _picked(stream: Stream, options: ReadOptions, source: str) -> Stream:
    picks = pick_channels(usable_names(stream.names, source), stream.units, options.channels, source)
    rows, factors = [pick.index for pick in picks], np.array([pick.factor for pick in picks])
    unchanged = rows == list(range(len(stream.names))) and (factors == 1).all()
    if options.rate and not options.ignores_time:
        require_agreeing_rate(stream.sample_rate, options.rate)
    rate = options.rate or stream.sample_rate
    is_same_drive = stream.full_scales and same_rate(rate, stream.sample_rate)
    picked = replace(
        stream,
        names=tuple(pick.name for pick in picks),
        units=tuple(pick.unit for pick in picks),
        sample_rate=rate,
        read=stream.read if unchanged else lambda start, stop: stream.read(start, stop)[rows] * factors[:, None],
        full_scales=tuple(np.array(stream.full_scales)[rows] * factors) if is_same_drive else None,
    )
    if options.fill_gaps:
        data = [bridge_gaps(row, name, source) for row, name in zip(_whole(picked), picked.names, strict=True)]
        return _holding(picked, np.array(data))
    return picked


def _whole(stream: Stream) -> Array:
    require_room_for(len(stream.names) * stream.samples)
    return stream.read(0, stream.samples)


def _holding(stream: Stream, data: Array) -> Stream:
    return replace(stream, samples=data.shape[1], read=lambda start, stop: data[:, start:stop], full_scales=None)


def _resampled(stream: Stream, rate: float) -> Stream:
    require_room_for(len(stream.names) * stream.duration * rate)
    data = _whole(stream)
    require_finite(data, stream.names, stream.sample_rate)
    return replace(_holding(stream, resampled(data, stream.sample_rate, rate)), sample_rate=rate, padding=None)


def _within_time_range(stream: Stream, options: ReadOptions) -> Stream:
    if options.start is None and options.end is None:
        return stream
    first = round((options.start or 0) * stream.sample_rate)
    stop = stream.samples if options.end is None else round(options.end * stream.sample_rate)
    if stop > stream.samples + 1 or first >= min(stop, stream.samples):
        raise InputError(
            f"it lasts {stream.duration:g} s, counted from its first sample; keep --start and --end inside that"
        )
    return replace(
        stream,
        samples=min(stop, stream.samples) - first,
        read=lambda start, end: stream.read(first + start, first + end),
        full_scales=None,
        padding=None,
    )


def require_output(path: PathLike, *, force: bool) -> None:
    """Refuse, before the work starts, a name that `write` would refuse after it."""
    if Path(path).suffix.lower() not in (*RPC_EXTENSIONS, *_WRITERS):
        raise InputError(f"{path}: the format follows the extension; use one of {quoted([*RPC_EXTENSIONS, *_WRITERS])}")
    require_writable(path, force=force)


def write(
    history: TimeHistory, path: PathLike, *, force: bool = False, floating_point: bool = False, frame: int = FRAME
) -> None:
    """Write `history` in the format of the extension, whole or not at all.

    `force` replaces an existing file. RPC III holds 16-bit counts unless `floating_point` is set, in frames of
    `frame` samples. A `.drv` file needs a history with full scales, as `prepare_drive` gives.
    """
    require_output(path, force=force)
    extension = Path(path).suffix.lower()
    with concerning(path), atomic_path(path, force=force) as scratch:
        if extension in RPC_EXTENSIONS:
            for remark in write_rpc3(history, scratch, floating_point, frame):
                warn(f"{path}: {remark}")
        else:
            _WRITERS[extension](history, scratch)
