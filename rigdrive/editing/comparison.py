"""Comparing two records in time, frequency and damage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.editing.octaves import octave_shares, octave_starts, shape_change_db
from rigdrive.errors import require_between
from rigdrive.fatigue.projection import channel_damage, ratio, spaces_of
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.fatigue.search import DirectionRatios, Found, search_directions
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.tables import CHANNEL, UNIT, Column, Table, percent, records

_STATISTICS = {"max": "Max", "min": "Min", "mean": "Mean", "rms": "RMS"}


@dataclass(frozen=True)
class Comparison:
    """`other` against `reference`. `channels` has the rows of the JSON output; ratios are other over reference."""

    reference: TimeHistory
    other: TimeHistory
    slopes: tuple[float, ...]
    channels: list[dict[str, Any]]
    directions: DirectionRatios | None

    @property
    def length_ratio(self) -> float:
        return self.other.duration / self.reference.duration

    def verdict(self) -> str:
        text = f"The other record has {self.length_ratio:.1%} of the reference's length"
        if found := self.directions:
            text += (
                f", and {found.lowest.damage_ratio:.1%} to {found.highest.damage_ratio:.1%} of its damage in the "
                "directions searched"
            )
        return text + "."

    def to_dict(self) -> dict[str, Any]:
        found = self.directions
        return {
            "slopes": self.slopes, "residue": "repeat", "length_ratio": self.length_ratio,
            "reference_duration": self.reference.duration, "duration": self.other.duration, "channels": self.channels,
            "worst_direction": found and found.lowest.to_dict(), "highest_direction": found and found.highest.to_dict(),
        }  # fmt: skip

    def tables(self) -> list[Table]:
        time = [
            Column(prefix + key, title + suffix)
            for key, title in _STATISTICS.items()
            for prefix, suffix in (("reference_", " before"), ("", " after"))
        ]
        frequency = [
            Column("octave_shape_db", "Largest change of an octave's share", "dB", ".2f"),
            percent("steepest_ratio", "Steepest slope"),
        ]
        damage = [
            Column("reference_pseudo_damage", "Pseudo-damage before", style=".4e"),
            Column("pseudo_damage", "after", style=".4e"),
        ]
        tables = [
            Table(
                f"Time: {self.reference.duration:.1f} s before, {self.other.duration:.1f} s after "
                f"({self.length_ratio:.1%})",
                [CHANNEL, UNIT, *time],
                self.channels,
            ),
            Table("Frequency", [CHANNEL, *frequency], self.channels),
            Table(
                f"Damage: slope {self.slopes[0]:g}, residue repeat",
                [CHANNEL, *damage, percent("damage_ratio", "Ratio", ".2f")],
                self.channels,
            ),
        ]
        if self.directions:
            rows = [
                {"name": "lowest", **self.directions.lowest.to_dict()},
                {"name": "highest", **self.directions.highest.to_dict()},
            ]
            rows += [
                {
                    "name": f"{share:.0%} of those sampled lie under",
                    "damage_ratio": np.quantile(self.directions.sampled, share),
                }
                for share in (0.05, 0.5, 0.95)
            ]
            columns = [
                Column("name", "Direction"),
                percent("damage_ratio", "Ratio", ".2f"),
                Column("slope", "Slope"),
                Column("direction", "Coefficients on the RMS-scaled channels"),
            ]
            tables.append(Table("Damage by direction, from a search", columns, rows))
        return tables


def _statistics(history: TimeHistory, slope: float) -> dict[str, Array]:
    data = history.data
    return {
        "max": data.max(axis=1),
        "min": data.min(axis=1),
        "mean": data.mean(axis=1),
        "rms": np.sqrt(np.einsum("ij,ij->i", data, data) / history.samples),
        "pseudo_damage": channel_damage(data, slope),
    }


def _steepest(history: TimeHistory) -> Array:
    return np.array([np.abs(np.diff(row)).max(initial=0) for row in history.data]) * history.sample_rate


def compared(
    reference: TimeHistory, other: TimeHistory, slopes: Sequence[float], directions: DirectionRatios | None
) -> Comparison:
    before, after = _statistics(reference, slopes[0]), _statistics(other, slopes[0])
    octaves = octave_starts(min(reference.sample_rate, other.sample_rate))
    change = shape_change_db(
        *(octave_shares(history.data, history.sample_rate, octaves) for history in (reference, other))
    )
    rows = records(
        name=reference.names,
        unit=reference.units,
        **{f"reference_{key}": values for key, values in before.items()},
        **after,
        damage_ratio=ratio(after["pseudo_damage"], before["pseudo_damage"]),
        octave_shape_db=np.abs(change).max(axis=1),
        steepest_ratio=ratio(_steepest(other), _steepest(reference)),
    )
    return Comparison(reference, other, tuple(slopes), rows, directions)


def searched(
    reference: TimeHistory,
    other: TimeHistory,
    slopes: Sequence[float],
    groups: Sequence[Sequence[str]],
    seed: int,
    known: Sequence[Found] = (),
) -> DirectionRatios | None:
    """None when no channel of the reference varies."""
    spaces = spaces_of([reference.data], reference.names, groups)
    return search_directions([(other.data, 1)], [(reference.data, 1)], spaces, slopes, seed, known) if spaces else None


def compare(
    reference: TimeHistory,
    other: TimeHistory,
    *,
    slope: float = DEFAULT_SLOPE,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
) -> Comparison:
    """Compare the reference's channels with those of the same name in `other`, both as played in a loop.

    Directions are searched within each of `groups`, or across all channels.
    """
    require_slope(slope)
    require_between("the seed", seed, 0)
    other = other.matched(reference.names, reference.units)
    return compared(reference, other, [slope], searched(reference, other, [slope], groups, seed))
