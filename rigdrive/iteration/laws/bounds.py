"""The bounds of a step: the rig's limits, and no more than a little beyond what has been played."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.iteration.laws.coarse import FINE, Coarse, Seen, times
from rigdrive.iteration.laws.impacts import IMPACT_REACH, Impacts, can_overshoot, usual_peak, widened
from rigdrive.iteration.laws.stops import Stop
from rigdrive.rigs.limits import LOAD, MOTIONS, Limit
from rigdrive.rigs.safety import APPROACH, DEEPER, FIRST_SHARE, GROWTH, LOAD_APPROACH, STRIDE, WIND_UP
from rigdrive.signals.band import dips
from rigdrive.signals.history import Array

_STIFFNESS = 500.0
# A signal whose samples stay under this share of a limit cannot pass it between them.
_NEAR_LIMIT = 0.55
_NOISE_VELOCITY_HZ = 8.0
# Of the target's range.
_BEYOND_PEAKS, _MOST_FOR_RINGING = 0.03, 0.06
# Under 1, or the room that is left would keep up the error that asks for it.
_ROOM_FOR_RINGING = 0.75
_STRETCH_SAMPLES, _FAMILIAR_STRETCHES = 64, 3
# A random road's highest peak is at least this many times its usual one.
_NATURAL_CREST = 1.25
# A channel that has hardly moved so far counts as having shown this share of what it needs, so that it can start.
_LEAST_SEEN = 0.25


@dataclass(frozen=True)
class Bound:
    """Soft limits for the rows of one kind of signal, as columns or for each sample."""

    low: Array
    high: Array

    def within(self, other: "Bound") -> "Bound":
        return Bound(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def at_least(self, size: Array) -> "Bound":
        return Bound(np.minimum(self.low, -size), np.maximum(self.high, size))

    def only_at(self, marks: Array) -> "Bound":
        return Bound(np.where(marks, self.low, -np.inf), np.where(marks, self.high, np.inf))

    def excess(self, signals: Array) -> Array:
        return signals - np.clip(signals, self.low.astype(np.float32), self.high.astype(np.float32))

    def penalty(self, signals: Array) -> tuple[float, Array]:
        """500 · Σ (excess / half the room)², and half its gradient."""
        excess = self.excess(signals)
        push = excess * (_STIFFNESS / np.maximum((self.high - self.low) / 2, 1e-6) ** 2).astype(np.float32)
        return float(np.vdot(excess, push)), push

    def fine_penalty(self, grid: Coarse, lines: Array, signals: Array) -> tuple[float, Array]:
        """The same for limits in columns or at the fine rate, with half its gradient by the `lines`.

        The solver would otherwise hide its peaks between the samples, and the safety gate would ease a whole stretch.
        """
        near = Bound(_NEAR_LIMIT * self.low[:, ::FINE], _NEAR_LIMIT * self.high[:, ::FINE]).excess(signals).any(axis=1)
        gradient = np.zeros_like(lines)
        if not near.any():
            return 0.0, gradient
        cost, push = Bound(self.low[near], self.high[near]).penalty(grid.fine_signals(lines[near]))
        gradient[near] = grid.fine_lines(push)
        return cost / FINE, gradient


@dataclass(frozen=True)
class Bounds:
    """How far the drive's `travel`, its `velocity` and the `linear` response H u may grow, and the rig's limits.

    `peaks` keeps the weighted responses near the target's extremes. `motions` has the limits of travel, velocity and
    perhaps acceleration. `load` is at the fine rate.
    """

    travel: Bound
    velocity: Bound
    linear: Bound
    peaks: Bound
    motions: list[Bound]
    load: Bound


def _range_of(signals: Sequence[Array]) -> Bound:
    return Bound(
        np.min([signal.min(axis=1, keepdims=True) for signal in signals], axis=0),
        np.max([signal.max(axis=1, keepdims=True) for signal in signals], axis=0),
    )


def _peaks(signals: Array) -> Array:
    return np.abs(signals).max(axis=1, keepdims=True)


@dataclass(frozen=True)
class _Growth:
    """The factors by which each row's lowest and highest value may grow."""

    down: Array
    up: Array

    @property
    def either_side(self) -> Array:
        return np.maximum(self.down, self.up)

    def of(self, seen: Bound) -> Bound:
        return Bound(self.down * seen.low, self.up * seen.high)


def _evenly_grown(signals: Sequence[Array], least: Array, factor: Array) -> Bound:
    return _Growth(factor, factor).of(_range_of(signals).at_least(least))


def _familiar_travel(known: Sequence[Seen]) -> Bound:
    """The range so far. After a single play: at each moment its travel there, or that of three stretches elsewhere.

    One pothole that went far says little about what the rest of the road would meet there.
    """
    travels = [play.travel for play in known]
    if len(travels) > 1:
        return _range_of(travels)

    def furthest(travel: Array) -> Array:
        stretches = np.maximum.reduceat(travel, np.arange(0, travel.shape[1], _STRETCH_SAMPLES), axis=1)
        return np.maximum(widened(travel, IMPACT_REACH), np.sort(stretches)[:, -_FAMILIAR_STRETCHES:][:, :1])

    return Bound(-furthest(-travels[0]), furthest(travels[0]))


