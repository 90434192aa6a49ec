"""What an iteration controls, and by which FRF. That may change between two plays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.state import Control, State
from rigdrive.rigs import safety
from rigdrive.rigs.profile import Drive, Profile, Response, revalidated, whole_band
from rigdrive.signals.band import Band, in_band
from rigdrive.signals.history import Array

# A new FRF is suspect if it leaves this share of a play unexplained, and this many times what the old one left.
_MOST_MISFIT, _OVER_OLD_MISFIT = 0.4, 2.0
_START_ANEW = "start a new iteration from the best drive, with --drive"


def control_of(profile: Profile, frf_sha256: str) -> Control:
    return Control(
        bands=profile.response_bands,
        weights={channel.name: channel.weight * channel.is_controlled for channel in profile.response},
        drive_bands=_drive_bands(profile),
        frf_sha256=frf_sha256,
    )


def _drive_bands(profile: Profile) -> tuple[Band, ...]:
    """Each drive's own band, as far as some controlled response has a use for it."""
    lows, highs = zip(
        *(profile.response_bands[each.name] for each in profile.response if each.is_controlled), strict=True
    )
    own = [channel.band or whole_band(profile) for channel in profile.drive]
    return tuple((max(low, min(lows)), min(high, max(highs))) for low, high in own)


def retuned_profile(
    profile: Profile,
    band: Band | None,
    response_bands: Mapping[str, Band | None],
    weights: Mapping[str, float],
    monitors: Mapping[str, bool],
) -> Profile:
    """A channel's own band is cut to the rig's new `band`."""
    for name in (*response_bands, *weights, *monitors):
        with concerning(f"the profile '{profile.name}'"):
            if name not in profile.response_names:
                raise InputError(f"it has no response '{name}'; name one of {quoted(profile.response_names)}")
    low, high = band or profile.band

    def inside(channel: Drive | Response) -> dict[str, Any]:
        if channel.band is None:
            return {}
        return {"band": (max(channel.band[0], low) if channel.band[0] else 0.0, min(channel.band[1], high))}

    def retuned(channel: Response) -> Response:
        keys = inside(channel) | {"monitor": monitors.get(channel.name, channel.monitor)}
        if channel.name in response_bands:
            keys["band"] = response_bands[channel.name]
        if channel.name in weights:
            keys["weight"] = weights[channel.name]
        elif monitors.get(channel.name) is False and not channel.weight:
            keys["weight"] = 1.0
        return channel.model_copy(update=keys)

    drives = tuple(channel.model_copy(update=inside(channel)) for channel in profile.drive)
    keys = {"band": (low, high), "drive": drives, "response": tuple(map(retuned, profile.response))}
    return revalidated(profile.model_copy(update=keys))


def with_control_of(profile: Profile, other: Profile) -> Profile:
    """`profile` with the bands, weights and monitors of `other`, which has the same channels."""

    def taken(ours: Sequence[Any], theirs: Sequence[Any], *keys: str) -> tuple[Any, ...]:
        pairs = zip(ours, theirs, strict=True)
        return tuple(own.model_copy(update={key: getattr(given, key) for key in keys}) for own, given in pairs)

    drives = taken(profile.drive, other.drive, "band")
    responses = taken(profile.response, other.response, "band", "weight", "monitor")
    return profile.model_copy(update={"band": other.band, "drive": drives, "response": responses})


def change_text(old: Control, new: Control) -> str:
    """What differs, in words."""
    bands = {name: "{:g} to {:g} Hz".format(*band) for name, band in new.bands.items() if band != old.bands.get(name)}
    parts = [f"the band of {name} became {text}" for name, text in bands.items()]
    if len(bands) == len(new.bands) and len(set(bands.values())) == 1:
        parts = [f"the band became {next(iter(bands.values()))}"]
    for name, weight in new.weights.items():
        if weight != old.weights.get(name):
            parts.append(f"{name} got the weight {weight:g}" if weight else f"{name} became a monitor")
    if new.frf_sha256 != old.frf_sha256:
        parts.append("a new FRF was taken")
    return ", ".join(parts) or "an actuator's band changed"


def require_same_zero(old: Control, new: Control) -> None:
    """From 0 Hz a target keeps its mean and gets ramps, so it is another target on another time axis."""
    if moved := [name for name, band in new.bands.items() if (band[0] == 0) != (old.bands.get(name, band)[0] == 0)]:
        raise InputError(
            f"the band of {quoted(moved)} cannot move to or from 0 Hz during an iteration, as that changes the "
            f"target's mean and the drive's length; {_START_ANEW}"
        )


def require_fitting_frf(old: Plant, new: Plant, last: Played | None, accept: bool) -> None:
    """The FRF of the `new` plant must have seen its band, and must explain the `last` play."""
    source, names = new.frf.source or "the FRF", new.profile.response_names
    if (old.absolute != new.absolute).any():
        differing = quoted(np.array(names)[old.absolute != new.absolute])
        raise InputError(f"{source}: it and the last FRF disagree on the static level of {differing}; {_START_ANEW}")
    low, high = new.frf.settings.get("band") or new.band
    is_new = new.band != old.band or new.frf.provenance != old.frf.provenance
    if is_new and (new.band[0] < low or new.band[1] > high):
        safety.refuse_unless(
            accept,
            f"{source}: it was identified from {low:g} to {high:g} Hz, less than the band of {new.band[0]:g} to "
            f"{new.band[1]:g} Hz; identify from noise in that band, and give the new FRF with --frf",
        )
    if last is None or new.frf.provenance == old.frf.provenance:
        return
    size = new.in_band(last.response).std(axis=1).clip(1e-300)
    then, now = (new.in_band(last.response - plant.forward(last.drive)).std(axis=1) / size for plant in (old, new))
    is_worse = new.swinging & (now > np.maximum(_MOST_MISFIT, _OVER_OLD_MISFIT * then))
    if is_worse.any():
        row = int(is_worse.argmax())
        safety.refuse_unless(
            accept,
            f"{source}: it misses the last play of '{names[row]}' by {now[row]:.0%}, and the FRF so far by "
            f"{then[row]:.0%}; check the channels and scales of its noise recording",
        )


def without_lost_band(step: Played, base: int, base_drive: Array, state: State, plant: Plant) -> Played:
    """Take out of a `step` from the drive numbered `base` what that has beyond a band that was narrowed since.

    No law would ever touch it again, so it would stay in every later drive.
    """
    then = next((change.before for change in state.changes if change.after >= base), None)
    if then is None:
        return step
    pairs = zip(then.drive_bands, _drive_bands(plant.profile), strict=True)
    kept = [(new[0] if new[0] > old[0] else 0.0, new[1] if new[1] < old[1] else plant.rate) for old, new in pairs]
    if set(kept) == {(0.0, plant.rate)}:
        return step
    change = (in_band(base_drive, plant.rate, kept) - base_drive) * plant.ends
    return Played(step.drive + change, step.response + plant.forward(change))
