"""Stresses at the nodes of a part, as a linear sum of its loads, and their damage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rigdrive import progress
from rigdrive.errors import InputError, concerning, quoted, require_between, warn
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.sequences import Mix, Round
from rigdrive.fatigue.sn_curve import slope_below_knee
from rigdrive.parallel import CORES, parallel_map
from rigdrive.signals.history import Array, Provenance, TimeHistory, channel_index
from rigdrive.signals.units import conversion_factor, is_blank

COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "zx")
_AS_MATRIX = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
# Five coordinates of a deviator, in which its length is the von Mises stress.
_VON_MISES_AXES = np.vstack(
    [[1, -0.5, -0.5, 0, 0, 0], np.sqrt(3) * np.vstack([[0, 0.5, -0.5, 0, 0, 0], np.eye(6)[3:]])]
)
_BATCH, _USUAL_RESIDUE = 256, 128
# Neighbouring nodes see nearly the same stress, and add nothing as directions.
_ALIKE = 0.999


@dataclass(frozen=True, eq=False, init=False)
class StressTable:
    """The stress at each node for one unit of each load.

    Parameters
    ----------
    nodes : sequence of str
    names : sequence of str
        The load channels.
    units : sequence of str
        The unit of load that each channel's stresses are for. An empty one stands for the record's own.
    per_load : array_like
        (nodes, channels) for one stress, or (nodes, channels, 6) for the components xx, yy, zz, xy, yz and zx.
    stress_unit : str
    provenance, source
        As for `TimeHistory`.
    """

    nodes: tuple[str, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    per_load: Array
    stress_unit: str
    provenance: Provenance
    source: str

    def __init__(
        self,
        nodes: Sequence[object],
        names: Sequence[str],
        units: Sequence[str],
        per_load: ArrayLike,
        stress_unit: str = "MPa",
        provenance: Provenance = (),
        source: str = "",
    ) -> None:
        labels, values = tuple(map(str, nodes)), np.asarray(per_load, float)
        shape = (len(labels), len(names))
        if values.shape not in (shape, (*shape, 6)) or len(units) != len(names) or not values.size:
            raise InputError(
                f"{shape[0]} nodes and {shape[1]} loads need as many stresses, or six each, not {values.shape}"
            )
        if len(set(names)) < len(names):
            raise InputError(f"a load is named twice among {quoted(names)}; name each once")
        if not np.isfinite(values).all():
            row, channel = np.argwhere(~np.isfinite(values))[0][:2]
            raise InputError(
                f"node '{labels[row]}' has no number for '{names[channel]}'; fill the cell, or drop the row"
            )
        if twice := len(labels) - len(set(labels)):
            warn(
                f"{source or 'the stress table'}: {twice} row(s) have the node of an earlier one; each is judged alone"
            )
        vars(self).update(
            nodes=labels,
            names=tuple(names),
            units=tuple(units),
            per_load=values,
            stress_unit=stress_unit,
            provenance=provenance,
            source=source,
        )


@dataclass(frozen=True, eq=False)
class NodeDamage:
    """Each node's `damage`, and its `lowest` and `highest` stress."""

    damage: Array
    lowest: Array
    highest: Array


