"""The compiled loops: four-point rainflow counting, alone, along projections and at hot spots.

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


@njit(inline="always", **_OPTIONS)
def _signed_von_mises(tensor: Array, out: Array) -> None:
    """From rows xx, yy, zz, xy, yz, zx. The sign is that of the principal stress of the largest size.

    That stress is positive if twice the hydrostatic stress exceeds the middle one of the deviator. The deviator's
    characteristic polynomial falls through zero there, so its sign decides, and no eigenvalue is needed.
    """
    for n in range(len(out)):
        xy, yz, zx = tensor[3, n], tensor[4, n], tensor[5, n]
        pressure = (tensor[0, n] + tensor[1, n] + tensor[2, n]) / 3
        x, y, z = tensor[0, n] - pressure, tensor[1, n] - pressure, tensor[2, n] - pressure
        second = (x * x + y * y + z * z) / 2 + xy * xy + yz * yz + zx * zx
        third = x * y * z + 2 * xy * yz * zx - x * yz * yz - y * zx * zx - z * xy * xy
        size, twice = np.sqrt(3 * second), 2 * pressure
        side = twice * second if 3 * twice * twice > second else third + twice * (second - twice * twice)
        # Pure shear has no such sign. Any fixed sum of the components still lets a reversed load reverse the stress.
        shear = xy + 0.83 * yz + 0.59 * zx + 0.47 * x - 0.31 * y
        out[n] = size if (side if abs(side) > 1e-9 * second * size else shear) >= 0 else -size


@njit(**_OPTIONS)
def node_stress(data: Array, per_load: Array, start: int, tensor: Array, out: Array) -> None:
    """One node's stress from sample `start` on. `per_load` is (1 or 6, channels), and `tensor` room for six rows."""
    rows = np.arange(len(data))
    if len(per_load) == 1:
        _project(data, rows, per_load[0], start, out)
        return
    for component in range(6):
        _project(data, rows, per_load[component], start, tensor[component, : len(out)])
    _signed_von_mises(tensor, out)


@njit(**_OPTIONS)
def _ruled_damage(ends: Array, closed: int, rule: Any) -> float:
    """What `DamageRule` gives these cycles, with amplitudes as shares of the knee. A mean that breaks gives inf."""
    slope, lower_slope, knee, strength, is_absolute = rule
    total = largest = 0.0
    # The general power is slow, and cycles under this share of the largest add under 1e-12 each.
    negligible = 1e-12 ** (1 / slope)
    for n in range(closed):
        mean = 0.5 * (ends[n, 0] + ends[n, 1])
        left = 1 - (abs(mean) if is_absolute else mean) / strength
        if left <= 0:
            return np.inf
        amplitude = 0.5 * abs(ends[n, 0] - ends[n, 1]) / (left * knee)
        largest = max(largest, amplitude)
        if amplitude > negligible * largest and (amplitude >= 1 or lower_slope < np.inf):
            total += cycle_damage(amplitude, slope if amplitude >= 1 else lower_slope)
    return total


@njit(**_OPTIONS)
def count_nodes(data: Array, per_load: Array, rule: Any, damage: Array, residues: Array) -> int:
    """The damage of each node's closed cycles, and its residue, filled up with its last point.

    Return the length of the longest residue, or -1 if `residues` needs more columns.
    """
    samples, room, longest = data.shape[1], residues.shape[1], 0
    stack, stack_places = np.empty(room + BLOCK), np.empty(room + BLOCK, np.int64)
    tensor, stress, flags = np.empty((6, BLOCK)), np.empty(BLOCK), np.empty(BLOCK, np.uint8)
    levels, places = np.empty(BLOCK + 1), np.empty(BLOCK + 1, np.int64)
    ends, end_places = np.empty((room + BLOCK, 2)), np.empty((room + BLOCK, 2), np.int64)
    for node in range(len(per_load)):
        depth, damage[node] = 0, 0.0
        for start in range(0, samples, BLOCK):
            values = stress[: min(BLOCK, samples - start)]
            node_stress(data, per_load[node], start, tensor, values)
            found = _candidates(values, start, flags, levels, places)
            depth, closed = push(levels[:found], places[:found], stack, stack_places, depth, ends, end_places, 0)
            if depth > room:
                return -1
            damage[node] += _ruled_damage(ends, closed, rule)
        for n in range(room):
            residues[node, n] = stack[min(n, depth - 1)]
        longest = max(longest, depth)
    return longest


@njit(**_OPTIONS)
def count_loops(loops: Array, rule: Any, damage: Array) -> None:
    """The damage of each row, played in a loop."""
    room = 2 * loops.shape[1] + 1
    stack, stack_places, places = np.empty(room), np.empty(room, np.int64), np.zeros(room, np.int64)
    levels, ends, end_places = np.empty(room), np.empty((room, 2)), np.empty((room, 2), np.int64)
    for row in range(len(loops)):
        count, closed = loops.shape[1], 0
        for n in range(count):
            levels[n] = loops[row, n]
        depth, closed = push(levels[:count], places[:count], stack, stack_places, 0, ends, end_places, closed)
        for n in range(depth):
            levels[n] = stack[n]
        closed = push(levels[:depth], places[:depth], stack, stack_places, depth, ends, end_places, closed)[1]
        damage[row] = _ruled_damage(ends, closed, rule)
