"""The order in which a schedule's drives are played, and the cycles that this order adds."""

from functools import lru_cache
from typing import Any

import numpy as np

from rigdrive.signals.history import Array
from rigdrive.tables import Column, Table


def spread(repeats: Array, blocks: int) -> Array:
    """The plays of each drive in each of up to `blocks` rounds, as (rounds, drives)."""
    blocks = max(1, min(blocks, int(repeats.max())))
    whole, rest = np.divmod(np.asarray(repeats, np.int64), blocks)
    return whole + np.diff((np.arange(blocks + 1)[:, None] * rest + blocks // 2) // blocks, axis=0)


@lru_cache(maxsize=64)
def playlist_orders(repeats: tuple[int, ...], blocks: int) -> list[tuple[Array, float]]:
    """Orders of drives, each with its repeats, that make the cycles between the drives of the whole playlist.

    Like rounds in a row count as one that is repeated.
    """
    if np.count_nonzero(repeats) < 2:
        return []
    played = spread(np.array(repeats), blocks) > 0
    is_new = np.r_[True, (played[1:] != played[:-1]).any(axis=1)]
    kinds, counts = np.unique(played[~is_new], axis=0, return_counts=True)
    repeated = [(np.flatnonzero(kind), float(n)) for kind, n in zip(kinds, counts, strict=True) if kind.sum() > 1]
    return [(np.nonzero(played[is_new])[1], 1.0), *repeated]


def playlist_table(rows: list[dict[str, Any]]) -> Table:
    columns = [Column("block", "Block"), Column("drive", "Drive"), Column("repeats", "Repeats")]
    return Table("Playlist", [*columns, Column("seconds", "Time", "s"), Column("file", "File")], rows)
