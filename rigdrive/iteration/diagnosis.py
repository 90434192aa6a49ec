"""What is wrong with a recording, by comparing it with what its drive should have caused."""

from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.recordings import Aligned
from rigdrive.rigs.faults import (
    Fault,
    active,
    dead_channel,
    jump_fault,
    levels,
    silence_faults,
    silent_windows,
    windows,
)
from rigdrive.signals.history import Array

_DEAD, _WRONG_SCALE = 0.03, 4.0
_RELATED, _UNRELATED = 0.5, 0.25
_BURST = 1.5
_FOLLOWING_SECONDS, _LEAST_FOLLOWING, _CLOSELY = 3.0, 0.08, 0.75
# A gain is a fault when its logarithm passes one of these, plus the share of misfit that no gain explains.
_FROM_FRF, _FROM_LAST_PLAY, _ALL_FROM_LAST_PLAY = 0.15, 0.05, 0.12


@dataclass(frozen=True)
class _Fit:
    """For each channel, the `gain` by least squares, the ratio of `size`, and the share of `misfit` that remains."""

    gain: Array
    size: Array
    misfit: Array

    @classmethod
    def of(cls, came: Array, wanted: Array) -> "_Fit":
        likeness = np.sum(_unit_rows(came) * _unit_rows(wanted), axis=1)
        size = came.std(axis=1) / np.maximum(wanted.std(axis=1), 1e-300)
        return cls(size * likeness, size, np.sqrt(np.maximum(1 - likeness**2, 0)))

    @property
    def log_gain(self) -> Array:
        """Noise raises the size and lowers the gain, so only what both say counts."""
        return _agreed(*np.log(np.maximum([self.gain, self.size], 1e-300)))


def _agreed(first: Array, second: Array) -> Array:
    """The one that is nearer to zero, or zero if they differ in sign."""
    return np.median([first, second, np.zeros_like(first)], axis=0)


def _unit_rows(signals: Array) -> Array:
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)


def faults_of(taken: Aligned, plant: Plant, waiting: Played, before: Played | None) -> list[Fault]:
    """The faults that a recording shows. One that is cut short raises an error, as nothing can be made of it.

    `waiting` is its drive with the predicted response, and `before` the play that this drive is a step from.
    """
    faults = _faults_against(waiting.response, taken, plant, waiting.drive, before)
    if faults and before:
        # The law's model can be far off. What the FRF alone makes of the step must show a fault too.
        by_frf = before.response + plant.forward(waiting.drive - before.drive)
        if not _faults_against(by_frf, taken, plant, waiting.drive, before):
            return []
    return faults


def _faults_against(expected: Array, taken: Aligned, plant: Plant, drive: Array, before: Played | None) -> list[Fault]:
    if taken.covered.stop - taken.covered.start <= 8:
        raise InputError("it does not cover this drive; record from before its start until after its end")
    came, wanted = (plant.in_band(signal)[:, taken.covered] for signal in (taken.response, expected))
    telling, names = _telling(wanted, plant), np.array(plant.profile.response_names)
    came_levels, wanted_levels = levels(came, plant.rate), levels(wanted, plant.rate)
    # The band's filter rings on after a step, as when a cable breaks.
    quiet_levels = np.minimum(came_levels, levels(taken.response[:, taken.covered], plant.rate))
    start, seconds = taken.covered.start / plant.rate, came.shape[1] / plant.rate
    silences = silence_faults(quiet_levels[telling], wanted_levels[telling], names[telling].tolist(), start, seconds)
    # What is left must still be the answer to this drive.
    came = came if silences else _without_bursts(came, came_levels, wanted_levels)
    wanted = wanted * _by_sample(~silent_windows(quiet_levels, wanted_levels), came.shape[1])
    likeness, fit = _unit_rows(came) @ _unit_rows(wanted).T, _Fit.of(came, wanted)
    is_related = np.median(np.abs(likeness).max(axis=1)[telling | plant.judged]) >= _RELATED
    lapses = _lapses(came[telling], wanted[telling], names[telling], start, plant.rate)
    if is_related:
        _require_whole(taken, expected, plant)
    elif not (fit.size[telling] < _DEAD).any() and not lapses:
        text = (
            "it does not resemble what this drive should cause; check that it is the recording of this drive, "
            "and the FRF of this rig"
        )
        return [Fault("unrelated", "", text)]
    if taken.jump is not None and not silences:
        return [jump_fault(taken.jump / plant.rate)]
    if silences or lapses:
        return silences or lapses
    faults = [_channel_fault(row, likeness, fit, names) for row in np.flatnonzero(telling).tolist()]
    if any(faults):
        return [fault for fault in faults if fault]
    return _gain_faults(fit, came, plant, taken.covered, drive, before, telling)


def _telling(wanted: Array, plant: Plant) -> Array:
    """The channels that should move clearly and that the FRF predicts well."""
    size = wanted.std(axis=1) / plant.scales
    coherent = np.quantile(plant.frf.coherence[plant.frf.lines_in(plant.profile.band)], 0.75, axis=0) > 0.6
    return coherent & (size > 0.15 * size[plant.judged].max())


