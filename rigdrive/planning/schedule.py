"""The whole-number repeats of the available drives that reach a damage goal in the least rig time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError, LimitError, quoted, require_between, require_positive, warn
from rigdrive.fatigue.projection import Space, channel_damage, direction_text, spaces_of, survey
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.fatigue.search import DirectionRatios, Mix, mix_damage, search_directions
from rigdrive.planning.duty import Event, mix_of, on_common_channels, repeats_of, summed_channel_damage
from rigdrive.planning.responses import cleaned_response
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.tables import CHANNEL, Column, Table, percent, records

_ROUNDS, _SEARCH_TOLERANCE = 25, 1e-4
_SOLVER_SECONDS = 60


@dataclass(frozen=True)
class AvailableDrive:
    """A drive by its `name`, the `response` that it achieves, and its length if that is not the response's."""

    name: str
    response: TimeHistory
    seconds: float | None = None


@dataclass(frozen=True)
class DamageGoal:
    """Pseudo-damage by channel, at `slope`, in `units`. With `field` records, the goal also holds in RP directions."""

    damage: Mapping[str, float]
    units: Mapping[str, str]
    slope: float = DEFAULT_SLOPE
    field: Mix = ()

    @classmethod
    def from_duty(cls, events: Sequence[Event], goal_km: float, slope: float = DEFAULT_SLOPE) -> "DamageGoal":
        require_positive("--goal-km", goal_km)
        repeats, events = repeats_of(events), on_common_channels(events)
        field = mix_of(
            [event.field for event in events], repeats * goal_km / (repeats @ [event.km for event in events])
        )
        names, units = events[0].field.names, events[0].field.units
        return cls(
            dict(zip(names, summed_channel_damage(field, slope), strict=True)),
            dict(zip(names, units, strict=True)),
            slope,
            field,
        )


