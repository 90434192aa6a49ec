"""The whole-number repeats of the available drives that reach a damage goal in the least rig time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rigdrive.errors import InputError, LimitError, quoted, require_between, warn
from rigdrive.fatigue.damage import DamageRule, mean_text
from rigdrive.fatigue.projection import Space, direction_text, spaces_of, survey
from rigdrive.fatigue.rainflow import require_slope
from rigdrive.fatigue.search import DirectionRatios, search_directions
from rigdrive.fatigue.sequences import Mix, Round, mix_channel_damage, mix_damage, records_of, residue_of, rounds_of
from rigdrive.planning.goal import DamageGoal
from rigdrive.planning.playlist import playlist_orders, spread
from rigdrive.planning.repeats import Need, repeats_for
from rigdrive.planning.responses import cleaned_response
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.tables import CHANNEL, Column, Table, percent

_ROUNDS, _SEARCH_TOLERANCE = 25, 1e-4
_EXACT_ROUNDS, _MARGIN_PER_ROUND = 5, 1e-3
_USUAL_BLOCKS, _FEWER_BLOCKS, _MOST_CHOSEN_BLOCKS, _MOST_BLOCKS = 100, (10, 1), 10_000, 1_000_000
# From this share of the field's damage on, cycles between its events decide how often a playlist alternates.
_NOTABLE_BETWEEN = 0.1


@dataclass(frozen=True)
class AvailableDrive:
    """A drive by its `name`, the `response` that it achieves, and its length if that is not the response's."""

    name: str
    response: TimeHistory
    seconds: float | None = None


@dataclass(frozen=True)
class Schedule:
    """`drives` and `channels` have the rows of the JSON output; a `damage_ratio` is against the goal.

    The ratios are those of the playlist with `blocks` rounds, and hold the cycles between its drives.
    """

    drives: list[dict[str, Any]]
    channels: list[dict[str, Any]]
    directions: DirectionRatios | None
    slope: float
    cap: float
    blocks: int = _USUAL_BLOCKS
    assumption: str = ""
    _needs: Sequence[Need] = field(default=(), repr=False)

    @property
    def rig_hours(self) -> float:
        return float(sum(row["rig_hours"] for row in self.drives))

    def playlist(self, blocks: int = 100) -> list[dict[str, Any]]:
        """The repeats spread evenly over rounds, so that a test stopped early has seen the whole mix.

        Parameters
        ----------
        blocks : int
            At most this many rounds. If another number than the schedule's own changes the damage, a warning says so.

        Returns
        -------
        list of dict
            The rows of the playlist.
        """
        require_between("--blocks", blocks, 1, _MOST_BLOCKS)
        repeats = np.array([drive["repeats"] for drive in self.drives])
        for need in self._needs if blocks != self.blocks else ():
            reached = need.reached(repeats, blocks)
            if abs(reached / need.reached(repeats, self.blocks) - 1) > 0.01:
                warn(
                    f"in {blocks} rounds, '{need.label}' gets {reached:.0%} of the goal, as the schedule was made for "
                    f"{self.blocks}; give the same `blocks` to make_schedule and to playlist"
                )
        return [
            {"block": block, "drive": drive["name"], "repeats": plays, "seconds": plays * drive["seconds"]}
            for block, row in enumerate(spread(repeats, blocks).tolist(), 1)
            for drive, plays in zip(self.drives, row, strict=True)
            if plays
        ]

    def verdict(self) -> str:
        ratios = [row["damage_ratio"] for row in self.channels]
        ratios += [self.directions.lowest.damage_ratio, self.directions.highest.damage_ratio] if self.directions else []
        where = "every channel and every direction found" if self.directions else "every channel"
        text = (
            f"{sum(row['repeats'] for row in self.drives):,} plays in {self.rig_hours:,.1f} rig hours bring "
            f"{where} to between {min(ratios):.1%} and {max(ratios):.1%} of the goal."
        )
        if sum(row["repeats"] > 0 for row in self.drives) > 1:
            rounds = min(self.blocks, max(row["repeats"] for row in self.drives))
            most = max(self.channels, key=lambda row: row["between_drives"])
            text += (
                f" That holds for the playlist's {rounds:,} round(s), in which cycles between the drives do up to "
                f"{most['between_drives']:z.1%} of the goal, on {most['name']}."
            )
        return f"{text} {self.assumption}".strip()

    def to_dict(self) -> dict[str, Any]:
        found = self.directions
        return {
            "slope": self.slope,
            "residue": "repeat",
            "cap": self.cap,
            "blocks": self.blocks,
            "assumption": self.assumption,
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
        bases = dict.fromkeys(
            ("S-N curve" if need.rule.curve else f"slope {need.rule.slope:g}") + mean_text(need.rule.mean)
            for need in self._needs
        )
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
                f"Damage against the goal: {' or '.join(bases)}, residue repeat, cap {self.cap:g}",
                [
                    CHANNEL,
                    percent("damage_ratio", "Reached"),
                    percent("between_drives", "Of that, between drives", "z.1f"),
                ],
                rows,
            ),
        ]


