"""Solving a step around impacts, whose spikes get little attention until their stop is known."""

from dataclasses import replace

import numpy as np

from rigdrive.iteration.laws.bounds import Bound
from rigdrive.iteration.laws.coarse import Seen, times
from rigdrive.iteration.laws.impacts import IMPACT_REACH, Impacts, widened
from rigdrive.iteration.laws.problem import Problem, Roughness
from rigdrive.iteration.laws.solver import solved, solved_again
from rigdrive.signals.history import Array

# A spike gets the least attention at first, and half of it once its error is this many times the target's RMS.
_LEAST_ATTENTION, _MORE_ATTENTION, _HALF_ATTENTION_ERROR = 0.01, 4.0, 2.0
_ROUGHNESS_PRICE = 0.01
_RELIEF = 0.8
# A spike is stuck if a step would leave this share of its error, and this many times the target's RMS.
_STUCK_SHARE, _STUCK_ERROR = 0.5, 0.5


def drive_for(problem: Problem, travel: Bound, last: Seen, impacts: Impacts) -> Array:
    """Solve the problem inside the `travel`, but not at an impact, where that would flatten the drive's peak.

    A spike gets the attention 1 / (1 + (error / 2)²), so the drive takes its shape from the surroundings while the
    spike is far off. If that leaves the travel unused and meets no stop, the spike is a real load, and gets more.
    """
    grid, near = last.grid, impacts.moments
    if not near.any():
        return problem.drive(solved(problem.with_travel(travel)))
    problem = problem.with_travel(travel.only_at(~widened(near, IMPACT_REACH)))
    error = widened(np.abs(grid.weighted(impacts.target - last.response)).max(axis=0), 4)
    attention = np.maximum(1 / (1 + (error / _HALF_ATTENTION_ERROR) ** 2), _LEAST_ATTENTION)
    if not problem.anchor:
        attention = np.where(widened(error, IMPACT_REACH) > _HALF_ATTENTION_ERROR, _LEAST_ATTENTION, 1)
    attention = np.where(near & impacts.spikes, attention, 1).astype(np.float32)
    shape = last.drive if last.drive.any() else times(grid.inverse, impacts.ordinary)
    step = solved(_attending(problem, attention, near, shape))
    if problem.anchor:
        return problem.drive(_retimed(problem, step, attention, impacts, shape, error))
    while True:
        drive = problem.drive(step)
        is_held = widened((travel.excess(grid.signals(drive)) != 0).any(axis=0), IMPACT_REACH)
        is_idle = (attention < 1) & ~is_held
        if not is_idle.any():
            return drive
        attention = np.where(is_idle, np.minimum(_MORE_ATTENTION * attention, 1), attention)
        step = solved_again(_attending(problem, attention, near, shape), step)


def _retimed(problem: Problem, step: Array, attention: Array, impacts: Impacts, shape: Array, error: Array) -> Array:
    """The `step`, or a cheaper one that begins from the surroundings of each spike whose `error` it would leave.

    A drive that meets the stop too late is in a false minimum: short of the stop, no gradient points towards it.
    """
    grid, near = problem.model.grid, impacts.moments
    left = np.abs(grid.weighted(problem.goal - problem.model(problem.drive(step)).response)).max(axis=0)
    is_stuck = widened(left > np.maximum(_STUCK_SHARE * error, _STUCK_ERROR), IMPACT_REACH) & near & impacts.spikes
    if not is_stuck.any():
        return step
    blind = np.where(is_stuck, _LEAST_ATTENTION, attention).astype(np.float32)
    attending = _attending(problem, attention, near, shape)
    other = solved_again(attending, solved(_attending(problem, blind, near, shape)))
    return min(step, other, key=lambda candidate: attending(candidate).value)


def _attending(problem: Problem, attention: Array, near: Array, shape: Array) -> Problem:
    """As far as a spike lacks attention, the drive near it should be like `shape`, and is freer to move."""
    from scipy.ndimage import uniform_filter1d

    grid, lacking = problem.model.grid, near * widened(1 - attention, 10)
    power = uniform_filter1d(np.abs(shape).astype(float) ** 2, max(shape.shape[1] // 20, 1))
    whitened = grid.weights.any(axis=0) / np.sqrt(power + 1e-4 * power.mean(axis=1, keepdims=True) + 1e-20)
    whitened /= grid.signals(whitened * shape).std(axis=1, keepdims=True) + 1e-20
    roughness = Roughness(whitened.astype(np.float32), _ROUGHNESS_PRICE * grid.local(lacking, 0.5))
    anchor = problem.anchor and replace(problem.anchor, price=problem.anchor.price * (1 - lacking))
    caution = problem.caution * (1 - _RELIEF * lacking)
    return replace(problem, attention=attention, caution=caution, roughness=roughness, anchor=anchor)
