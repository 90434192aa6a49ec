"""Files that look like a good recording and are none: the target, a prediction, or an earlier drive's response."""

from collections.abc import Callable, Iterable

import numpy as np

from rigdrive.errors import InputError
from rigdrive.formats.rpc3_read import FULL_SCALE_COUNTS
from rigdrive.identification.plant import Plant
from rigdrive.iteration.recordings import Aligned
from rigdrive.rigs.faults import WINDOW_SECONDS, Fault
from rigdrive.signals.band import HIGH_SKIRT
from rigdrive.signals.history import Array
from rigdrive.signals.psd import power_density

_GIVE_THE_RECORDING = "give the file that the recorder saved"
_SINGLE_PRECISION, _COUNT = 2e-6, 1.1 / FULL_SCALE_COUNTS
_TOO_CLOSE = 0.2
_EXACT_FRF = 1e-3
# A play is a repeat if it moved from an earlier one by less than this share of the step, ...
_UNMOVED = 0.1
# ... or by less than this share and no more than two plays of one drive may differ, ...
_HARDLY_MOVED, _REPEATABILITY = 0.25, 0.02
# ... or by less than this share and by no more than the sensors' noise.
_NOISE_SHARE, _OVER_NOISE = 0.8, 1.06
_MOST_WANDER, _MOST_SHIFT = 0.05, 0.6


def _at_whole_lags(taken: Aligned, plant: Plant) -> list[tuple[Array, slice]]:
    """The controlled channels as recorded, at the three nearest whole lags, each with the drive's samples in it."""
    pieces = []
    for lag in range(round(taken.lag) - 1, round(taken.lag) + 2):
        part = slice(max(plant.span.start, -lag), min(plant.span.stop, taken.recorded.shape[1] - lag))
        if 2 * (part.stop - part.start) > plant.span.stop - plant.span.start:
            pieces.append((taken.recorded[plant.judged, part.start + lag : part.stop + lag], part))
    return pieces


def _is_copy(taken: Aligned, original: Array, plant: Plant) -> bool:
    """Whether the recording is `original`, but for an offset and the rounding of its file. No sensor is so quiet."""

    def agree(recorded: Array, wanted: Array) -> bool:
        difference, peak = np.ptp(recorded - wanted), np.abs(recorded).max()
        if difference > _COUNT * peak or not np.ptp(recorded):
            return False
        return bool(difference <= 1.05 * np.diff(np.unique(recorded)).min() + _SINGLE_PRECISION * peak)

    return any(
        all(agree(recorded, wanted) for recorded, wanted in zip(piece, original[plant.judged, part], strict=True))
        for piece, part in _at_whole_lags(taken, plant)
    )


def _is_exact(plant: Plant) -> bool:
    """A linear model without noise may well equal its prediction."""
    errors = plant.frf.settings.get("prediction_error")
    return errors is not None and max(errors.values()) < _EXACT_FRF


def require_measured(taken: Aligned, expected: Array, plant: Plant) -> None:
    if _is_copy(taken, plant.target, plant):
        raise InputError(f"this is the target itself, not a recording of the rig; {_GIVE_THE_RECORDING}")
    if not _is_exact(plant) and _is_copy(taken, expected, plant):
        raise InputError(f"this is rigdrive's own prediction, not a recording of the rig; {_GIVE_THE_RECORDING}")


def likely_copies(taken: Aligned, expected: Array, plant: Plant, drive: Array, is_adopted: bool) -> list[Fault]:
    """The target after some conversion, or the FRF's answer. An adopted drive may well do far better than predicted."""
    off_by_prediction = (expected - plant.target)[plant.judged, plant.span].std(axis=1)
    for piece, part in () if is_adopted else _at_whole_lags(taken, plant):
        if ((piece - plant.target[plant.judged, part]).std(axis=1) < _TOO_CLOSE * off_by_prediction).all():
            text = "it is far closer to the target than this drive can come, so it is probably the target itself"
            return [Fault("copy", "", f"{text}; {_GIVE_THE_RECORDING}")]
    if not _is_exact(plant) and _is_copy(taken, plant.forward(drive - drive.mean(axis=1, keepdims=True)), plant):
        return [Fault("copy", "", f"it is the FRF's prediction, not a recording of the rig; {_GIVE_THE_RECORDING}")]
    return []