def make_schedule(
    drives: Sequence[AvailableDrive],
    goal: DamageGoal,
    *,
    cap: float = 2.0,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
    blocks: int | None = _USUAL_BLOCKS,
) -> Schedule:
    """Find the repeats of each drive that reach a damage goal in the least rig time.

    Parameters
    ----------
    drives : sequence of AvailableDrive
    goal : DamageGoal
    cap : float
        The most damage allowed anywhere, as a multiple of the goal.
    groups : sequence of sequence of str
        Channels that combine into directions; by default all do.
    seed : int
        Of the search for directions.
    blocks : int or None
        The rounds of the playlist, which decide how many cycles lie between the drives. None takes 100, or as many as
        the field makes where those cycles matter in it, or fewer where the cap needs that.

    Returns
    -------
    Schedule

    Raises
    ------
    LimitError
        If no mix of the drives works.
    """
    require_slope(goal.slope)
    require_between("--cap", cap, 1, 1e9)
    require_between("--blocks", blocks, 1, _MOST_BLOCKS)
    if not drives or not any(damage > 0 for damage in goal.damage.values()):
        raise InputError("a schedule needs at least one drive with its response, and a goal with some damage")
    if left_out := [name for name, damage in goal.damage.items() if damage <= 0]:
        warn(f"channel(s) {quoted(left_out)} have no damage in the goal, and are left out")
    planner = _Planner(drives, goal, cap, groups, seed)
    first, *others = [blocks] if blocks else planner.likely_blocks()
    try:
        return planner.schedule(first)
    except LimitError:
        for other in others:
            with suppress(LimitError):
                return planner.schedule(other)
        raise


