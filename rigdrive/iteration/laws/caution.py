"""How far a step goes: its gain, and its price at each moment, beside the price 1 of an error."""

from collections.abc import Sequence

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse
from rigdrive.iteration.laws.plays import Hindsight
from rigdrive.signals.history import Array

_LEAST, _PER_MISS, _AT_PEAKS, _MOST = 0.02, 0.1, 30.0, 10.0
_MOST_PULL, _PULL_WIDTH = 15.0, 3.0
_PROGRESS_IN_TWO_PLAYS, _GAIN_AT_FLOOR = 0.5, 0.35


def has_stalled(errors: Sequence[Array]) -> bool:
    """Whether the last two plays have failed to halve the error."""
    return len(errors) > 2 and bool(np.linalg.norm(errors[-1]) > _PROGRESS_IN_TWO_PLAYS * np.linalg.norm(errors[-3]))


def gain_for(errors: Sequence[Array]) -> float:
    """1, or 0.35 once the error has stalled and the last two errors are opposed.

    The steps then only chase what differs from play to play, and a full one would add it to the next play's own.
    """
    return _GAIN_AT_FLOOR if has_stalled(errors) and np.vdot(errors[-1], errors[-2]).real < 0 else 1.0


def caution_from_hindsight(grid: Coarse, hindsight: Hindsight | None) -> Array:
    """0.02 + 0.1 · |came − expected|² / |expected − before|²: high where the last step came out otherwise."""
    if hindsight is None:
        return np.full(grid.length, _LEAST, np.float32)

    def local_energy(difference: Array) -> Array:
        return grid.local(np.sum(grid.weighted(grid.reduced(difference, grid.plant.scales)) ** 2, axis=0))

    miss = local_energy(hindsight.came.response - hindsight.expected)
    step = local_energy(hindsight.expected - hindsight.before.response)
    return _LEAST + np.minimum(_PER_MISS * miss / (step + 0.02 * step.mean() + 1e-12), _MOST)


def caution_at_peaks(grid: Coarse, response: Array, target: Array) -> Array:
    """30 · load⁶ · error², both over the target's extreme: high where a step could overshoot that."""
    from scipy.ndimage import maximum_filter1d

    extreme = np.abs(grid.signals(target)).max(axis=1, keepdims=True).clip(1)
    width = round(2 * grid.local_samples) | 1
    load = maximum_filter1d(np.abs(grid.signals(response)) / extreme, width)
    error = maximum_filter1d(np.abs(grid.weighted(target - response)) / extreme, width)
    return grid.local(np.minimum(_AT_PEAKS * (load**6 * error**2).max(axis=0), _MOST), 0.5)


def pull_from_hindsight(grid: Coarse, hindsight: Hindsight, target: Array) -> Array:
    """15 · (the share of the expected change that did not come · the likeness of the last two errors)².

    It is high where the error has stayed as it was although the models promised otherwise, as when a tyre lifts off.
    """
    before, now, expected = (
        grid.weighted(target - grid.reduced(response, grid.plant.scales))
        for response in (hindsight.before.response, hindsight.came.response, hindsight.expected)
    )

    def local_product(first: Array, second: Array) -> Array:
        return grid.local(np.sum(first * second, axis=0), _PULL_WIDTH)

    promised = before - expected
    # An error that was expected to stay, as at a limit, is no failure of the models.
    scale = local_product(promised, promised) + local_product(expected, expected) + 1e-12
    lacking = local_product(now - expected, promised) / scale
    likeness = local_product(now, before) / np.sqrt(local_product(now, now) * local_product(before, before) + 1e-24)
    return _MOST_PULL * (lacking.clip(0, 1) * likeness.clip(0, 1)) ** 2
