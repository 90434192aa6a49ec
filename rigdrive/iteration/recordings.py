"""From a recording at a real rig to a response on the drive's time axis."""

from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.alignment import fine_lag, shifted
from rigdrive.identification.clocks import LEAST_SURE_DRIFT, LagCourse, Timing
from rigdrive.identification.plant import Plant
from rigdrive.rigs.faults import at_rig_rate
from rigdrive.signals.disturbances import Disturbance, without_hum, without_spikes
from rigdrive.signals.history import Array, TimeHistory, same_rate

_LEAST_FRACTION = 0.04
# The share of the misfit that may remain once a lag's fraction is applied, for that fraction to be believed.
_UNEXPLAINED, _UNEXPLAINED_IF_TRIGGERED = 0.55, 0.1
# In the mild first play, a nonlinear rig's phase seldom reaches this fraction of a sample.
_SURE_FIRST_FRACTION = 0.2


@dataclass(frozen=True)
class Clock:
    """What is known of the recorder: whether it has its `own` clock, and that clock's `drift`."""

    own: bool = False
    drift: float = 0.0
    is_first_play: bool = True


@dataclass(frozen=True)
class Aligned:
    """`response` is on the plant's time axis, as deviations from rest and without the `repairs`.

    `recorded` is the recording at the rig's rate, in which the drive starts at `lag` samples. It is live in the part
    `covered` of the target's span. `jump` is the sample of the drive at which the lag jumps, if it does.
    """

    response: Array
    recorded: Array
    lag: float
    drift: float
    own_clock: bool
    covered: slice
    repairs: list[Disturbance]
    jump: float | None


def aligned(recording: TimeHistory, plant: Plant, expected: Array, clock: Clock) -> Aligned:
    """Repair, resample and align a recording that holds the profile's responses, by what was `expected` of it."""
    if not np.ptp(recording.data, axis=1).any():
        raise InputError("no channel changes at all; check that the rig ran and that the recorder was connected")
    despiked, spikes = without_spikes(recording.data, recording.sample_rate, recording.names)
    data = at_rig_rate(recording, despiked, plant.rate, plant.profile.band[1])
    timing, course = _measured_timing(data, expected, plant, clock)
    # A recorder that starts with the drive is not moved by a nonlinear rig's phase.
    is_triggered = abs(timing.lag) < 1
    whole = Timing(0 if is_triggered else round(timing.lag))
    own_clock = plant.profile.recorder.own_clock
    if own_clock is None:
        own_clock = (
            clock.own
            or bool(timing.drift)
            or not same_rate(recording.sample_rate, plant.rate)
            or (clock.is_first_play and not is_triggered and abs(timing.lag - whole.lag) > _SURE_FIRST_FRACTION)
            or _fraction_is_real(data, timing, whole, expected, plant)
        )
    response = (timing if own_clock else whole).applied(data, plant.samples)
    first, last = max(0, round(-timing.lag)), round((_live_samples(data) - timing.lag) / (1 + timing.drift))
    live = slice(first, max(first, last))
    response[:, live], hums = without_hum(response[:, live], plant.rate, recording.names, expected[:, live])
    response -= response[:, : max(plant.span.start // 6, 1)].mean(axis=1, keepdims=True)
    covered = slice(max(first, plant.span.start), min(last, plant.span.stop))
    drift = timing.drift if own_clock else 0.0
    return Aligned(response, data, timing.lag, drift, own_clock, covered, [*spikes, *hums], course.jump())


def _measured_timing(data: Array, expected: Array, plant: Plant, clock: Clock) -> tuple[Timing, LagCourse]:
    lag = fine_lag(expected, data)
    course = LagCourse.between(expected, shifted(data, round(lag), plant.samples))
    drift = course.drift([clock.drift, 0.0])
    if not clock.own and drift != clock.drift and abs(drift) * plant.samples < LEAST_SURE_DRIFT:
        drift = 0.0
    if not drift:
        return Timing(lag), course
    return Timing(round(lag) + course.lag_at_start(drift), drift), course


def _fraction_is_real(data: Array, exact: Timing, whole: Timing, expected: Array, plant: Plant) -> bool:
    """A nonlinear rig's phase also looks like a fraction of a sample, but explains less of the misfit.

    Taking that for a lag would let the drive creep in time.
    """
    if abs(exact.lag - whole.lag) < _LEAST_FRACTION:
        return False

    def misfit(timing: Timing) -> float:
        response = timing.applied(data, plant.samples)
        difference = plant.in_band(response - response[:, :1] - expected)
        return float(np.sum((difference[:, plant.span].var(axis=1) / plant.scales**2)[plant.judged]))

    return misfit(exact) < (_UNEXPLAINED if whole.lag else _UNEXPLAINED_IF_TRIGGERED) * misfit(whole)


def _live_samples(data: Array) -> int:
    """The samples before any padding that holds the last value."""
    return int(np.flatnonzero((data != data[:, -1:]).any(axis=0)).max(initial=0)) + 2
