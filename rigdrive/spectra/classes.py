"""From a fine spectrum to a few levels with whole cycle counts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import InputError
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.matrix import centres, class_of
from rigdrive.signals.history import Array
from rigdrive.spectra.sample import CycleSample

CONOVER = (0.125, 0.275, 0.425, 0.575, 0.725, 0.85, 0.95, 1.0)
SCHEMES = ("even", "conover", "sturges", "64", "terrell-scott")
LABELS = ("damage-equivalent", "upper-edge")
_MOST_CLASSES = 4096

Scheme = str | int | tuple[float, ...]
"""The name of a rule, a number of even classes, or their upper edges as fractions of the extreme."""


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


def class_edges(scheme: Scheme, cycles: float, extreme: float) -> Array:
    scheme = CONOVER if scheme == "conover" else scheme
    if isinstance(scheme, tuple):
        return extreme * np.array([0, *scheme])
    return extreme * np.linspace(0, 1, class_count(scheme, cycles) + 1)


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


def levels_of(spectrum: CycleSample, edges: Array, label: str, rule: DamageRule) -> Levels:
    """One level for each class. The `rule` takes the amplitudes as they are.

    `label` is "upper-edge" or "centre"; "damage-equivalent", which moves each level to its class's damage; or
    "fixed", which keeps it at the upper edge and gives it the cycles for that damage.
    """
    limit = rule.curve.knee_amplitude if rule.curve and rule.curve.miner == "original" else 0.0
    if label == "damage-equivalent" and 0 < limit <= edges[-1]:
        # No level can stand for cycles on both sides of a fatigue limit, so its class is split there.
        edges = np.union1d(edges, [np.nextafter(limit, 0)])
    cell, size = class_of(spectrum.amplitude, edges), len(edges) - 1
    counts = np.bincount(cell, spectrum.count, size)
    filled = np.flatnonzero(counts)
    means = np.interp(
        np.arange(size), filled, np.bincount(cell, spectrum.count * spectrum.mean, size)[filled] / counts[filled]
    )
    if label in ("upper-edge", "centre"):
        return Levels.of(edges[1:] if label == "upper-edge" else centres(edges), means, _whole(counts))
    if limit:
        # Above the limit the slope alone gives the same levels, and below it nothing else can place them.
        rule = replace(rule, curve=None)
    harmless = int(np.count_nonzero(edges[1:] < limit))
    on_its_side = (cell < harmless) | (spectrum.amplitude >= limit)
    damage = np.bincount(cell, on_its_side * spectrum.count * rule.of_each(spectrum.amplitude), size)
    amplitudes, whole = edges[1:].copy(), _whole(counts)
    for side in (range(harmless), range(harmless, size)):
        _share_out(damage, amplitudes, whole, side, rule, is_fixed=label == "fixed")
    return Levels.of(amplitudes, means, whole)


def _share_out(
    damage: Array, amplitudes: Array, cycles: Array, levels: range, rule: DamageRule, *, is_fixed: bool
) -> None:
    """Change the `amplitudes` and whole `cycles` of these `levels` so that they do their classes' `damage`.

    From the top down, what rounding leaves of one level's damage and cycles goes to the next.
    """
    owed, spare, ceiling = 0.0, 0.0, amplitudes[levels[-1]] if levels else 0.0
    for n in reversed(levels):
        owed += damage[n]
        is_extreme, available = n == len(damage) - 1, np.inf if is_fixed else cycles[n] + spare
        if not (is_extreme or is_fixed) and available > 0:
            # A level stays above the class below it, and under the level above.
            floor = np.nextafter(amplitudes[n - 1], np.inf) if n else 1e-6 * amplitudes[n]
            amplitudes[n] = max(min(rule.amplitude_for(max(owed, 0) / available), ceiling), floor)
        if cycles[n] or spare:
            ceiling = amplitudes[n]
        each = float(rule.of_each(amplitudes[n]))
        affordable = math.floor(owed / each * (1 + 1e-9) + 0.5 * (n == levels[0])) if each else 0
        cycles[n] = min(available, max(affordable, is_extreme))
        owed, spare = owed - cycles[n] * each, available - cycles[n]
