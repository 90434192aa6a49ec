"""What is checked when an iteration starts, or when its profile changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.identification.plant import Plant
from rigdrive.iteration.control import with_control_of
from rigdrive.iteration.levels import lost_means, target_levels
from rigdrive.rigs import safety
from rigdrive.rigs.limits import load_extremes, preloads
from rigdrive.rigs.profile import Profile
from rigdrive.signals.band import SLOW, Band, in_band, taper
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.units import is_acceleration
from rigdrive.tables import number_text

_CHANGEABLE_KEYS = {"max_velocity", "max_acceleration", "travel", "noise_rms", "max_load", "preload"}
# Shares that are worth a warning. A rig's own harmonics bring much of the damage above the band by themselves.
_MOST_OUTSIDE, _MOST_DAMAGE_ABOVE = 0.2, 0.5


def rig_identity(profile: Profile) -> tuple[Any, ...]:
    """What must stay as it is for a job's plays to count: all but the connection, the recorder and the limits."""
    # Job ledgers hold a hash of this, so a drive's band appears only where there is one.
    channels = [channel.model_dump(exclude=_CHANGEABLE_KEYS, exclude_none=True) for channel in profile.drive]
    channels += [channel.model_dump(exclude=_CHANGEABLE_KEYS) for channel in profile.response]
    return profile.sample_rate, profile.band, profile.frame, channels


def require_same_rig(old: Profile, new: Profile) -> None:
    """Refuse a profile under which the plays of an iteration would mean something else."""
    has_same_channels = (new.drive_names, new.response_names) == (old.drive_names, old.response_names)
    if not has_same_channels or rig_identity(with_control_of(new, old)) != rig_identity(old):
        raise InputError(
            f"the profile '{new.name}': only the connection, the limits, the bands, the weights and the monitors can "
            "change during an iteration; start a new one from the best drive, with --drive"
        )
    if controlled_preloads(with_control_of(new, old)) != controlled_preloads(old):
        raise InputError(
            f"the profile '{new.name}': another preload is another target for a response that is "
            "controlled from 0 Hz; start a new iteration"
        )


def controlled_preloads(profile: Profile) -> list[float]:
    """The preloads that decide a drive, and so cannot change during an iteration."""
    bands = profile.response_bands
    return [channel.preload for channel in profile.response if channel.is_controlled and bands[channel.name][0] == 0]


def check_target(plant: Plant, target: TimeHistory, accept: bool, slope: float) -> None:
    """Refuse a target that is implausible on this rig, and warn of what will not be reproduced."""
    source, profile = target.source or "the target", plant.profile
    with concerning(source):
        absolute = np.flatnonzero(plant.absolute & plant.judged)
        loads = {profile.response_names[row]: plant.target[row, plant.span] + plant.offsets[row] for row in absolute}
        safety.require_plausible_levels(loads, profile, plant.frf.settings.get("idle", {}), accept)
        safety.require_plausible_start(_demand(plant), profile, plant.frf.source or "the FRF", accept)
    if unused := [name for name in target.names if name not in profile.response_names]:
        warn(f"{source}: the rig has no response {quoted(unused)}, so that is not reproduced")
    for note in (*_level_notes(plant), *_band_notes(plant, slope), *_peak_notes(plant)):
        warn(f"{source}: {note}")


def _from_zero(plant: Plant) -> str:
    return f"set band = [0.0, {plant.band[1]:.1f}] in the profile, and identify again from new noise"


def _level_notes(plant: Plant) -> list[str]:
    notes = [
        f"'{plant.profile.response_names[row]}' shows no static level in the FRF, as with an accelerometer, so it is "
        f"controlled from {plant.bands[row][0]:g} Hz and not from 0; give it that `band` in the profile"
        for row in np.flatnonzero(plant.blind & (plant.weights > 0))
    ]
    for level in lost_means(target_levels(plant, np.zeros_like(plant.target))):
        row = plant.profile.response_names.index(level.name)
        if not plant.absolute[row] and not plant.blind[row]:
            notes.append(
                f"the mean of '{level.name}', {number_text(level.target_mean)} {level.unit}, will not be reproduced: "
                f"its band starts at {plant.bands[row][0]:g} Hz, so the rig stays at its preload of "
                f"{number_text(level.rig_mean)}. Load the rig to that mean and give it as `preload`, "
                f"or {_from_zero(plant)}"
            )
    return notes


def _band_notes(plant: Plant, slope: float) -> list[str]:
    whole = plant.target[:, plant.span]
    damage_of_whole = channel_damage(whole, slope)

    def lost(bands: Sequence[Band]) -> tuple[Array, Array]:
        """The shares of damage and of power outside these bands."""
        inside = in_band(plant.target, plant.rate, bands)[:, plant.span]
        kept = ratio(channel_damage(inside, slope), damage_of_whole), ratio(inside.var(axis=1), whole.var(axis=1))
        return (1 - kept[0]).clip(0), (1 - kept[1]).clip(0)

    damage, power = lost(plant.bands)
    below = np.maximum(*lost([(low, plant.rate) for low, _ in plant.bands]))
    is_notable = (below > _MOST_OUTSIDE) | (power > _MOST_OUTSIDE) | (damage > _MOST_DAMAGE_ABOVE)
    notes = []
    for row in np.flatnonzero(plant.judged & ~plant.is_still & is_notable & (np.ptp(whole, axis=1) > 0)):
        (low, high), name = plant.bands[row], plant.profile.response_names[row]
        remedy = "widen `band` as far as the rig can follow, or filter the target with `rigdrive condition`"
        if below[row] > _MOST_OUTSIDE and not is_acceleration(plant.profile.response_units[row]):
            remedy = f"to play slow manoeuvres, {_from_zero(plant)}"
        notes.append(
            f"{damage[row]:.0%} of the damage of '{name}' and {power[row]:.0%} of its power lie outside the control "
            f"band of {low:g} to {high:g} Hz, and will not be reproduced; {remedy}"
        )
    return notes


def _peak_notes(plant: Plant) -> list[str]:
    """Where the mean is not played, the target's own peak and the rig's are not the same."""
    profile, wanted = plant.profile, plant.target[:, plant.span]
    as_given = safety.beyond_limits(load_extremes(wanted + plant.offsets - preloads(profile), profile), profile, {})
    as_played = {peak.name: peak for peak in safety.beyond_limits(load_extremes(wanted, profile), profile, {})}
    notes = []
    for peak in as_given:
        fate = "those peaks will be eased" if as_played.pop(peak.name, None) else "the rig will not reach that"
        notes.append(
            f"'{peak.name}' reaches {number_text(peak.peak)} {peak.unit} at {peak.time:.2f} s, beyond the rig's "
            f"max_load of {abs(peak.limit):g}; {fate}"
        )
    for name in as_played:
        notes.append(f"with its preload, '{name}' passes the rig's max_load; those peaks will be eased")
    return notes


def _demand(plant: Plant) -> safety.Demand:
    noise_rms, answer_rms = plant.noise_rms, np.where(plant.judged, plant.answer_rms, np.inf)
    samples = plant.span.stop + plant.span.start
    drive = plant.inverse(plant.target)[:, :samples] * taper(samples, plant.lead, plant.lead)
    if not plant.has_levels:
        return safety.Demand(plant.target[:, plant.span], drive, noise_rms, answer_rms)

    def slow_part(signals: Array) -> Array:
        return in_band(signals, plant.rate, [(0.0, SLOW)] * len(signals))

    slow_target = slow_part(plant.target)[:, plant.span]
    return safety.Demand(plant.target[:, plant.span], drive, noise_rms, answer_rms, slow_target, slow_part(drive))