@dataclass(frozen=True)
class Schedule:
    """`drives` and `channels` have the rows of the JSON output; a `damage_ratio` is against the goal."""

    drives: list[dict[str, Any]]
    channels: list[dict[str, Any]]
    directions: DirectionRatios | None
    slope: float
    cap: float

    @property
    def rig_hours(self) -> float:
        return float(sum(row["rig_hours"] for row in self.drives))

    def playlist(self, blocks: int = 100) -> list[dict[str, Any]]:
        """The repeats spread evenly over up to `blocks` rounds, so that a test stopped early has seen the whole mix."""
        require_between("--blocks", blocks, 1, 1_000_000)
        blocks, rows = min(blocks, max(row["repeats"] for row in self.drives)), []
        for block in range(blocks):
            for drive in self.drives:
                before, after = ((n * drive["repeats"] + blocks // 2) // blocks for n in (block, block + 1))
                if after > before:
                    rows.append(
                        {
                            "block": block + 1,
                            "drive": drive["name"],
                            "repeats": after - before,
                            "seconds": (after - before) * drive["seconds"],
                        }
                    )
        return rows

    def verdict(self) -> str:
        ratios = [row["damage_ratio"] for row in self.channels]
        ratios += [self.directions.lowest.damage_ratio, self.directions.highest.damage_ratio] if self.directions else []
        where = "every channel and every direction found" if self.directions else "every channel"
        return (
            f"{sum(row['repeats'] for row in self.drives):,} plays in {self.rig_hours:,.1f} rig hours bring "
            f"{where} to between {min(ratios):.1%} and {max(ratios):.1%} of the goal."
        )

    def to_dict(self) -> dict[str, Any]:
        found = self.directions
        return {
            "slope": self.slope,
            "residue": "repeat",
            "cap": self.cap,
            "rig_hours": self.rig_hours,
            "drives": self.drives,
            "channels": self.channels,
            "worst_direction": found and found.lowest.to_dict(),
            "highest_direction": found and found.highest.to_dict(),
        }

    def tables(self) -> list[Table]:
        extremes = [self.directions.lowest, self.directions.highest] if self.directions else []
        rows = self.channels + [
            {"name": item.to_dict()["direction"], "damage_ratio": item.damage_ratio} for item in extremes
        ]
        return [
            Table(
                "Schedule",
                [
                    Column("name", "Drive"),
                    Column("seconds", "Length", "s"),
                    Column("repeats", "Repeats"),
                    Column("rig_hours", "Rig time", "h"),
                ],
                self.drives,
            ),
            Table(
                f"Damage against the goal: slope {self.slope:g}, residue repeat, cap {self.cap:g}",
                [CHANNEL, percent("damage_ratio", "Reached")],
                rows,
            ),
        ]


def playlist_table(rows: list[dict[str, Any]]) -> Table:
    return Table(
        "Playlist",
        [
            Column("block", "Block"),
            Column("drive", "Drive"),
            Column("repeats", "Repeats"),
            Column("seconds", "Time", "s"),
        ],
        rows,
    )


def least_time_repeats(shares: Array, seconds: Array, cap: float, labels: Sequence[str]) -> Array:
    """Whole repeats with 1 <= shares @ repeats <= cap on every row, in the least time.

    LimitError names what prevents it.
    """
    from scipy.optimize import LinearConstraint, milp

    # The solver drops tiny coefficients and allows a fixed slack, so each row is scaled to plays of its best drive.
    scale = 1 / shares.max(axis=1).clip(1e-12)
    rows = LinearConstraint(shares * scale[:, None], scale * (1 - 1e-12), scale * cap)
    solution = milp(
        seconds / seconds.min(),
        constraints=rows,
        integrality=np.ones(len(seconds)),
        options={"mip_rel_gap": 1e-7, "time_limit": _SOLVER_SECONDS},
    )
    if solution.x is None:
        raise LimitError(_obstacle(shares, cap, labels))
    if solution.status != 0:
        warn(
            f"the solver stopped after {_SOLVER_SECONDS} s; the schedule holds, "
            f"but may be up to {solution.mip_gap:.2%} longer than the best"
        )
    return np.rint(solution.x).astype(np.int64)


def _obstacle(shares: Array, cap: float, labels: Sequence[str]) -> str:
    from scipy.optimize import linprog

    names, (count, drives) = np.array(labels), shares.shape
    if (untouched := shares.max(axis=1) < 1e-12).any():
        return (
            f"no drive does any damage on {quoted(names[untouched])}; add a drive that loads it, "
            "or leave the channel out"
        )
    scaled = shares / shares.max(axis=0).clip(1e-300)
    limits = np.block([[-scaled, np.zeros((count, 1))], [scaled, -np.ones((count, 1))]])
    least = linprog(np.r_[np.zeros(drives), 1], limits, np.r_[-np.ones(count), np.zeros(count)])
    if least.status != 0:
        return (
            f"the drives do almost no damage on {quoted(names[[scaled.max(axis=1).argmin()]])}; "
            "add a drive that loads it"
        )
    if least.fun <= cap:
        return (
            "whole plays are too coarse for this goal, as one already passes the cap on "
            f"{quoted(names[[shares.max(axis=1).argmax()]])} or leaves no room; raise --cap, or use shorter drives"
        )
    short, over = np.split(np.abs(least.ineqlin.marginals) > 1e-9, 2)
    return (
        f"no mix of the drives works: bringing {quoted(names[short], 4)} to the goal takes "
        f"{quoted(names[over], 4)} to {least.fun:.3g} times "
        f"the goal, above the cap of {cap:g}; raise --cap, or add a drive that loads the former more"
    )


def make_schedule(
    drives: Sequence[AvailableDrive],
    goal: DamageGoal,
    *,
    cap: float = 2.0,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
) -> Schedule:
    """Solve, search for a direction that misses the goal or passes `cap` times it, add that, and repeat."""
    require_slope(goal.slope)
    require_between("--cap", cap, 1, 1e9)
    names, wanted = list(goal.damage), np.array(list(goal.damage.values()), float)
    if not drives or not (live := wanted > 0).any():
        raise InputError("a schedule needs at least one drive with its response, and a goal with some damage")
    if not live.all():
        warn(f"channel(s) {quoted(np.array(names)[~live])} have no damage in the goal, and are left out")
    units = [goal.units[name] for name in names]
    responses = [cleaned_response(drive.response.matched(names, units), drive.name, None)[0].data for drive in drives]
    seconds = np.array([drive.seconds or drive.response.duration for drive in drives])
    by_channel = np.array([channel_damage(data, goal.slope)[live] / wanted[live] for data in responses]).T
    shares, labels, found = by_channel, np.array(names)[live].tolist(), None
    spaces = (
        [space for space in spaces_of([data for data, _ in goal.field], names, groups) if space.has_combinations]
        if goal.field
        else []
    )

    def rows_for(space: Space, directions: Array) -> Array:
        labels.extend(f"direction {direction_text(space.describe(direction), 3)}" for direction in directions)
        needed = mix_damage(goal.field, space.rows, directions, goal.slope)[0]
        return np.array([survey(data, space.rows, directions, goal.slope).damage / needed for data in responses]).T

    for number in range(_ROUNDS):
        repeats = least_time_repeats(shares, seconds, cap, labels)
        if not spaces:
            break
        found = search_directions(
            [(data, float(n)) for data, n in zip(responses, repeats, strict=True) if n],
            goal.field,
            spaces,
            [goal.slope],
            seed + number,
        )
        missed = [
            item
            for item in (found.lowest, found.highest)
            if not 1 - _SEARCH_TOLERANCE <= item.damage_ratio <= cap * (1 + _SEARCH_TOLERANCE)
        ]
        if not missed:
            break
        shares = np.vstack(
            [
                shares,
                *(rows_for(item.space, item.direction[None]) for item in missed),
                *(rows_for(space, space.sample(40, seed)) for space in spaces if not number),
            ]
        )
    else:
        raise LimitError(
            "the search keeps finding directions that the schedule misses; raise --cap, "
            "or divide the channels with --group"
        )
    rows = records(
        name=[drive.name for drive in drives], seconds=seconds, repeats=repeats, rig_hours=repeats * seconds / 3600
    )
    return Schedule(
        rows, records(name=np.array(names)[live], damage_ratio=by_channel @ repeats), found, goal.slope, cap
    )
