"""What is checked when an iteration starts, or when its profile changes."""

from typing import Any

import numpy as np

from rigdrive.errors import concerning, quoted, warn
from rigdrive.identification.noise import white_pink
from rigdrive.identification.plant import Plant
from rigdrive.rigs import safety
from rigdrive.rigs.limits import load_extremes
from rigdrive.rigs.profile import Profile
from rigdrive.signals.band import taper
from rigdrive.signals.history import TimeHistory

_CHANGEABLE_KEYS = {"max_velocity", "max_acceleration", "travel", "noise_rms", "max_load", "preload"}


def rig_identity(profile: Profile) -> tuple[Any, ...]:
    """What must stay as it is for earlier plays to count: all but the connection, the recorder and the limits."""
    channels = [channel.model_dump(exclude=_CHANGEABLE_KEYS) for channel in (*profile.drive, *profile.response)]
    return profile.sample_rate, profile.band, profile.frame, channels


def check_target(plant: Plant, target: TimeHistory, accept: bool) -> None:
    """Refuse a target that is implausible on this rig, and warn of what will not be reproduced."""
    source, profile, names = target.source or "the target", plant.profile, np.array(plant.profile.response_names)
    with concerning(source):
        safety.require_plausible_start(_demand(plant), profile, plant.frf.source or "the FRF", accept)
    if unused := [name for name in target.names if name not in names]:
        warn(f"{source}: the rig has no response {quoted(unused)}, so that is not reproduced")
    whole = plant.target[:, plant.span].std(axis=1)
    if (lost := plant.judged & (plant.target_rms < 0.9 * whole)).any():
        warn(
            f"{source}: over a fifth of the power of {quoted(names[lost])} lies outside the control band, "
            "and will not be reproduced"
        )
    for peak in safety.beyond_limits(load_extremes(plant.target, profile), profile, {}):
        warn(f"{source}: with its preload, '{peak.name}' passes the rig's max_load; those peaks will be eased")


def _demand(plant: Plant) -> safety.Demand:
    """An FRF that does not say how strong its noise was is taken to come from the profile's."""
    frf, played = plant.frf, plant.frf.settings.get("drive_rms", {})
    noise_rms = np.array([played.get(channel.name, channel.noise_rms) for channel in plant.profile.drive])
    lines = frf.lines_in(plant.profile.band)
    gains = np.average(np.abs(frf.matrix[lines]) ** 2, axis=0, weights=white_pink(frf.frequency[lines]) ** 2)
    answer_rms = np.where(plant.judged, np.sqrt(gains @ noise_rms**2), np.inf)
    played_part = slice(0, plant.span.stop + plant.span.start)
    drive = plant.inverse(plant.target)[:, played_part] * taper(played_part.stop, plant.span.start, plant.span.start)
    return safety.Demand(plant.target[:, plant.span], drive, noise_rms, answer_rms)
