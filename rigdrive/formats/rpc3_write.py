"""Writing RPC III responses and drives."""

import time
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, LimitError, warn
from rigdrive.formats.rpc3_header import ascii_label, encode_header, note_records
from rigdrive.formats.rpc3_read import FULL_SCALE_COUNTS, MOST_POINTS
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.storage import step
from rigdrive.version import __version__

FRAME = 1024
_USUAL_GROUP = 2048
_COARSE_COUNTS = 200
# Old controllers reserve little room for a header.
_MOST_RECORDED_STEPS = 24
# MTS's description of the format goes this far. 1,024 records fill its 256 header blocks.
_MOST_CHANNELS, _MOST_RECORDS, _LISTED_FRAMES = 128, 1024, (256, 512, 1024, 2048)
_FIRST_RECORDS = 3
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_REST_OPERATION = "rest levels"
_LEAST_STEP_COUNTS, _STEP_OVER_SLOPE, _SLOPE_SAMPLES = 64, 2, 4


def count_sizes(full_scales: Array) -> Array:
    """Units per count, exactly as a header states them."""
    return np.array([float(f"{scale / FULL_SCALE_COUNTS:.9E}") for scale in full_scales])


def rest_step(shares: Mapping[str, float]) -> dict[str, Any]:
    """The provenance entry by which a drive says where its rig rests, as shares of each full scale."""
    return step(_REST_OPERATION, shares=dict(shares))


def beyond_description(channels: int, frame: int, records: int = 0) -> str:
    """What a drive has that the format's description does not provide for, or nothing."""
    found = []
    if channels > _MOST_CHANNELS:
        found.append(f"{channels} channels, not {_MOST_CHANNELS} at most")
    if records > _MOST_RECORDS:
        found.append(f"{records} header parameters, not {_MOST_RECORDS} at most")
    if frame not in _LISTED_FRAMES:
        found.append(f"frames of {frame} points, not a power of two from {_LISTED_FRAMES[0]} to {_LISTED_FRAMES[-1]}")
    if not found:
        return ""
    return f"goes beyond the description of RPC III, with {' and '.join(found)}; check that the controller takes it"


