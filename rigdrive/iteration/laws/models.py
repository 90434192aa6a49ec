"""What the adaptive law has learned of a rig: two models of the residual r = y − H u, and how far each counts.

    forward:  r ≈ n + H m,  where a network gives n and m from the drive u and from H u
    inverse:  r ≈ H m,      where a network gives m from the response y and from H⁺ y

A stiffening spring under displacement control is simple forwards. Hysteresis under force control is simple backwards.
What passes through H rings on as the rig does, far beyond the few samples that a network looks at.
"""

from dataclasses import dataclass

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse, Seen, times
from rigdrive.iteration.laws.network import Network
from rigdrive.iteration.laws.stops import Stop
from rigdrive.signals.history import Array

SHARES = np.linspace(0, 1, 11, dtype=np.float32)


def forward_inputs(grid: Coarse, drive: Array) -> Array:
    return grid.signals(np.vstack([drive, times(grid.forward, drive)]))


def inverse_inputs(grid: Coarse, response: Array) -> Array:
    """A monitor has no target, so the inverse must do without it."""
    controlled = response * grid.band * grid.weights.any(axis=1, keepdims=True)
    return grid.signals(np.vstack([times(grid.inverse, response), controlled]))


def forward_residual(grid: Coarse, outputs: Array) -> Array:
    """n + H m, from the forward network's outputs."""
    direct, through_rig = np.split(grid.lines(outputs), [len(grid.band)])
    return direct + times(grid.forward, through_rig)


def residual_from_drive(network: Network, grid: Coarse, drive: Array) -> Array:
    return forward_residual(grid, network(forward_inputs(grid, drive)).output)


def residual_from_response(network: Network, grid: Coarse, response: Array) -> Array:
    return times(grid.forward, grid.lines(network(inverse_inputs(grid, response)).output))


@dataclass(frozen=True)
class Models:
    """`misfit` has, for each of SHARES and each response, how badly that blend foresaw the plays so far."""

    forward: Network
    inverse: Network
    stops: tuple[Stop, ...]
    misfit: Array

    @property
    def inverse_share(self) -> Array:
        """For each response, as a column. A stop is a matter of travel, which only the forward model sees."""
        return SHARES[self.misfit.argmin(axis=0)][:, None] * (not self.stops)

    def residual(self, play: Seen) -> Array:
        """(1 − share) · forward + share · inverse, without the stops."""
        share = self.inverse_share
        blend = (1 - share) * residual_from_drive(self.forward, play.grid, play.drive)
        return blend + self.inverse_part(play.grid, play.response)

    def inverse_part(self, grid: Coarse, response: Array) -> Array:
        share = self.inverse_share
        return share * residual_from_response(self.inverse, grid, response) if share.any() else np.zeros_like(response)


def misfit_of(forward: Network, inverse: Network, before: Seen, after: Seen) -> Array:
    """For each share s and response, log(|Δr − (1 − s) Δforward − s Δinverse|² / |Δy − s Δinverse|²) between two plays.

    Only changes count, as a step starts from a measured play. The divisor keeps the inverse from looking good by
    merely repeating the response.
    """
    grid = after.grid

    def energy(lines: Array) -> Array:
        return np.sum(np.abs(grid.weights * lines) ** 2, axis=1) + 1e-20

    by_forward = residual_from_drive(forward, grid, after.drive) - residual_from_drive(forward, grid, before.drive)
    by_inverse = residual_from_response(inverse, grid, after.response)
    by_inverse -= residual_from_response(inverse, grid, before.response)
    real, moved = after.residual - before.residual, after.response - before.response
    return np.log(
        [energy(real - (1 - s) * by_forward - s * by_inverse) / energy(moved - s * by_inverse) for s in SHARES]
    )
