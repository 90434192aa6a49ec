"""Rainflow projection (RP): looped pseudo-damage along combinations of channels."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError, quoted, require_between
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.parallel import CORES, parallel_map
from rigdrive.signals.history import Array, TimeHistory, channel_index

_BATCH = 16
_WORTH_A_THREAD = 100_000
_USUAL_STACK = 256
# A combination that cancels to a thousandth of its channels' RMS holds only noise and rounding.
_CANCELLED_VARIANCE = 1e-6
_NO_WINDOWS = np.zeros(0, np.int32)


@dataclass(frozen=True)
class Survey:
    """For each direction: the damage, and where asked for, its gradient and its split among windows."""

    damage: Array
    gradient: Array
    by_window: Array


def survey(
    data: Array,
    rows: Array,
    directions: Array,
    slopes: Array | float,
    *,
    gradient: bool = False,
    window_of: Array = _NO_WINDOWS,
    reach: int = 0,
) -> Survey:
    """Count `directions @ data[rows]` as played in a loop, on all cores. `window_of` numbers each sample's window."""
    from rigdrive.fatigue import kernels

    data, directions, count = kernels.read_only(data), kernels.read_only(directions), len(directions)
    slopes, rows = kernels.read_only(np.broadcast_to(slopes, count)), np.array(rows, np.int64)
    windows = int(window_of[-1]) + 1 if len(window_of) else 0
    result = Survey(np.zeros(count), np.zeros((count, len(rows) * gradient)), np.zeros((count, windows)))

    def count_batch(part: slice) -> None:
        room, outputs = _USUAL_STACK, (result.damage[part], result.gradient[part], result.by_window[part])
        while not kernels.survey(data, rows, directions[part], slopes[part], window_of, reach, room, *outputs):
            room *= 16
            for output in outputs:
                output[:] = 0

    if data.size * count < _WORTH_A_THREAD:
        count_batch(slice(None))
    else:
        size = max(1, min(_BATCH, -(-count // CORES)))
        parallel_map(count_batch, [slice(start, start + size) for start in range(0, count, size)])
    if not np.isfinite(result.damage).all():
        raise InputError("the pseudo-damage is too large a number; check the values, their unit and the slope")
    return result


def channel_damage(data: Array, slope: float = DEFAULT_SLOPE) -> Array:
    """Each channel's pseudo-damage as played in a loop."""
    require_slope(slope)
    return np.array(
        parallel_map(lambda row: survey(data, np.array([row]), np.ones((1, 1)), slope).damage[0], range(len(data)))
    )


def ratio(numerator: Any, denominator: Any) -> Array:
    """NaN where there is nothing to divide by."""
    numerator, denominator = np.broadcast_arrays(np.asarray(numerator, float), np.asarray(denominator, float))
    return np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator != 0)


@dataclass(frozen=True)
class Space:
    """The load directions of one group of channels.

    A direction holds a coefficient for each of `rows`, on the channel's own unit. `basis` has directions as columns
    whose signals are uncorrelated and of unit variance; a search is well scaled in those coordinates.
    """

    names: tuple[str, ...]
    rows: Array
    scales: Array
    basis: Array

    @classmethod
    def of(cls, records: Sequence[Array], names: Sequence[str], rows: Sequence[int]) -> "Space":
        """`rows` must be channels that vary in at least one of the records."""
        covariance = np.zeros((len(rows), len(rows)))
        for data in records:
            mean = np.array([data[row].mean() for row in rows])[:, None]
            for start in range(0, data.shape[1], 1 << 16):
                block = data[list(rows), start : start + (1 << 16)] - mean
                covariance += block @ block.T
        covariance /= sum(data.shape[1] for data in records)
        scales = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
        live = variances > _CANCELLED_VARIANCE
        basis = axes[:, live] / np.sqrt(variances[live]) / scales[:, None]
        return cls(tuple(names[row] for row in rows), np.array(rows), scales, basis)

    @property
    def has_combinations(self) -> bool:
        return self.basis.shape[1] > 1

    @property
    def channels(self) -> Array:
        return np.diag(1 / self.scales)

    def coordinates(self, directions: Array) -> Array:
        """Directions in the coordinates of `basis`, at unit length."""
        points = (directions * self.scales) @ np.linalg.pinv(self.basis * self.scales[:, None]).T
        return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)

    def sample(self, count: int, seed: int) -> Array:
        """Random directions: half even among the RMS-scaled channels, half even among the uncorrelated signals."""
        if not self.has_combinations:
            return np.empty((0, len(self.rows)))
        generator = np.random.default_rng(seed)
        scaled = self.coordinates(generator.standard_normal((count // 2, len(self.rows))) / self.scales)
        whitened = generator.standard_normal((count - count // 2, self.basis.shape[1]))
        return np.vstack([scaled, whitened / np.linalg.norm(whitened, axis=1, keepdims=True)]) @ self.basis.T

    def pairs(self) -> Array:
        """The sum and the difference of each two RMS-scaled channels, unless that cancels."""
        axes, pairs = self.channels, itertools.combinations(range(len(self.rows)), 2)
        directions = np.reshape(
            [(axes[i] + sign * axes[j]) / np.sqrt(2) for i, j in pairs for sign in (1, -1)], (-1, len(axes))
        )
        spread = np.linalg.norm(
            (directions * self.scales) @ np.linalg.pinv(self.basis * self.scales[:, None]).T, axis=1
        )
        return directions[spread**2 > _CANCELLED_VARIANCE]

    def describe(self, direction: Array) -> dict[str, float]:
        """Coefficients on the channels divided by their RMS about the mean, at unit length, the largest positive."""
        weights = direction * self.scales
        weights = weights / np.linalg.norm(weights) * np.sign(weights[np.abs(weights).argmax()])
        return {name: float(weight) + 0.0 for name, weight in zip(self.names, weights, strict=True)}


def direction_text(coefficients: dict[str, float], most: int = 6) -> str:
    largest = sorted(coefficients, key=lambda name: -abs(coefficients[name]))[:most]
    shown = [name for name in coefficients if name in largest and abs(coefficients[name]) >= 0.005]
    rest = any(abs(weight) >= 0.005 for name, weight in coefficients.items() if name not in shown)
    return " ".join(f"{coefficients[name]:+.2f} {name}" for name in shown) + " ..." * rest


def spaces_of(records: Sequence[Array], names: Sequence[str], groups: Sequence[Sequence[str]] = ()) -> list[Space]:
    """One space for each group, or one for all channels. Channels in no group stand alone; constant ones drop out."""
    listed = [name for group in groups for name in group]
    if repeated := [name for group in groups for name in set(group) if list(group).count(name) > 1]:
        raise InputError(f"a group names {quoted(repeated)} twice; name each channel once")
    everything = [*groups, *([name] for name in names if name not in listed)] if groups else [names]
    varies = np.any([data.max(axis=1) > data.min(axis=1) for data in records], axis=0)
    row_lists = ([row for row in (channel_index(names, name) for name in group) if varies[row]] for group in everything)
    return [Space.of(records, names, rows) for rows in row_lists if rows]


def direction_damage(
    history: TimeHistory,
    count: int = 100,
    *,
    slope: float = DEFAULT_SLOPE,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
) -> list[dict[str, Any]]:
    """The looped pseudo-damage of `count` RP directions in each group: channels, then pairs, then random ones.

    The coefficients apply to the channels divided by their RMS about the mean, so that N and N.m weigh alike.
    """
    require_slope(slope)
    require_between("the number of directions", count, 1, 100_000)
    require_between("the seed", seed, 0)
    rows = []
    for space in spaces_of([history.data], history.names, groups):
        directions = np.vstack([space.channels, space.pairs(), space.sample(2 * count, seed)[:count]])[:count]
        directions /= np.linalg.norm(directions * space.scales, axis=1, keepdims=True)
        damage = survey(history.data, space.rows, directions, slope).damage
        rows += [
            {"coefficients": space.describe(d), "pseudo_damage": float(value)}
            for d, value in zip(directions, damage, strict=True)
        ]
    return rows
