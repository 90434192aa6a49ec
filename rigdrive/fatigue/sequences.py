"""The damage of records that are played one after another, at a cost that does not grow with their repeats.

A record that is played n times in a row closes its own looped cycles n times, and leaves its residue once. So a
sequence does the damage of all its records, each looped on its own, and beyond that what their residues do together
less what each of them does alone. That surplus is the cycles between the records.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.projection import channel_damage, survey
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.signals.history import Array

# Directions share their residues' samples in batches, which pays while the sequence is short.
_BATCH, _SHORT_ORDER = 16, 200


@dataclass(frozen=True, eq=False)
class Round:
    """The cycles between `records` that are played in this `order`, each any number of times, and then again."""

    records: Sequence[Array]
    order: Array

    def as_records(self, rows: Array, directions: Array) -> list[tuple[Array, float]]:
        """Short records with their repeats, some negative, that do this damage in these directions."""
        visits = np.bincount(self.order, minlength=len(self.records))
        residues = [
            residue_of(data, rows, directions) if n else data[:, :0]
            for data, n in zip(self.records, visits, strict=True)
        ]
        alone = [(residue, -float(count)) for residue, count in zip(residues, visits, strict=True) if count]
        return [(np.hstack([residues[number] for number in self.order.tolist()]), 1.0), *alone]


Mix = Sequence[tuple[Array | Round, float]]
"""Records and the rounds through them, each with how often it is repeated."""


def residue_of(data: Array, rows: Array, directions: Array) -> Array:
    """The samples that close no cycle within the record, in any of the `directions` over its `rows`."""
    from rigdrive.fatigue import kernels

    marks = np.zeros(data.shape[1], bool)
    kernels.mark_residues(kernels.read_only(data), np.array(rows, np.int64), kernels.read_only(directions), marks)
    return data[:, marks]


def records_of(mix: Mix) -> list[Array]:
    return [part for part, _ in mix if not isinstance(part, Round)]


def rounds_of(mix: Mix) -> Mix:
    return [(part, count) for part, count in mix if isinstance(part, Round)]


def by_channel(mix: Mix) -> list[tuple[Array, float]]:
    """Plain records with their repeats, some negative, that give each channel the cycles of the mix."""
    records = []
    for part, count in mix:
        if isinstance(part, Round):
            channels = len(part.records[0])
            records += [(data, count * n) for data, n in part.as_records(np.arange(channels), np.eye(channels))]
        else:
            records.append((part, count))
    return records


def mix_channel_damage(mix: Mix, rules: Sequence[DamageRule]) -> Array:
    """Each channel's damage by its rule."""
    total = np.zeros(len(rules))
    for data, count in by_channel(mix):
        if all(rule.is_plain and rule.slope == rules[0].slope for rule in rules):
            total += count * channel_damage(data, rules[0].slope)
        else:
            total += [
                count * rule.of(count_cycles(row, residue="repeat")) for rule, row in zip(rules, data, strict=True)
            ]
    return total


def mix_damage(
    mix: Mix, rows: Array, directions: Array, slopes: Array | float, gradient: bool = False
) -> tuple[Array, Array]:
    """The pseudo-damage in each direction, and if asked for, its gradient."""
    slopes, count = np.broadcast_to(slopes, len(directions)), len(directions)
    damage, rise = np.zeros(count), np.zeros((count, len(rows) * gradient))
    for part, repeats in mix:
        size = max(count, 1)
        if isinstance(part, Round):
            size = _BATCH if len(part.order) < _SHORT_ORDER else 1
        for start in range(0, count, size):
            some = slice(start, start + size)
            for data, times in part.as_records(rows, directions[some]) if isinstance(part, Round) else [(part, 1.0)]:
                counted = survey(data, rows, directions[some], slopes[some], gradient=gradient)
                damage[some] += repeats * times * counted.damage
                rise[some] += repeats * times * counted.gradient
    return damage, rise
