"""Equivalent mileage: how many field kilometres one loop on the rig is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, require_between, require_positive, warn
from rigdrive.fatigue.projection import ratio, spaces_of
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, count_cycles, require_slope
from rigdrive.fatigue.search import DirectionRatios, Mix, search_directions
from rigdrive.fatigue.sn_curve import Curves, SNCurve, curves_for
from rigdrive.planning.duty import Event, mix_of, on_common_channels, repeats_of, summed_channel_damage
from rigdrive.planning.responses import cleaned_response, loop_notes
from rigdrive.signals.history import Array, Provenance, TimeHistory, channel_index, joint_provenance
from rigdrive.tables import CHANNEL, Column, Table, number_text, percent, records

SLOPES = (3, 5, 8)


@dataclass(frozen=True)
class Mileage:
    """One loop plays each event's drive as often as the event occurs in a duty cycle of `field_km`.

    `channels` and `events` have the rows of the JSON output. The channel with the fewest km per loop governs.
    `notes` name spikes, hum and repeated loops in the responses.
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
        return " ".join([self._result_text(), *(f"Caution: {note}." for note in self.notes)])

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
        }

    def tables(self) -> list[Table]:
        basis = "S-N curve" if self.settings["curves"] else f"slope {self.settings['slope']:g}"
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
        tables = [Table(title, columns, self.channels)]
        if self.directions:
            columns = [
                Column("name", "Direction"),
                Column("km_per_loop", "Per loop", "km"),
                percent("damage_ratio", "Damage ratio"),
            ]
            tables.append(
                Table(
                    f"RP directions at slope {self.settings['slope']:.4g}, from a search",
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


def _damage(mix: Mix, slope: float, curves: Sequence[SNCurve | None]) -> Array:
    def miner(row: int, curve: SNCurve) -> float:
        counted = ((count_cycles(data[row], residue="repeat"), repeats) for data, repeats in mix)
        return sum(repeats * curve.damage(cycles.amplitude, cycles.count) for cycles, repeats in counted)

    return (
        np.array([miner(row, curve) for row, curve in enumerate(curves) if curve])
        if any(curves)
        else summed_channel_damage(mix, slope)
    )


def _with_clean_responses(events: Sequence[Event]) -> tuple[list[Event], list[str]]:
    checked, notes = [], []
    for event in events:
        assert event.response is not None
        response, found = cleaned_response(event.response, event.name, event.target or event.field)
        notes += found + loop_notes(response, event.name, event.field, event.target)
        checked.append(replace(event, response=response))
    return checked, notes


def equivalent_mileage(
    events: Sequence[Event],
    *,
    slope: float = DEFAULT_SLOPE,
    curves: Curves | None = None,
    weights: Mapping[str, float] | None = None,
    goal_km: float | None = None,
    groups: Sequence[Sequence[str]] = (),
    seed: int = 0,
) -> Mileage:
    """Field distance times rig damage over field damage, for each channel and for the extreme RP directions.

    S-N `curves` replace the slope for the channels. A channel of weight 0 is listed, but neither governs nor counts.
    """
    require_slope(slope)
    require_positive("--goal-km", goal_km)
    require_between("the seed", seed, 0)
    repeats, events = repeats_of(events), on_common_channels(events)
    if missing := [event.name for event in events if event.response is None]:
        raise InputError(f"the event(s) {quoted(missing)} have no response; add what the rig achieved for each")
    events, notes = _with_clean_responses(events)
    names, importance = events[0].field.names, np.ones(len(events[0].field.names))
    with concerning("--weight"):
        for name, weight in (weights or {}).items():
            require_between(f"the weight of '{name}'", weight, 0)
            importance[channel_index(names, name)] = weight
    models = curves_for(curves, names, events[0].field.units)
    field, rig = (
        mix_of([event.field for event in events], repeats),
        mix_of([event.response for event in events], repeats),
    )
    in_field, on_rig, km = (
        _damage(field, slope, models),
        _damage(rig, slope, models),
        float(repeats @ [event.km for event in events]),
    )
    edited = np.full(len(names), np.nan)
    if any(event.target for event in events):
        edited = _damage(mix_of([event.target or event.field for event in events], repeats), slope, models)
    if not (counts := (in_field > 0) & (importance > 0)).any():
        raise InputError(
            f"{events[0].field.source or 'the field record'}: no channel that counts has any damage in the field; "
            "check the file, the weights and the S-N curve"
        )
    if not (in_field > 0).all():
        warn(f"channel(s) {quoted(np.array(names)[in_field == 0])} have no damage in the field, and so no mileage")
    ratios = ratio(on_rig, in_field)
    by_slope = {
        f"km_per_loop_slope_{k}": km * ratio(summed_channel_damage(rig, k), summed_channel_damage(field, k))
        for k in SLOPES
    }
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
        **by_slope,
    )
    counting = [name for name, used in zip(names, counts, strict=True) if used]
    spaces = [
        space
        for space in spaces_of([data for data, _ in field], names, groups or [counting])
        if set(space.names) & set(counting)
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
        share=repeats * [event.km for event in events] / km,
        field_seconds=[event.field.duration for event in events],
        seconds=seconds,
    )
    settings = {
        "slope": slope,
        "goal_km": goal_km,
        "curves": {name: curve.to_dict() for name, curve in zip(names, models, strict=True) if curve},
    }
    inputs = joint_provenance(
        *(history.provenance for event in events for history in (event.field, event.target, event.response) if history)
    )
    played = {
        name: [(getattr(event, key), n) for event, n in zip(events, repeats, strict=True)]
        for name, key in (("Field", "field"), ("Rig", "response"))
    }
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
    )
