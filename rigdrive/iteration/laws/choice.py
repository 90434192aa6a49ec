"""From the plays so far to the drive that a law proposes. The safety gate has the last word."""

from collections.abc import Sequence

import numpy as np

from rigdrive.errors import InputError
from rigdrive.identification.alignment import fine_lag, shifted
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.adaptive import Proposal, adaptive_step
from rigdrive.iteration.laws.coarse import Coarse
from rigdrive.iteration.laws.impacts import Impacts, first_shares
from rigdrive.iteration.laws.models import Models
from rigdrive.iteration.laws.plays import Experience, Played
from rigdrive.rigs.limits import Limit, rest_levels
from rigdrive.rigs.safety import on_rig_channels
from rigdrive.signals.history import Array, TimeHistory

METHODS = ("adaptive", "fixed-gain")
DEFAULT_GAINS = {"adaptive": 1.0, "fixed-gain": 0.5}


def next_drive(
    plant: Plant,
    method: str,
    target: Array,
    gains: Array,
    experience: Experience,
    models: Models | None,
    ceilings: Sequence[Limit],
    seed: int,
) -> Proposal:
    """The drive that follows the last play, with its predicted response. `gains` has one for each response."""
    if method == "adaptive" and (experience.plays or experience.lessons):
        return adaptive_step(plant, target, gains, experience, models, ceilings, seed)
    last = experience.plays[-1] if experience.plays else Played.at_rest(plant)
    if method == "adaptive":
        grid = Coarse(plant)
        impacts = Impacts.of(grid, grid.reduced(target, plant.scales))
        target = target * grid.at_rig_rate(first_shares(grid, impacts.ordinary) * impacts.ordinary_share)
    change = plant.inverse(gains[:, None] * (target - last.response)) * plant.ends
    return Proposal(Played(last.drive + change, last.response + plant.forward(change)))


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
