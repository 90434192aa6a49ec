"""Extrapolation in the time domain, by peaks over a threshold.

The record is repeated, and in each further repeat the highest peaks and the lowest valleys get new heights from a
Pareto distribution. Their order stays, so the largest event is still the largest. All channels share the random
numbers, so channels that move together keep doing so.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import InputError, concerning, require_between, warn
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, count_cycles
from rigdrive.signals.combining import concatenate
from rigdrive.signals.history import Array, TimeHistory, channel_index, sealed
from rigdrive.spectra.confidence import LEVEL, confidence
from rigdrive.spectra.longer_record import LongerChannel, LongerRecord
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.tails import RUNAWAY, Tail
from rigdrive.storage import step

Bounds = Mapping[str, tuple[float, float]]
OPERATION = "peaks over a threshold"
_FEWEST_PEAKS, _USUAL_FEWEST_PEAKS = 3, 5
_MOST_VALUES, _MOST_REPEATS = 1 << 28, 100_000
_LOWEST_SHAPE = -0.3
# A peak counts if its cycle has this share of the channel's range.
_RIPPLE = 0.1


def extrapolate_history(
    history: TimeHistory,
    factor: float,
    *,
    thresholds: Bounds | None = None,
    limits: Bounds | None = None,
    join: float = 0.5,
    slope: float = DEFAULT_SLOPE,
    seed: int = 0,
) -> LongerRecord:
    """A longer record with the higher peaks that a longer measurement would have.

    Parameters
    ----------
    history : TimeHistory
    factor : float
        How many times as long, rounded up to whole repeats.
    thresholds : mapping of str to (float, float), optional
        By channel, the levels below and above which peaks are drawn anew. By default, the square root of the
        number of peaks lies beyond each, and at least five.
    limits : mapping of str to (float, float), optional
        By channel, the lowest and the highest value that is physically possible.
    join : float
        The seconds of half a cosine between two repeats.
    slope : float
        Of the pseudo-damage that is reported.
    seed : int

    Returns
    -------
    LongerRecord

    Notes
    -----
    The whole hump under a peak is stretched, down to the channel's mean, so no step arises. No peak is lowered, so
    the result holds at least the damage of the repeated record.
    """
    require_between("--factor", factor, 1, _MOST_REPEATS)
    require_between("--join", join, 0, 3600)
    require_between("the seed", seed, 0)
    repeats, rule = math.ceil(factor - 1e-9), DamageRule(slope)
    with concerning(history.source):
        if repeats * len(history.names) * (history.samples + join * history.sample_rate) > _MOST_VALUES:
            raise InputError(
                f"{repeats:,} repeats would last {repeats * history.duration / 3600:,.1f} h, too long for one file; "
                "shorten it first with `rigdrive accelerate`, or take a lower --factor and loop the result"
            )
        sides = _sides(history, thresholds or {}, limits or {})
    generator = np.random.default_rng(seed)
    most = max(len(side.heights) for pair in sides.values() for side in pair)
    # The gaps between the ordered values of exponential samples, one row for each repeat.
    gaps = generator.exponential(size=(repeats, most)) / np.arange(1, most + 1)

    def repeat(number: int) -> TimeHistory:
        data = history.data.copy()
        for row, pair in sides.items():
            for side in pair:
                data[row, side.samples] += side.change(gaps[number])
        return replace(history, data=sealed(data))

    made = step(OPERATION, repeats=repeats, thresholds=thresholds, limits=limits, join=join, seed=seed)
    longer = replace(
        concatenate([history, *map(repeat, range(1, repeats))], join), provenance=(*history.provenance, made)
    )
    channels = tuple(_judged(history, longer, row, pair, repeats, rule, generator) for row, pair in sides.items())
    return LongerRecord(longer, repeats, slope, channels)


@dataclass(frozen=True, eq=False)
class _Side:
    """A channel's highest peaks or, with `sign` -1, its lowest valleys. Their `heights` fall, and count from the mean.

    Each has a hump, which is its `shape` over the `samples` around it, and which `peak_of` numbers. With too few
    peaks, there is no `tail`.
    """

    sign: float
    mean: float
    ceiling: float
    heights: Array
    tail: Tail | None
    samples: Array
    shape: Array
    peak_of: Array

    @classmethod
    def of(cls, values: Array, sign: float, threshold: float | None, limit: float) -> "_Side":
        mean = float(values.mean())
        above = sign * (values - mean)
        cycles = count_cycles(above, residue="repeat", gate=_RIPPLE * np.ptp(above))
        places = np.unique(np.where(cycles.from_level > cycles.to_level, cycles.start, cycles.end))
        places = places[np.argsort(-above[places], kind="stable")][: np.count_nonzero(above[places] > 0)]
        if threshold is None:
            count = min(max(_USUAL_FEWEST_PEAKS, math.isqrt(len(places))), len(places) // 2)
            level = float(above[places[count]])
        else:
            level = sign * (threshold - mean)
            count = int(np.count_nonzero(above[places] > level))
            if level <= 0 or count < _FEWEST_PEAKS:
                raise InputError(
                    f"the threshold {threshold:g} must lie {'above' if sign > 0 else 'under'} the mean, {mean:.5g}, "
                    f"with {_FEWEST_PEAKS} or more peaks beyond it; choose another, or leave it out"
                )
        places, tail = places[: max(count, 1)], None
        if count >= _FEWEST_PEAKS:
            tail = Tail.of(above[places], level, np.ones((1, count)), count)
            # A tail heavier than the exponential one soon gives loads that no vehicle sees.
            tail = replace(tail, shape=np.clip(tail.shape, _LOWEST_SHAPE, 0))
        return cls(sign, mean, sign * (limit - mean), above[places], tail, *_humps(above, places))

    @property
    def threshold(self) -> float | None:
        return self.mean + self.sign * self.tail.threshold if self.tail else None

    def change(self, gaps: Array) -> Array:
        """What one repeat adds to the channel at the `samples`."""
        if not self.tail:
            return np.zeros(len(self.samples))
        drawn = self.tail.level(np.cumsum(gaps[: len(self.heights)][::-1])[::-1])[0]
        return self.sign * self.shape * np.maximum(np.minimum(drawn, self.ceiling) - self.heights, 0)[self.peak_of]


def _humps(above: Array, places: Array) -> tuple[Array, Array, Array]:
    """The samples around each peak, their height between its foot (0) and its top (1), and the peak's number.

    A foot lies at the mean, or at the dip towards the next of these peaks if that is higher.
    """
    order = np.argsort(places)
    dips = [start + int(above[start:stop].argmin()) for start, stop in itertools.pairwise(places[order])]
    feet = np.maximum([0, *above[dips], 0], 0)
    samples, shapes = [], []
    for n, (start, stop) in enumerate(itertools.pairwise([0, *dips, len(above)])):
        place, foot = places[order[n]], max(feet[n], feet[n + 1])
        low = start + np.flatnonzero(above[start:stop] <= foot)
        hump = np.arange(low[low < place].max(initial=start - 1) + 1, low[low > place].min(initial=stop))
        samples.append(hump)
        shapes.append(np.minimum((above[hump] - foot) / (above[place] - foot), 1))
    return np.concatenate(samples), np.concatenate(shapes), np.repeat(order, [len(hump) for hump in samples])


def _sides(history: TimeHistory, thresholds: Bounds, limits: Bounds) -> dict[int, tuple[_Side, _Side]]:
    """Valleys and peaks of each channel that varies, by its row."""
    for name in (*thresholds, *limits):
        channel_index(history.names, name)
    sides = {}
    for row, (name, values) in enumerate(zip(history.names, history.data, strict=True)):
        (under, over), (lowest, highest) = thresholds.get(name, (None, None)), limits.get(name, (-np.inf, np.inf))
        with concerning(f"channel '{name}'"):
            if not (lowest <= values.min() and values.max() <= highest):
                raise InputError(
                    f"it was measured from {values.min():.6g} to {values.max():.6g}, beyond its limits of "
                    f"{lowest:g} and {highest:g}; widen --limit, and check its unit"
                )
            if values.min() < values.mean() < values.max():
                sides[row] = _Side.of(values, -1, under, lowest), _Side.of(values, 1, over, highest)
                if not all(side.tail for side in sides[row]):
                    warn(f"channel '{name}' has too few peaks or valleys for a tail, so those are only repeated")
    if not sides:
        raise InputError("no channel varies, so there is nothing to extrapolate; check the file and --channels")
    return sides


def _judged(
    history: TimeHistory,
    longer: TimeHistory,
    row: int,
    sides: tuple[_Side, _Side],
    repeats: int,
    rule: DamageRule,
    generator: np.random.Generator,
) -> LongerChannel:
    name, before, after = history.names[row], history.data[row], longer.data[row]
    sample, damage = CycleSample.from_history(history, name), rule.of(count_cycles(after, residue="repeat"))
    growth = damage / (repeats * rule.damage(sample.amplitude, 0.0, sample.count))
    if growth > RUNAWAY:
        warn(
            f"the tail of '{name}' runs away: it does {growth:.3g} times the damage of the repeated measurement; "
            "give what is physically possible with --limit"
        )
    found = confidence(sample, rule, repeats, generator, cap=(sides[0].ceiling + sides[1].ceiling) / 2)
    if found.damage and damage > found.damage[1] and growth <= RUNAWAY:
        warn(f"the new damage of '{name}' lies above its {LEVEL:.0%} interval; try a higher --threshold, or a --limit")
    return LongerChannel(
        name=name,
        unit=history.units[row],
        lower_threshold=sides[0].threshold,
        upper_threshold=sides[1].threshold,
        measured_min=float(before.min()),
        measured_max=float(before.max()),
        min=float(after.min()),
        max=float(after.max()),
        damage=damage,
        damage_ratio=growth,
        confidence=found,
    )