def _room(ceilings: Sequence[Limit], quantity: str, scales: Array) -> Bound:
    """The lowest and the highest change from rest that each channel may have, in its scale."""
    low, high = np.full(len(scales), -np.inf), np.full(len(scales), np.inf)
    for ceiling in ceilings:
        if ceiling.quantity == quantity:
            low[ceiling.row] = max(low[ceiling.row], ceiling.low - ceiling.rest)
            high[ceiling.row] = min(high[ceiling.row], ceiling.high - ceiling.rest)
    return Bound((low / scales)[:, None], (high / scales)[:, None])


def _towards_limits(last: Seen, limits: Bound) -> Bound:
    """At each moment, the last load and LOAD_APPROACH of the way from there to its limit.

    What the models miss grows with the step, so a fixed margin would be too thin for a long one.
    """
    came = last.grid.fine_signals(last.response)
    low, high = limits.low.astype(np.float32), limits.high.astype(np.float32)
    return Bound(came + LOAD_APPROACH * (low - came), came + LOAD_APPROACH * (high - came)).within(Bound(low, high))


def _always_allowed(grid: Coarse, start: Array, order: int) -> Array:
    """Less than the noise has played already, and the velocity that the solver starts with.

    The motion that a slow or still drive seems to need would be so stiff a bound that the solver could not move.
    """
    plant = grid.plant
    played = ((2 * np.pi * _NOISE_VELOCITY_HZ) ** order * plant.noise_rms / plant.drive_scales)[:, None]
    if order == 0:
        return played
    return np.maximum(played, 1.05 * _peaks(grid.signals(start * grid.derivative(order))))


def _without_wind_up(last: Seen, target: Array, order: int) -> Bound:
    """WIND_UP times the peak that the target needs, at the gain that the rig has shown on the whole."""
    grid, derivative = last.grid, last.grid.derivative(order)
    spent = np.linalg.norm(last.drive * derivative, axis=1, keepdims=True)
    due = np.linalg.norm(times(grid.inverse, last.response) * derivative, axis=1, keepdims=True)
    most = WIND_UP * np.maximum(spent / (due + 1e-30), 1) * _needed(grid, target, order)
    return Bound(-most, most)


def _needed(grid: Coarse, target: Array, order: int) -> Array:
    return _peaks(grid.signals(times(grid.inverse, target) * grid.derivative(order)))


def _growth(known: Sequence[Seen], ordinary: Array) -> _Growth:
    """For each side of each drive, (level + APPROACH · (1 − level)) / level, from the level that the responses had."""
    if not known[-1].drive.any():
        return _Growth(np.ones((1, 1)), np.ones((1, 1)))
    reached = _range_of([play.grid.signals(times(play.grid.inverse, play.response)) for play in known])
    needed = _range_of([known[-1].grid.signals(times(known[-1].grid.inverse, ordinary))]).at_least(np.array(1e-20))

    def factor(level: Array) -> Array:
        return np.clip(1 + APPROACH * (1 - level) / level.clip(1e-9), *GROWTH)

    return _Growth(factor(reached.low / needed.low), factor(reached.high / needed.high))


def _near_extremes(known: Sequence[Seen], impacts: Impacts) -> Bound:
    """The target's extremes and 3 % of its range; after a single play, only APPROACH of the way there.

    Models of half the load foresee its peaks poorly. An impact's spike has rules of its own.
    """
    grid = known[-1].grid
    wanted = _range_of([grid.weighted(impacts.target)]).at_least(np.array(1.0))
    margin = _BEYOND_PEAKS * (wanted.high - wanted.low)
    peaks = Bound(wanted.low - margin, wanted.high + margin)
    if len(known) > 1 or impacts.moments.any():
        return peaks
    seen = _range_of([grid.weighted(known[0].response)])
    low, high = seen.low + APPROACH * (peaks.low - seen.low), seen.high + APPROACH * (peaks.high - seen.high)
    return peaks.within(Bound(low, high))


def _travel(known: Sequence[Seen], impacts: Impacts, growth: _Growth, least: float) -> Bound:
    travel = growth.of(_familiar_travel(known).at_least(least * _needed(known[-1].grid, impacts.ordinary, 0)))
    if not impacts.drives.any():
        return travel
    # At impacts, `wary_travel` sets the pace.
    widest = GROWTH[1] * np.max([_peaks(play.travel) for play in known], axis=0)
    return travel.at_least(widest * widened(impacts.drives, 2 * IMPACT_REACH))


def _velocity(known: Sequence[Seen], ordinary: Array, factor: Array, least: float) -> Bound:
    velocities = [play.grid.signals(play.drive * play.grid.derivative(1)) for play in known]
    return _evenly_grown(velocities, least * _needed(known[-1].grid, ordinary, 1), factor)


