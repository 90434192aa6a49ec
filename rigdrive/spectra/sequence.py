"""The order in which a block program is played, and its time history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, require_between, require_choice, warn
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import Levels
from rigdrive.tables import Column, Table, percent

ORDERS = ("low-high-low", "ascending", "descending", "random")
_MOST_SAMPLES = 1 << 28
_EVEN_SHARE = 0.05


def block_sequence(
    levels: Levels, order: str = "low-high-low", repeats: int = 10, seed: int = 0
) -> list[dict[str, Any]]:
    """The program as `repeats` blocks that add up to its table. Levels with few cycles are spread among the blocks."""
    require_choice("the order", order, ORDERS)
    require_between("--repeats", repeats, 1, 100_000)
    require_between("the seed", seed, 0)
    generator, rising, rows = np.random.default_rng(seed), range(len(levels.cycles)), []
    totals = levels.cycles.tolist()
    for block in range(repeats):
        counts = [
            ((block + 1) * total + repeats // 2) // repeats - (block * total + repeats // 2) // repeats
            for total in totals
        ]
        if order == "low-high-low":
            steps = [(n, counts[n] // 2) for n in rising[:-1]] + [(rising[-1], counts[-1])]
            steps += [(n, counts[n] - counts[n] // 2) for n in reversed(rising[:-1])]
        else:
            places = (
                generator.permutation(rising).tolist()
                if order == "random"
                else rising[:: 1 if order == "ascending" else -1]
            )
            steps = [(n, counts[n]) for n in places]
        rows += [
            {
                "block": block + 1,
                "level": n + 1,
                "amplitude": float(levels.amplitude[n]),
                "mean": float(levels.mean[n]),
                "cycles": cycles,
            }
            for n, cycles in steps
            if cycles
        ]
    return rows


def require_cycles(rows: Sequence[dict[str, Any]]) -> None:
    if not rows:
        raise InputError("that block holds no cycles; choose another --block")


def sequence_table(rows: list[dict[str, Any]], unit: str) -> Table:
    columns = [
        Column("block", "Block"),
        Column("level", "Level"),
        Column("amplitude", "Amplitude", unit),
        Column("mean", "Mean", unit),
    ]
    return Table("Sequence", [*columns, Column("cycles", "Cycles")], rows)


@dataclass(frozen=True, eq=False)
class Steps:
    """How a recount of a sequence differs from its table: by `count` cycles of each `amplitude` and `mean`.

    A step to a level with another mean makes a new cycle, and uses up one of the table's; that count is negative.
    """

    amplitude: Array
    mean: Array
    count: Array

    @classmethod
    def of(cls, rows: Sequence[dict[str, Any]]) -> "Steps":
        """Two cycles stand for each row, as any further ones close on themselves."""
        ends = np.array([(row["mean"] - row["amplitude"], row["mean"] + row["amplitude"]) for row in rows])
        tabled = np.repeat(ends, [min(row["cycles"], 2) for row in rows], axis=0)
        cycles = count_cycles(np.r_[starting_level(rows), tabled.ravel()], residue="repeat")
        counted = np.sort(np.column_stack([cycles.from_level, cycles.to_level]))
        kinds, kind_of = np.unique(np.vstack([counted, tabled]), axis=0, return_inverse=True)
        count = np.bincount(kind_of.ravel(), np.r_[cycles.count, -np.ones(len(tabled))])
        low, high = kinds[count != 0].T
        order = np.argsort(low - high, kind="stable")
        return cls((high - low)[order] / 2, (high + low)[order] / 2, count[count != 0][order].astype(np.int64))


@dataclass(frozen=True)
class Block:
    """One of a program's `blocks`. Played that many times, it does `looped_damage_ratio` of the program's damage."""

    block: int
    blocks: int
    cycles: int
    largest_amplitude: float
    has_extreme: bool
    looped_damage_ratio: float | None

    @classmethod
    def of(cls, sequence: Sequence[dict[str, Any]], block: int, blocks: int, rule: DamageRule) -> "Block":
        require_between("--block", block, 1, blocks)
        rows = [row for row in sequence if row["block"] == block]
        require_cycles(rows)
        largest, whole = max(row["amplitude"] for row in rows), _played_damage(sequence, rule)
        has_extreme = largest == max(row["amplitude"] for row in sequence)
        share = blocks * _played_damage(rows, rule) / whole if whole else None
        return cls(block, blocks, sum(row["cycles"] for row in rows), largest, has_extreme, share)

    def warn_if_uneven(self) -> None:
        ratio, faults = self.looped_damage_ratio, []
        if ratio is not None and abs(ratio - 1) > _EVEN_SHARE:
            faults.append(f"{self.blocks} loops of it do {ratio:.3g} times the program's damage")
        if not self.has_extreme:
            faults.append(f"it lacks the extreme, and reaches only {self.largest_amplitude:.5g}")
        if faults:
            warn(
                f"block {self.block} cannot stand for the program, whose rare levels fall into only some blocks: "
                f"{', and '.join(faults)}; play each block once, or loop the whole of a shorter program"
            )

    def table(self, unit: str) -> Table:
        columns = [
            Column("block", "Block"),
            Column("cycles", "Cycles"),
            Column("largest_amplitude", "Largest amplitude", unit, ".5g"),
            percent("looped_damage_ratio", f"Program's damage in {self.blocks} loops"),
        ]
        return Table("The chosen block", columns, [vars(self)])


def _played_damage(rows: Sequence[dict[str, Any]], rule: DamageRule) -> float:
    """Of the rows in a loop, with the cycles between their levels."""
    steps, rule = Steps.of(rows), replace(rule, mean="none")
    amplitude = np.r_[[row["amplitude"] for row in rows], steps.amplitude]
    return rule.damage(amplitude, 0.0, np.r_[[row["cycles"] for row in rows], steps.count])


def starting_level(rows: Sequence[dict[str, Any]]) -> float:
    return float(min(rows, key=lambda row: row["amplitude"])["mean"])


def sine_blocks(rows: Sequence[dict[str, Any]], sample_rate: float, frequency_for: Callable[[float], float]) -> Array:
    """Half cosines from each turning point to the next, at the frequency that their amplitude allows.

    Every turning point falls on a sample, and the history starts and ends at the smallest level's mean, so a
    recount as a loop gives the table back, with its `Steps`.
    """

    def swing(start: float, end: float) -> Array:
        samples = max(2, int(np.ceil(sample_rate / (2 * frequency_for(abs(end - start) / 2)) - 1e-9)))
        return end + (start - end) * np.cos(np.pi / 2 * np.arange(1, samples + 1) / samples) ** 2

    samples = sum(row["cycles"] * sample_rate / frequency_for(row["amplitude"]) for row in rows)
    if samples > _MOST_SAMPLES:
        raise InputError(
            f"the history would last {samples / sample_rate / 3600:.0f} h; "
            "write one of many --repeats with --block, or drop small cycles with --gate"
        )
    rest = starting_level(rows)
    pieces = [np.array([rest])]
    for row in rows:
        valley, peak = row["mean"] - row["amplitude"], row["mean"] + row["amplitude"]
        rise = swing(valley, peak)
        pieces += [swing(pieces[-1][-1], valley), rise]
        if row["cycles"] > 1:
            pieces.append(np.tile(np.concatenate([swing(peak, valley), rise]), row["cycles"] - 1))
    return np.concatenate([*pieces, swing(pieces[-1][-1], rest)])
