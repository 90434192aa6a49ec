"""Hard stops. One is met in a few samples of a play, too few for a network, so it has a small model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse, Seen
from rigdrive.signals.history import Array

# A stop's force follows its depth by these samples. With the first few, it also acts through the rig's own dynamics.
_DELAYS, _DELAYS_THROUGH_RIG = np.arange(-1, 6), 3
_RIDGE = 0.01
# The places that are tried, as shares of the largest travel so far.
_PLACES = 1 - np.geomspace(0.015, 0.6, 24)
_NEAR_END, _LEAST_NEAR_END, _CANDIDATES = 0.85, 0.01, 3
# A new stop must explain this share of what is unexplained, and be this much stiffer than the rig is elsewhere.
_LEAST_EXPLAINED, _LEAST_STIFFNESS = 0.3, 1.5


def _paths(grid: Coarse, row: int) -> Array:
    """The ways in which a depth can reach each response, as (responses, lines, paths)."""
    delays = np.exp(-2j * np.pi * np.outer(grid.frequency / grid.rate, _DELAYS)).astype(np.complex64)
    through_rig = grid.forward[:, :, row].T[:, :, None] * delays[:, :_DELAYS_THROUGH_RIG]
    return np.concatenate([np.broadcast_to(delays, (len(through_rig), *delays.shape)), through_rig], axis=2)


@dataclass(frozen=True)
class Stop:
    """Beyond the travel `at` on one `side` (±1) of the drive `row`, the responses gain G · max(0, side · u − at).

    G is a sum of paths with the weights `taps`. Two neighbouring delays also make a damper.
    """

    row: int
    side: int
    at: float
    taps: Array

    def on(self, grid: Coarse) -> "Contact":
        return Contact(self, grid, np.einsum("rfp,rp->rf", _paths(grid, self.row), self.taps).astype(np.complex64))


@dataclass(frozen=True)
class Contact:
    """A stop with its `gain` G on the lines of one grid."""

    stop: Stop
    grid: Coarse
    gain: Array

    def _depth(self, drive: Array) -> Array:
        return np.maximum(self.stop.side * self.grid.fine_signals(drive[self.stop.row]) - self.stop.at, 0)

    def depth_lines(self, drive: Array) -> Array:
        return self.grid.fine_lines(self._depth(drive))

    def response(self, drive: Array) -> Array:
        return self.gain * self.depth_lines(drive)

    def pulled_back(self, drive: Array, by_response: Array) -> Array:
        """The gradient by the lines of its own drive, from that by the lines of the responses."""
        by_depth = self.grid.fine_signals(np.sum(self.gain.conj() * by_response, axis=0))
        return self.stop.side * self.grid.fine_lines(by_depth * (self._depth(drive) > 0))


def response_of(stops: Sequence[Stop], play: Seen) -> Array:
    return sum((stop.on(play.grid).response(play.drive) for stop in stops), np.zeros_like(play.response))


def _fitted(row: int, side: int, plays: Sequence[Seen], unexplained: Sequence[Array]) -> tuple[float, Stop]:
    """The best place by search and its taps by least squares, with the energy that they explain."""
    travels = [side * play.grid.fine_signals(play.drive[row]) for play in plays]
    furthest = max(travel.max() for travel in travels)
    paths = {grid: _paths(grid, row) * grid.weights[:, :, None] for grid in dict.fromkeys(p.grid for p in plays)}
    fits = []
    for at in furthest * _PLACES:
        gram, right = 0.0, 0.0
        for grid, path in paths.items():
            power, cross = np.zeros(len(grid.frequency), np.float32), np.zeros(path.shape[:2], np.complex64)
            for play, travel, wanted in zip(plays, travels, unexplained, strict=True):
                if play.grid is grid and travel.max() > at:
                    depth = grid.fine_lines(np.maximum(travel - at, 0))
                    power += np.abs(depth) ** 2
                    cross += depth.conj() * wanted * grid.weights
            adjoint = path.conj().transpose(0, 2, 1) * (2 / grid.length)
            gram, right = gram + ((adjoint * power) @ path).real, right + (adjoint @ cross[:, :, None]).real
        ridge = _RIDGE * np.einsum("rpp->rp", gram).astype(float) + 1e-20
        taps = np.linalg.solve(gram + ridge[:, :, None] * np.eye(ridge.shape[1]), right)
        fits.append((float(np.vdot(taps, right)), Stop(row, side, float(at), taps[:, :, 0].astype(np.float32))))
    return max(fits, key=lambda fit: fit[0])


def _is_stiff(stop: Stop, plays: Sequence[Seen]) -> bool:
    play = max(plays, key=lambda play: (stop.side * play.grid.signals(play.drive[stop.row])).max())
    contact = stop.on(play.grid)
    depth = play.grid.weights * contact.depth_lines(play.drive)
    without = np.linalg.norm(play.grid.forward[:, :, stop.row].T * depth)
    return bool(np.linalg.norm(contact.gain * depth) > _LEAST_STIFFNESS * without)


def _new_stop(known: Sequence[Stop], plays: Sequence[Seen], unexplained: Sequence[Array]) -> Stop | None:
    """Only the ends of travel near which most is unexplained are tried."""
    from scipy.ndimage import maximum_filter1d

    errors = [play.grid.weighted(lines) for play, lines in zip(plays, unexplained, strict=True)]
    energy = np.concatenate([np.sum(error**2, axis=0) for error in errors])
    travels, near_end = np.hstack([play.grid.signals(play.drive) for play in plays]), {}
    taken = {(stop.row, stop.side) for stop in known}
    for row, travel in enumerate(travels):
        for side in (-1, 1):
            if (row, side) not in taken and (furthest := (side * travel).max()) > 0:
                near_end[row, side] = energy[maximum_filter1d(side * travel > _NEAR_END * furthest, 9, origin=2)].sum()
    ends = sorted(near_end, key=lambda end: -near_end[end])[:_CANDIDATES]
    fits = [_fitted(*end, plays, unexplained) for end in ends if near_end[end] > _LEAST_NEAR_END * energy.sum()]
    if not fits:
        return None
    explained, stop = max(fits, key=lambda fit: fit[0])
    return stop if explained > _LEAST_EXPLAINED * energy.sum() and _is_stiff(stop, plays) else None


def refitted(stops: Sequence[Stop], plays: Sequence[Seen], unexplained: Sequence[Array]) -> tuple[Stop, ...]:
    """Fit each stop again to what the FRF and the network leave `unexplained` in the plays, and look for one more."""

    def beside(others: Sequence[Stop]) -> list[Array]:
        return [lines - response_of(others, play) for play, lines in zip(plays, unexplained, strict=True)]

    result = list(stops)
    for number, stop in enumerate(stops):
        result[number] = _fitted(stop.row, stop.side, plays, beside(result[:number] + result[number + 1 :]))[1]
    new = _new_stop(result, plays, beside(result))
    return (*result, new) if new else tuple(result)
