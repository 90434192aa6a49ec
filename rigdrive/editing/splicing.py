"""Moving cuts to where the signal on both sides is in step, which keeps the spectrum's shape."""

import numpy as np
from numba import njit

from rigdrive.editing.covering import shortest_cover
from rigdrive.editing.windows import Windows, mean_period
from rigdrive.signals.history import Array

_REACH = 256
_PRICE_ROUNDS = 30
# Joins are matched in the slow part of each channel: its level, and at half the weight its slope.
_SMOOTHING_PERIODS, _SLOPE_WEIGHT = 0.15, 0.5


class Splicer:
    """Knows how badly any window's end fits the start of each later one."""

    def __init__(self, windows: Windows) -> None:
        from scipy.ndimage import gaussian_filter1d

        features = []
        for channel in windows.reference:
            if channel.std() > 0:
                width = min(_SMOOTHING_PERIODS * mean_period(channel[None], 0), windows.lengths.mean())
                level = gaussian_filter1d(channel - channel.mean(), width, truncate=3)
                slope = np.gradient(level)
                edges = np.minimum(np.cumsum([0, *windows.lengths]), len(channel) - 1)
                features += [level[edges] / channel.std(), _SLOPE_WEIGHT * slope[edges] / (slope.std() or 1.0)]
        states = np.array(features, dtype=np.float32).T / np.sqrt(len(features))
        self._far = np.sum(states**2, axis=1, dtype=float)
        self._near = np.zeros((len(states), _REACH), np.float32)
        for gap in range(1, min(_REACH, len(states))):
            self._near[gap:, gap] = np.sum((states[gap:] - states[:-gap]) ** 2, axis=1)
        self._cost = windows.lengths / windows.lengths.mean()
        self._required = windows.required

    def choose(self, shares: Array, needs: Array, prices: Array, strictness: float, allowance: float) -> Array:
        """Windows that meet `needs` with well-fitting joins.

        `prices` are the covering programme's duals. They rise for the needs that a path misses and fall for the
        others, by steps measured against the `allowance` of damage that may go. The programme then picks among
        the stretches on which the last paths disagree.
        """
        prices, paths = prices + 0.05 * prices.sum() / len(prices), []
        for number in range(_PRICE_ROUNDS):
            worth = prices @ shares
            paths.append(
                _best_path(np.where(self._required, 1e6, worth - self._cost), self._near, self._far, strictness)
            )
            prices = prices * np.exp(np.clip((needs - shares @ paths[-1]) / allowance, -1, 1) / (1 + 0.15 * number))
        late = np.array(paths[_PRICE_ROUNDS // 2 :])
        use = late.mean(axis=0)
        starts = np.flatnonzero(np.r_[True, (late[:, 1:] != late[:, :-1]).any(axis=0)] | (use == 0))
        cost = np.add.reduceat(self._cost, starts) + strictness * (use[starts] == 0)
        table = np.add.reduceat(shares, starts, axis=1)
        keep = shortest_cover(table, needs, cost, use[starts] == 1, (use + 1e-3 * worth)[starts])[0]
        return np.repeat(keep, np.diff(starts, append=len(use)))


@njit(cache=True, nogil=True)
def _best_path(gains: Array, near: Array, far: Array, strictness: float) -> Array:
    """The windows with the highest sum of gains less the misfit of their joins.

    `value[n]` is the best sum with a kept stretch that ends at edge n. A long gap is priced at its expected misfit.
    """
    count = len(gains)
    value, came_from = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    distant, distant_edge = 0.0, 0
    for edge in range(count):
        old = edge - near.shape[1]
        if old > 0 and value[old] - strictness * far[old] > distant:
            distant, distant_edge = value[old] - strictness * far[old], old
        best, source = distant - strictness * far[edge], distant_edge
        for gap in range(min(near.shape[1], edge)):
            candidate = value[edge - gap] - strictness * near[edge, gap]
            if candidate > best:
                best, source = candidate, edge - gap
        value[edge + 1], came_from[edge + 1] = best + gains[edge], source
    keep, edge = np.zeros(count, np.bool_), int(np.argmax(value - strictness * far))
    while edge > 0:
        keep[edge - 1] = True
        edge = came_from[edge]
    return keep
