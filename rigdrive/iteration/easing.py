"""Easing just those stretches of a drive that would pass a limit."""

from typing import Any

import numpy as np

from rigdrive.errors import LimitError
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.adaptive import Played
from rigdrive.rigs.limits import Demand, drive_demands, load_demands, rest_levels
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array

# Rounding to counts needs a little room, and a load, which is only predicted, needs more.
_DRIVE_HEADROOM, _LOAD_HEADROOM = 0.98, 0.95
# A stretch counts as held back from here on, as the adaptive law keeps its own distance.
_NEAR_LIMIT = 0.92
_EASING_PERIODS = 12.0
_ROUNDS = 60


def demands_of(plant: Plant, step: Played) -> list[Demand]:
    return [
        *drive_demands(step.drive + rest_levels(plant.profile), plant.profile),
        *load_demands(step.response, plant.profile),
    ]


def _dips(wanted: Array, reach: int) -> Array:
    """A smooth gain that is nowhere above `wanted`, and 1 further than twice `reach` from any dip."""
    from scipy.ndimage import minimum_filter1d, uniform_filter1d

    depth = 1 - minimum_filter1d(wanted, 2 * reach + 1)
    for _ in range(2):
        depth = uniform_filter1d(depth, reach | 1)
    return 1 - depth.clip(0, 1)


def eased(plant: Plant, step: Played) -> Played:
    """Lower the offending actuator, or all of them for a load, until every limit holds."""
    reach = max(4, round(_EASING_PERIODS * plant.rate / plant.profile.band[1] / 2))
    for number in range(_ROUNDS):
        wanted, beyond = np.ones(step.drive.shape), None
        for demand in demands_of(plant, step):
            usage = demand.usage / (_LOAD_HEADROOM if demand.quantity == "load" else _DRIVE_HEADROOM)
            if usage.max() > 1:
                rows = slice(None) if demand.quantity == "load" else demand.row
                wanted[rows] = np.minimum(wanted[rows], np.where(usage > 1, 0.995 / np.maximum(usage, 1), 1))
                beyond = demand
        if beyond is None:
            return step
        # A dip has a slope of its own, so one that does not settle is widened.
        drive = step.drive * np.array(
            [_dips(row, round(reach * 1.3 ** max(0, number - 6)) if number < 30 else len(row)) for row in wanted]
        )
        step = Played(drive, step.response + plant.forward(drive - step.drive))
    assert beyond is not None
    raise LimitError(
        f"no drive keeps the {beyond.quantity} limit of '{beyond.name}'; check that limit, and lower the target"
    )


def held_back(plant: Plant, step: Played) -> list[dict[str, Any]]:
    """The stretches in which the drive or its predicted load rides on a limit, in the target's time."""
    from scipy.ndimage import maximum_filter1d

    stretches = []
    for demand in demands_of(plant, step):
        if (near := demand.usage > _NEAR_LIMIT).any():
            spans = (runs_of(maximum_filter1d(near, round(plant.rate / 2) | 1)) - plant.span.start) / plant.rate
            stretches += [
                {"name": demand.name, "cause": f"{demand.quantity} limit", "start": max(a, 0), "end": max(b, 0)}
                for a, b in spans.tolist()
            ]
    return sorted(stretches, key=lambda stretch: stretch["start"])
