"""From the plays so far to the drive that a law proposes. The safety gate has the last word."""

from collections.abc import Sequence

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.alignment import fine_lag, shifted
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.adaptive import adaptive_step
from rigdrive.iteration.laws.plays import Hindsight, Played
from rigdrive.rigs.limits import Limit, rest_levels
from rigdrive.rigs.safety import FIRST_SHARE, on_rig_channels
from rigdrive.signals.history import Array, TimeHistory

METHODS = ("adaptive", "fixed-gain")
DEFAULT_GAINS = {"adaptive": 1.0, "fixed-gain": 0.5}


def next_drive(
    plant: Plant,
    method: str,
    gains: Array,
    plays: Sequence[Played],
    hindsight: Hindsight | None,
    ceilings: Sequence[Limit],
    seed: int,
) -> Played:
    """The drive that follows the last of `plays`, with its predicted response. `gains` has one for each response."""
    if method == "adaptive" and plays:
        step = adaptive_step(plant, plays, hindsight, gains, ceilings, seed)
        # The last drive's ends are faded already, so only the change is.
        drive = plays[-1].drive + (step.drive - plays[-1].drive) * plant.ends
        return Played(drive, step.response)
    last = (
        plays[-1] if plays else Played(np.zeros((len(plant.profile.drive), plant.samples)), np.zeros_like(plant.target))
    )
    shares = gains * (FIRST_SHARE if method == "adaptive" else 1)
    change = plant.inverse(shares[:, None] * (plant.target - last.response)) * plant.ends
    return Played(last.drive + change, last.response + plant.forward(change))


def adopted_drive(plant: Plant, existing: TimeHistory) -> Played:
    """An existing drive, moved to where its predicted response meets the target."""
    data = on_rig_channels(existing, plant.profile).data - rest_levels(plant.profile)
    data = np.pad(data, ((0, 0), (1, 1)))
    lag = fine_lag(plant.target[plant.judged], plant.forward(data)[plant.judged], plant.has_levels)
    # One of our own drives stays exactly where it is.
    own = existing.samples == plant.samples and abs(lag - 1) < 0.05 * plant.lead
    drive = (
        data[:, 1:-1]
        if own and not data[:, [1, -2]].any()
        else shifted(data, 1 if own else lag, plant.samples) * plant.ends
    )
    predicted = plant.forward(drive)
    likeness = [
        np.corrcoef(plant.target[row], predicted[row])[0, 1] if predicted[row].any() else 0
        for row in np.flatnonzero(plant.judged)
    ]
    if np.median(likeness) < 0.5:
        raise InputError(
            f"{existing.source or 'the drive'}: by the FRF, it does not produce this target; "
            "start from the drive that was iterated for it"
        )
    return Played(drive, predicted)
