"""Aiming at the damage, once a lower RMS error no longer brings a damage ratio into the user's window."""

from collections.abc import Mapping

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.laws.choice import DEFAULT_GAINS
from rigdrive.iteration.state import Play, State
from rigdrive.signals.band import dips, taper
from rigdrive.signals.history import Array

# The error has levelled off when this many plays took less than this share off it, at full gain.
_LEVEL_PLAYS, _LEVEL_PROGRESS = 2, 0.25
# With more error than this the loads are not the target's yet, and their damage says nothing.
_MOST_ERROR = 0.35
# The aim lies this far inside the window, on the way from its edge to 1.
_INSIDE = 0.35
_SCALES = (0.75, 1.35)
# Of the target's range.
_BEYOND_EXTREMES = 0.05
_DIP_PERIODS = 4


def _has_levelled_off(state: State) -> bool:
    errors = [play.worst_rms_error for play in state.active if play.number > state.changed_after]
    if len(errors) <= _LEVEL_PLAYS or min(errors) > _MOST_ERROR:
        return False
    gain = min([state.settings.gain or DEFAULT_GAINS[state.settings.method], *state.settings.channel_gains.values()])
    return min(errors[-_LEVEL_PLAYS:]) > (1 - min(_LEVEL_PROGRESS, gain)) * min(errors[:-_LEVEL_PLAYS])


def _reached_scales(folder: Folder, state: State, base: Play) -> dict[str, float]:
    """How much of its scales a play has reached since the last one without any. A short step leaves some to come."""
    plain: Play | None = base
    while plain and plain.damage_scales:
        plain = state.play(plain.based_on)
    if plain is None or plain is base:
        return dict(base.damage_scales)
    asked = aimed_target(folder.plant, base.damage_scales) - folder.plant.target
    came = folder.played(base).response - folder.played(plain).response
    shares = np.sum(came * asked, axis=1) / np.sum(asked**2, axis=1).clip(1e-300)
    share_of = dict(zip(folder.profile.response_names, shares.tolist(), strict=True))
    return {name: 1 + share_of[name] * (scale - 1) for name, scale in base.damage_scales.items()}


def damage_scales(folder: Folder, state: State, base: Play | None) -> dict[str, float]:
    """The factor on each response's target for a step from `base`, where it is not 1.

    Damage goes with the load to the power of the slope, so scale = scale reached · (aim / ratio of base)^(1 / slope).
    """
    window = state.settings.damage_window
    if not window or base is None or not (base.damage_scales or _has_levelled_off(state)):
        return {}
    scales, reached = dict(base.damage_scales), _reached_scales(folder, state, base)
    for score in base.channels:
        if score.controlled and score.damage_ratio and not window[0] <= score.damage_ratio <= window[1]:
            aim = float(np.clip(score.damage_ratio, *window)) ** (1 - _INSIDE)
            scale = reached.get(score.name, 1.0) * (aim / score.damage_ratio) ** (1 / state.settings.slope)
            scales[score.name] = float(np.clip(scale, *_SCALES))
    return scales


def aimed_target(plant: Plant, scales: Mapping[str, float]) -> Array:
    """The target with its swings inside the band scaled. Its means stay, and its extremes are hardly passed."""
    if not scales:
        return plant.target
    target, inside, fade = plant.target.copy(), plant.in_band(plant.target), plant.lead // 3
    during = np.zeros(plant.samples)
    during[plant.span.start - fade : plant.span.stop + fade] = taper(
        plant.span.stop - plant.span.start + 2 * fade, fade, fade
    )
    for name, scale in scales.items():
        row = plant.profile.response_names.index(name)
        wanted, margin = plant.target[row, plant.span], _BEYOND_EXTREMES * np.ptp(plant.target[row, plant.span])
        extra = (scale - 1) * (inside[row] - inside[row, plant.span].mean()) * during
        room = np.where(extra > 0, wanted.max() + margin - inside[row], inside[row] - wanted.min() + margin)
        shares = np.clip(room / np.maximum(np.abs(extra), 1e-300), 0, 1)
        target[row] += extra * dips(shares, round(_DIP_PERIODS * plant.rate / plant.band[1]))
    return target