def _without_bursts(came: Array, came_levels: Array, wanted_levels: Array) -> Array:
    """A specimen that hits its stop rattles far more than predicted. Turn that down, as it is no fault of a sensor."""
    gains = np.ones(came_levels.shape)
    for row, due in enumerate(active(wanted_levels)):
        if due.any():
            usual = np.quantile(came_levels[row, due] / wanted_levels[row, due], 0.4) * wanted_levels[row]
            bursts = came_levels[row] > _BURST * usual
            gains[row, bursts] = usual[bursts] / came_levels[row, bursts]
    return came * _by_sample(gains, came.shape[1])


def _by_sample(by_window: Array, samples: int) -> Array:
    centres = np.linspace(0, samples, by_window.shape[1] + 2)[1:-1]
    return np.array([np.interp(np.arange(samples), centres, row) for row in by_window])


def _require_whole(taken: Aligned, expected: Array, plant: Plant) -> None:
    span, covered = plant.span, taken.covered
    beyond_file = taken.lag + span.stop * (1 + taken.drift) - taken.recorded.shape[1]
    # A rig without noise also stands quite still where the target does.
    held = expected[:, covered.stop : span.stop]
    ends_early = beyond_file > 2.5 or (held.shape[1] > 2 and (held.std(axis=1) > 0.02 * expected.std(axis=1)).any())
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
        likeness = np.sum(_unit_rows(own) * _unit_rows(due), axis=1)
        lapsed = (due.std(axis=1) > 0.5 * due.std()) & (likeness < _LEAST_FOLLOWING)
        if lapsed.any() and np.sum(likeness > _CLOSELY) >= 2:
            time = start + lapsed.argmax() * _FOLLOWING_SECONDS / 2
            text = (
                f"channel '{name}' stops following the drive near {time:.0f} s, as if dead; check its sensor and cable"
            )
            faults.append(Fault("died", name, text))
    if len(faults) > len(names) / 2 > 0.5:
        text = (
            "part of it does not follow the drive, as if the rig was held or stopped; "
            "look at the controller's log, and play the drive again"
        )
        return [Fault("stopped", "", text)]
    return faults


def _channel_fault(row: int, likeness: Array, fit: _Fit, names: Array) -> Fault | None:
    name, own, nearest = str(names[row]), likeness[row, row], int(np.abs(likeness[row]).argmax())
    if fit.size[row] < _DEAD and own < _RELATED:
        return dead_channel(name)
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


def _gain_faults(
    fit: _Fit,
    came: Array,
    plant: Plant,
    part: slice,
    drive: Array,
    before: Played | None,
    telling: Array,
) -> list[Fault]:
    """A gain that differs from the other channels', or from the last play's. The law would make up for it in load."""
    rows, log_gain, doubt = np.flatnonzero(telling), fit.log_gain, fit.misfit
    if not (np.abs(log_gain) > _FROM_LAST_PLAY + doubt)[rows].any():
        return []
    if before:
        # With a wrong FRF every step misses its prediction alike, so the gain against the FRF must have changed too.
        came_then, linear_then, linear_now = (
            plant.in_band(signal)[:, part]
            for signal in (before.response, plant.forward(before.drive), plant.forward(drive))
        )
        came_then = _without_bursts(came_then, levels(came_then, plant.rate), levels(linear_then, plant.rate))
        gains = np.maximum([_Fit.of(came, linear_now).gain, _Fit.of(came_then, linear_then).gain], 1e-300)
        log_gain = _agreed(log_gain, np.log(gains[0]) - np.log(gains[1]))
    least, least_for_all = (_FROM_LAST_PLAY, _ALL_FROM_LAST_PLAY) if before else (_FROM_FRF, _FROM_FRF)
    reference = "in the last play" if before else "the FRF predicts"
    remedy = "check the amplifier and its calibration, as the next drive would make up for it with real load"
    faults = []
    for row in rows if len(rows) > 1 else ():
        apart = _agreed(log_gain[row], log_gain[row] - np.median(log_gain[rows[rows != row]]))
        if abs(apart) > least + doubt[row]:
            name = plant.profile.response_names[row]
            text = f"channel '{name}' reads {fit.gain[row]:.2f} times as much as {reference}, unlike the others"
            faults.append(Fault("gain", name, f"{text}; {remedy}"))
    if faults or abs(np.median(log_gain[rows])) <= least_for_all + np.median(doubt[rows]):
        return faults
    subject = "every channel" if len(rows) > 1 else f"channel '{plant.profile.response_names[rows[0]]}'"
    text = f"{subject} reads about {np.median(fit.gain[rows]):.2f} times as much as {reference}"
    # Before a second play, a specimen that is stiffer at this level looks the same.
    return [Fault("gain", "", f"{text}; check the controller's span; {remedy}", is_grave=before is not None)]
