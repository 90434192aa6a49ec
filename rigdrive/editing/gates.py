"""The classic filters: keep whatever holds the end of a cycle above a gate."""

from collections.abc import Sequence

import numpy as np

from rigdrive.editing.optimiser import MARGIN
from rigdrive.editing.probes import Probes, weakest
from rigdrive.editing.windows import Windows
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.fatigue.search import Found
from rigdrive.parallel import parallel_map
from rigdrive.signals.history import Array

_GATED_DIRECTIONS = 200
_SEARCH_STARTS = 24


def _cycle_ends(pool: Probes, index: int, gate: float | None, retain: float = 1.0) -> Array:
    """The samples at which one direction's cycles turn: those above the `gate`, or the largest that hold `retain`."""
    load = sum(
        weight * pool.reference[row] for weight, row in zip(pool.directions[index], pool.space.rows, strict=True)
    )
    cycles = count_cycles(load, residue="repeat", gate=(gate or 0) * np.ptp(load))
    chosen = np.argsort(-cycles.range)
    if gate is None and len(cycles):
        damage = np.cumsum((cycles.range[chosen] / cycles.range.max()) ** pool.slope)
        chosen = chosen[: np.searchsorted(damage, retain * damage[-1]) + 1]
    return np.concatenate([cycles.start[chosen], cycles.end[chosen]])


def _marked(pools: Sequence[Probes], indices: Sequence[Array], gate: float | None, retain: float = 1.0) -> Array:
    marks = np.zeros(pools[0].reference.shape[1], bool)
    work = [(pool, int(index)) for pool, some in zip(pools, indices, strict=True) for index in some]
    for ends in parallel_map(lambda item: _cycle_ends(*item, gate, retain), work):
        marks[ends] = True
    return marks


def gated_samples(pools: Sequence[Probes], gate: float) -> Array:
    """A mask of the samples where a cycle of at least `gate` times its direction's range turns."""
    return _marked(
        pools, [np.arange(min(len(pool.directions), pool.fixed + _GATED_DIRECTIONS)) for pool in pools], gate
    )


def gated_windows(windows: Windows, pools: Sequence[Probes], gate: float) -> Array:
    places, keep = np.flatnonzero(gated_samples(pools, gate)), windows.required.copy()
    for shift in (-windows.half_fade, windows.half_fade):
        keep[windows.window_of[np.clip(places + shift, 0, len(windows.window_of) - 1)]] = True
    return keep


def peak_valley_samples(pools: Sequence[Probes], retain: float, pinned: Array) -> tuple[Array, list[Found]]:
    """A mask of turning points that keeps `retain` in every direction, and the weakest directions found."""
    keep, failing = pinned.copy(), [np.arange(pool.fixed) for pool in pools]
    rounds = 0
    while True:
        rounds += 1
        aim = min(retain + MARGIN * (1 + rounds**2 / 4), 1.0)
        keep |= _marked(pools, failing, None, aim) if rounds < 40 else True
        points = np.ascontiguousarray(pools[0].reference[:, keep])
        ratios = [pool.hunt(points, aim, _SEARCH_STARTS, 15, 0.9) for pool in pools]
        if min(values.min() for values in ratios) >= min(retain + MARGIN, 1 - 1e-9) or keep.all():
            return keep, weakest(pools, ratios)
        failing = [pool.failing(values, aim - 1e-9, _SEARCH_STARTS) for pool, values in zip(pools, ratios, strict=True)]
