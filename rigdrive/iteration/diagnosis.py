"""What is wrong with a recording, by comparing it with what its drive should have caused."""

from collections.abc import Sequence

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.alignment import unit_rows
from rigdrive.identification.plant import Plant
from rigdrive.iteration.gains import Fit, familiar, gain_faults, gain_steps, without_bursts
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.recordings import Aligned
from rigdrive.rigs.faults import (
    WINDOW_SECONDS,
    Fault,
    by_sample,
    jump_fault,
    levels,
    silence_faults,
    silent_windows,
    windows,
)
from rigdrive.signals.band import FAST, Band, in_band
from rigdrive.signals.history import Array

_LEAST_FAST_SHARE = 0.05
_DEAD, _WRONG_SCALE = 0.03, 4.0
_RELATED, _UNRELATED = 0.5, 0.25
_FOLLOWING_SECONDS, _LEAST_FOLLOWING, _CLOSELY = 3.0, 0.08, 0.75
_FOREIGN = Fault(
    "unrelated",
    "",
    "it does not resemble what this drive should cause; check that it is the recording of this drive, "
    "and the FRF of this rig",
)


def faults_of(taken: Aligned, plant: Plant, waiting: Played, before: Played | None) -> list[Fault]:
    """The faults that a recording shows. One that is cut short raises an error, as nothing can be made of it.

    `waiting` is its drive with the predicted response, and `before` the play that this drive is a step from.
    """
    for bands in _bands_to_check(waiting.response, plant):
        faults = _faults_against(waiting.response, bands, taken, plant, waiting.drive, before)
        if faults and before:
            # The law's model can be far off. What the FRF alone makes of the step must show a fault too.
            by_frf = before.response + plant.forward(waiting.drive - before.drive)
            if not _faults_against(by_frf, bands, taken, plant, waiting.drive, before):
                continue
        if faults:
            return faults
    return []


def _bands_to_check(expected: Array, plant: Plant) -> list[Sequence[Band]]:
    """One manoeuvre shapes all channels alike, and would hide a swap. So what is faster is checked first."""
    if not plant.has_levels:
        return [plant.bands]
    fast = [(low or min(FAST, high / 2), high) for low, high in plant.bands]
    vibration = np.minimum(levels(in_band(expected, plant.rate, fast), plant.rate), levels(expected, plant.rate))
    is_rough = np.median(vibration, axis=1) > _LEAST_FAST_SHARE * expected.std(axis=1)
    return [[own if rough else band for own, band, rough in zip(fast, plant.bands, is_rough, strict=True)], plant.bands]


def _faults_against(
    expected: Array, bands: Sequence[Band], taken: Aligned, plant: Plant, drive: Array, before: Played | None
) -> list[Fault]:
    """The faults of the first kind that shows, as one fault also makes the later checks fail."""
    if taken.covered.stop - taken.covered.start <= 8:
        raise InputError("it does not cover this drive; record from before its start until after its end")
    came, wanted = (in_band(signal, plant.rate, bands)[:, taken.covered] for signal in (taken.response, expected))
    rows, names = np.flatnonzero(_telling(wanted, plant)), np.array(plant.profile.response_names)
    start, seconds = taken.covered.start / plant.rate, came.shape[1] / plant.rate

    # The band's filter rings on after a step, as when a cable breaks.
    came_levels = np.minimum(levels(came, plant.rate), levels(taken.response[:, taken.covered], plant.rate))
    wanted_levels = levels(wanted, plant.rate)
    if plant.has_levels:
        wanted_levels = np.minimum(wanted_levels, levels(expected[:, taken.covered], plant.rate))
    silences = silence_faults(came_levels[rows], wanted_levels[rows], names[rows].tolist(), start, seconds)

    # Beside silences and bursts, it must still be the answer to this drive.
    calm = came if silences else without_bursts(came, wanted, plant)
    wanted = wanted * by_sample(~silent_windows(came_levels, wanted_levels), came.shape[1])
    likeness, fit = unit_rows(calm) @ unit_rows(wanted).T, Fit.of(calm, wanted)
    lapses = _lapses(calm[rows], wanted[rows], names[rows], start, plant.rate)
    if (
        np.median(np.abs(likeness).max(axis=1)[np.union1d(rows, np.flatnonzero(plant.judged & ~plant.is_still))])
        >= _RELATED
    ):
        _require_whole(taken, expected, plant)
    elif not (fit.size[rows] < _DEAD).any() and not lapses:
        return [_FOREIGN]

    jumps = [] if taken.jump is None else [jump_fault(taken.jump / plant.rate)]
    by_channel = [fault for row in rows.tolist() if (fault := _channel_fault(row, likeness, fit, names))]
    if faults := silences or jumps or lapses or by_channel:
        return faults
    known = familiar(expected, plant, before)[taken.covered]
    if known.sum() < WINDOW_SECONDS * plant.rate / 2:
        return []
    if not known.all():
        came, wanted, fit = came[:, known], wanted[:, known], Fit.of(calm[:, known], wanted[:, known])
    # Only from the second play on does the prediction hold at every level.
    steps = gain_steps(came[rows], wanted[rows], names[rows]) if before else []
    return steps or gain_faults(fit, rows, plant, Played(drive, taken.response), before)


