"""A record that peaks over a threshold have made longer, with what that did to each channel."""

from dataclasses import asdict, dataclass
from typing import Any

from rigdrive.signals.history import TimeHistory
from rigdrive.spectra.confidence import LEVEL, Confidence
from rigdrive.tables import CHANNEL, UNIT, Column, Table


@dataclass(frozen=True)
class LongerChannel:
    """`damage` is the longer record's, and `damage_ratio` that over the plainly repeated record's."""

    name: str
    unit: str
    lower_threshold: float | None
    upper_threshold: float | None
    measured_min: float
    measured_max: float
    min: float
    max: float
    damage: float
    damage_ratio: float
    confidence: Confidence

    def to_dict(self) -> dict[str, Any]:
        extreme = (self.max - self.min) / 2
        return asdict(self) | {"extreme_amplitude": extreme, "confidence": self.confidence.to_dict()}


@dataclass(frozen=True, eq=False)
class LongerRecord:
    """The result of `extrapolate_history`.

    Attributes
    ----------
    history : TimeHistory
    repeats : int
        How many times as long as the measurement it is, without the joins.
    """

    history: TimeHistory
    repeats: int
    slope: float
    channels: tuple[LongerChannel, ...]

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        return {
            "repeats": self.repeats,
            "seconds": self.history.duration,
            "slope": self.slope,
            "residue": "repeat",
            "channels": [channel.to_dict() for channel in self.channels],
        }

    def tables(self) -> list[Table]:
        """Levels, and damage with its confidence, by channel."""
        rows = self.to_dict()["channels"]
        for row in rows:
            found = row.pop("confidence")
            for key in ("damage", "extreme_amplitude"):
                row[f"{key}_low"], row[f"{key}_high"] = found.pop(key) or (None, None)
            row |= found
        levels = [
            Column("lower_threshold", "Lower threshold"),
            Column("upper_threshold", "Upper threshold"),
            Column("measured_min", "Measured min"),
            Column("min", "New min"),
            Column("measured_max", "Measured max"),
            Column("max", "New max"),
            Column("damage_ratio", "Damage over repeating", style=".3g"),
        ]
        intervals = [
            Column("damage", "Pseudo-damage", style=".3e"),
            Column("damage_low", "From", style=".3e"),
            Column("damage_high", "To", style=".3e"),
            Column("extreme_amplitude", "Extreme amplitude"),
            Column("extreme_amplitude_low", "From"),
            Column("extreme_amplitude_high", "To"),
            Column("cycles_for_half", "Cycles for half the damage"),
            Column("is_long_enough", "Long enough"),
        ]
        title = (
            f"Where the measurement puts the truth at that length, with {LEVEL:.0%} confidence: slope {self.slope:g}"
        )
        return [
            Table("Peaks over a threshold", [CHANNEL, UNIT, *levels], rows),
            Table(title, [CHANNEL, *intervals], rows),
        ]

    def verdict(self) -> str:
        """The result in words."""
        text = f"{self.repeats:,} repeats with new peaks last {self.history.duration:,.1f} s."
        if short := [channel.name for channel in self.channels if not channel.confidence.is_long_enough]:
            text += f" The record is too short to know the damage within a factor of 2 on {', '.join(short)}."
        return text
