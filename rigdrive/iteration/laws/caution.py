"""The price of a step at each moment, beside the price 1 of an error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse
from rigdrive.iteration.laws.impacts import widened
from rigdrive.signals.band import in_band
from rigdrive.signals.history import Array

LEAST_CAUTION = 0.02
_PER_MISS, _AT_PEAKS, _MOST = 0.1, 30.0, 10.0
_MOST_PULL, _WIDTH = 15.0, 3.0
_PROGRESS_IN_TWO_PLAYS = 0.5
_MOST_FOR_CHATTER, _ALIKE = 2.5, 0.6


def has_stalled(errors: Sequence[Array]) -> bool:
    """Whether the last two plays have failed to halve the error."""
    return len(errors) > 2 and bool(np.linalg.norm(errors[-1]) > _PROGRESS_IN_TWO_PLAYS * np.linalg.norm(errors[-3]))


def _exposure(grid: Coarse, load: Array, response: Array, target: Array) -> tuple[Array, Array]:
    """30 · load⁶ · error at their local peaks, and that error. It is high where a step could overshoot an extreme."""
    reach = round(grid.local_samples)
    error = widened(np.abs(grid.weighted(target - response)) / _extreme(grid, target), reach)
    return _AT_PEAKS * widened(load, reach) ** 6 * error, error


def _extreme(grid: Coarse, target: Array) -> Array:
    return np.abs(grid.signals(target)).max(axis=1, keepdims=True).clip(1)


def _worst_channel(grid: Coarse, caution: Array) -> Array:
    return grid.local(np.minimum(caution.max(axis=0), _MOST), 0.5)


def caution_while_young(grid: Coarse, response: Array, target: Array, age: int) -> Array:
    """30 · load⁶ · error² / (age − 1)², with load and error over the target's extreme."""
    exposure, error = _exposure(grid, np.abs(grid.signals(response)) / _extreme(grid, target), response, target)
    return _worst_channel(grid, exposure * error) / max(age - 1, 1) ** 2


def caution_at_ringing(grid: Coarse, response: Array, target: Array, ringing: Array) -> Array:
    """30 · load⁶ · error · `ringing`, which no model sees and which rides on the load.

    Each side's load counts against the target's extreme on that side, as the smaller one is passed first.
    """
    wanted, came = grid.signals(target), grid.signals(response)
    high, low = wanted.max(axis=1, keepdims=True).clip(min=1), wanted.min(axis=1, keepdims=True).clip(max=-1)
    load = np.maximum((came + ringing) / high, (came - ringing) / low).clip(0, 1)
    exposure, _ = _exposure(grid, load, response, target)
    return _worst_channel(grid, exposure * ringing / _extreme(grid, target))


def ringing_above_band(grid: Coarse, response: Array) -> Array:
    """The local peak of what a `response` at the rig's rate has above its band, which no model sees."""
    plant = grid.plant
    above = response - in_band(response, plant.rate, [(0, high) for _, high in plant.bands])
    reach = round(grid.local_samples * plant.rate / grid.rate)
    return grid.at_own_rate(widened(np.abs(above) / plant.scales[:, None], reach))


@dataclass(frozen=True)
class LastErrors:
    """The weighted errors `before` the last step and `now`, and the one that was `expected`."""

    grid: Coarse
    before: Array
    now: Array
    expected: Array

    def _product(self, first: Array, second: Array) -> Array:
        return self.grid.local(np.sum(first * second, axis=0), _WIDTH)

    def _energy(self, error: Array) -> Array:
        return self._product(error, error) + 1e-12

    def _likeness(self) -> Array:
        return self._product(self.now, self.before) / np.sqrt(self._energy(self.now) * self._energy(self.before))

    def surprise(self) -> Array:
        """0.1 · |now − expected|² / |expected − before|²: high where the last step came out otherwise."""
        miss = self.grid.local(np.sum((self.now - self.expected) ** 2, axis=0))
        step = self.grid.local(np.sum((self.expected - self.before) ** 2, axis=0))
        return np.minimum(_PER_MISS * miss / (step + 0.02 * step.mean() + 1e-12), _MOST)

    def pull(self) -> Array:
        """15 · (the share of the promised change that did not come · the likeness of the two errors)².

        It is high where the error has stayed as it was although the models promised otherwise, as when a tyre lifts
        off. An error that was expected to stay, as at a limit, is no failure of theirs.
        """
        promised = self.before - self.expected
        lacking = self._product(self.now - self.expected, promised)
        lacking /= self._energy(promised) + self._energy(self.expected)
        return _MOST_PULL * (lacking.clip(0, 1) * self._likeness().clip(0, 1)) ** 2

    def chatter(self) -> Array:
        """2.5 · (the share of the error's energy that stayed) · (how unlike the two errors are).

        It is high where steps only trade one error for another: in a rig's scatter, and where friction sticks.
        """
        stayed = (self._energy(self.now) / self._energy(self.before)).clip(0, 1)
        return _MOST_FOR_CHATTER * stayed * (1 - self._likeness() / _ALIKE).clip(0, 1)
