"""The error table of one play."""

from typing import Any

import numpy as np

from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.identification.plant import Plant
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array
from rigdrive.tables import CHANNEL, Column, Table, percent, records

_SHORTFALL_SECONDS = 0.5
_MOST_SHORTFALLS = 20


def score(plant: Plant, response: Array, slope: float) -> list[dict[str, Any]]:
    """One row for each channel, over the target's span with the means removed.

    The RMS error is that inside the band; all ratios compare the unfiltered signals, so they show what the band leaves
    out.
    """
    came, wanted = (
        signal[:, plant.span] - signal[:, plant.span].mean(axis=1, keepdims=True) for signal in (response, plant.target)
    )
    inside = plant.in_band(response - plant.target)[:, plant.span]
    rms = ratio(came.std(axis=1), wanted.std(axis=1))
    return records(
        name=plant.profile.response_names,
        unit=plant.profile.response_units,
        controlled=plant.judged,
        rms_error=ratio(inside.std(axis=1), plant.target_rms),
        out_of_band_error=ratio((came - wanted - inside).std(axis=1), wanted.std(axis=1)),
        damage_ratio=ratio(channel_damage(came, slope), channel_damage(wanted, slope)),
        max_ratio=ratio(came.max(axis=1), wanted.max(axis=1)),
        min_ratio=ratio(came.min(axis=1), wanted.min(axis=1)),
        rms_ratio=rms,
        variance_ratio=rms**2,
    )


def worst_error(rows: list[dict[str, Any]]) -> float:
    return float(max(row["rms_error"] for row in rows if row["controlled"]))


def error_table(rows: list[dict[str, Any]], title: str) -> Table:
    titles = {
        "rms_error": "RMS error",
        "out_of_band_error": "Outside band",
        "damage_ratio": "Damage ratio",
        "max_ratio": "Max ratio",
        "min_ratio": "Min ratio",
        "rms_ratio": "RMS ratio",
        "variance_ratio": "Variance ratio",
    }
    controlled = [Column("controlled", "Controlled")] * (not all(row["controlled"] for row in rows))
    return Table(
        title,
        [
            CHANNEL,
            *controlled,
            *(percent(key, text, ".2f" if "error" in key else ".1f") for key, text in titles.items()),
        ],
        rows,
    )


def stubborn_stretches(plant: Plant, response: Array, earlier: Array) -> list[dict[str, Any]]:
    """Where a large error has stayed since an `earlier` play: the rig does not follow there, whatever the drive."""
    from scipy.ndimage import maximum_filter1d

    width, stretches = round(_SHORTFALL_SECONDS * plant.rate) | 1, []
    now, before = (
        maximum_filter1d(np.abs(plant.in_band(signal - plant.target))[:, plant.span], width)
        for signal in (response, earlier)
    )
    for row in np.flatnonzero(plant.judged):
        stays = (now[row] > 0.1 * np.abs(plant.target[row]).max()) & (now[row] > 0.7 * before[row])
        stretches += [
            (
                -now[row, start:stop].max() / plant.scales[row],
                {
                    "name": plant.profile.response_names[row],
                    "cause": "the rig does not follow",
                    "start": start / plant.rate,
                    "end": stop / plant.rate,
                },
            )
            for start, stop in runs_of(stays).tolist()
        ]
    worst = sorted(stretches, key=lambda item: item[0])[:_MOST_SHORTFALLS]
    return sorted((stretch for _, stretch in worst), key=lambda stretch: stretch["start"])
