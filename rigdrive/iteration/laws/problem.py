"""The cost of a step, with its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rigdrive.iteration.laws.bounds import Bound, Bounds
from rigdrive.iteration.laws.coarse import Coarse, adjoint_times, times
from rigdrive.iteration.laws.models import forward_inputs, forward_residual
from rigdrive.iteration.laws.network import Network
from rigdrive.iteration.laws.stops import Contact
from rigdrive.signals.history import Array


@dataclass(frozen=True)
class Prediction:
    """The `response` to a drive with its parts by the FRF (`linear`) and by the `stops`.

    `pulled_back` gives the gradient by the drive, from those by the response and by the stops' part alone.
    """

    response: Array
    linear: Array
    stops: Array
    pulled_back: Callable[[Array, Array], Array]


@dataclass(frozen=True)
class RigModel:
    """y(u) = H u + `share` · forward network(u) + the stops + `offset`, in lines.

    The offset holds the inverse model's part, and what the models missed in the play that the step starts from.
    """

    grid: Coarse
    network: Network
    share: Array
    contacts: Sequence[Contact]
    offset: Array

    def __call__(self, drive: Array) -> Prediction:
        grid, linear = self.grid, times(self.grid.forward, drive)
        done = self.network(forward_inputs(grid, drive))
        stops = sum((contact.response(drive) for contact in self.contacts), np.zeros_like(linear))
        response = linear + self.share * forward_residual(grid, done.output) + stops + self.offset

        def pulled_back(by_response: Array, by_stops: Array) -> Array:
            by_residual = self.share * by_response
            by_outputs = grid.signals(np.vstack([by_residual, adjoint_times(grid.forward, by_residual)]))
            by_drive, by_linear = np.split(grid.lines(self.network.by_inputs(done, by_outputs)), [len(drive)])
            by_drive += adjoint_times(grid.forward, by_linear + by_response)
            for contact in self.contacts:
                by_drive[contact.stop.row] += contact.pulled_back(drive, by_response + by_stops)
            return by_drive

        return Prediction(response, linear, stops, pulled_back)


@dataclass(frozen=True)
class Roughness:
    """At the moments where it has a `price`, a drive should be like the rest of it: small once it is `whitened`."""

    whitened: Array
    price: Array


@dataclass(frozen=True)
class Anchor:
    """A stop is known only roughly, so each change from its `response` in the last play has a `price`."""

    response: Array
    price: Array


@dataclass(frozen=True)
class Pull:
    """Where the models have failed, the distance from the textbook law's `step` has a `price`."""

    step: Array
    price: Array


@dataclass(frozen=True)
class Cost:
    """Its `value`, half its `gradient` by the step, and the `error` that a step of the textbook law would undo."""

    value: float
    gradient: Callable[[], Array]
    error: Array


@dataclass(frozen=True)
class Problem:
    """For a step s, which is the change of response by the FRF alone, the drive is u = `start` + `pace` · H⁺ s, and

    cost = Σ `attention` · |weights · (y(u) − `goal`)|² + `caution` · |s|² + the `bounds`' penalties,

    and the prices of the `roughness`, the `anchor` and the `pull`, where there are any.
    """

    model: RigModel
    start: Array
    pace: Array
    goal: Array
    attention: Array
    caution: Array
    bounds: Bounds
    roughness: Roughness | None = None
    anchor: Anchor | None = None
    pull: Pull | None = None

    @cached_property
    def _weighted_goal(self) -> Array:
        return self.model.grid.weighted(self.goal)

    def with_travel(self, travel: Bound) -> "Problem":
        return replace(self, bounds=replace(self.bounds, travel=travel))

    def drive(self, step: Array) -> Array:
        return self.start + self.pace * times(self.model.grid.inverse, step)

    def __call__(self, step: Array) -> Cost:
        grid, drive = self.model.grid, self.drive(step)
        predicted = self.model(drive)
        response = grid.weighted(predicted.response)
        error = response - self._weighted_goal
        of_peaks, by_peaks = self.bounds.peaks.penalty(response)
        of_step, push = self._cost_of_step(grid.signals(step))
        by_error, by_step = grid.lines(self.attention * error), grid.lines(push)
        of_drive, by_drive = self._cost_of_drive(drive)
        of_linear, by_linear = self.bounds.linear.penalty(grid.signals(predicted.linear))
        of_load, by_load = self._cost_of_load(predicted.response)
        of_stops, by_stops = self._cost_of_stops(predicted.stops)
        value = np.vdot(error, self.attention * error) + of_step + of_peaks

        def gradient() -> Array:
            by_response = grid.weights * (by_error + (grid.lines(by_peaks) if of_peaks else 0)) + by_load
            total = by_drive + predicted.pulled_back(by_response, by_stops)
            if of_linear:
                total += adjoint_times(grid.forward, grid.lines(by_linear))
            return self.pace * adjoint_times(grid.inverse, total) + by_step

        return Cost(float(value) + of_drive + of_linear + of_load + of_stops, gradient, by_error + by_step)

    def _cost_of_step(self, step: Array) -> tuple[float, Array]:
        push = self.caution * step
        cost = float(np.vdot(step, push))
        if self.pull:
            away = step - self.pull.step
            cost += float(np.vdot(away, self.pull.price * away))
            push += self.pull.price * away
        return cost, push

    def _cost_of_load(self, response: Array) -> tuple[float, Array]:
        grid, limits = self.model.grid, self.bounds.load
        if np.isinf(limits.low).all() and np.isinf(limits.high).all():
            return 0.0, np.zeros_like(response)
        return limits.fine_penalty(grid, response, grid.signals(response))

    def _cost_of_stops(self, response: Array) -> tuple[float, Array]:
        if self.anchor is None:
            return 0.0, np.zeros_like(response)
        grid = self.model.grid
        change = grid.weighted(response - self.anchor.response)
        return float(np.vdot(change, self.anchor.price * change)), grid.weights * grid.lines(self.anchor.price * change)

    def _cost_of_drive(self, drive: Array) -> tuple[float, Array]:
        """The part of the cost that needs no model, and half its gradient."""
        grid, cost, gradient = self.model.grid, 0.0, np.zeros_like(drive)
        growth = (self.bounds.travel, self.bounds.velocity)
        for order, limit in enumerate(self.bounds.motions):
            derivative = grid.derivative(order)
            lines = drive * derivative
            signals = grid.signals(lines)
            penalty, by_lines = limit.fine_penalty(grid, lines, signals)
            if order < len(growth):
                of_growth, push = growth[order].penalty(signals)
                if of_growth:
                    penalty, by_lines = penalty + of_growth, by_lines + grid.lines(push)
            if penalty:
                cost += penalty
                gradient += by_lines * derivative.conj()
        if self.roughness:
            rough = grid.signals(self.roughness.whitened * drive)
            cost += float(np.vdot(rough, self.roughness.price * rough))
            gradient += self.roughness.whitened * grid.lines(self.roughness.price * rough)
        return cost, gradient
