"""What conditioning did to each channel's damage and extremes."""

from typing import Any

from rigdrive.errors import InputError
from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.signals.history import TimeHistory
from rigdrive.signals.units import conversion_factor
from rigdrive.storage import plain
from rigdrive.tables import CHANNEL, UNIT, Column, Table, percent


def conditioning_changes(before: TimeHistory, after: TimeHistory, slope: float) -> list[dict[str, Any]]:
    """One row for each channel of `after`. A change of unit alone is no change; a new channel has no before."""
    old_damage, rows = dict(zip(before.names, channel_damage(before.data, slope), strict=True)), []
    for name, unit, values, damage in zip(
        after.names, after.units, after.data, channel_damage(after.data, slope), strict=True
    ):
        row = {"name": name, "unit": unit, "max": values.max(), "min": values.min(), "pseudo_damage": damage}
        row |= {"max_before": None, "min_before": None, "damage_ratio": None}
        if name in before.names:
            old = before.select([name])
            try:
                factor = conversion_factor(old.units[0], unit)
            except InputError:
                factor = None
            if factor:
                row |= {"max_before": factor * old.data.max(), "min_before": factor * old.data.min()}
                row["damage_ratio"] = ratio(damage, factor**slope * old_damage[name])
        rows.append(plain(row))
    return rows


def changes_table(rows: list[dict[str, Any]], slope: float) -> Table:
    extremes = [
        Column("max_before", "Max before"),
        Column("max", "Max after"),
        Column("min_before", "Min before"),
        Column("min", "Min after"),
    ]
    return Table(
        f"Conditioning: damage at slope {slope:g}, residue repeat",
        [CHANNEL, UNIT, *extremes, percent("damage_ratio", "Damage kept", ".2f")],
        rows,
    )