def repeats(
    response: Array, earlier: Iterable[tuple[int, Array]], step_from: Callable[[int], Array], plant: Plant
) -> list[Fault]:
    """Whether the response is that of an `earlier` drive, played again. `step_from` gives the change of drive since."""

    def distance(other: tuple[int, Array]) -> float:
        return float(np.sum(((response - other[1])[:, plant.moving].var(axis=1) / plant.scales**2)[plant.judged]))

    nearest = min(earlier, key=distance, default=None)
    if nearest is None or not _is_repeat(response, nearest[1], plant.forward(step_from(nearest[0])), plant):
        return []
    text = (
        f"it repeats the response to drive {nearest[0]}, so that drive was probably played or recorded again; "
        "load the new drive file and play it"
    )
    return [Fault("repeat", "", text)]


def _is_repeat(response: Array, old: Array, step: Array, plant: Plant) -> bool:
    """Even a rig with friction or hysteresis follows a good part of a step, nearly everywhere."""
    width = min(round(WINDOW_SECONDS * plant.rate), plant.span.stop - plant.span.start)

    def in_windows(signal: Array) -> Array:
        scaled = (plant.in_band(signal) / plant.scales[:, None])[plant.judged, plant.span]
        return scaled[:, : scaled.shape[1] // width * width].reshape(len(scaled), -1, width)

    moved, due, base = in_windows(response - old), in_windows(step), in_windows(old)
    share = _share_followed(moved, due)
    if share < _UNMOVED or (share < _NOISE_SHARE and _is_only_noise(response - old, plant)):
        return True
    # Between two plays of one drive, a warming rig changes its gain a little, and a recorder its timing.
    steady = _share_followed(_without_wander(moved, base), _without_wander(due, base))
    return min(share, steady) < _HARDLY_MOVED and _without_wander(moved, base).std() < _REPEATABILITY


def _share_followed(moved: Array, due: Array) -> float:
    """On the whole, or in the typical window if that is more: at a peak that is out of reach, nothing follows."""
    moved, due = (np.sqrt(np.mean(signal**2, axis=(0, 2))) for signal in (moved, due))
    if not np.median(due) > 0:
        return np.inf
    larger = due >= np.median(due)
    return float(max(np.linalg.norm(moved) / np.linalg.norm(due), np.median(moved[larger] / due[larger])))


def _without_wander(change: Array, base: Array) -> Array:
    """What remains of a change in each window, beside a small gain and a small shift in time of `base`."""
    for pattern, most in ((base, _MOST_WANDER), (np.gradient(base, axis=2), _MOST_SHIFT)):
        amount = np.sum(change * pattern, axis=(0, 2)) / np.maximum(np.sum(pattern**2, axis=(0, 2)), 1e-300)
        change = change - amount.clip(-most, most)[:, None] * pattern
    return change


def _is_only_noise(difference: Array, plant: Plant) -> bool:
    """Whether two responses differ in the band no more than above it, and than in the rests at their ends."""
    frequency, density = power_density(difference[plant.judged, plant.moving], plant.rate, 256)
    above = frequency > HIGH_SKIRT * plant.band[1]
    inside = (frequency > 0) & (frequency <= plant.band[1])
    if not above.any() or not inside.any():
        return False
    noise = np.median(density[:, above], axis=1)
    at_rest = difference[plant.judged, : max(plant.lead // 3, 2)].var(axis=1) / (plant.rate / 2)
    ratios = density[:, inside].mean(axis=1) / np.maximum(np.minimum(noise, 1.5 * at_rest), 1e-300)
    return bool(np.mean(ratios) < _OVER_NOISE**2)
