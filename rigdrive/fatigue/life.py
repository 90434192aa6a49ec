"""From Miner's damage of one pass to a life in repeats, kilometres, hours and years."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rigdrive.errors import InputError, require_positive
from rigdrive.tables import Column, number_text

_COLUMNS = (
    Column("life_repeats", "Life in repeats"),
    Column("damage_per_km", "Damage per km"),
    Column("life_km", "Life in km"),
    Column("life_hours", "Life in hours"),
    Column("life_years", "Life in years"),
)


@dataclass(frozen=True)
class Service:
    """One pass of the loads covers `km` in `seconds`, and a year has so many km or hours; each as far as known."""

    km: float | None = None
    seconds: float | None = None
    km_per_year: float | None = None
    hours_per_year: float | None = None

    def __post_init__(self) -> None:
        require_positive("--km-per-year", self.km_per_year)
        require_positive("--hours-per-year", self.hours_per_year)
        if self.km_per_year and self.hours_per_year:
            raise InputError("--km-per-year and --hours-per-year each say how long a year is; give only one")
        if self.km_per_year and not self.km:
            raise InputError("--km-per-year needs the measured distance; add --km")
        if self.hours_per_year and not self.seconds:
            raise InputError("--hours-per-year needs the measured time, which a table lacks; add --hours")

    def require_curve(self, has_curve: bool) -> None:
        if (self.km_per_year or self.hours_per_year) and not has_curve:
            raise InputError("a life in years needs an S-N curve; add --sn-knee, --sn-points or --sn-from-strength")

    def times(self, factor: float) -> "Service":
        return replace(self, km=self.km and self.km * factor, seconds=self.seconds and self.seconds * factor)

    def life(self, damage: float | None) -> dict[str, float | None]:
        """What Miner's `damage` of one pass means for the life. No damage gives no life, not an endless one."""
        if damage is None:
            return {}
        per_pass = {"life_repeats": 1.0}
        if self.km:
            per_pass["life_km"] = self.km
        if self.seconds:
            per_pass["life_hours"] = self.seconds / 3600
        if self.km_per_year:
            per_pass["life_years"] = per_pass["life_km"] / self.km_per_year
        if self.hours_per_year:
            per_pass["life_years"] = per_pass["life_hours"] / self.hours_per_year
        lives = {key: amount / damage if damage else None for key, amount in per_pass.items()}
        return lives | ({"damage_per_km": damage / self.km} if self.km else {})


def life_columns(row: Mapping[str, object]) -> list[Column]:
    """Those that `row` has values for."""
    return [column for column in _COLUMNS if column.key in row]


def life_text(life: Mapping[str, float | None]) -> str:
    """Such as "1200 km or 30 hours"."""
    units = [unit for unit in ("km", "hours", "years") if f"life_{unit}" in life] or ["repeats"]
    return " or ".join(f"{number_text(life[f'life_{unit}'] or 0.0)} {unit}" for unit in units)
