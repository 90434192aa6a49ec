"""From a fine spectrum to a few levels with whole cycle counts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError
from rigdrive.fatigue.matrix import centres, class_of
from rigdrive.signals.history import Array
from rigdrive.spectra.sample import CycleSample

CONOVER = (0.125, 0.275, 0.425, 0.575, 0.725, 0.85, 0.95, 1.0)
SCHEMES = ("even", "conover", "sturges", "64", "terrell-scott")
LABELS = ("damage-equivalent", "upper-edge")
_MOST_CLASSES = 4096

Damage = Callable[[Any, Any], float]
"""The damage of amplitudes and their counts."""


def class_count(scheme: str | int, cycles: float) -> int:
    """
    >>> class_count("sturges", 1e6), class_count("terrell-scott", 1e6)
    (21, 126)
    """
    rules = {
        "even": 8,
        "conover": 8,
        "sturges": 1 + 3.322 * math.log10(max(cycles, 1)),
        "terrell-scott": (2 * cycles) ** (1 / 3),
    }
    if scheme in rules:
        return min(math.ceil(rules[str(scheme)]), _MOST_CLASSES)
    if not (str(scheme).isdecimal() and 1 <= int(scheme) <= _MOST_CLASSES):
        raise InputError(f"--classes takes {', '.join(rules)} or a number up to {_MOST_CLASSES}, not '{scheme}'")
    return int(scheme)


def class_edges(scheme: str | int, cycles: float, extreme: float) -> Array:
    return extreme * (
        np.array([0, *CONOVER]) if scheme == "conover" else np.linspace(0, 1, class_count(scheme, cycles) + 1)
    )


@dataclass(frozen=True, eq=False)
class Levels:
    """A block program's table, by rising amplitude."""

    amplitude: Array
    mean: Array
    cycles: Array

    @classmethod
    def of(cls, amplitude: Array, mean: Array, cycles: Array) -> "Levels":
        """Without the empty levels."""
        order = np.flatnonzero(cycles > 0)[np.argsort(amplitude[cycles > 0], kind="stable")]
        return cls(amplitude[order], mean[order].astype(float), cycles[order].astype(np.int64))


def _whole(counts: Array) -> Array:
    """Round from the top down, so that the total and each exceedance stay right. The top keeps one cycle."""
    return np.diff(np.maximum(np.floor(np.cumsum(counts[::-1]) + 0.5), 1), prepend=0)[::-1]


def levels_of(spectrum: CycleSample, edges: Array, label: str, damage: Damage) -> Levels:
    """`label` is "damage-equivalent", "upper-edge" or "centre"."""
    cell, size = class_of(spectrum.amplitude, edges), len(edges) - 1
    counts = np.bincount(cell, spectrum.count, size)
    filled = np.flatnonzero(counts)
    means = np.interp(
        np.arange(size), filled, np.bincount(cell, spectrum.count * spectrum.mean, size)[filled] / counts[filled]
    )
    if label != "damage-equivalent":
        return Levels.of(edges[1:] if label == "upper-edge" else centres(edges), means, _whole(counts))
    order = np.argsort(cell, kind="stable")
    members = np.split(order, np.searchsorted(cell[order], np.arange(1, size)))
    amplitudes, whole = edges[1:].copy(), _whole(counts)
    owed, spare, ceiling = 0.0, 0.0, edges[-1]
    for n in reversed(range(size)):
        owed += damage(spectrum.amplitude[members[n]], spectrum.count[members[n]]) if counts[n] else 0
        cycles = whole[n] + spare
        if n < size - 1 and cycles > 0:
            amplitudes[n] = ceiling = _equivalent(owed, cycles, ceiling, damage) or min(
                (edges[n] + edges[n + 1]) / 2, ceiling
            )
        # The extreme, and a level held at an S-N curve's knee, take only the cycles that their damage pays for.
        each = damage(amplitudes[n], 1)
        affordable = math.floor(owed / each + (1e-6 if n else 0.5)) if each and cycles else cycles
        whole[n] = min(cycles, max(affordable, n == size - 1))
        owed, spare = owed - whole[n] * each, cycles - whole[n]
    return Levels.of(amplitudes, means, whole)


def _equivalent(owed: float, cycles: float, ceiling: float, damage: Damage) -> float | None:
    """The lowest amplitude at which the cycles do the damage owed, or None if none is owed."""
    if owed <= 1e-12 * damage(ceiling, 1):
        return None
    low, high = 0.0, ceiling
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if damage(middle, cycles) < owed else (low, middle)
    return high if owed > 0.999 * damage(high, 1) else None


@dataclass(frozen=True, eq=False)
class JointTable:
    """Whole cycle counts by (mean class, amplitude class)."""

    amplitude_edges: Array
    mean_edges: Array
    counts: Array

    def variable_mean_levels(self) -> Levels:
        """As published: upper edges, and each level at the count-weighted mean of its column."""
        cycles = self.counts.sum(axis=0)
        means = self.mean_edges[1:] @ self.counts / np.maximum(cycles, 1)
        means[-1] = means[-1] if cycles[-1] else means[cycles.argmax()]
        return Levels.of(self.amplitude_edges[1:], means, np.maximum(cycles, np.arange(len(cycles)) == len(cycles) - 1))
