"""An iteration's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rigdrive.errors import InputError, concerning, require_between, require_choice
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.iteration.laws.choice import DEFAULT_GAINS, METHODS
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import Array, channel_index

DEFAULT_TOLERANCE = 0.02


@dataclass(frozen=True, kw_only=True)
class IterationOptions:
    """How an iteration steps, and when it stops.

    Parameters
    ----------
    method : {"adaptive", "fixed-gain"}
        The law.
    gain : float, optional
        The share of the error that a step aims to remove: by default 1, or 0.5 for the fixed gain.
    channel_gains : mapping of str to float
        Gains that replace it for single responses.
    tolerance : float, optional
        Stop at this relative RMS error; 0 never stops. It is 0.02 unless a `damage_window` is given.
    damage_window : (float, float), optional
        Stop when every damage ratio lies in here. With a `tolerance`, both must hold.
    slope : float
        The S-N slope of the damage ratios.
    """

    method: str = "adaptive"
    gain: float | None = None
    channel_gains: Mapping[str, float] = field(default_factory=dict)
    tolerance: float | None = None
    damage_window: tuple[float, float] | None = None
    slope: float = DEFAULT_SLOPE

    def __post_init__(self) -> None:
        require_choice("the method", self.method, METHODS)
        require_between("--gain", self.gain, 0.01, 1)
        for name, gain in self.channel_gains.items():
            require_between(f"the gain of '{name}'", gain, 0, 1)
        require_between("--tolerance, a share such as 0.02,", self.tolerance, 0, 0.99)
        require_slope(self.slope)
        if self.damage_window and not 0 <= self.damage_window[0] <= 1 <= self.damage_window[1]:
            raise InputError("--damage-window takes two ratios around 1, such as 0.5:2")


def gains_of(options: IterationOptions, profile: Profile) -> Array:
    gains = np.full(len(profile.response), options.gain or DEFAULT_GAINS[options.method])
    with concerning("--gain"):
        for name, gain in options.channel_gains.items():
            gains[channel_index(profile.response_names, name)] = gain
    return gains


def give_same_drive(first: IterationOptions, second: IterationOptions) -> bool:
    return (first.method, first.gain, first.channel_gains) == (second.method, second.gain, second.channel_gains)
