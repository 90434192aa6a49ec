"""Minimising a step's cost. The points are complex single-precision lines, which scipy would copy and widen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.iteration.laws.problem import Cost, Problem
from rigdrive.signals.history import Array

CostOf = Callable[[Array], Cost]
# A large problem gets fewer steps, which keeps the law within seconds.
_EFFORT, _STEPS = 4e6, (12, 120)
_TEXTBOOK_GAIN, _GIVE_UP = 0.35, 1.5
_REMEMBERED_MOVES = 20
_SHORTER, _TRIES = 0.3, 14
_SETTLED = 1e-4


def solved(problem: Problem) -> Array:
    """The step with the lowest cost that is found."""
    steps = _steps_for(problem)
    return by_lbfgs(problem, by_textbook_steps(problem, np.zeros_like(problem.goal), steps // 6), steps)


def solved_again(problem: Problem, step: Array) -> Array:
    """The same with less effort, from the `step` that solved a problem much like this."""
    return by_lbfgs(problem, step, _steps_for(problem) // 3)


def _steps_for(problem: Problem) -> int:
    return int(np.clip(_EFFORT / (len(problem.goal) * problem.model.grid.length), *_STEPS))


def by_textbook_steps(cost_of: CostOf, point: Array, steps: int) -> Array:
    """The best point of the fixed-gain law on the model, x −= 0.35 · error.

    Where a stop feeds a resonance, that converges while a gradient method crawls.
    """
    cost = cost_of(point)
    best, lowest = point, cost.value
    for _ in range(steps):
        point = point - _TEXTBOOK_GAIN * cost.error
        cost = cost_of(point)
        if cost.value < lowest:
            best, lowest = point, cost.value
        elif not cost.value < _GIVE_UP * lowest:
            break
    return best


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)


@dataclass(frozen=True)
class _Move:
    step: Array
    gradient_change: Array
    curvature: float


def _direction(gradient: Array, moves: Sequence[_Move]) -> Array:
    """−B⁻¹ · gradient by Nocedal's two loops, where B is the curvature that the last moves have shown."""
    direction, parts = -gradient, []
    for move in reversed(moves):
        parts.append(_dot(move.step, direction) / move.curvature)
        direction -= parts[-1] * move.gradient_change
    direction *= moves[-1].curvature / _dot(moves[-1].gradient_change, moves[-1].gradient_change) if moves else 0.5
    for move, part in zip(moves, reversed(parts), strict=True):
        direction += (part - _dot(move.gradient_change, direction) / move.curvature) * move.step
    return direction


def by_lbfgs(cost_of: CostOf, point: Array, steps: int) -> Array:
    """L-BFGS. Each move is shortened until it lowers the cost."""
    cost = cost_of(point)
    value, gradient, moves = cost.value, np.ascontiguousarray(cost.gradient()), list[_Move]()
    for number in range(steps):
        step = _direction(gradient, moves)
        for _ in range(_TRIES):
            cost = cost_of(point + step)
            if cost.value < value:
                break
            step *= _SHORTER
        else:
            break
        point = point + step
        if number == steps - 1 or (number > 3 and cost.value > (1 - _SETTLED) * value):
            break
        change = np.ascontiguousarray(cost.gradient()) - gradient
        value, gradient = cost.value, gradient + change
        if (curvature := _dot(step, change)) > 0:
            moves = [*moves, _Move(step, change, curvature)][-_REMEMBERED_MOVES:]
    return point