def _telling(wanted: Array, plant: Plant) -> Array:
    """The channels that should move clearly and that the FRF predicts well. A still one shows mostly friction."""
    size = wanted.std(axis=1) / plant.scales
    return (plant.frf.usual_coherence(plant.band) > 0.6) & (size > 0.15 * size[plant.judged].max()) & ~plant.is_still


def _require_whole(taken: Aligned, expected: Array, plant: Plant) -> None:
    span, covered = plant.span, taken.covered
    beyond_file = taken.lag + span.stop * (1 + taken.drift) - taken.recorded.shape[1]
    # A rig without noise also stands quite still where the target does.
    held = expected[:, covered.stop : span.stop]
    ends_early = beyond_file > 2.5 or (held.shape[1] > 2 and (held.std(axis=1) > 0.02 * expected.std(axis=1)).any())
    if plant.has_levels and -taken.lag > plant.lead / 3:
        raise InputError(
            f"it starts {-taken.lag / plant.rate:.3g} s after the drive, and so lacks the level at rest that loads "
            "from 0 Hz count from; play the drive again, and start the recorder first"
        )
    if covered.start > span.start + 2 or ends_early:
        side, missing = ("last", span.stop - covered.stop) if ends_early else ("first", covered.start - span.start)
        raise InputError(
            f"it is cut short and lacks the {side} {missing / plant.rate:.3g} s of the target, as the recorder or "
            "the rig stopped or started late; play the drive again, and record it from before its start to its end"
        )


def _lapses(came: Array, wanted: Array, names: Array, start: float, sample_rate: float) -> list[Fault]:
    """Channels that follow the drive closely for a while, and elsewhere not at all, though they are not silent."""
    width, faults = round(_FOLLOWING_SECONDS * sample_rate), []
    for name, own, due in zip(names, came, wanted, strict=True):
        own, due = (windows(signal[None], width)[0] for signal in (own, due))
        likeness = np.sum(unit_rows(own) * unit_rows(due), axis=1)
        lapsed = (due.std(axis=1) > 0.5 * due.std()) & (likeness < _LEAST_FOLLOWING)
        if lapsed.any() and np.sum(likeness > _CLOSELY) >= 2:
            time = start + lapsed.argmax() * _FOLLOWING_SECONDS / 2
            text = (
                f"channel '{name}' stops following the drive near {time:.0f} s, as if dead; check its sensor and cable"
            )
            faults.append(Fault("died", name, text))
    if len(names) > 1 and len(faults) > len(names) / 2:
        text = (
            "part of it does not follow the drive, as if the rig was held or stopped; "
            "look at the controller's log, and play the drive again"
        )
        return [Fault("stopped", "", text)]
    return faults


def _channel_fault(row: int, likeness: Array, fit: Fit, names: Array) -> Fault | None:
    name, own, nearest = str(names[row]), likeness[row, row], int(np.abs(likeness[row]).argmax())
    if fit.size[row] < _DEAD and own < _RELATED:
        return Fault("dead", name, f"channel '{name}' is dead; check its sensor and cable")
    if nearest != row and 1 - own**2 > 4 * (1 - likeness[row, nearest] ** 2) + 0.05:
        text = f"looks like '{names[nearest]}'; check for swapped cables or names"
        return Fault("swapped", name, f"channel '{name}' {text}")
    if own < -_UNRELATED:
        return Fault("flipped", name, f"channel '{name}' has its sign flipped; check its polarity")
    if own < _UNRELATED:
        text = "does not follow the drive, as if dead; check its sensor and cable"
        return Fault("dead", name, f"channel '{name}' {text}")
    if abs(fit.log_gain[row]) > np.log(_WRONG_SCALE):
        text = f"is {fit.size[row]:.3g} times the size expected; check its calibration and unit"
        return Fault("gain", name, f"channel '{name}' {text}")
    return None