class _Planner:
    def __init__(
        self, drives: Sequence[AvailableDrive], goal: DamageGoal, cap: float, groups: Sequence[Sequence[str]], seed: int
    ) -> None:
        self.drives, self.goal, self.cap, self.seed = drives, goal, cap, seed
        names, units = list(goal.damage), [goal.units[name] for name in goal.damage]
        self.rules = goal.rules or [DamageRule(goal.slope, name=name) for name in names]
        self.responses = [
            cleaned_response(drive.response.matched(names, units), drive.name, None)[0].data for drive in drives
        ]
        self.seconds = np.array([drive.seconds or drive.response.duration for drive in drives])
        damage = np.array([mix_channel_damage([(data, 1.0)], self.rules) for data in self.responses]).T
        self.channels = [
            Need(name, rule, wanted, cap, done / wanted, self._residues(np.array([row]), np.ones(1)))
            for row, ((name, wanted), rule, done) in enumerate(
                zip(goal.damage.items(), self.rules, damage, strict=True)
            )
            if wanted > 0
        ]
        spaces = spaces_of(records_of(goal.field), names, groups) if goal.field else []
        self.spaces = [space for space in spaces if space.has_combinations]
        # A direction has no known stress, so it counts by pseudo-damage. That must not cap what a channel's rule needs.
        self.direction_cap = cap if all(rule.is_plain for rule in self.rules) else np.inf

    def _residues(self, rows: Array, direction: Array) -> list[Array]:
        return [direction @ residue_of(data, rows, direction[None])[rows] for data in self.responses]

    def _direction_needs(self, space: Space, directions: Array, margin: float) -> list[Need]:
        slope = self.goal.slope
        wanted = (1 + margin) * mix_damage(self.goal.field, space.rows, directions, slope)[0]
        shares = np.array([survey(data, space.rows, directions, slope).damage / wanted for data in self.responses]).T
        return [
            Need(
                f"direction {direction_text(space.describe(direction), 3)}",
                DamageRule(slope),
                goal,
                self.direction_cap / (1 + margin) ** 2,
                own,
                self._residues(space.rows, direction),
            )
            for direction, goal, own in zip(directions, wanted, shares, strict=True)
        ]

    def likely_blocks(self) -> list[int]:
        rounds, usual = rounds_of(self.goal.field), [_USUAL_BLOCKS, *_FEWER_BLOCKS]
        between = mix_channel_damage(rounds, self.rules)
        if (between <= _NOTABLE_BETWEEN * np.array(list(self.goal.damage.values()))).all():
            return usual
        return [int(np.clip(round(sum(count for _, count in rounds)), 1, _MOST_CHOSEN_BLOCKS)), *usual]

    def schedule(self, blocks: int) -> Schedule:
        """Solve, search for a direction that misses the goal or passes the cap, add that, and repeat."""
        watched, repeats = list[tuple[Space, Array]](), np.zeros(len(self.drives), np.int64)
        for number in range(_ROUNDS):
            # Each miss has a neighbour that misses by less, so a growing margin brings the search to an end.
            margin = _MARGIN_PER_ROUND * max(0, number - _EXACT_ROUNDS)
            needs = [*self.channels, *(need for pair in watched for need in self._direction_needs(*pair, margin))]
            repeats = repeats_for(needs, self.seconds, blocks, repeats)
            if not self.spaces:
                return self._result(repeats, blocks, None)
            plays = [(data, float(count)) for data, count in zip(self.responses, repeats, strict=True) if count]
            orders = playlist_orders(tuple(repeats.tolist()), blocks)
            mix: Mix = [*plays, *((Round(self.responses, order), count) for order, count in orders)]
            found = search_directions(mix, self.goal.field, self.spaces, [self.goal.slope], self.seed + number)
            lowest, highest = 1 - _SEARCH_TOLERANCE, self.direction_cap * (1 + _SEARCH_TOLERANCE)
            missed = [item for item in (found.lowest, found.highest) if not lowest <= item.damage_ratio <= highest]
            if not missed:
                return self._result(repeats, blocks, found)
            watched += [(item.space, item.direction[None]) for item in missed]
            watched += [(space, space.sample(40, self.seed)) for space in self.spaces if number == 0]
        raise LimitError(
            "the search keeps finding directions that the schedule misses; raise --cap, "
            "or divide the channels with --group"
        )

    def _result(self, repeats: Array, blocks: int, found: DirectionRatios | None) -> Schedule:
        drives = [
            {"name": drive.name, "seconds": seconds, "repeats": count, "rig_hours": count * seconds / 3600}
            for drive, seconds, count in zip(self.drives, self.seconds.tolist(), repeats.tolist(), strict=True)
        ]
        channels = [
            {
                "name": need.label,
                "damage_ratio": need.reached(repeats, blocks),
                "between_drives": need.between(repeats, blocks),
            }
            for need in self.channels
        ]
        return Schedule(drives, channels, found, self.goal.slope, self.cap, blocks, self.goal.assumption, self.channels)
