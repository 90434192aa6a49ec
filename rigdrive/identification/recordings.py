"""From the recordings of noise to pairs of arrays that are in step, or a refusal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError, concerning
from rigdrive.identification.alignment import bulk_lag, fine_lag, overlap, shifted
from rigdrive.identification.clocks import LagCourse, Timing
from rigdrive.identification.estimators import Pair, rough_model
from rigdrive.rigs.faults import (
    Fault,
    active,
    at_rig_rate,
    clipping_faults,
    jump_fault,
    levels,
    repair_faults,
    silence_faults,
)
from rigdrive.signals.band import Band, in_band
from rigdrive.signals.disturbances import Disturbance, without_hum, without_spikes
from rigdrive.signals.health import live_samples
from rigdrive.signals.history import Array, TimeHistory

# Over this many samples a drifting clock slips too little to blur a model.
_GUIDE_SAMPLES = 1 << 14
_LEAST_TOGETHER = 0.2
_LONGEST_PADDING = 8192


@dataclass(frozen=True)
class Prepared:
    """A `pair` at the drive's rate, without its means and without the recorder's `drift`, and the `faults` seen."""

    pair: Pair
    drift: float
    faults: list[Fault]


def prepared(drive: TimeHistory, response: TimeHistory, band: Band, periodic: bool) -> Prepared:
    """Whole periods are taken as they are: they have no rests in which hum would show, and must keep their length."""
    faults = clipping_faults(response, is_grave=False)
    with concerning(response.source):
        if response.duration < 0.5 * drive.duration:
            raise InputError(
                f"it lasts {response.duration:g} s and its drive {drive.duration:g} s; record the whole play"
            )
        data, spikes = without_spikes(response.data, response.sample_rate, response.names)
        data = at_rig_rate(response, data, drive.sample_rate, band[1])
    hums: list[Disturbance] = []
    if not periodic:
        data, hums = without_hum(data, drive.sample_rate, response.names)
    faults += repair_faults([*spikes, *hums])
    commands, data = (signal - signal.mean(axis=1, keepdims=True) for signal in (drive.data, data))
    moving = commands[np.ptp(commands, axis=1) > 0]
    if periodic or not len(moving) or not data.any():
        return Prepared((commands, data), 0.0, faults)
    lag = bulk_lag(moving, data)
    if data.shape[1] - lag < drive.samples - drive.sample_rate:
        # The recorder stopped early, and filled its last frame with its last value.
        data = data[:, : max(live_samples(data), data.shape[1] - _LONGEST_PADDING)]
    drift, jump = _drift(moving, data, lag, drive.sample_rate)
    if drift:
        data = Timing(0.0, drift).applied(data, int((data.shape[1] - 1) / (1 + drift)) + 1)
        lag = bulk_lag(moving, data)
    silences = _silences(moving, data, lag, response.names, drive.sample_rate, band)
    jumps = [] if jump is None else [jump_fault(jump / drive.sample_rate)]
    return Prepared((commands, data), drift, [*(silences or jumps), *faults])


def _drift(drive: Array, response: Array, lag: int, sample_rate: float) -> tuple[float, float | None]:
    """The recorder's drift, and the sample of the drive at which its lag jumps, if it does.

    Both are seen against a rough model from the first part in which all actuators move.
    """
    commands, answers = overlap((drive, response), lag)
    together = active(levels(commands, sample_rate)).all(axis=0)
    if together.mean() < _LEAST_TOGETHER:
        return 0.0, None
    start = int(together.argmax() / (together.size + 1) * commands.shape[1])
    samples = max(min(_GUIDE_SAMPLES, (commands.shape[1] - start) // 3), 512 * len(drive))
    part = slice(start, start + samples)
    predicted = rough_model((commands[:, part], answers[:, part]), sample_rate)(drive)
    course = LagCourse.between(predicted, shifted(response, round(fine_lag(predicted, response)), drive.shape[1]))
    jump = course.jump()
    return (course.drift(0.0) if jump is None else 0.0), jump


def _silences(
    drive: Array, response: Array, lag: int, names: Sequence[str], sample_rate: float, band: Band
) -> list[Fault]:
    commands, came = overlap((drive, response), lag)
    if came.shape[1] < 16:
        return []
    wanted = rough_model((commands, came), sample_rate)(commands)
    bands = [band] * len(came)
    came_levels = np.minimum(levels(came, sample_rate), levels(in_band(came, sample_rate, bands), sample_rate))
    wanted_levels = levels(in_band(wanted, sample_rate, bands), sample_rate)
    return silence_faults(came_levels, wanted_levels, names, max(0, -lag) / sample_rate, came.shape[1] / sample_rate)
