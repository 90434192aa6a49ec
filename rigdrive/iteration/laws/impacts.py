"""Moments of a target that look like a hit on a stop.

The FRF answers such a spike with a huge stroke, where the rig needs only a little more than usual. Until the stop has
been met, the law leaves the spike itself aside, follows the target around it, and lets the travel creep up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse, times
from rigdrive.iteration.laws.stops import Stop
from rigdrive.rigs.profile import Profile
from rigdrive.rigs.safety import FIRST_SHARE, LEAST_FIRST_SHARE, STRIDE
from rigdrive.signals.band import FAST, dips
from rigdrive.signals.history import Array
from rigdrive.signals.units import is_convertible

# A signal's usual peak is the level that it passes for a hundredth of the time.
_USUAL = 0.99
# In samples: a spike's half width, and how far its surroundings reach.
_SPIKE, _SURROUNDINGS = 6, 64
# The samples around an impact in which the drive shapes it.
IMPACT_REACH = 16
# The least oddness and isolation of an impact: on any drive, and on one that is known to have a stop.
_ANY_DRIVE, _WITH_STOP = (3.3, 1.5), (2.3, 1.2)
_LEAST_STRIDES = 5
_IN_SPIKE = 1.3
_LOPSIDED = 1.6


def usual_peak(signals: Array) -> Array:
    return np.quantile(np.abs(signals), _USUAL, axis=1, keepdims=True)


def widened(marks: Array, samples: int) -> Array:
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(marks, 2 * samples + 1, mode="wrap")


def _isolation(signals: Array, least: Array) -> Array:
    """Each sample over the highest peak around it. A rough stretch, or a swing to the other side, keeps that low."""
    result, shift = np.zeros_like(signals), _SPIKE + _SURROUNDINGS // 2
    for side in (signals, -signals):
        same_side = widened(side, _SURROUNDINGS // 2)
        around = np.maximum(np.roll(same_side, shift, axis=1), np.roll(same_side, -shift, axis=1))
        around = np.maximum(np.maximum(around, widened(-side, _SURROUNDINGS)), least)
        result = np.maximum(result, side / around)
    return result


def can_overshoot(profile: Profile) -> Array:
    """Under force control, a stop cannot make the load overshoot."""
    return np.array([not (is_convertible(unit, "N") or is_convertible(unit, "N.m")) for unit in profile.drive_units])


def first_shares(grid: Coarse, target: Array) -> Array:
    """The share of the target that a first play asks for at each moment: a half, or less where its drive is lopsided.

    A stop makes the FRF ask for far more travel to one side. That side gets at most 1.6 times what the other gets.
    """
    demand = grid.signals(times(grid.inverse, target) * (grid.frequency > FAST))
    most = FIRST_SHARE * _LOPSIDED * np.minimum(demand.max(axis=1), -demand.min(axis=1))[:, None]
    shares = np.where(can_overshoot(grid.plant.profile)[:, None], most / np.abs(demand).clip(1e-30), 1)
    # A drive that hardly moves is lopsided by chance.
    shares[np.abs(demand) < _LEAST_STRIDES * STRIDE * grid.strokes[:, None]] = 1
    return FIRST_SHARE * dips(shares.min(axis=0).clip(LEAST_FIRST_SHARE, FIRST_SHARE) / FIRST_SHARE, IMPACT_REACH)


@dataclass(frozen=True)
class Impacts:
    """The `target`'s lines, and `ordinary`, the same without the spikes of impacts.

    `drives` marks the samples of each drive that an impact would take far out, and `moments` the time around them.
    `spikes` marks the moments at which any response is well beyond its usual peak.
    """

    target: Array
    ordinary: Array
    drives: Array
    moments: Array
    spikes: Array

    @classmethod
    def of(cls, grid: Coarse, target: Array, stops: Sequence[Stop] = ()) -> "Impacts":
        """An impact is where (H⁺ · target / its usual peak) · (the target / the highest peak around it) is large."""
        wanted, demand = grid.weighted(target), np.abs(grid.signals(times(grid.inverse, target)))
        # A channel that is to stay still has no spikes.
        usual_load, usual_travel = usual_peak(wanted).clip(0.5), usual_peak(demand).clip(1e-9)
        isolation = widened(_isolation(wanted, usual_load).max(axis=0), _SPIKE + 2)
        with_stops = {stop.row for stop in stops}
        least = np.array([_WITH_STOP if row in with_stops else _ANY_DRIVE for row in range(len(demand))])
        is_odd = (demand / usual_travel * isolation > least[:, :1]) & (isolation > least[:, 1:])
        is_far = demand > usual_travel + _LEAST_STRIDES * STRIDE * grid.strokes[:, None]
        drives = is_odd & is_far & can_overshoot(grid.plant.profile)[:, None]
        moments = widened(drives.any(axis=0), _SPIKE + 2)
        spikes = widened((np.abs(wanted) / usual_load).max(axis=0) > _IN_SPIKE, 2)
        ordinary = grid.lines(_outside(spikes & moments) * grid.signals(target))
        return cls(target, ordinary, drives, moments, spikes)

    @property
    def ordinary_share(self) -> Array:
        """1 at each moment, falling to 0 in the spike of an impact."""
        return _outside(self.spikes & self.moments)


def _outside(marks: Array) -> Array:
    return dips(1.0 - marks, 2)