@dataclass(frozen=True, eq=False)
class Nodes:
    """A table's stresses as (nodes, 1 or 6, channels), for loads in the `units` of a record."""

    per_load: Array
    names: tuple[str, ...]
    units: tuple[str, ...]

    @classmethod
    def of(cls, table: StressTable, record: TimeHistory) -> "Nodes":
        with concerning(record.source):
            units = tuple(record.units[channel_index(record.names, name)] for name in table.names)
        if unused := [name for name in record.names if name not in table.names]:
            warn(f"{table.source or 'the stress table'} has no stresses for {quoted(unused)}, so these cause none")
        factors, assumed = np.ones(len(units)), []
        for n, (name, own, wanted) in enumerate(zip(table.names, units, table.units, strict=True)):
            if not is_blank(wanted):
                with concerning(record.source), concerning(f"channel '{name}'"):
                    factors[n] = conversion_factor(own, wanted)
            else:
                assumed.append(f"'{name}' per {own or 'unit'}")
        if assumed:
            warn(
                f"{table.source or 'the stress table'} names no unit of load, so its stresses are taken for "
                f"{', '.join(assumed)}; write headings such as 'Fx [MPa/kN]'"
            )
        per_load = table.per_load.reshape(len(table.nodes), len(units), -1).transpose(0, 2, 1) * factors
        return cls(np.ascontiguousarray(per_load), table.names, units)

    def loads(self, record: TimeHistory) -> TimeHistory:
        return record.matched(self.names, self.units)

    def damage(self, mix: Mix, rule: DamageRule, title: str) -> NodeDamage:
        """Of records as `loads` gives them, by a rule in the unit of the stress."""
        count = len(self.per_load)
        result = NodeDamage(np.zeros(count), np.full(count, np.inf), np.full(count, -np.inf))
        size = max(1, min(_BATCH, -(-count // CORES)))
        batches = [slice(start, start + size) for start in range(0, count, size)]
        with progress.task(title, len(batches)) as advance:
            for first in range(0, len(batches), 8 * CORES):
                some = batches[first : first + 8 * CORES]
                parallel_map(lambda part: _add_damage(self.per_load[part], mix, rule, result, part), some)
                advance(len(some))
        return result

    def main_swings(self, loads: Array) -> "Nodes":
        """Each tensor's deviator along the direction in which it varies most, as one stress.

        Under proportional loads, that is the signed von Mises stress. Unlike that, it reverses with a shear even
        if a steady normal stress lies beneath.
        """
        covariance = np.atleast_2d(np.cov(loads))
        deviator = _VON_MISES_AXES @ self.per_load
        direction = np.linalg.eigh(deviator @ covariance @ deviator.transpose(0, 2, 1))[1][:, :, -1:]
        swing = direction.transpose(0, 2, 1) @ deviator
        # Tension is positive, for the mean rule.
        with_tension = np.einsum("nc,cd,nd->n", swing[:, 0], covariance, self.per_load[:, :3].sum(axis=1))
        return replace(self, per_load=swing * np.where(with_tension < 0, -1, 1)[:, None, None])

    def stress(self, node: int, loads: Array) -> Array:
        """One node's stress over time."""
        from rigdrive.fatigue import kernels

        stress = np.empty(loads.shape[1])
        tensor = np.empty((6, len(stress)))
        kernels.node_stress(kernels.read_only(loads), kernels.read_only(self.per_load[node]), 0, tensor, stress)
        return stress

    def direction(self, node: int, loads: Array) -> Array:
        """A node's stress as a sum of the channels.

        Von Mises is no such sum, so a tensor gives the normal stress on the plane where its largest swing is largest.
        """
        per_load = self.per_load[node]
        if len(per_load) == 1:
            return np.asarray(per_load[0])
        stress = self.stress(node, loads)
        swing = per_load @ (loads[:, stress.argmax()] - loads[:, stress.argmin()])
        principal, normals = np.linalg.eigh(swing[_AS_MATRIX])
        normal = normals[:, np.abs(principal).argmax()]
        return np.asarray(np.einsum("i,j,ijc->c", normal, normal, per_load[_AS_MATRIX]))

    def distinct_directions(self, ranking: Array, loads: Array, most: int) -> list[dict[str, float]]:
        """Those of the first nodes in the `ranking` whose stresses do not run alike."""
        covariance, taken, found = np.atleast_2d(np.cov(loads)), np.empty((0, len(loads))), []
        for node in ranking[: 100 * most]:
            direction = self.direction(node, loads)
            if (variance := direction @ covariance @ direction) <= 0:
                continue
            if (np.abs(taken @ covariance @ direction) < _ALIKE * np.sqrt(variance)).all():
                taken = np.vstack([taken, direction / np.sqrt(variance)])
                found.append({name: w for name, w in zip(self.names, direction.tolist(), strict=True) if w})
            if len(found) == most:
                break
        return found


def _add_damage(per_load: Array, mix: Mix, rule: DamageRule, result: NodeDamage, part: slice) -> None:
    """As `sequences` does it: each record in a loop, and for a round what their residues add to that."""
    from rigdrive.fatigue import kernels

    curve = rule.curve
    law = (
        float(rule.slope),
        float(slope_below_knee(curve) if curve else rule.slope),
        float(curve.knee_amplitude if curve else 1),
        float(rule.strength if rule.counts_means and rule.strength else np.inf),
        rule.mean == "goodman-absolute",
    )

    def looped(residues: Array) -> Array:
        damage = np.empty(len(residues))
        kernels.count_loops(kernels.read_only(residues), law, damage)
        return damage

    total = np.zeros(len(per_load))
    residues: dict[int, Array] = {}
    for records, repeats in mix:
        if isinstance(records, Round):
            in_turn = [residues[id(records.records[number])] for number in records.order]
            with np.errstate(invalid="ignore"):
                between = looped(np.hstack(in_turn)) - sum(map(looped, in_turn))
            total += repeats * np.where(np.isnan(between), np.inf, between)
            continue
        closed, room, length = np.empty(len(per_load)), _USUAL_RESIDUE // 16, -1
        while length < 0:
            room *= 16
            left = np.empty((len(per_load), room))
            length = kernels.count_nodes(kernels.read_only(records), kernels.read_only(per_load), law, closed, left)
        residues[id(records)] = left = left[:, :length]
        total += repeats * (closed + looped(left))
        result.lowest[part] = np.minimum(result.lowest[part], left.min(axis=1))
        result.highest[part] = np.maximum(result.highest[part], left.max(axis=1))
    result.damage[part] = total / (curve.knee_cycles if curve else 1)


def hot_spot_directions(
    stresses: StressTable, history: TimeHistory, count: int = 10, *, slope: float = 5.0
) -> list[dict[str, float]]:
    """The stresses of the most damaged nodes, as `directions` for `EditOptions`.

    Parameters
    ----------
    stresses : StressTable
    history : TimeHistory
        The record that is to be shortened.
    count : int
        The most directions. A node whose stress runs like that of a worse one is passed over.
    slope : float
        The nodes are ranked by their pseudo-damage, which is what an edit keeps.

    Returns
    -------
    list of dict
        Coefficients on the record's channels. For six components, they give the normal stress on the plane where
        the node's largest swing is largest.
    """
    require_between("the number of hot spots", count, 1, 1000)
    nodes = Nodes.of(stresses, history)
    loads = nodes.loads(history).data
    damage = nodes.damage([(loads, 1.0)], DamageRule(slope), "Ranking the nodes").damage
    return nodes.distinct_directions(np.argsort(-damage, kind="stable"), loads, count)
