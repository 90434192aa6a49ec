"""From the recordings of noise to pairs of arrays that are in step, or a refusal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError, concerning
from rigdrive.identification.alignment import bulk_lag, fine_lag, overlap, shifted
from rigdrive.identification.clocks import LEAST_SURE_DRIFT, LagCourse, Timing
from rigdrive.identification.estimators import Pair, rough_model
from rigdrive.rigs.faults import Fault, at_rig_rate, clipping_faults, jump_fault, levels, repair_faults, silence_faults
from rigdrive.signals.band import Band, in_band
from rigdrive.signals.disturbances import Disturbance, without_hum, without_spikes
from rigdrive.signals.history import Array, TimeHistory

# Over this many samples a drifting clock slips too little to blur a model.
_GUIDE_SAMPLES = 1 << 14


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
    predicted = _predicted(moving, data, drive.sample_rate)
    drift, jump = _drift(predicted, data)
    if drift:
        data = Timing(0.0, drift).applied(data, int((data.shape[1] - 1) / (1 + drift)) + 1)
    silences = _silences(predicted, data, response.names, drive.sample_rate, band)
    jumps = [] if jump is None else [jump_fault(jump / drive.sample_rate)]
    return Prepared((commands, data), drift, [*(silences or jumps), *faults])


def _predicted(drive: Array, response: Array, sample_rate: float) -> Array:
    """The response to the whole drive, by a rough model from the first part of the pair."""
    commands, answers = overlap((drive, response), bulk_lag(drive, response))
    samples = max(_GUIDE_SAMPLES, 1024 * len(drive))
    return rough_model((commands[:, :samples], answers[:, :samples]), sample_rate)(drive)


def _drift(predicted: Array, response: Array) -> tuple[float, float | None]:
    """The recorder's drift, and the sample of the drive at which its lag jumps, if it does."""
    samples = predicted.shape[1]
    course = LagCourse.between(predicted, shifted(response, round(fine_lag(predicted, response)), samples))
    if (jump := course.jump()) is not None:
        return 0.0, jump
    drift = course.drift([0.0])
    return (drift if abs(drift) * samples > LEAST_SURE_DRIFT else 0.0), None


def _silences(predicted: Array, response: Array, names: Sequence[str], sample_rate: float, band: Band) -> list[Fault]:
    lag = round(fine_lag(predicted, response))
    wanted, came = overlap((predicted, response), lag)
    # Padding that holds the last value, or a recorder that stopped early, is no silence of the rig.
    live = int(np.flatnonzero((came != came[:, -1:]).any(axis=0)).max(initial=0)) + 2
    if came.shape[1] - live <= 8192 and response.shape[1] - lag < predicted.shape[1] - sample_rate:
        wanted, came = wanted[:, :live], came[:, :live]
    if came.shape[1] < 16:
        return []
    bands = [band] * len(came)
    came_levels = np.minimum(levels(came, sample_rate), levels(in_band(came, sample_rate, bands), sample_rate))
    wanted_levels = levels(in_band(wanted, sample_rate, bands), sample_rate)
    return silence_faults(came_levels, wanted_levels, names, max(0, -lag) / sample_rate, came.shape[1] / sample_rate)
