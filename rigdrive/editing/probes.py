"""The load directions that an edit is judged in, and the hunt for ones that it fails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.fatigue.projection import Space, ratio, survey
from rigdrive.fatigue.search import Found, descend, sample_size, spread_out
from rigdrive.signals.history import Array


@dataclass
class Probes:
    """A growing pool of directions in one group of channels, at one slope, with the reference's damage in each.

    The first `fixed` are the channels and the user's own directions.
    """

    reference: Array
    space: Space
    slope: float
    directions: Array
    damage: Array
    fixed: int
    searches: bool

    @classmethod
    def of(cls, reference: Array, space: Space, slope: float, directions: Array, searches: bool, seed: int) -> "Probes":
        searches = searches and space.has_combinations
        sampled = space.sample(sample_size(reference.shape[1], 600) * searches, seed)
        everything = np.vstack([directions, sampled])
        damage = survey(reference, space.rows, everything, slope).damage
        return cls(reference, space, slope, everything, damage, len(directions), searches)

    def add(self, directions: Array) -> None:
        self.directions = np.vstack([self.directions, directions])
        self.damage = np.concatenate(
            [self.damage, survey(self.reference, self.space.rows, directions, self.slope).damage]
        )

    def ratios(self, edited: Array) -> Array:
        return np.nan_to_num(
            ratio(survey(edited, self.space.rows, self.directions, self.slope).damage, self.damage), nan=1.0
        )

    def hunt(self, edited: Array, wanted: float, starts: int, steps: int, closeness: float) -> Array:
        """Recount, search on from the weakest directions, adopt what falls short, and return all ratios."""
        ratios = self.ratios(edited)
        if not self.searches or not starts:
            return ratios
        weakest = spread_out(self.space, self.directions, np.argsort(ratios), starts, closeness)
        ends, values = descend(
            [(edited, 1)], [(self.reference, 1)], self.space, self.directions[weakest], self.slope, steps
        )
        order = np.argsort(values)
        new = spread_out(self.space, ends, order[: max(1, np.count_nonzero(values < wanted))], starts, 0.9995)
        self.add(ends[new])
        return np.concatenate([ratios, values[new]])

    def failing(self, ratios: Array, wanted: float, most: int) -> Array:
        """Indices of directions under `wanted`: the fixed ones, and the weakest distinct others."""
        order = np.argsort(ratios)[: np.count_nonzero(ratios < wanted)]
        others = spread_out(self.space, self.directions, order[order >= self.fixed], most, 0.98)
        return np.concatenate([order[order < self.fixed], others])

    def shares(self, indices: Array, window_of: Array, reach: int) -> Array:
        """Each window's share of the damage in these directions. A peak within `reach` of an edge needs both sides."""
        counted = survey(
            self.reference, self.space.rows, self.directions[indices], self.slope, window_of=window_of, reach=reach
        )
        return counted.by_window / np.maximum(counted.damage, 1e-300)[:, None]


def adopt(pools: Sequence[Probes], failed: Found | None) -> None:
    """Add a direction that another search found to the pool that it belongs in."""
    for pool in pools:
        if failed and pool.searches and (pool.space.names, pool.slope) == (failed.space.names, failed.slope):
            pool.add(failed.direction[None])


def weakest(pools: Sequence[Probes], ratios: Sequence[Array]) -> list[Found]:
    return [
        Found(pool.space, pool.directions[values.argmin()], pool.slope, float(values.min()))
        for pool, values in zip(pools, ratios, strict=True)
    ]
