"""Equivalent mileage: how many field kilometres one loop on the rig is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, require_between, require_positive, warn
from rigdrive.fatigue.damage import Strengths, mean_text, rules_for
from rigdrive.fatigue.projection import ratio, spaces_of
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.fatigue.search import DirectionRatios, search_directions
from rigdrive.fatigue.sequences import Mix, by_channel, mix_channel_damage, records_of, rounds_of
from rigdrive.fatigue.sn_curve import Curves
from rigdrive.planning.duty import DutyCycle, Event, on_common_channels
from rigdrive.planning.responses import cleaned_responses
from rigdrive.signals.history import Array, Provenance, TimeHistory, channel_index, joint_provenance
from rigdrive.tables import CHANNEL, UNIT, Column, Table, number_text, percent, records

SLOPES = (3, 5, 8)
_SIDES = ("field", "rig")


@dataclass(frozen=True)
class Mileage:
    """One loop plays each event's drive as often as the event occurs in a duty cycle of `field_km`.

    `channels` and `events` have the rows of the JSON output. The channel with the fewest km per loop governs.
    `notes` name spikes, hum, repeated loops and other means in the responses. `assumption` says how the events follow
    each other, in the field and on the rig alike.
    """

    channels: list[dict[str, Any]]
    events: list[dict[str, Any]]
    directions: DirectionRatios | None
    field_km: float
    field_seconds: float
    loop_seconds: float
    settings: dict[str, Any]
    provenance: Provenance
    records: dict[str, list[tuple[TimeHistory, float]]]
    notes: tuple[str, ...] = ()
    assumption: str = ""

    @property
    def _damaged(self) -> list[dict[str, Any]]:
        return sorted(
            (row for row in self.channels if row["km_per_loop"] is not None and row["weight"]),
            key=lambda row: row["km_per_loop"],
        )

    @property
    def weighted_km_per_loop(self) -> float:
        return float(
            np.average([row["km_per_loop"] for row in self._damaged], weights=[row["weight"] for row in self._damaged])
        )

    def goal(self) -> dict[str, Any] | None:
        """Loops and rig hours until the governing channel reaches the goal, and the same on other bases."""
        if not (km := self.settings["goal_km"]):
            return None
        bases = {"governing channel": self._damaged[0]["km_per_loop"], "weighted mean": self.weighted_km_per_loop}
        bases |= {"worst direction": self.field_km * self.directions.lowest.damage_ratio} if self.directions else {}
        rows = []
        for basis, per_loop in bases.items():
            loops = math.ceil(km / per_loop - 1e-9) if per_loop > 1e-12 * km else None
            hours, field_hours = (
                loops and loops * self.loop_seconds / 3600,
                km / self.field_km * self.field_seconds / 3600,
            )
            rows.append(
                {
                    "basis": basis,
                    "km_per_loop": per_loop,
                    "loops": loops,
                    "rig_hours": hours,
                    "acceleration_factor": hours and field_hours / hours,
                }
            )
        return {"km": km, **rows[0], "bases": rows}

    def verdict(self) -> str:
        sentences = [self._result_text(), self.assumption, *(f"Caution: {note}." for note in self.notes)]
        return " ".join(filter(None, sentences))

    def _result_text(self) -> str:
        least, most, goal = self._damaged[0], self._damaged[-1], self.goal()
        text = f"One loop is worth {number_text(least['km_per_loop'])} km on {least['name']}, which governs"
        text += (
            f", and {number_text(most['km_per_loop'])} km on {most['name']}, the most severe."
            if most is not least
            else "."
        )
        if goal and goal["loops"]:
            return (
                f"{text} {goal['km']:,.10g} km take {goal['loops']:,} loops, or {goal['rig_hours']:,.1f} rig "
                f"hours: {goal['acceleration_factor']:.3g} times as fast as the field."
            )
        return text + " The rig does no damage on that channel, so no number of loops reaches the goal." * bool(goal)

    def _direction_rows(self) -> list[dict[str, Any]]:
        found = {"worst": self.directions.lowest, "best": self.directions.highest} if self.directions else {}
        return [
            {"name": name, "km_per_loop": self.field_km * item.damage_ratio, **item.to_dict()}
            for name, item in found.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        worst, best = self._direction_rows() or (None, None)
        return {
            **self.settings,
            "residue": "repeat",
            "field_km": self.field_km,
            "field_seconds": self.field_seconds,
            "loop_seconds": self.loop_seconds,
            "channels": self.channels,
            "events": self.events,
            "governing": self._damaged[0]["name"],
            "least_severe": self._damaged[0]["name"],
            "most_severe": self._damaged[-1]["name"],
            "weighted_km_per_loop": self.weighted_km_per_loop,
            "worst_direction": worst,
            "best_direction": best,
            "without_field_damage": [row["name"] for row in self.channels if row["km_per_loop"] is None],
            "goal": self.goal(),
            "notes": list(self.notes),
            "assumption": self.assumption,
        }

    def _levels_table(self) -> Table:
        columns = [
            Column(f"{side}_{key}", f"{side.capitalize()} {key}") for key in ("mean", "min", "max") for side in _SIDES
        ]
        if len(self.events) > 1:
            columns.append(percent("field_between_events", "Field damage between events", "z.1f"))
            columns.append(percent("rig_between_events", "Rig damage between drives", "z.1f"))
        return Table("Absolute loads", [CHANNEL, UNIT, *columns], self.channels)

    def tables(self) -> list[Table]:
        basis = "S-N curve" if self.settings["curves"] else f"slope {self.settings['slope']:g}"
        basis += mean_text(self.settings["mean"])
        split = [percent("editing_ratio", "From editing"), percent("replication_ratio", "From replication")] * any(
            row["editing_ratio"] for row in self.channels
        )
        columns = [
            CHANNEL,
            Column("km_per_loop", "Per loop", "km"),
            percent("damage_ratio", "Damage ratio"),
            *split,
            percent("over_test", "Tested to"),
        ]
        columns += [Column(f"km_per_loop_slope_{slope}", f"Slope {slope}", "km") for slope in SLOPES]
        title = (
            f"A loop of {self.loop_seconds:.1f} s against {number_text(self.field_km)} km: {basis}, "
            f"residue repeat; weighted mean {number_text(self.weighted_km_per_loop)} km"
        )
        tables = [Table(title, columns, self.channels), self._levels_table()]
        if self.directions:
            columns = [
                Column("name", "Direction"),
                Column("km_per_loop", "Per loop", "km"),
                percent("damage_ratio", "Damage ratio"),
            ]
            tables.append(
                Table(
                    f"RP directions at slope {self.settings['slope']:.4g}, by amplitudes alone, from a search",
                    [*columns, Column("direction", "Coefficients on the RMS-scaled channels")],
                    self._direction_rows(),
                )
            )
        if len(self.events) > 1:
            columns = [
                Column("name", "Event"),
                Column("km", "Length", "km"),
                percent("share", "Share of distance"),
                Column("repeats", "Plays per loop"),
                Column("in_a_row", "In a row"),
            ]
            tables.append(
                Table(
                    "Duty cycle",
                    [*columns, Column("field_seconds", "In the field", "s"), Column("seconds", "On the rig", "s")],
                    self.events,
                )
            )
        if goal := self.goal():
            columns = [
                Column("basis", "Reached on the"),
                Column("km_per_loop", "Per loop", "km"),
                Column("loops", "Loops"),
                Column("rig_hours", "Rig time", "h"),
            ]
            tables.append(
                Table(
                    f"Goal: {goal['km']:,.10g} km",
                    [*columns, Column("acceleration_factor", "Acceleration factor", style=".3g")],
                    goal["bases"],
                )
            )
        return tables


def _levels(side: str, histories: Sequence[TimeHistory], repeats: Array) -> dict[str, Array]:
    seconds = repeats * [history.duration for history in histories]
    return {
        f"{side}_mean": np.average([history.data.mean(axis=1) for history in histories], axis=0, weights=seconds),
        f"{side}_min": np.min([history.data.min(axis=1) for history in histories], axis=0),
        f"{side}_max": np.max([history.data.max(axis=1) for history in histories], axis=0),
    }


def _counted(histories: Sequence[TimeHistory], duty: DutyCycle, mix: Mix) -> list[tuple[TimeHistory, float]]:
    """Records with their repeats, and after them those that stand for the cycles between."""
    between = [(replace(histories[0], data=data), count) for data, count in by_channel(rounds_of(mix))]
    return [*zip(histories, duty.repeats.tolist(), strict=True), *between]


def equivalent_mileage(
    events: Sequence[Event],
    *,
    slope: float = DEFAULT_SLOPE,
    curves: Curves | None = None,
    weights: Mapping[str, float] | None = None,
    goal_km: float | None = None,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
    mean: str = "none",
    tensile_strength: Strengths | None = None,
) -> Mileage:
    """Field distance times rig damage over field damage, for each channel and for the extreme RP directions.

    Parameters
    ----------
    events : sequence of Event
        The duty cycle, with the rig's absolute response for each event. Cycles between the events count.
    slope : float
        Of the pseudo-damage.
    curves : SNCurve or mapping of str to SNCurve, optional
        In the channels' units. They replace the slope for the channels.
    weights : mapping of str to float, optional
        For the weighted mean. A channel of weight 0 is listed, but neither governs nor counts.
    goal_km : float, optional
    groups : sequence of sequence of str
        Channels that combine into directions; by default all do.
    seed : int
        Of the search for directions.
    mean : {"none", "goodman", "goodman-absolute"}
        The mean-stress rule of the channels. Directions count by their amplitudes alone.
    tensile_strength : float or mapping of str to float, optional
        For Goodman's rule, in the channels' units: the strength divided by the stress per unit of load.

    Returns
    -------
    Mileage
    """
    require_slope(slope)
    require_positive("--goal-km", goal_km)
    require_between("the seed", seed, 0)
    duty, events = DutyCycle.of(events), on_common_channels(events)
    if missing := [event.name for event in events if event.response is None]:
        raise InputError(f"the event(s) {quoted(missing)} have no response; add what the rig achieved for each")
    names, importance = events[0].field.names, np.ones(len(events[0].field.names))
    with concerning("--weight"):
        for name, weight in (weights or {}).items():
            require_between(f"the weight of '{name}'", weight, 0)
            importance[channel_index(names, name)] = weight
    rules = rules_for(names, events[0].field.units, slope, curves, mean, tensile_strength)
    fields, repeats, km = [event.field for event in events], duty.repeats, duty.km
    responses, notes = cleaned_responses(events, rules[0].counts_means)
    field, rig = duty.mix(fields), duty.mix(responses)
    in_field, on_rig = mix_channel_damage(field, rules), mix_channel_damage(rig, rules)
    edited = np.full(len(names), np.nan)
    if any(event.target for event in events):
        edited = mix_channel_damage(duty.mix([event.target or event.field for event in events]), rules)
    if not (counts := (in_field > 0) & (importance > 0)).any():
        raise InputError(
            f"{events[0].field.source or 'the field record'}: no channel that counts has any damage in the field; "
            "check the file, the weights and the S-N curve"
        )
    if not (in_field > 0).all():
        warn(f"channel(s) {quoted(np.array(names)[in_field == 0])} have no damage in the field, and so no mileage")
    ratios = ratio(on_rig, in_field)
    by_slope = {}
    for other in SLOPES:
        alike = [replace(rule, slope=other, curve=None) for rule in rules]
        by_slope[f"km_per_loop_slope_{other}"] = km * ratio(
            mix_channel_damage(rig, alike), mix_channel_damage(field, alike)
        )
    channels = records(
        name=names,
        unit=events[0].field.units,
        weight=importance,
        km_per_loop=km * ratios,
        damage_ratio=ratios,
        editing_ratio=ratio(edited, in_field),
        replication_ratio=ratio(on_rig, edited),
        over_test=ratio(ratios, ratios[counts].min()),
        field_damage=in_field,
        rig_damage=on_rig,
        field_between_events=ratio(mix_channel_damage(rounds_of(field), rules), in_field),
        rig_between_events=ratio(mix_channel_damage(rounds_of(rig), rules), on_rig),
        **_levels("field", fields, repeats),
        **_levels("rig", responses, repeats),
        **by_slope,
    )
    counting = [name for name, used in zip(names, counts, strict=True) if used]
    spaces = [
        space for space in spaces_of(records_of(field), names, groups or [counting]) if set(space.names) & set(counting)
    ]
    directions = (
        search_directions(rig, field, spaces, [slope], seed)
        if any(space.has_combinations for space in spaces)
        else None
    )
    seconds = np.array([event.seconds or (event.response or event.field).duration for event in events])
    rows = records(
        name=[event.name for event in events],
        km=[event.km for event in events],
        repeats=repeats,
        in_a_row=repeats / duty.turns,
        share=repeats * [event.km for event in events] / km,
        field_seconds=[event.field.duration for event in events],
        seconds=seconds,
    )
    settings = {
        "slope": slope,
        "goal_km": goal_km,
        "curves": {rule.name: rule.curve.to_dict() for rule in rules if rule.curve},
        "mean": mean,
        "tensile_strength": {rule.name: rule.strength for rule in rules if rule.strength},
    }
    inputs = joint_provenance(
        *(history.provenance for event in events for history in (event.field, event.target, event.response) if history)
    )
    played = {"Field": _counted(fields, duty, field), "Rig": _counted(responses, duty, rig)}
    return Mileage(
        channels,
        rows,
        directions,
        km,
        float(repeats @ [event.field.duration for event in events]),
        float(repeats @ seconds),
        settings,
        inputs,
        played,
        tuple(notes),
        duty.assumption(),
    )
