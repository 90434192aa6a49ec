"""Rainflow matrices: cycles sorted into classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import require_between, require_choice
from rigdrive.fatigue.rainflow import Cycles
from rigdrive.signals.history import Array
from rigdrive.tables import Column, Table

MATRIX_KINDS = ("range-mean", "from-to")


@dataclass(frozen=True, eq=False)
class RainflowMatrix:
    """`counts[i, j]` cycles lie in class i of `row_edges` (range, or from) and j of `column_edges` (mean, or to)."""

    kind: str
    row_edges: Array
    column_edges: Array
    counts: Array

    def amplitudes_and_means(self) -> tuple[Array, Array]:
        """Each cell's amplitude and mean, at the centre of its classes."""
        rows, columns = np.meshgrid(centres(self.row_edges), centres(self.column_edges), indexing="ij")
        return (rows / 2, columns) if self.kind == "range-mean" else (np.abs(rows - columns) / 2, (rows + columns) / 2)


def centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def class_of(values: Array, edges: Array) -> Array:
    """The class of each value. A class includes its upper edge, and the outer classes take what lies beyond."""
    return np.clip(np.searchsorted(edges, values) - 1, 0, len(edges) - 2)


def rainflow_matrix(
    cycles: Cycles, kind: str = "range-mean", classes: int = 64, limits: tuple[float, float] | None = None
) -> RainflowMatrix:
    """Sort cycles into even classes between the `limits` of the signal. Matrices with equal limits can be added."""
    require_choice("the matrix kind", kind, MATRIX_KINDS)
    require_between("the number of classes", classes, 1, 1024)
    if limits is None:
        levels = np.concatenate([cycles.from_level, cycles.to_level]) if len(cycles) else np.zeros(1)
        limits = float(levels.min()), float(levels.max())
    low, span = limits[0], limits[1] - limits[0] or 1.0
    edges = np.linspace(low, low + span, classes + 1)
    if kind == "from-to":
        row_edges, rows, columns = edges, cycles.from_level - low, cycles.to_level - low
    else:
        row_edges, rows, columns = np.linspace(0, span, classes + 1), cycles.range, cycles.mean - low
    row, column = (
        np.clip(np.ceil(part * (classes / span)).astype(int) - 1, 0, classes - 1) for part in (rows, columns)
    )
    counts = np.bincount(row * classes + column, cycles.count, classes * classes).astype(float)
    return RainflowMatrix(kind, row_edges, edges, counts.reshape(classes, classes))


def matrix_table(matrices: dict[str, tuple[str, RainflowMatrix]]) -> Table:
    """The filled cells of each channel's (unit, matrix), one to a row, with its classes' centres and edges."""
    first, second = next(iter(matrices.values()))[1].kind.split("-")
    rows: list[dict[str, Any]] = [
        {
            "name": name,
            "unit": unit,
            first: centres(matrix.row_edges)[i],
            second: centres(matrix.column_edges)[j],
            "cycles": matrix.counts[i, j],
            f"{first}_lower": matrix.row_edges[i],
            f"{first}_upper": matrix.row_edges[i + 1],
            f"{second}_lower": matrix.column_edges[j],
            f"{second}_upper": matrix.column_edges[j + 1],
        }
        for name, (unit, matrix) in matrices.items()
        for i, j in zip(*np.nonzero(matrix.counts), strict=True)
    ]
    edges = [f"{axis}_{edge}" for axis in (first, second) for edge in ("lower", "upper")]
    keys = ("name", "unit", first, second, "cycles", *edges)
    return Table("Rainflow matrix", [Column(key, key) for key in keys], rows)
