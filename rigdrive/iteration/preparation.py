"""What is checked and noted when an iteration starts, or when its settings or its profile change."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.identification.plant import Plant
from rigdrive.iteration.folder import FRF_FILE, LOCK, PROFILE, STARTING, TARGET, Folder
from rigdrive.iteration.laws.choice import DEFAULT_GAINS
from rigdrive.iteration.status import IterationOptions
from rigdrive.rigs.limits import load_demands
from rigdrive.rigs.profile import Profile, shipped_folder
from rigdrive.signals.history import Array, TimeHistory, channel_index
from rigdrive.storage import PARTIAL_PREFIX, file_hash

_CHANGEABLE_KEYS = {"max_velocity", "max_acceleration", "travel", "noise_rms", "max_load", "preload"}


def gains_of(options: IterationOptions, profile: Profile) -> Array:
    gains = np.full(len(profile.response), options.gain or DEFAULT_GAINS[options.method])
    with concerning("--gain"):
        for name, gain in options.channel_gains.items():
            gains[channel_index(profile.response_names, name)] = gain
    return gains


def origin_of(profile: Profile, folder: Folder) -> dict[str, Any]:
    try:
        relative = Path(os.path.relpath(profile.home, folder.path.absolute())).as_posix()
    except ValueError:  # Windows has no relative path to another drive
        relative = "."
    shipped = profile.path.parent == shipped_folder()
    return {
        "file": profile.path.name,
        "sha256": file_hash(profile.path),
        "shipped": shipped,
        "home": "." if shipped else str(profile.home),
        "relative_home": "." if shipped else relative,
    }


def require_unused(folder: Folder) -> None:
    """What a killed start left may be replaced; anything else is somebody's work."""
    if folder.exists:
        raise InputError(
            f"{folder.path}: it holds an iteration already; carry on with `iterate step` or `iterate run`, "
            "or name a new folder"
        )
    ours = {PROFILE, TARGET, FRF_FILE, LOCK, STARTING, folder.file("drive", 1).name, folder.file("predicted", 1).name}
    found = (
        [entry.name for entry in folder.path.iterdir() if not entry.name.startswith(PARTIAL_PREFIX)]
        if folder.path.is_dir()
        else []
    )
    if (
        folder.path.is_file()
        or set(found) - ours
        or (found and not (folder.path / STARTING).exists() and found != [LOCK])
    ):
        raise InputError(f"{folder.path}: it holds other files; name a new or an empty folder")


def rig_identity(profile: Profile) -> tuple[Any, ...]:
    """What must stay as it is for earlier plays to count: all but the connection and the limits."""
    channels = [channel.model_dump(exclude=_CHANGEABLE_KEYS) for channel in (*profile.drive, *profile.response)]
    return profile.sample_rate, profile.band, profile.frame, channels


def warn_about_target(plant: Plant, target: TimeHistory) -> None:
    names = np.array(plant.profile.response_names)
    if unused := [name for name in target.names if name not in names]:
        warn(f"{target.source or 'the target'}: the rig has no response {quoted(unused)}, so that is not reproduced")
    whole = plant.target[:, plant.span].std(axis=1)
    if (lost := plant.judged & (plant.target_rms < 0.9 * whole)).any():
        warn(
            f"{target.source or 'the target'}: over a fifth of the power of {quoted(names[lost])} lies outside "
            "the control band, and will not be reproduced"
        )
    for demand in load_demands(plant.target, plant.profile):
        if demand.usage.max() > 1:
            warn(
                f"{target.source or 'the target'}: with its preload, '{demand.name}' passes the rig's max_load; "
                "those peaks will be eased"
            )
