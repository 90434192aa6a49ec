"""Choosing the windows to keep: solve, join, recount, search for the worst direction, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigdrive import progress
from rigdrive.editing.covering import shortest_cover
from rigdrive.editing.cuts import CutList
from rigdrive.editing.levelling import Leveller
from rigdrive.editing.octaves import octave_shares, octave_starts, shape_change_db
from rigdrive.editing.probes import Probes, weakest
from rigdrive.editing.splicing import Splicer
from rigdrive.editing.windows import Windows
from rigdrive.errors import LimitError
from rigdrive.fatigue.search import Found, sample_size
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array

# Room for rounding to 16 bits, and for a slightly worse direction next to one that was found.
MARGIN = 3e-4
SHAPE_LIMIT_DB = 1.95
_SHAPE_AIM_DB = 1.8
# The factor in length that the shape is worth, and the most that a join of usual misfit may cost, in windows.
_SHAPE_PRICE, _HIGHEST_STRICTNESS = 1.3, 10.0
_WARM_UP_ROUNDS, _MOST_ROUNDS, _MOST_REPAIRS = 3, 14, 30


@dataclass(frozen=True)
class Trial:
    """One choice of windows, joined and recounted. `ratios` has the damage ratios of each pool of directions."""

    keep: Array
    cuts: CutList
    ratios: list[Array]
    shape_change_db: float

    @property
    def lowest(self) -> float:
        return min(float(values.min()) for values in self.ratios)


def _merit(trial: Trial, retain: float) -> float:
    """Lower is better: the length, raised for what the trial still lacks in damage and in shape."""
    excess, shortfall = trial.shape_change_db - SHAPE_LIMIT_DB, max(retain - trial.lowest, 0) / (1 - retain)
    return trial.cuts.length * (1 + shortfall / 20) * (_SHAPE_PRICE + excess / 10 if excess > 0 else 1)


class Optimiser:
    """Remembers the directions that have mattered, so a second retention is found quickly."""

    def __init__(self, windows: Windows, pools: Sequence[Probes], keep_shape: bool, leveller: Leveller | None) -> None:
        self._leveller, self._is_choosing = leveller, False
        self._windows, self._pools, self._keep_shape = windows, pools, keep_shape
        self._rows: dict[tuple[int, int], Array] = {}
        self._strictness, self._hunts = 0.0, 0
        self._advance: progress.Advance = lambda _: None
        self._octaves = octave_starts(windows.sample_rate)
        self._shape = octave_shares(windows.reference, windows.sample_rate, self._octaves)
        self._effort = sample_size(windows.reference.shape[1], 40)
        self._cost = windows.lengths / windows.lengths.mean()
        for number, pool in enumerate(pools):
            self._add_rows(number, np.arange(min(len(pool.directions), pool.fixed + self._effort)))
        self._worth = np.sum(list(self._rows.values()), axis=0) / self._cost

    @cached_property
    def _splicer(self) -> Splicer:
        return Splicer(self._windows)

    def weakest(self, trial: Trial) -> list[Found]:
        return weakest(self._pools, trial.ratios)

    def select(self, retain: float) -> Trial:
        """The shortest edit found that keeps `retain` everywhere, and the spectrum's shape if that costs little."""
        everything = np.ones(len(self._cost), bool)
        with progress.task("Editing") as self._advance:
            if retain + 2 * MARGIN >= 1:
                return self.settled(everything, retain)
            # Levelling changes the damage little, so it waits until the windows are chosen.
            settled, self._is_choosing = [], True
            for candidate in self._candidates(retain):
                settled.append(self.settled(candidate.keep, retain))
                if settled[-1].shape_change_db <= SHAPE_LIMIT_DB:
                    break
            best = self._with_shape(min(settled, key=lambda trial: _merit(trial, retain)), retain)
            self._is_choosing = False
            if self._leveller:
                best = self.settled(best.keep, retain)
            return best if best.cuts.length < self._windows.lengths.sum() else self.settled(everything, retain)

    def _with_shape(self, first: Trial, retain: float) -> Trial:
        """Close the shortest gaps until the shape holds, unless that makes the edit much longer."""
        trial = first
        while trial.shape_change_db > SHAPE_LIMIT_DB and not trial.keep.all():
            gaps, keep = runs_of(~trial.keep), trial.keep.copy()
            for start, stop in gaps[np.argsort(gaps[:, 1] - gaps[:, 0])[: len(gaps) // 4 + 1]]:
                keep[start:stop] = True
            if self._cost @ keep > _SHAPE_PRICE * (self._cost @ first.keep):
                return first
            trial = self.settled(keep, retain)
        return trial

    def _candidates(self, retain: float) -> list[Trial]:
        """Fresh choices, best first. Each round learns directions, and how well joins must fit to keep the shape."""
        aim, trial, candidates = retain + 2 * MARGIN, None, []
        for number in range(_MOST_ROUNDS):
            trial = self._tried(self._chosen(trial, aim), aim, self._effort // 2, steps=8)
            if number >= _WARM_UP_ROUNDS:
                repaired = self._tried(self._repaired(*self._programme(trial, aim), trial.keep), aim, starts=0, steps=0)
                candidates.append(repaired)
            change = (candidates or [trial])[-1].shape_change_db
            fitting = sum(candidate.shape_change_db <= SHAPE_LIMIT_DB for candidate in candidates)
            if fitting >= (max(2, self._effort // 7) if self._strictness else 1):
                break
            if self._strictness or change > _SHAPE_AIM_DB:
                factor = float(np.clip(change / _SHAPE_AIM_DB, 0.8, 1.6))
                self._strictness = min(self._strictness * factor or 1.0, _HIGHEST_STRICTNESS)
        return sorted(candidates, key=lambda candidate: _merit(candidate, retain))[:3]

    def settled(self, keep: Array, retain: float) -> Trial:
        """Add windows until a thorough search finds no direction that falls short. As nothing is removed, this ends."""
        for repairs in range(_MOST_REPAIRS + 1):
            aim = min(retain + MARGIN * (2 + max(0, repairs - 3) ** 2), 1.0)
            trial = self._tried(keep, aim, self._effort, steps=15)
            if trial.lowest >= retain + (-1e-9 if keep.all() else MARGIN):
                return trial
            if keep.all():
                break
            keep = self._repaired(*self._programme(trial, aim), keep) | (repairs == _MOST_REPAIRS - 1)
        raise LimitError(
            f"no edit keeps {retain:.1%} of the damage in every direction; lower --retain, or exclude less"
        )

    def _tried(self, keep: Array, aim: float, starts: int, steps: int) -> Trial:
        cuts = self._windows.cut_list(keep)
        edited, self._hunts = cuts.render(self._windows.data), self._hunts + 1
        if self._leveller and not self._is_choosing:
            edited = self._leveller.levelled(edited, cuts.render)[0]
        # Varying how far apart the starts lie lets successive searches reach other valleys.
        ratios = [pool.hunt(edited, aim, starts, steps, 0.95 - 0.05 * (self._hunts % 3)) for pool in self._pools]
        for number, (pool, values) in enumerate(zip(self._pools, ratios, strict=True)):
            self._add_rows(number, pool.failing(values, aim, self._effort))
        self._advance(1)
        change = 0.0
        if self._keep_shape:
            change = np.abs(shape_change_db(self._shape, octave_shares(edited, cuts.sample_rate, self._octaves))).max()
        return Trial(keep, cuts, ratios, float(change))

    def _add_rows(self, pool: int, indices: Array) -> None:
        new = np.array([index for index in indices if (pool, index) not in self._rows], dtype=int)
        shares = self._pools[pool].shares(new, self._windows.window_of, self._windows.half_fade)
        self._rows |= {(pool, int(index)): row.astype(np.float32) for index, row in zip(new, shares, strict=True)}

    def _programme(self, trial: Trial | None, aim: float) -> tuple[Array, Array]:
        """The rows and their needs. Damage does not add up by window, so each need is corrected by the last recount."""
        if trial is None:
            return np.array(list(self._rows.values()), dtype=float), np.full(len(self._rows), aim)
        for pool, index in list(self._rows):
            if index >= self._pools[pool].fixed and trial.ratios[pool][index] > aim + 0.4 * (1 - aim):
                del self._rows[pool, index]
        table = np.array(list(self._rows.values()), dtype=float)
        summed_loss = table @ ~trial.keep
        true_loss = np.maximum(1 - np.array([trial.ratios[pool][index] for pool, index in self._rows]), 1e-9)
        return table, table.sum(axis=1) - (1 - aim) * np.clip(summed_loss / true_loss, 0.1, 2)

    def _chosen(self, last: Trial | None, aim: float) -> Array:
        table, needs = self._programme(last, aim)
        keep, prices = shortest_cover(table, needs, self._cost, self._windows.required, self._worth)
        if prices.any():
            self._worth = prices @ table / self._cost
        if self._strictness:
            keep = self._repaired(table, needs, self._splicer.choose(table, needs, prices, self._strictness, 1 - aim))
        return keep

    def _repaired(self, table: Array, needs: Array, keep: Array) -> Array:
        """Add what the needs still ask for. A window on its own brings a new join, and so costs more."""
        alone = ~(np.roll(keep, 1) | np.roll(keep, -1))
        return shortest_cover(table, needs, self._cost + self._strictness * alone, keep, self._worth)[0]
