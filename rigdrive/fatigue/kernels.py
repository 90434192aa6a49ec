"""The compiled loops: four-point rainflow counting, alone and along projections.

They share one file because numba's cache notices changes only in a function's own file. Callers import it where
they count, as numba takes half a second to load.
"""

from typing import Any

import numpy as np
from numba import njit

from rigdrive.signals.history import Array

BLOCK = 2048
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def read_only(values: Array) -> Array:
    """One array type for every call, so that each kernel is compiled once."""
    view = np.ascontiguousarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view


@njit(inline="always", **_OPTIONS)
def cycle_damage(amplitude: float, slope: float) -> float:
    """The one definition of pseudo-damage. Whole slopes spare the slow general power."""
    if slope == 5.0:
        return amplitude * (amplitude * amplitude) * (amplitude * amplitude)
    if slope == 3.0:
        return amplitude * amplitude * amplitude
    if slope == 8.0:
        fourth = (amplitude * amplitude) * (amplitude * amplitude)
        return fourth * fourth
    return amplitude**slope


@njit(**_OPTIONS)
def summed_damage(amplitudes: Array, counts: Array, slope: float) -> float:
    total = 0.0
    for n in range(len(amplitudes)):
        total += counts[n] * cycle_damage(amplitudes[n], slope)
    return total


@njit(**_OPTIONS)
def _candidates(values: Array, offset: int, flags: Array, levels: Array, places: Array) -> Any:
    """Copy out every sample that is not inside a strict rise or fall, and both ends. NaN is always among them."""
    count = len(values)
    before, here, after, inner = values[: count - 2], values[1 : count - 1], values[2:], flags[1:]
    for n in range(count - 2):
        inner[n] = ((before[n] < here[n]) & (here[n] < after[n])) | ((before[n] > here[n]) & (here[n] > after[n]))
    flags[0] = flags[count - 1] = 0
    found = np.uint64(0)
    for n in range(count):
        places[found] = n
        found += np.uint64(1 - flags[n])
    for n in range(found):
        levels[n] = values[np.uint64(places[n])]
        places[n] += offset
    return np.int64(found)


@njit(**_OPTIONS)
def push(
    levels: Array,
    places: Array,
    stack: Array,
    stack_places: Array,
    depth: int,
    ends: Array,
    end_places: Array,
    closed: int,
) -> tuple[Any, Any]:
    """The four-point rule. Put points on the stack, and add each closed cycle's two ends to `ends`.

    A plateau counts at its first sample. Levels are compared, never subtracted, so ties are exact.
    """
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    top, row = np.uint64(depth), np.uint64(closed)
    for n in range(len(levels)):
        level = levels[n]
        if top:
            last = stack[top - one]
            if level == last:
                continue
            # Mirroring a fall into a rise avoids a branch that no processor can predict.
            sign = 1.0 if level > last else -1.0
            if top > one and sign * stack[top - two] < sign * last:
                top -= one
            while top >= three and (sign * level >= sign * stack[top - two]) & (
                sign * stack[top - three] <= sign * stack[top - one]
            ):
                ends[row, 0], ends[row, 1] = stack[top - two], stack[top - one]
                end_places[row, 0], end_places[row, 1] = stack_places[top - two], stack_places[top - one]
                row += one
                top -= two
        stack[top], stack_places[top] = level, places[n]
        top += one
    return np.int64(top), np.int64(row)


@njit(**_OPTIONS)
def scan(
    values: Array, offset: int, stack: Array, stack_places: Array, depth: int, ends: Array, end_places: Array
) -> tuple[int, int]:
    """Count `values` on top of the stack.

    Return its depth and the closed cycles, or -1 for a value that is not finite.
    """
    flags, levels, places = np.empty(BLOCK, np.uint8), np.empty(BLOCK + 1), np.empty(BLOCK + 1, np.int64)
    closed = 0
    for start in range(0, len(values), BLOCK):
        found = _candidates(values[start : start + BLOCK], offset + start, flags, levels, places)
        bad = False
        for n in range(found):
            bad |= not abs(levels[n]) < np.inf
        if bad:
            return -1, 0
        depth, closed = push(levels[:found], places[:found], stack, stack_places, depth, ends, end_places, closed)
    return depth, closed


