"""Searching for the load directions in which one set of records is weakest, or strongest, against another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.fatigue.projection import Space, direction_text, ratio
from rigdrive.fatigue.sequences import Mix, mix_damage, records_of
from rigdrive.signals.history import Array

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.15, 0.5, 0.002
_TINY = 1e-300


def spread_out(space: Space, directions: Array, order: Array, count: int, closeness: float = 0.9) -> Array:
    """Up to `count` indices, taken in `order`, that skip directions close to one already taken."""
    points, free = space.coordinates(directions[order]), np.ones(len(order), bool)
    taken: list[int] = []
    while free.any() and len(taken) < count:
        place = int(free.argmax())
        taken.append(order[place])
        free &= np.abs(points @ points[place]) < closeness
        free[place] = False
    return np.array(taken, dtype=int)


def descend(
    test: Mix, reference: Mix, space: Space, starts: Array, slopes: Array | float, steps: int = 25, sign: float = 1.0
) -> tuple[Array, Array]:
    """Move each start to a nearby lowest damage ratio (highest for `sign` -1). Return the directions and their ratios.

    Every start runs its own quasi-Newton descent on the unit sphere, with exact recounts and gradients.
    """
    slopes = np.broadcast_to(slopes, len(starts))

    def evaluate(points: Array, which: Array) -> tuple[Array, Array]:
        (above, rise), (below, fall) = (
            mix_damage(mix, space.rows, points @ space.basis.T, slopes[which], True) for mix in (test, reference)
        )
        above, below = np.maximum(above, _TINY), np.maximum(below, _TINY)
        return sign * (np.log(above) - np.log(below)), sign * (
            rise / above[:, None] - fall / below[:, None]
        ) @ space.basis

    points, active = space.coordinates(starts), np.arange(len(starts))
    values, gradients = evaluate(points, active)
    lengths = np.maximum(np.linalg.norm(gradients, axis=1), 1e-12)
    inverses = np.eye(points.shape[1]) * (_FIRST_STEP / lengths)[:, None, None]
    radii = np.full(len(starts), _LONGEST_STEP)
    for _ in range(steps):
        moves = -np.einsum("nij,nj->ni", inverses[active], gradients[active])
        sizes = np.maximum(np.linalg.norm(moves, axis=1), _TINY)
        moves *= np.minimum(1, radii[active] / sizes)[:, None]
        worthwhile = (np.minimum(sizes, radii[active]) > _SHORTEST_STEP) & (
            -np.sum(moves * gradients[active], axis=1) > 1e-5
        )
        active, moves = active[worthwhile], moves[worthwhile]
        if not len(active):
            break
        trials = points[active] + moves
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        new_values, new_gradients = evaluate(trials, active)
        moves = trials - points[active]
        inverses[active] = _updated(inverses[active], moves, new_gradients - gradients[active])
        better = new_values < values[active]
        radii[active] = np.minimum(np.linalg.norm(moves, axis=1) * np.where(better, 2.5, 0.4), _LONGEST_STEP)
        moved = active[better]
        points[moved], values[moved], gradients[moved] = trials[better], new_values[better], new_gradients[better]
    return points @ space.basis.T, np.exp(np.clip(sign * values, -700, 700))


def _updated(inverses: Array, moves: Array, changes: Array) -> Array:
    """The BFGS update; where the ratio curves the wrong way, longer steps instead."""
    curvature = np.sum(moves * changes, axis=1)
    usable = curvature > 1e-12
    weight = (1 / np.where(usable, curvature, 1))[:, None, None]
    shear = np.eye(moves.shape[1]) - weight * moves[:, :, None] * changes[:, None, :]
    renewed = shear @ inverses @ shear.transpose(0, 2, 1) + weight * moves[:, :, None] * moves[:, None, :]
    return np.where(usable[:, None, None], renewed, 2 * inverses)


@dataclass(frozen=True)
class Found:
    """One direction with its damage ratio."""

    space: Space
    direction: Array
    slope: float
    damage_ratio: float

    def to_dict(self) -> dict[str, Any]:
        coefficients = self.space.describe(self.direction)
        return {
            "damage_ratio": self.damage_ratio,
            "slope": self.slope,
            "coefficients": coefficients,
            "direction": direction_text(coefficients),
        }


@dataclass(frozen=True)
class DirectionRatios:
    """The extremes that a search found, and the ratios of the random directions that it started from."""

    lowest: Found
    highest: Found
    sampled: Array


def sample_size(samples: int, most: int) -> int:
    """Fewer directions for long records, whose damage varies more smoothly with the direction."""
    return int(np.clip(most * np.sqrt(60_000 / samples), most / 5, most))


def search_directions(
    test: Mix,
    reference: Mix,
    spaces: Sequence[Space],
    slopes: Sequence[float],
    seed: int = 0,
    known: Sequence[Found] = (),
) -> DirectionRatios:
    """The lowest and the highest ratio of damage over all directions of `spaces`. A search, not a proof."""
    found, sampled = list(known), []
    count = sample_size(sum(data.shape[1] for data in records_of(reference)), 400)
    for space in spaces:
        directions = np.vstack([space.channels, space.sample(count, seed)])
        for slope in slopes:
            ratios = ratio(*(mix_damage(mix, space.rows, directions, slope)[0] for mix in (test, reference)))
            sampled.append(ratios)
            for sign in (1, -1):
                order = np.argsort(sign * ratios)
                found.append(Found(space, directions[order[0]], slope, float(ratios[order[0]])))
                if space.has_combinations:
                    starts = directions[spread_out(space, directions, order, max(4, count // 40))]
                    ends, values = descend(test, reference, space, starts, slope, sign=sign)
                    best = np.argmin(sign * values)
                    found.append(Found(space, ends[best], slope, float(values[best])))
    found.sort(key=lambda item: item.damage_ratio)
    return DirectionRatios(found[0], found[-1], np.concatenate(sampled))
