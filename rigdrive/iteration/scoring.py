"""How close a play came to its target, and where it or its drive falls short."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.state import ChannelScore, Stretch
from rigdrive.rigs import safety
from rigdrive.rigs.limits import Extreme, Levels, peaks_of
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array
from rigdrive.tables import CHANNEL, Column, Table, percent, records

_SHORTFALL_SECONDS = 0.5
_MOST_SHORTFALLS = 20
_WORST_SECONDS = 2.0


def score(plant: Plant, response: Array, slope: float) -> tuple[ChannelScore, ...]:
    """One row for each channel, over the target's span.

    The RMS error is that inside the band, with the mean if that starts at 0 Hz. All ratios compare the unfiltered
    signals about their means, so they show what the band leaves out.
    """
    came, wanted = (
        signal[:, plant.span] - signal[:, plant.span].mean(axis=1, keepdims=True) for signal in (response, plant.target)
    )
    inside = plant.in_band(response - plant.target)[:, plant.span]
    error = np.hypot(inside.std(axis=1), inside.mean(axis=1) * plant.absolute)
    rms = ratio(came.std(axis=1), wanted.std(axis=1))
    rows = records(
        name=plant.profile.response_names,
        unit=plant.profile.response_units,
        controlled=plant.judged,
        rms_error=ratio(error, plant.target_rms),
        out_of_band_error=ratio((came - wanted - inside).std(axis=1), wanted.std(axis=1)),
        damage_ratio=ratio(channel_damage(came, slope), channel_damage(wanted, slope)),
        max_ratio=ratio(came.max(axis=1), wanted.max(axis=1)),
        min_ratio=ratio(came.min(axis=1), wanted.min(axis=1)),
        rms_ratio=rms,
        variance_ratio=rms**2,
    )
    return tuple(ChannelScore(**row) for row in rows)


def worst_error(scores: Sequence[ChannelScore]) -> float:
    return max(item.rms_error or 0.0 for item in scores if item.controlled)


def worst_stretch(error: Array, sample_rate: float) -> slice:
    """The two seconds around the place where one channel's `error` has the most energy."""
    from scipy.ndimage import uniform_filter1d

    width = min(round(_WORST_SECONDS * sample_rate), len(error))
    middle = uniform_filter1d((error - error.mean()) ** 2, max(width // 4, 1)).argmax()
    start = int(np.clip(middle - width // 2, 0, len(error) - width))
    return slice(start, start + width)


def error_table(scores: Sequence[ChannelScore], title: str) -> Table:
    titles = {
        "rms_error": "RMS error",
        "out_of_band_error": "Outside band",
        "damage_ratio": "Damage ratio",
        "max_ratio": "Max ratio",
        "min_ratio": "Min ratio",
        "rms_ratio": "RMS ratio",
        "variance_ratio": "Variance ratio",
    }
    columns = [CHANNEL] if all(item.controlled for item in scores) else [CHANNEL, Column("controlled", "Controlled")]
    columns += [percent(key, text, ".2f" if "error" in key else ".1f") for key, text in titles.items()]
    return Table(title, columns, [asdict(item) for item in scores])


def stubborn_stretches(plant: Plant, aim: Array, response: Array, earlier: Array) -> tuple[Stretch, ...]:
    """Where a large error has stayed since an `earlier` play: the rig does not follow there, whatever the drive."""
    from scipy.ndimage import maximum_filter1d

    width, stretches = round(_SHORTFALL_SECONDS * plant.rate) | 1, []
    now, before = (
        maximum_filter1d(np.abs(plant.in_band(signal - aim))[:, plant.span], width) for signal in (response, earlier)
    )
    for row in np.flatnonzero(plant.judged):
        stays = (now[row] > 0.1 * np.abs(plant.target[row]).max()) & (now[row] > 0.7 * before[row])
        for start, stop in runs_of(stays).tolist():
            name, size = plant.profile.response_names[row], now[row, start:stop].max() / plant.scales[row]
            stretches.append((size, Stretch(name, "the rig does not follow", start / plant.rate, stop / plant.rate)))
    worst = sorted(stretches, key=lambda item: -item[0])[:_MOST_SHORTFALLS]
    return tuple(sorted((stretch for _, stretch in worst), key=lambda stretch: stretch.start))


def held_back(plant: Plant, step: Played, extremes: Sequence[Extreme], idle: Levels) -> tuple[Stretch, ...]:
    """The stretches in which the drive or its predicted load rides on a limit, in the target's time."""
    near: dict[tuple[str, str], Array] = {}
    for ceiling in safety.ceilings(plant.profile, idle, safety.HELD_BACK, safety.HELD_BACK):
        if any(peak.usage > 1 for peak in peaks_of(extremes, [ceiling])):
            key = (ceiling.name, ceiling.quantity)
            near[key] = (ceiling.usage_by_sample(step.drive, step.response, plant.rate) > 1) | near.get(key, False)
    stretches = []
    for (name, quantity), samples in near.items():
        stretches += _stretches(plant, samples, name, f"{quantity} limit")
    return tuple(sorted(stretches, key=lambda stretch: stretch.start))


def creeping_stretches(plant: Plant, creeping: Array | None) -> tuple[Stretch, ...]:
    """The stretches in which the adaptive law lets a drive's travel grow only slowly."""
    if creeping is None:
        return ()
    stretches = []
    for name, samples in zip(plant.profile.drive_names, creeping, strict=True):
        stretches += _stretches(plant, samples, name, "approaching a possible stop")
    return tuple(stretches)


def _stretches(plant: Plant, samples: Array, name: str, cause: str) -> list[Stretch]:
    from scipy.ndimage import maximum_filter1d

    runs = runs_of(maximum_filter1d(samples, round(_SHORTFALL_SECONDS * plant.rate) | 1))
    spans = ((runs - plant.span.start) / plant.rate).clip(0)
    return [Stretch(name, cause, start, end) for start, end in spans.tolist()]
