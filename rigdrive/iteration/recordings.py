"""From a recording at a real rig to a response on the drive's time axis."""

from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.alignment import bulk_lag, fine_lag, periodic_lag, shifted, unit_rows
from rigdrive.identification.clocks import LagCourse, Timing
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.plays import Played
from rigdrive.rigs.faults import at_rig_rate
from rigdrive.signals.band import FAST, in_band
from rigdrive.signals.disturbances import Disturbance, without_hum, without_spikes
from rigdrive.signals.health import live_samples
from rigdrive.signals.history import Array, TimeHistory, same_rate

_LEAST_LIKENESS = 0.4
# On sine blocks, friction and stiffening shift the response by up to this share of a period.
_PHASE_OF_RIG = 0.04
_LEAST_FRACTION = 0.04
# The share of the misfit that may remain once a lag's fraction is applied, for that fraction to be believed.
_UNEXPLAINED, _UNEXPLAINED_IF_TRIGGERED = 0.55, 0.1


@dataclass(frozen=True)
class Clock:
    """What is known of the recorder: whether it has its `own` clock, and that clock's `drift`.

    It is `triggered` as long as every recording has started with its drive.
    """

    own: bool = False
    drift: float = 0.0
    triggered: bool = True


@dataclass(frozen=True)
class Aligned:
    """`response` is on the plant's time axis, as deviations from rest and without the `repairs`.

    `recorded` is the recording at the rig's rate, in which the drive starts at `lag` samples. It is live in the part
    `covered` of the target and its ramps. `jump` is the sample of the drive at which the lag jumps, if it does.
    """

    response: Array
    recorded: Array
    lag: float
    drift: float
    own_clock: bool
    covered: slice
    repairs: list[Disturbance]
    jump: float | None


def aligned(recording: TimeHistory, plant: Plant, waiting: Played, before: Played | None, clock: Clock) -> Aligned:
    """Repair, resample and align a recording that holds the profile's responses.

    `waiting` is its drive with the predicted response, and `before` the play that this drive is a step from.
    """
    if not np.ptp(recording.data, axis=1).any():
        raise InputError("no channel changes at all; check that the rig ran and that the recorder was connected")
    despiked, spikes = without_spikes(recording.data, recording.sample_rate, recording.names)
    data, expected = at_rig_rate(recording, despiked, plant.rate, plant.band[1]), waiting.response
    if plant.period:
        lag = _lag_of_sine_blocks(plant.forward(waiting.drive), data, plant, clock)
    else:
        lag = _lag(expected[~plant.is_still], data[~plant.is_still], plant.has_levels)
    # A recorder that starts with the drive is not moved by a nonlinear rig's phase.
    whole = 0 if abs(lag) < 1 else round(lag)
    response = shifted(data, whole, plant.samples)
    course = _lag_course(expected, response, plant)
    jump = course.jump()
    drift = course.drift(clock.drift, 0.0) if jump is None else clock.drift
    own_clock = plant.profile.recorder.own_clock
    if own_clock is None:
        own_clock = (
            clock.own
            or bool(drift)
            or not same_rate(recording.sample_rate, plant.rate)
            or (not plant.period and _fraction_is_real(data, Timing(lag), Timing(whole), expected, plant))
        )
    timing = Timing(lag)
    if plant.period and (whole or own_clock):
        timing = Timing(lag - drift * plant.samples / 2, drift)
        response = timing.applied(data, plant.samples)
    elif own_clock:
        linear = plant.forward(waiting.drive)
        if drift not in (clock.drift, 0.0):
            drift = _lag_course(linear, response, plant).drift(drift)
        timing = _timing_by_frf(data, Timing(whole - drift * plant.samples / 2, drift), linear, before, plant)
        response = timing.applied(data, plant.samples)
    first, last = max(0, round(-timing.lag)), round((live_samples(data) - timing.lag) / (1 + timing.drift))
    live = slice(first, max(first, last))
    response[:, live], hums = without_hum(response[:, live], plant.rate, recording.names, expected[:, live])
    resting = min(first, plant.lead) if plant.has_levels else 0
    response -= response[:, resting : resting + max(plant.lead // 6, 1)].mean(axis=1, keepdims=True)
    covered = slice(max(first, plant.moving.start), min(last, plant.moving.stop))
    return Aligned(response, data, timing.lag, timing.drift, own_clock, covered, [*spikes, *hums], jump)


def _lag_of_sine_blocks(linear: Array, data: Array, plant: Plant, clock: Clock) -> float:
    """Against the FRF's answer, as any error against the law's own prediction would add up from play to play."""
    assert plant.period
    lag = periodic_lag(linear[plant.swinging], data[plant.swinging])
    is_triggered = clock.triggered and not plant.profile.recorder.own_clock
    return 0.0 if is_triggered and abs(lag) < _PHASE_OF_RIG * plant.period else lag


def _lag(expected: Array, data: Array, has_levels: bool) -> float:
    """If no channel is like its own prediction, as when all are swapped, any pair of them may tell the lag."""
    lag = fine_lag(expected, data, has_levels)
    if has_levels:
        # One manoeuvre shapes all channels alike, so their changes tell more. Those of a slow target are mere noise.
        lags = lag, bulk_lag(np.diff(expected), np.diff(data))
        own, other = (
            np.abs(unit_rows(np.diff(shifted(data, round(each), expected.shape[1]))) @ unit_rows(np.diff(expected)).T)
            for each in lags
        )
        return lags[1] if other.max() > max(2 * own.max(), _LEAST_LIKENESS) else lag
    came = shifted(data, round(lag), expected.shape[1])
    came = came - came.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(came, axis=1) * np.linalg.norm(expected, axis=1)
    is_alike = np.abs(np.sum(came * expected, axis=1)) > _LEAST_LIKENESS * sizes
    return lag if is_alike.any() else bulk_lag(expected, data)


def _lag_course(expected: Array, response: Array, plant: Plant) -> LagCourse:
    """A plateau is large, but says nothing of the time."""
    if plant.has_levels:
        bands = [(FAST, plant.rate)] * len(expected)
        expected, response = (in_band(signal - signal[:, :1], plant.rate, bands) for signal in (expected, response))
    return LagCourse.between(expected, response)


def _timing_by_frf(data: Array, rough: Timing, linear: Array, before: Played | None, plant: Plant) -> Timing:
    """Give the response the same lag behind the FRF's answer as the play before had.

    The law's own prediction would not do: each of its errors would move the next, and the drive would creep.
    """

    def lag_behind(answer: Array, response: Array) -> float:
        return fine_lag(answer[~plant.is_still], response[~plant.is_still], plant.has_levels)

    usual = lag_behind(plant.forward(before.drive), before.response) if before else 0.0
    return Timing(rough.lag + lag_behind(linear, rough.applied(data, plant.samples)) - usual, rough.drift)


def _fraction_is_real(data: Array, exact: Timing, whole: Timing, expected: Array, plant: Plant) -> bool:
    """A nonlinear rig's phase also looks like a fraction of a sample, but explains less of the misfit."""
    if abs(exact.lag - whole.lag) < _LEAST_FRACTION:
        return False

    def misfit(timing: Timing) -> float:
        response = timing.applied(data, plant.samples)
        difference = plant.in_band(response - response[:, :1] - expected)
        return float(np.sum((difference[:, plant.span].var(axis=1) / plant.scales**2)[plant.judged]))

    return misfit(exact) < (_UNEXPLAINED if whole.lag else _UNEXPLAINED_IF_TRIGGERED) * misfit(whole)