def _linear(known: Sequence[Seen], ordinary: Array, factor: Array, least: float) -> Bound:
    answers = [play.grid.signals(times(play.grid.forward, play.drive)) for play in known]
    return _evenly_grown(answers, least * _peaks(known[-1].grid.signals(ordinary)).clip(1), factor)


def _sensible(bound: Bound, last: Seen, target: Array, start: Array, order: int) -> Bound:
    """A `bound` on travel or velocity that neither lets the drive wind up nor keeps it from moving."""
    bound = bound.within(_without_wind_up(last, target, order))
    return bound.at_least(_always_allowed(last.grid, start, order)) if last.grid.plant.has_levels else bound


def bounds_of(
    known: Sequence[Seen], impacts: Impacts, start: Array, inverse_share: Array, ceilings: Sequence[Limit]
) -> Bounds:
    """`known` are the lessons and plays; the solver begins near the last, at the drive `start`.

    With lessons alone, nothing grows beyond them or beyond a first play.
    """
    last, plant, ordinary = known[-1], known[-1].grid.plant, impacts.ordinary
    growth = _growth(known, ordinary)
    least = _LEAST_SEEN if last.drive.any() else FIRST_SHARE
    quantities = MOTIONS if any(channel.max_acceleration for channel in plant.profile.drive) else MOTIONS[:2]
    motions = [_room(ceilings, quantity, plant.drive_scales) for quantity in quantities]
    return Bounds(
        travel=_sensible(_travel(known, impacts, growth, least), last, impacts.target, start, 0).within(motions[0]),
        velocity=_sensible(_velocity(known, ordinary, growth.either_side, least), last, impacts.target, start, 1),
        # H u is an input of the forward network alone. Where the inverse counts, it says little about the load.
        linear=_linear(known, ordinary, growth.either_side.max() + inverse_share, least),
        peaks=_near_extremes(known, impacts),
        motions=motions,
        load=_towards_limits(last, _room(ceilings, LOAD, plant.scales)),
    )


def with_room_for_ringing(bounds: Bounds, last: Seen, target: Array, ringing: Array) -> Bounds:
    """Peaks stay short by 0.75 · min(`ringing`, local error), as the ringing rides on whatever the models miss.

    That holds only where the last play, with its ringing, may have passed the target's extreme.
    """
    grid, peaks, reach = last.grid, bounds.peaks, round(last.grid.local_samples)
    wanted, came = grid.weighted(target), grid.weighted(last.response)
    room = _ROOM_FOR_RINGING * np.minimum(ringing, widened(np.abs(wanted - came), reach))
    room, extremes = np.minimum(room, _MOST_FOR_RINGING * (peaks.high - peaks.low)), _range_of([wanted])
    is_below, is_above = came - ringing < extremes.low, came + ringing > extremes.high
    low, high = peaks.low + room * widened(is_below, reach), peaks.high - room * widened(is_above, reach)
    return replace(bounds, peaks=Bound(low, high))


def wary_travel(known: Sequence[Seen], impacts: Impacts, stops: Sequence[Stop], everywhere: bool) -> Bound:
    """The travel so far and a stride more: at impacts or `everywhere`, and into a stop also DEEPER times as far.

    Short of a stop, a drive may always have the peak that a random road would give it by chance.
    """
    last, grid = known[-1], known[-1].grid
    seen, stride = _range_of([play.travel for play in known]), STRIDE * grid.strokes[:, None]
    reached, needed = (usual_peak(grid.signals(times(grid.inverse, y))) for y in (last.response, impacts.ordinary))
    level = np.clip(reached / needed.clip(1e-30), _LEAST_SEEN, 1)
    natural = _NATURAL_CREST * usual_peak(last.travel) / level
    marks = can_overshoot(grid.plant.profile)[:, None] if everywhere else widened(impacts.drives, 2 * IMPACT_REACH)
    bound = Bound(seen.low - stride, seen.high + stride).at_least(natural).only_at(marks)
    for stop in stops:
        furthest = seen.high[stop.row] if stop.side > 0 else -seen.low[stop.row]
        more = np.maximum((DEEPER - 1) * (furthest - stop.at), stride[stop.row])
        (bound.high if stop.side > 0 else bound.low)[stop.row] = stop.side * (furthest + more)
    return bound


def shortened(grid: Coarse, drive: Array, change: Array, travel: Bound) -> Array:
    """The solver's bounds are soft, and a spike pushes hard. Shorten the step wherever it still passes the `travel`."""
    moves = grid.signals(change)
    excess = Bound(1.02 * travel.low, 1.02 * travel.high).excess(grid.signals(drive) + moves)
    is_too_far = excess * moves > 0
    if not is_too_far.any():
        return change
    shares = np.where(is_too_far, 1 - excess / np.where(is_too_far, moves, 1), 1)
    return grid.playable(grid.lines(moves * dips(shares.min(axis=0).clip(0), IMPACT_REACH // 2)))
