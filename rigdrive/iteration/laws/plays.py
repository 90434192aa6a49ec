"""What a law is given about the plays so far."""

from dataclasses import dataclass

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.signals.history import Array


@dataclass(frozen=True)
class Played:
    """One play on the plant's time axis, as deviations from rest."""

    drive: Array
    response: Array

    @classmethod
    def at_rest(cls, plant: Plant) -> "Played":
        return cls(np.zeros((len(plant.profile.drive), plant.samples)), np.zeros_like(plant.target))


@dataclass(frozen=True)
class Hindsight:
    """The last step: the play `before` it, the response that it `expected`, and the play that `came`."""

    before: Played
    expected: Array
    came: Played


@dataclass(frozen=True)
class Experience:
    """The latest `plays`, of which the next step starts from the last.

    `lessons` are plays of other targets on this rig, one after the other.
    """

    plays: list[Played]
    hindsight: Hindsight | None = None
    lessons: Played | None = None
