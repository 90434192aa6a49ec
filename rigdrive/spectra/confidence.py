"""How far a measurement can be trusted at a greater length: a block bootstrap of its cycles.

Each draw weighs the record's blocks anew, fits a Pareto tail to the largest cycles, and lets that tail run for the
whole length. The tail is what lets a draw exceed anything that was measured. No model of the spectrum takes part, so
the interval also checks the model.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from rigdrive.fatigue.damage import DamageRule
from rigdrive.signals.history import Array
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.tails import Tail

LEVEL = 0.9
# What a record has not seen can only add to it, so fewer draws are left out above than below.
_LEFT_ABOVE = 0.03
_BLOCKS, _THRESHOLDS, _DRAWS_EACH = 20, 5, 400
DRAWS = _THRESHOLDS * _DRAWS_EACH
# The variance that 20 blocks lack against Student's t.
_FEW_BLOCKS = 1.22
_FEWEST_CYCLES, _SHORTEST_TAIL, _LEAST_LONGEST_TAIL = 24, 3, 12
_SHAPES = (-0.5, 0.2)
_SINGLE_CYCLES, _TAIL_CLASSES = 8, 48
# The usual window for damage ratios, 0.5 to 2.
_USUAL_WINDOW = 4.0


@dataclass(frozen=True)
class Confidence:
    """Where the true `damage` and `extreme_amplitude` at the extrapolated length lie, in 90 % of all cases.

    `cycles_for_half` and `cycles_for_90_percent` are the measured cycles that do that much of the measured damage.
    Both intervals are None if there are too few cycles. Without `in_blocks`, the cycles' order was unknown.
    """

    damage: tuple[float, float] | None
    extreme_amplitude: tuple[float, float] | None
    cycles_for_half: int
    cycles_for_90_percent: int
    in_blocks: bool

    @property
    def is_long_enough(self) -> bool:
        """Whether the damage is known within a factor of 2 either way."""
        return self.damage is not None and self.damage[1] <= _USUAL_WINDOW * self.damage[0]

    def verdict(self) -> str:
        text = ""
        if self.cycles_for_half:
            text = (
                f"Half of the damage comes from {self.cycles_for_half:,} measured cycle(s), "
                f"and 90% from {self.cycles_for_90_percent:,}. "
            )
        if self.damage is None:
            return f"{text}The record is too short for a confidence interval; measure longer."
        if self.is_long_enough:
            text += "The record is long enough to know the damage within a factor of 2."
        else:
            text += "The record is too short to know the damage within a factor of 2; measure longer."
        return text + " Its cycles have no order, and are taken as independent." * (not self.in_blocks)

    def to_dict(self) -> dict[str, Any]:
        return {"level": LEVEL, **asdict(self), "is_long_enough": self.is_long_enough}


def confidence(
    sample: CycleSample,
    rule: DamageRule,
    factor: float,
    generator: np.random.Generator,
    *,
    cap: float | None = None,
    scatter: Array | float = 1.0,
) -> Confidence:
    """For `factor` times the `sample`, whose amplitudes the mean rule has corrected.

    `scatter` has a further factor on the number of cycles for each of the `DRAWS`.
    """
    rule, ceiling = replace(rule, mean="none"), cap or np.inf
    half, most = (_cycles_for(share, sample, rule) for share in (0.5, 0.9))
    rows = _Rows.of(sample, generator)
    if len(rows.count) < _FEWEST_CYCLES:
        return Confidence(None, None, half, most, sample.place is not None)
    # Where the tail begins is not known either, so the draws differ in that too.
    carrying = _cycles_for(0.9, sample, replace(rule, curve=None))
    longest = np.clip(3 * math.sqrt(carrying), _LEAST_LONGEST_TAIL, len(rows.count) // 2)
    lengths = np.geomspace(_SHORTEST_TAIL, longest, _THRESHOLDS).round().astype(int)
    factors = np.broadcast_to(factor * scatter, DRAWS).reshape(_THRESHOLDS, -1, 1)
    draws = [_draws(rows, *pair, rule, ceiling, generator) for pair in zip(lengths, factors, strict=True)]
    low, high = np.quantile(np.hstack(draws), [1 - LEVEL - _LEFT_ABOVE, 1 - _LEFT_ABOVE], axis=1).tolist()
    return Confidence((low[0], high[0]), (low[1], high[1]), half, most, sample.place is not None)


def _cycles_for(share: float, sample: CycleSample, rule: DamageRule) -> int:
    """How many of the largest cycles do this share of the damage."""
    amplitudes, reached = sample.exceedance()
    done = np.cumsum(np.diff(reached, prepend=0) * rule.of_each(amplitudes))
    return math.ceil(np.interp(share * done[-1], np.r_[0, done], np.r_[0, reached]) - 1e-9) if done[-1] else 0


@dataclass(frozen=True, eq=False)
class _Rows:
    """Cycles by falling amplitude, each in its block."""

    amplitude: Array
    count: Array
    block: Array

    @classmethod
    def of(cls, sample: CycleSample, generator: np.random.Generator) -> "_Rows":
        """The cycles of a table are dealt to the blocks at random, and the largest get a place within their class."""
        if sample.place is not None:
            row, count, block = np.arange(len(sample.count)), sample.count, (sample.place * _BLOCKS).astype(int)
        else:
            whole = np.ceil(sample.count).astype(np.int64)
            single, many = np.flatnonzero(whole == 1), np.flatnonzero(whole > 1)
            dealt = generator.multinomial(whole[many], np.full(_BLOCKS, 1 / _BLOCKS))
            filled, blocks = np.nonzero(dealt)
            row, block = np.r_[single, many[filled]], np.r_[generator.integers(_BLOCKS, size=len(single)), blocks]
            count = np.r_[np.ones(len(single)), dealt[filled, blocks]] * (sample.count / whole)[row]
        amplitude = sample.amplitude[row]
        if sample.span is not None:
            rare = np.flatnonzero(sample.count[row] <= _BLOCKS)
            amplitude[rare] *= generator.uniform(*sample.span[row[rare]].T)
        order = np.argsort(-amplitude, kind="stable")
        return cls(amplitude[order], count[order], block[order])


def _draws(
    rows: _Rows, length: int, factor: Array, rule: DamageRule, ceiling: float, generator: np.random.Generator
) -> Array:
    """Damages and extremes as two rows, with a tail from the largest `length` rows."""
    # The longer life scatters too, by the share that the measurement is of it.
    variance = _FEW_BLOCKS * (1 + 1 / max(float(np.median(factor)), 0.2))
    weights = _BLOCKS * generator.dirichlet(np.full(_BLOCKS, 1 / variance), len(factor))
    body = rows.count[length:] * rule.of_each(np.minimum(rows.amplitude[length:], ceiling))
    in_tail = np.maximum(weights[:, rows.block[:length]], 1e-12) * rows.count[:length]
    tail = Tail.of(rows.amplitude[:length], rows.amplitude[length], in_tail, length)
    # New weights cannot make an excess larger than the largest, so its mean gets the scatter of an exponential's.
    tail = replace(
        tail,
        mean_excess=tail.mean_excess * length / generator.gamma(length, size=factor.shape),
        shape=np.clip(tail.shape + tail.doubt * generator.standard_normal(factor.shape), *_SHAPES),
    )
    # The very largest cycles are drawn one by one, as the arrivals of a Poisson process. The others are integrated.
    cycles = factor * in_tail.sum(axis=1, keepdims=True)
    rarity = np.log(cycles / np.cumsum(generator.exponential(size=(len(factor), _SINGLE_CYCLES)), axis=1))
    edges = np.linspace(0, 1, _TAIL_CLASSES + 1) * np.maximum(rarity[:, -1:], 0)
    amplitude = np.minimum(tail.level(np.hstack([rarity, (edges[:, 1:] + edges[:, :-1]) / 2]), fading=True), ceiling)
    count = np.hstack([rarity > 0, -cycles * np.diff(np.exp(-edges))])
    damage = factor[:, 0] * (weights @ np.bincount(rows.block[length:], body, _BLOCKS))
    damage += np.sum(count * rule.of_each(amplitude), axis=1)
    # A length that is too short to reach the tail has its extreme among the measured cycles.
    rank = in_tail.sum(axis=1) * np.exp(-rarity[:, 0])
    lower = np.minimum(np.interp(rank, np.cumsum(rows.count), rows.amplitude), amplitude[:, 0])
    return np.array([damage, np.where(rarity[:, 0] > 0, amplitude[:, 0], lower)])