@njit(inline="always", **_OPTIONS)
def _project(data: Array, rows: Array, direction: Array, start: int, out: Array) -> None:
    out[:] = 0.0
    for channel in range(len(rows)):
        weight, values = direction[channel], data[rows[channel], start : start + len(out)]
        if weight != 0.0:
            for n in range(len(out)):
                out[n] += weight * values[n]


@njit(**_OPTIONS)
def survey(
    data: Array, rows: Array, directions: Array, slopes: Array, window_of: Array, reach: int, room: int,
    damage: Array, gradient: Array, by_window: Array,
) -> bool:  # fmt: skip
    """Add up the looped pseudo-damage along each direction; False if a stack needs more `room`.

    `gradient` (by the direction's coefficients) and `by_window` (a cycle's damage, shared among the windows within
    `reach` samples of its ends) are filled where they have columns. All directions take a block while it is in the
    cache.
    """
    count, samples = len(directions), data.shape[1]
    stacks, stack_places = np.empty((count, 2 * room + BLOCK)), np.empty((count, 2 * room + BLOCK), np.int64)
    depths = np.zeros(count, np.int64)
    projected, flags = np.empty(BLOCK), np.empty(BLOCK, np.uint8)
    levels, places = np.empty(room + BLOCK + 1), np.empty(room + BLOCK + 1, np.int64)
    ends, end_places = np.empty((room + BLOCK, 2)), np.empty((room + BLOCK, 2), np.int64)
    for start in range(0, samples + BLOCK, BLOCK):
        for d in range(count):
            if start < samples:
                values = projected[: min(BLOCK, samples - start)]
                _project(data, rows, directions[d], start, values)
                found = _candidates(values, start, flags, levels, places)
            else:
                found = depths[d]
                for n in range(found):
                    levels[n], places[n] = stacks[d, n], stack_places[d, n]
            depths[d], closed = push(
                levels[:found], places[:found], stacks[d], stack_places[d], depths[d], ends, end_places, 0
            )
            if depths[d] > room and start < samples:
                return False
            slope, total = slopes[d], damage[d]
            for n in range(closed):
                span, first, second = ends[n, 0] - ends[n, 1], end_places[n, 0], end_places[n, 1]
                part = cycle_damage(0.5 * abs(span), slope)
                total += part
                # Most cycles are too small to steer a search, and fetching their samples is slow.
                if gradient.shape[1] and part > 1e-7 * total:
                    for channel in range(len(rows)):
                        gradient[d, channel] += (
                            slope * part / span * (data[rows[channel], first] - data[rows[channel], second])
                        )
                if by_window.shape[1]:
                    for place in (first, second):
                        by_window[d, window_of[max(place - reach, 0)]] += 0.25 * part
                        by_window[d, window_of[min(place + reach, samples - 1)]] += 0.25 * part
            damage[d] = total
    return True


@njit(**_OPTIONS)
def mark_residues(data: Array, rows: Array, directions: Array, marks: Array) -> None:
    """Mark the samples that close no cycle in some direction: the ends, and from each end the ever wider turns."""
    samples = data.shape[1]
    values = np.empty(samples)
    marks[0] = marks[samples - 1] = True
    for direction in directions:
        _project(data, rows, direction, 0, values)
        for first, stop, step in ((0, samples, 1), (samples - 1, -1, -1)):
            low = high = values[first]
            latest, is_rising = first, True
            for n in range(first, stop, step):
                if values[n] > high or values[n] < low:
                    if is_rising != (values[n] > high):
                        marks[latest] = True
                    latest, is_rising = n, values[n] > high
                    low, high = min(low, values[n]), max(high, values[n])
            marks[latest] = True
