"""Hot spots: the nodes of a part by their damage in the field, and how severe a rig's test is at each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rigdrive.errors import InputError, quoted, require_between, require_positive, warn
from rigdrive.fatigue.damage import GOODMAN_RULES, UNUSED_STRENGTH, DamageRule, mean_text
from rigdrive.fatigue.life import Service, life_columns, life_text
from rigdrive.fatigue.projection import ratio
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE
from rigdrive.fatigue.sn_curve import SNCurve
from rigdrive.fatigue.stresses import NodeDamage, Nodes, StressTable
from rigdrive.planning.duty import DutyCycle, Event, on_channels
from rigdrive.planning.responses import cleaned_responses
from rigdrive.signals.history import Array, Provenance, TimeHistory, joint_provenance
from rigdrive.tables import Column, Table, number_text, percent

# A node with less than this share of the worst one's damage is no hot spot, and does not set the test's length.
HOT_SHARE = 0.1
# A stress whose sign fails to reverse has as little as half its range.
_WIDER = 1.2


@dataclass(frozen=True, eq=False)
class HotSpots:
    """The result of `find_hot_spots`.

    Attributes
    ----------
    nodes : tuple of str
    damage : ndarray
        Of each node in one duty cycle: Miner's sum with an S-N curve, and pseudo-damage without. It is infinite
        where a mean stress reaches the tensile strength.
    severity : ndarray or None
        Of each node: the damage of one loop on the rig over that of one duty cycle. NaN where the field does none.
    """

    stresses: StressTable
    rule: DamageRule
    in_field: NodeDamage
    on_rig: NodeDamage | None
    service: Service
    loop_seconds: float | None
    goal_km: float | None
    top: int
    notes: tuple[str, ...]
    assumption: str
    provenance: Provenance

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.stresses.nodes

    @property
    def damage(self) -> Array:
        return self.in_field.damage

    @cached_property
    def severity(self) -> Array | None:
        if self.on_rig is None:
            return None
        return ratio(self.on_rig.damage, np.where(np.isfinite(self.damage), self.damage, 0))

    @cached_property
    def _ranking(self) -> Array:
        return np.argsort(-self.damage, kind="stable")

    @cached_property
    def _worst_damage(self) -> float:
        return float(self.damage[np.isfinite(self.damage)].max())

    @cached_property
    def _hot(self) -> Array:
        return np.flatnonzero(np.isfinite(self.damage) & (self.damage >= HOT_SHARE * self._worst_damage))

    def _row(self, rank: int) -> dict[str, Any]:
        node, km = self._ranking[rank], self.service.km
        damage = float(self.damage[node])
        row = {
            "rank": rank + 1,
            "node": self.nodes[node],
            "min_stress": float(self.in_field.lowest[node]),
            "max_stress": float(self.in_field.highest[node]),
            "damage": damage,
            "share_of_worst": damage / self._worst_damage,
            "breaks": math.isinf(damage),
            **(self.service.life(damage) if self.rule.curve else {}),
        }
        if self.on_rig is None or self.severity is None:
            return row
        on_rig, severity = float(self.on_rig.damage[node]), float(self.severity[node])
        row |= {
            "rig_min_stress": float(self.on_rig.lowest[node]),
            "rig_max_stress": float(self.on_rig.highest[node]),
            "rig_damage": on_rig,
            "severity": severity,
            "km_per_loop": km and km * severity,
        }
        return row | ({"life_loops": 1 / on_rig if on_rig else None} if self.rule.curve else {})

    def _worst_row(self) -> dict[str, Any]:
        """Of the nodes that do not break at once."""
        return self._row(int(np.count_nonzero(np.isinf(self.damage))))

    def _row_of(self, node: int) -> dict[str, Any]:
        return self._row(int(np.flatnonzero(self._ranking == node)[0]))

    def _test(self) -> dict[str, Any] | None:
        """The hot spots that the rig tests least and most, the node that it damages most, and the way to the goal."""
        if self.on_rig is None or self.severity is None:
            return None
        severity = self.severity[self._hot]
        governing = self._row_of(self._hot[severity.argmin()])
        loops, per_loop = None, governing["km_per_loop"]
        if self.goal_km and per_loop > 1e-12 * self.goal_km:
            loops = math.ceil(self.goal_km / per_loop - 1e-9)
        return {
            "hot_nodes": len(self._hot),
            "governing": governing,
            "most_severe": self._row_of(self._hot[severity.argmax()]),
            "worst_on_rig": self._row_of(int(np.where(np.isfinite(self.damage), self.on_rig.damage, 0).argmax())),
            "loop_seconds": self.loop_seconds,
            "goal_km": self.goal_km,
            "loops": loops,
            "rig_hours": loops and self.loop_seconds and loops * self.loop_seconds / 3600,
        }

    def _settings(self) -> dict[str, Any]:
        return {
            "stress": "signed von Mises" if self.stresses.per_load.ndim == 3 else "as given",
            "unit": self.stresses.stress_unit,
            "slope": self.rule.slope,
            "curve": self.rule.curve and self.rule.curve.to_dict(),
            "mean": self.rule.mean,
            "tensile_strength": self.rule.strength,
            "residue": "repeat",
        }

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        return {
            "settings": self._settings(),
            "nodes": len(self.nodes),
            "field_km": self.service.km,
            "field_seconds": self.service.seconds,
            "worst": self._worst_row(),
            "hot_spots": self.table(self.top).rows,
            "test": self._test(),
            "notes": list(self.notes),
            "assumption": self.assumption,
        }

    def table(self, count: int | None = None) -> Table:
        """The `count` most damaged nodes; by default, all."""
        rows = [self._row(rank) for rank in range(len(self.nodes))[:count]]
        unit, rule = self.stresses.stress_unit, self.rule
        columns = [
            Column("rank", "Rank"),
            Column("node", "Node"),
            Column("min_stress", "Min", unit),
            Column("max_stress", "Max", unit),
            Column("damage", "Miner damage" if rule.curve else "Pseudo-damage", style=".4e"),
            percent("share_of_worst", "Of the worst"),
            *(column for column in life_columns(rows[0]) if column.key != "damage_per_km"),
        ]
        if self.on_rig:
            columns += [percent("severity", "Severity"), Column("km_per_loop", "Per loop", "km")]
            columns += [Column("life_loops", "Life in loops")] * bool(rule.curve)
        basis = "S-N curve" if rule.curve else f"slope {rule.slope:g}"
        title = f"Hot spots among {len(self.nodes):,} nodes: stress {self._settings()['stress']}, {basis}"
        return Table(f"{title}{mean_text(rule.mean)}, residue repeat", columns, rows)

    def tables(self) -> list[Table]:
        """The worst nodes and, with a response, those that decide the test."""
        if not (test := self._test()):
            return [self.table(self.top)]
        roles = {"governing": "least tested", "most_severe": "most tested", "worst_on_rig": "worst on the rig"}
        rows = [test[key] | {"role": role} for key, role in roles.items()]
        title = f"The test at the {test['hot_nodes']:,} node(s) with {HOT_SHARE:.0%} or more of the worst one's damage"
        worst = self.table(self.top)
        shown = ("rank", "node", "share_of_worst", "severity", "km_per_loop", "life_loops")
        columns = [Column("role", "Role"), *(column for column in worst.columns if column.key in shown)]
        return [worst, Table(title, columns, rows)]

    def verdict(self) -> str:
        """The result in words."""
        worst = self._worst_row()
        life = f", with a life of {life_text(worst)}" if self.rule.curve else ""
        subject = "Node"
        if broken := [self.nodes[node] for node in np.flatnonzero(np.isinf(self.damage))]:
            subject = f"By Goodman's rule, node(s) {quoted(broken, 3)} break at once. Of the others, node"
        sentences = [f"{subject} {worst['node']} has the most damage in the field{life}.", *self._test_sentences()]
        return " ".join(filter(None, [*sentences, self.assumption, *(f"Caution: {note}." for note in self.notes)]))

    def _test_sentences(self) -> list[str]:
        if not (test := self._test()):
            return []

        def worth(row: dict[str, Any]) -> str:
            return f"{number_text(row['km_per_loop'])} km at node {row['node']}"

        least, most, worst = test["governing"], test["most_severe"], test["worst_on_rig"]
        highest = f", and {worth(most)}, the most severe" if most["rank"] != least["rank"] else ""
        sentences = [f"One loop is worth {worth(least)}, which governs{highest}."]
        if test["loops"]:
            sentences.append(
                f"{self.goal_km:,.10g} km take {test['loops']:,} loops, or {test['rig_hours']:,.1f} rig hours."
            )
        elif self.goal_km:
            sentences.append("The rig does no damage at that node, so no number of loops reaches the goal.")
        if worst["rig_damage"] and worst["share_of_worst"] < HOT_SHARE:
            sentences.append(
                f"The rig damages node {worst['node']} most, which is no hot spot in the field; a crack there would "
                "be the test's own."
            )
        return sentences


def find_hot_spots(
    stresses: StressTable,
    events: Sequence[Event] | TimeHistory,
    *,
    slope: float = DEFAULT_SLOPE,
    curve: SNCurve | None = None,
    mean: str = "none",
    tensile_strength: float | None = None,
    goal_km: float | None = None,
    km_per_year: float | None = None,
    hours_per_year: float | None = None,
    top: int = 20,
) -> HotSpots:
    """Rank a part's nodes by their damage, and with the rig's responses, give the test's severity at each.

    Parameters
    ----------
    stresses : StressTable
        Six components count as signed von Mises stress.
    events : sequence of Event, or TimeHistory
        The duty cycle, as absolute loads. Either every event has a response, or none. Cycles between events count.
        A record alone gives no figures in km.
    slope : float
        Of the pseudo-damage, if there is no `curve`.
    curve : SNCurve, optional
        In the unit of the stress.
    mean : {"none", "goodman", "goodman-absolute"}
    tensile_strength : float, optional
        For Goodman's rule, in the unit of the stress.
    goal_km : float, optional
        The distance that the test is to reach at every hot spot.
    km_per_year, hours_per_year : float, optional
        Either gives the life in years.
    top : int
        How many nodes the tables and the JSON list.

    Returns
    -------
    HotSpots
    """
    require_positive("--goal-km", goal_km)
    require_between("--top", top, 1)
    if tensile_strength and mean not in GOODMAN_RULES and not curve:
        warn(UNUSED_STRENGTH)
    has_distance = not isinstance(events, TimeHistory)
    events = [Event("field", events, 1.0)] if isinstance(events, TimeHistory) else events
    rule, duty = DamageRule(curve.slope if curve else slope, curve, mean, tensile_strength), DutyCycle.of(events)
    seconds = float(duty.repeats @ [event.field.duration for event in events])
    service = Service(duty.km if has_distance else None, seconds, km_per_year, hours_per_year)
    service.require_curve(bool(curve))
    missing = [event.name for event in events if event.response is None]
    if missing and (goal_km or len(missing) < len(events)):
        raise InputError(f"the event(s) {quoted(missing)} have no response; add what the rig achieved for each")
    nodes = Nodes.of(stresses, events[0].field)
    events = [on_channels(event, nodes.names, nodes.units) for event in events]
    field = duty.mix([event.field for event in events])
    in_field = nodes.damage(field, rule, "Counting the field")
    _require_damage(in_field, stresses)
    on_rig = loop_seconds = None
    notes: list[str] = []
    if stresses.per_load.ndim == 3:
        swings = nodes.main_swings(np.hstack([event.field.data for event in events]))
        notes += _hidden_swing_notes(in_field, swings.damage(field, rule, "Checking the signs"), stresses)
    if not missing:
        responses, remarks = cleaned_responses(events, rule.counts_means)
        notes += remarks
        on_rig = nodes.damage(duty.mix(responses), rule, "Counting the rig's response")
        loop_seconds = float(duty.repeats @ [e.seconds or r.duration for e, r in zip(events, responses, strict=True)])
    for where, found in (("in the field", in_field), ("on the rig", on_rig)):
        notes += _overload_notes(found, where, stresses, tensile_strength) if found else []
    records = (history for event in events for history in (event.field, event.response) if history)
    inputs = joint_provenance(stresses.provenance, *(history.provenance for history in records))
    return HotSpots(
        stresses, rule, in_field, on_rig, service, loop_seconds, goal_km, top, tuple(notes), duty.assumption(), inputs
    )


def _require_damage(found: NodeDamage, stresses: StressTable) -> None:
    if (found.damage[np.isfinite(found.damage)] > 0).any():
        return
    what = "a mean stress beyond the tensile strength" if np.isinf(found.damage).any() else "no damage"
    raise InputError(
        f"{stresses.source or 'the stress table'}: with stresses from {found.lowest.min():.4g} to "
        f"{found.highest.max():.4g} {stresses.stress_unit}, the nodes have {what}; check the units of the table, the "
        "S-N curve and the strength"
    )


def _hidden_swing_notes(by_von_mises: NodeDamage, by_swing: NodeDamage, stresses: StressTable) -> list[str]:
    """Name the nodes that would be hot spots if their stress reversed with its load."""
    finite = np.isfinite(by_von_mises.damage)
    is_wider = by_swing.highest - by_swing.lowest > _WIDER * (by_von_mises.highest - by_von_mises.lowest)
    is_hot = by_swing.damage >= HOT_SHARE * by_von_mises.damage[finite].max()
    nodes = np.flatnonzero(is_wider & is_hot & (by_swing.damage > 2 * by_von_mises.damage))
    if not len(nodes):
        return []
    nodes = nodes[np.argsort(-by_swing.damage[nodes], kind="stable")]
    note = (
        f"signed von Mises understates the damage of node(s) {quoted(stresses.nodes[n] for n in nodes)}, as a steady "
        f"stress keeps its sign from reversing; along its main swing, the first has {by_swing.damage[nodes[0]]:.4g} "
        f"and not {by_von_mises.damage[nodes[0]]:.4g}. Give these nodes one stress each, such as the shear"
    )
    warn(note)
    return [note]


def _overload_notes(found: NodeDamage, where: str, stresses: StressTable, strength: float | None) -> list[str]:
    peaks = np.maximum(found.highest, -found.lowest)
    if not strength or peaks.max() < strength:
        return []
    note = (
        f"{np.count_nonzero(peaks >= strength):,} node(s) pass the tensile strength {where}, node "
        f"{stresses.nodes[peaks.argmax()]} with {number_text(peaks.max())} {stresses.stress_unit}, "
        "where linear stresses do not hold; check the units, and the mesh for singular points"
    )
    if broken := np.count_nonzero(np.isinf(found.damage)):
        note += f". At {broken:,} of them a mean does so too, which gives a life of 0; those set no figure of the test"
    warn(note)
    return [note]