def write_rpc3(history: TimeHistory, path: Path, floating_point: bool, frame: int) -> list[str]:
    """Write a history with full scales as a drive, whatever the extension. Returns what to warn the user of."""
    if not (isinstance(frame, Integral) and 0 < frame <= MOST_POINTS and max(frame, _USUAL_GROUP) % frame == 0):
        raise InputError(f"a frame of {frame} points could not be read back; use a power of two, such as {FRAME}")
    is_drive = history.full_scales is not None
    if not is_drive and path.suffix.lower() == ".drv":
        raise InputError(
            "a drive file is scaled to its actuators' full scale, which this history does not state; "
            "use `rigdrive convert IN OUT.drv --rig PROFILE`, or write a response file (.rsp)"
        )
    if is_drive and floating_point:
        raise InputError("a drive file holds 16-bit counts; leave out --float")
    scales, numbers = _as_floats(history) if floating_point else _as_counts(history)
    frames, group = -(-history.samples // frame), max(frame, _USUAL_GROUP)
    records = _header(history, scales, floating_point, frame, group, frames)
    with path.open("wb") as file:
        file.write(encode_header(records))
        for start in range(0, history.samples, group):
            block = numbers[:, start : start + group]
            # Holding the last value makes no false cycle in a response and no step in a drive.
            file.write(np.pad(block, ((0, 0), (0, group - block.shape[1])), "edge").tobytes())
    if not is_drive:
        return []
    beyond = beyond_description(len(history.names), frame, len(records) + _FIRST_RECORDS)
    steps = _steps_at_ends(history, numbers, scales)
    return [f"it {beyond}", *steps] if beyond else steps


def _steps_at_ends(drive: TimeHistory, counts: Array, scales: Array) -> list[str]:
    """A controller goes straight from rest to the first sample, and from the last one back."""
    noted = [entry.get("shares") for entry in drive.provenance if entry.get("operation") == _REST_OPERATION]
    rests = noted[-1] if noted and isinstance(noted[-1], dict) else {}
    found = []
    for name, unit, row, scale in zip(drive.names, drive.units, counts.astype(int), scales, strict=True):
        rest = round(rests.get(name, 0) * FULL_SCALE_COUNTS)
        if jump := max(_first_step(row, rest), _first_step(row[::-1], rest)):
            found.append(
                f"channel '{name}' has a step of {jump * scale:.4g} {unit} at its ends, with rest taken as "
                f"{rest * scale:.4g}; `rigdrive convert IN OUT.drv --rig PROFILE` checks it and adds ramps"
            )
    return found


def _first_step(counts: Array, rest: int) -> int:
    """The counts by which a channel jumps when it first leaves rest, or 0 if it goes on as steeply or jumps little."""
    steps = np.abs(np.diff(counts, prepend=rest))
    first = int(np.argmax(steps > 1))
    slope = steps[first + 1 : first + 1 + _SLOPE_SAMPLES].max(initial=0) if first else 0
    return int(steps[first]) if steps[first] > max(_LEAST_STEP_COUNTS, _STEP_OVER_SLOPE * slope) else 0


def stored_values(history: TimeHistory, floating_point: bool) -> Array:
    """The samples as a reader will find them."""
    scales, numbers = _as_floats(history) if floating_point else _as_counts(history)
    return numbers * scales[:, None]


def _peaks(history: TimeHistory) -> Array:
    return np.maximum(history.data.max(axis=1), -history.data.min(axis=1))


def _as_floats(history: TimeHistory) -> tuple[Array, Array]:
    if _peaks(history).max() > np.finfo(np.float32).max:
        raise InputError("the values are too large for 32-bit floats; leave out --float")
    return np.ones(len(history.names)), history.data.astype("<f4")


def _as_counts(history: TimeHistory) -> tuple[Array, Array]:
    peaks = _peaks(history)
    scales = count_sizes(np.array(history.full_scales or np.where(peaks > 1e-290, peaks, 1.0)))
    counts = np.empty(history.data.shape, "<i2")
    for row, (name, unit) in enumerate(zip(history.names, history.units, strict=True)):
        if round(peaks[row] / scales[row]) > FULL_SCALE_COUNTS:
            raise LimitError(
                f"channel '{name}' reaches {peaks[row]:.5g} {unit}, beyond its full scale of "
                f"{scales[row] * FULL_SCALE_COUNTS:.5g} {unit}; scale the drive down, as it is never clipped"
            )
        counts[row] = np.rint(history.data[row] / scales[row])
        if not history.full_scales and 0 < np.ptp(history.data[row]) < _COARSE_COUNTS * scales[row]:
            warn(f"channel '{name}' varies so little beside its offset that 16 bits are coarse for it; use --float")
        if history.full_scales and abs(int(counts[row, 0]) - int(counts[row, -1])) > 1:
            raise LimitError(
                f"channel '{name}' starts at {history.data[row, 0]:.5g} and ends at "
                f"{history.data[row, -1]:.5g} {unit}, "
                "but a drive starts and ends at rest; use `rigdrive convert --rig PROFILE`, which adds the ramps"
            )
    return scales, counts


def _header(
    history: TimeHistory, scales: Array, floating_point: bool, frame: int, group: int, frames: int
) -> dict[str, object]:
    channels = len(history.names)
    records: dict[str, object] = {
        "FILE_TYPE": "TIME_HISTORY",
        "DATA_TYPE": "FLOATING_POINT" if floating_point else "SHORT_INTEGER",
        "TIME_TYPE": "DRIVE" if history.full_scales else "RESPONSE",
        "DELTA_T": f"{1 / history.sample_rate:.9E}",
        "PTS_PER_FRAME": frame, "CHANNELS": channels, "PTS_PER_GROUP": group,
        "BYPASS_FILTER": 0, "HALF_FRAMES": 0, "REPEATS": 0, "FRAMES": frames,
    }  # fmt: skip
    for n, scale in enumerate(scales, 1):
        for key, value in {"SCALE": f"{scale:.9E}", "UPPER_LIMIT": "1.0", "LOWER_LIMIT": "-1.0", "MAP": n}.items():
            records[f"{key}.CHAN_{n}"] = value
    records |= {"PARTITIONS": 1, "PART.CHAN_1": 1, "PART.NCHAN_1": channels}
    for n, (name, unit) in enumerate(zip(history.names, history.units, strict=True), 1):
        records |= {f"DESC.CHAN_{n}": ascii_label(name), f"UNITS.CHAN_{n}": ascii_label(unit)}
    parents = [entry["file"] for entry in history.provenance if "file" in entry]
    records |= {
        "DATE": _date(time.localtime()),
        "OPERATION": f"rigdrive {__version__}",
        "PARENT_1": ascii_label(str(parents[-1])) if parents else "NONE",
        "INT_FULL_SCALE": FULL_SCALE_COUNTS,
    }
    if not history.full_scales:
        records["SAMPLES"] = history.samples
    note: dict[str, object] = {}
    for key, labels in (("names", history.names), ("units", history.units)):
        if any(ascii_label(label) != label or label == "UNKNOWN" for label in labels):
            note[key] = labels
    steps = history.provenance[-_MOST_RECORDED_STEPS:]
    room = _MOST_RECORDS - _FIRST_RECORDS - len(records)
    # Our own notes must not be what makes a controller refuse a drive.
    while history.full_scales and steps and len(note_records({"provenance": steps} | note)) > room:
        steps = steps[1:]
    return records | note_records({"provenance": steps} | note)


def _date(moment: time.struct_time) -> str:
    """In English, whatever the PC's language."""
    return time.strftime(f"%d-{_MONTHS[moment.tm_mon - 1]}-%Y %H:%M:%S", moment)
