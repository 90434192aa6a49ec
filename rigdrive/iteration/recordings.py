"""From a recording at a real rig to a response on the drive's time axis, or a refusal."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError, concerning, warn
from rigdrive.identification.alignment import fine_lag, shifted
from rigdrive.identification.plant import Plant
from rigdrive.signals.band import HIGH_SKIRT
from rigdrive.signals.health import clipped_channels
from rigdrive.signals.history import Array, TimeHistory, same_rate
from rigdrive.signals.resampling import resampled

_OVERRULE = "If the recording is right after all, add --accept"
_DEAD, _WRONG_SCALE = 0.03, 4.0
_RELATED, _UNRELATED = 0.5, 0.25
_STALE_WINDOW_SECONDS, _LEAST_TELLING_STEP = 0.5, 0.03
_LEAST_FRACTION, _UNEXPLAINED = 0.1, 0.25
# In the mild first play, a nonlinear rig's phase stays far below this fraction of a sample.
_SURE_FIRST_FRACTION = 0.2


@dataclass(frozen=True)
class Aligned:
    """`response` is on the plant's time axis, as deviations from rest. The drive started `lag` s into the recording."""

    response: Array
    lag: float
    own_clock: bool


def aligned(recording: TimeHistory, plant: Plant, expected: Array, *, strict: bool, own_clock: bool | None) -> Aligned:
    """Match, resample and align a recording. If `strict`, one that looks faulty is refused.

    A recorder with its `own_clock` starts between the drive's samples, so the lag's fraction is applied too.
    That is None for the first play.
    """
    profile = plant.profile
    recording = recording.matched(profile.response_names, profile.response_units)
    with concerning(recording.source):
        data = _at_rig_rate(recording, plant)
        if not np.ptp(data, axis=1).any():
            raise InputError("no channel changes at all; check that the rig ran and that the recorder was connected")
        lag = fine_lag(expected, data)
        if own_clock is None:
            own_clock = abs(lag - round(lag)) > _SURE_FIRST_FRACTION
        own_clock = own_clock or data is not recording.data or _has_own_clock(data, lag, expected, plant)
        response = shifted(data, lag if own_clock else round(lag), plant.samples)
        response -= response[:, : max(plant.span.start // 6, 1)].mean(axis=1, keepdims=True)
        first, last = max(plant.span.start, round(-lag)), min(plant.span.stop, _live_samples(data) - round(lag))
        came, wanted = (plant.in_band(signal)[:, first : max(first, last)] for signal in (response, expected))
        faults = _faults(came, wanted, plant) if last - first > 8 else ["it does not cover this drive"]
        if not faults or not strict or _is_related(came, wanted, plant):
            _require_whole(expected, first, last, round(lag) + plant.span.stop - data.shape[1], plant)
        faults += [f"channel '{name}' is clipped; widen the recorder's range" for name in clipped_channels(recording)]
        if faults and strict:
            raise InputError(f"{'; '.join(faults[:6])}. Nothing was changed. {_OVERRULE}")
    for fault in faults:
        warn(f"{recording.source}: {fault}")
    return Aligned(response, lag / plant.rate, own_clock)


def _has_own_clock(data: Array, lag: float, expected: Array, plant: Plant) -> bool:
    """Whether the lag's fraction is real. A nonlinear rig's phase also looks like one, but explains less of the misfit.

    Taking that for a lag would let the drive creep in time.
    """
    if abs(lag - round(lag)) < _LEAST_FRACTION or (data.shape[1] == plant.samples and abs(lag) < 1):
        return False
    whole, exact = (
        np.sum(
            plant.in_band(shifted(data, place, plant.samples) - expected)[:, plant.span].var(axis=1) / plant.scales**2
        )
        for place in (round(lag), lag)
    )
    return bool(exact < _UNEXPLAINED * whole)


def _at_rig_rate(recording: TimeHistory, plant: Plant) -> Array:
    if same_rate(recording.sample_rate, plant.rate):
        return recording.data
    least = 2 * HIGH_SKIRT * plant.profile.band[1] / 0.88
    if recording.sample_rate < least:
        raise InputError(
            f"{recording.sample_rate:g} Hz is too slow for the control band; record at {np.ceil(least):g} Hz or more"
        )
    warn(f"{recording.source}: it is resampled from {recording.sample_rate:g} to the rig's {plant.rate:g} Hz")
    return resampled(recording.data, recording.sample_rate, plant.rate)


def _live_samples(data: Array) -> int:
    """The samples before any padding that holds the last value."""
    return int(np.flatnonzero((data != data[:, -1:]).any(axis=0))[-1]) + 2


def _require_whole(expected: Array, first: int, last: int, beyond_file: int, plant: Plant) -> None:
    # A rig without noise also stands quite still where the target does.
    held = expected[:, max(last, 0) : plant.span.stop]
    ends_early = beyond_file > 2 or (held.shape[1] > 2 and (held.std(axis=1) > 0.02 * expected.std(axis=1)).any())
    if first > plant.span.start + 2 or ends_early:
        side, missing = ("last", plant.span.stop - last) if ends_early else ("first", first - plant.span.start)
        raise InputError(
            f"it is cut short and lacks the {side} {missing / plant.rate:.3g} s of the target; "
            "play the drive again, and record from before its start until after its end"
        )


def _unit_rows(signals: Array) -> Array:
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)


def _telling(wanted: Array, plant: Plant) -> Array:
    """The channels that should move clearly and that the FRF predicts well."""
    size = wanted.std(axis=1) / plant.scales
    coherent = np.quantile(plant.frf.coherence[plant.frf.lines_in(plant.profile.band)], 0.75, axis=0) > 0.6
    return coherent & (size > 0.15 * size[plant.judged].max())


def _is_related(came: Array, wanted: Array, plant: Plant) -> bool:
    if came.shape[1] < 8:
        return False
    likeness = np.abs(_unit_rows(came) @ _unit_rows(wanted).T)
    return bool(np.median(likeness.max(axis=1)[_telling(wanted, plant) | plant.judged]) >= _RELATED)


def _faults(came: Array, wanted: Array, plant: Plant) -> list[str]:
    names, telling = plant.profile.response_names, _telling(wanted, plant)
    size = came.std(axis=1) / np.maximum(wanted.std(axis=1), 1e-300)
    likeness, faults = _unit_rows(came) @ _unit_rows(wanted).T, []
    if not _is_related(came, wanted, plant) and not (size[telling] < _DEAD).any():
        return [
            "it does not resemble what this drive should cause; check that it is the recording of this drive, "
            "and the FRF of this rig"
        ]
    for row in np.flatnonzero(telling):
        own, best = likeness[row, row], int(np.abs(likeness[row]).argmax())
        if size[row] < _DEAD:
            faults.append(f"channel '{names[row]}' is dead; check its sensor and cable")
        elif best != row and 1 - own**2 > 4 * (1 - likeness[row, best] ** 2) + 0.05:
            faults.append(f"channel '{names[row]}' looks like '{names[best]}'; check for swapped cables or names")
        elif own < -_UNRELATED:
            faults.append(f"channel '{names[row]}' has its sign flipped; check its polarity")
        elif own < _UNRELATED:
            faults.append(f"channel '{names[row]}' does not follow the drive, as if dead; check its sensor and cable")
        elif not 1 / _WRONG_SCALE < size[row] < _WRONG_SCALE:
            faults.append(
                f"channel '{names[row]}' is {size[row]:.3g} times the size expected; check its calibration and unit"
            )
    return faults


def require_fresh(taken: Aligned, expected: Array, earlier: Mapping[int, Array], plant: Plant, source: str) -> None:
    """Refuse a response that is nearly everywhere much closer to an earlier play than this drive should allow."""
    # A fraction of the lag that was not applied could hide a step that only mends the timing.
    fraction = 0.0 if taken.own_clock else taken.lag * plant.rate - round(taken.lag * plant.rate)
    response = shifted(taken.response, fraction, plant.samples)
    width = min(round(_STALE_WINDOW_SECONDS * plant.rate), plant.span.stop - plant.span.start)

    def by_window(difference: Array) -> Array:
        signals = (plant.in_band(difference) / plant.scales[:, None])[plant.judged, plant.span]
        return np.sum(
            signals[:, : signals.shape[1] // width * width].reshape(len(signals), -1, width) ** 2, axis=(0, 2)
        )

    def roughly(difference: Array) -> float:
        return float(np.sum(difference[plant.judged, plant.span].var(axis=1) / plant.scales[plant.judged] ** 2))

    stale = []
    for number, old in earlier.items():
        step = roughly(expected - old)
        # A step near the noise cannot be told from a repeat.
        if step > _LEAST_TELLING_STEP**2 * plant.judged.sum() and roughly(response - old) < 0.7 * step:
            came, due = by_window(response - old), by_window(expected - old)
            if came.sum() < 0.15 * due.sum() and np.mean((came < 0.4 * due)[due >= np.median(due)]) > 0.9:
                stale.append((came.sum(), number))
    if stale:
        raise InputError(
            f"{source or 'the recording'}: it repeats the response to drive {min(stale)[1]}, "
            "so that drive was probably played or recorded again; "
            f"load the new drive file and play it. Nothing was changed. {_OVERRULE}"
        )
