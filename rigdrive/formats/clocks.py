"""Finding the times among a file's columns, and giving each channel its own."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, quoted, warn
from rigdrive.formats.options import SECONDS_PER, ReadOptions, named_time
from rigdrive.formats.raw import RawChannel, over_other_axis
from rigdrive.formats.text_cells import CLOCK
from rigdrive.formats.timing import (
    is_ruler,
    is_time_word,
    looks_like_time,
    named_as_time,
    time_unit_of,
    words_beside_time,
    words_of,
)
from rigdrive.signals.history import Array, channel_index
from rigdrive.signals.units import is_blank

_FREQUENCY = re.compile(r"f|freq\w*|frequency[ _]?\w*|[km]?hz", re.IGNORECASE)
_HERTZ = re.compile(r"[km]?hz|rad/s", re.IGNORECASE)


def _filled(values: Array) -> Array:
    """Without the empty rows below a column that is shorter than its table."""
    if values.dtype.kind != "f" or not len(values) or np.isfinite(values[-1]):
        return values
    return values[: len(values) - int(np.isfinite(values)[::-1].argmax())]


def _climbs(column: RawChannel) -> bool:
    return column.values is not None and looks_like_time(_filled(column.values))


def is_plain_time(column: RawChannel) -> bool:
    """Whether its labels, with its values where those leave a doubt, make a column a time."""
    is_named, unit = named_as_time(column.name, column.unit)
    if column.unit == CLOCK or (is_named and is_time_word(column.name)):
        return column.values is not None or bool(column.fault or unit)
    mentions_time = is_blank(column.unit) and words_beside_time(column.name) is not None
    if unit or is_named:
        return _climbs(column)
    # A time in a unit that we do not know is still no load.
    mentions_time = mentions_time or is_time_word(column.name)
    return mentions_time and column.values is not None and is_ruler(_filled(column.values))


def is_frequency_axis(column: RawChannel) -> bool:
    is_named = _HERTZ.fullmatch(column.unit) or (is_blank(column.unit) and _FREQUENCY.fullmatch(column.name))
    values = column.values
    return bool(is_named and values is not None and len(values) > 2 and (np.diff(values.astype(float)) > 0).all())


def _unit_of(clock: RawChannel) -> str | None:
    """None if it states none, and its label if that is no unit of time that we know."""
    if clock.unit == CLOCK:
        return "s"
    return named_as_time(clock.name, clock.unit)[1] or (None if is_blank(clock.unit) else clock.unit)


def timed_by(channel: RawChannel, clock: RawChannel) -> RawChannel:
    """The channel with the clock's times. Both lose the empty rows that they have in common at the end."""
    if clock.fault or clock.values is None:
        fault = clock.fault or f"the time column '{clock.name}' holds no plain numbers; mend it, or use --time-column"
        return replace(channel, fault=channel.fault or fault, clock=clock.name)
    time, values = clock.values, channel.values
    if values is not None and len(values) != len(time):
        fault = f"channel '{channel.name}' is not as long as its time; leave it out with --channels"
        return replace(channel, fault=channel.fault or fault, clock=clock.name)
    if values is not None and len(_filled(values)) <= (rows := len(_filled(time))) < len(time):
        time, values = time[:rows], values[:rows]
    return replace(channel, values=values, rate=None, start=0.0, time=time, time_unit=_unit_of(clock), clock=clock.name)


def partner_of(name: str, clocks: Sequence[RawChannel]) -> RawChannel | None:
    """The one clock that is named after the channel, as `time_Force` or `t2` are after `Force` and `x2`."""
    words = Counter(words_of(name))
    shared = [len(rest) if (rest := words_beside_time(c.name)) and Counter(rest) <= words else 0 for c in clocks]
    best = max(shared, default=0)
    return clocks[shared.index(best)] if best and shared.count(best) == 1 else None


def _seconds(clock: RawChannel) -> Array:
    return _filled(np.asarray(clock.values)).astype(float) * SECONDS_PER.get(_unit_of(clock) or "s", 1.0)


def _last_alike(one: RawChannel, other: RawChannel) -> bool:
    first, second = _seconds(one), _seconds(other)
    return len(first) == len(second) and bool(abs(np.ptp(first) - np.ptp(second)) <= 0.01 * np.ptp(first))


def best_of(clocks: Sequence[RawChannel], channel: RawChannel) -> RawChannel:
    """Of clocks that might each be a channel's, the first that tells every sample from the next."""
    fine = [clock for clock in clocks if _climbs(clock) and not clock.fault and (np.diff(_seconds(clock)) > 0).all()]
    stated = [clock for clock in fine if _unit_of(clock) == _unit_of(fine[0])]
    if all(_last_alike(stated[0], clock) for clock in stated[1:]):
        return (fine or [clock for clock in clocks if clock.values is not None] or clocks)[0]
    return _in_doubt(stated, channel)


def _in_doubt(clocks: Sequence[RawChannel], channel: RawChannel) -> RawChannel:
    fault = (
        f"the times {quoted(clock.name for clock in clocks)} differ, and each may be that of '{channel.name}'; "
        "name it with --time-column, and its channels with --channels"
    )
    return replace(clocks[0], fault=fault)


def _are_siblings(one: RawChannel, other: RawChannel) -> bool:
    """Whether two times are named alike but for a number, a letter or a unit, as those of several channels are."""

    def stem(clock: RawChannel) -> list[str]:
        return [
            word
            for word in words_beside_time(clock.name) or []
            if word.isalpha() and word[1:] and not time_unit_of(word)
        ]

    return stem(one) == stem(other) and (one.unit == CLOCK) == (other.unit == CLOCK)


def _marked(columns: Sequence[RawChannel]) -> list[RawChannel]:
    """Beside a time that climbs, a column that only sounds like one, as Tempo or Time gap do, stays a channel."""
    marked = [replace(column, is_clock=is_plain_time(column)) for column in columns]
    good = [column for column in marked if column.is_clock and _climbs(column)]
    if not good:
        return marked
    main = next((column for column in good if is_time_word(column.name)), good[0])

    def is_further_time(column: RawChannel) -> bool:
        if column is main or column.unit == CLOCK or column.values is None:
            return True
        if not _climbs(column):
            return words_of(column.name)[:1] == words_of(main.name)[:1] and _are_siblings(main, column)
        return _are_siblings(main, column) or is_ruler(_filled(column.values)) or _last_alike(main, column)

    return [replace(column, is_clock=column.is_clock and is_further_time(column)) for column in marked]


def _own_or_first(first: RawChannel, later: RawChannel, channel: RawChannel) -> RawChannel:
    """A later time is that of the channels after it, unless it tells the same instants in another way."""
    if later is first or _are_siblings(first, later) or first.values is None or first.fault:
        return later
    if later.values is not None and _climbs(later) and len(_seconds(later)) != len(_seconds(first)):
        return later
    if later.fault or not _climbs(later) or _last_alike(first, later):
        return first
    return _in_doubt([first, later], channel) if _climbs(first) else later


def attach_time(columns: Sequence[RawChannel], options: ReadOptions, source: str, named: bool) -> list[RawChannel]:
    """Find the times among the columns of one table, and give them to the others. `named` is False without a header.

    A channel takes the time that is named after it, or else the nearest one to its left.
    """
    marked = _marked(columns)
    if named_time(options) in [column.name for column in marked]:
        marked = [replace(column, is_clock=column.is_clock or column.name == options.time_column) for column in marked]
    elif not any(column.is_clock for column in marked):
        marked = _with_first_as_axis(marked, options, source, named)
    wanted = [n for n, column in enumerate(marked) if column.is_clock and column.name == named_time(options)]
    places = wanted or [n for n, column in enumerate(marked) if column.is_clock]
    if not places or (options.time_column and not wanted):
        return _labelled(marked)
    # A number in a name may be a sensor's as well as a clock's, so only words count from afar.
    worded = [marked[n] for n in places if not "".join(words_beside_time(marked[n].name) or []).isdigit()]
    timed, chosen = [], dict[tuple[int, ...], RawChannel]()
    for column, run in zip(marked, _clocks_beside(marked, places), strict=True):
        near = [marked[n] for n in run]
        if run not in chosen and not column.is_clock:
            own = best_of(near, column)
            chosen[run] = _own_or_first(next(iter(chosen.values()), own), own, column)
        partner = partner_of(column.name, worded) or (partner_of(column.name, near) if len(near) > 1 else None)
        timed.append(timed_by(column, partner or chosen.get(run) or near[0]))
    return _labelled(timed)


def _labelled(columns: Sequence[RawChannel]) -> list[RawChannel]:
    return [replace(c, name=c.name or "time", unit="s") if c.unit == CLOCK else c for c in columns]


def _clocks_beside(columns: Sequence[RawChannel], places: Sequence[int]) -> list[tuple[int, ...]]:
    """For each column, the places of the neighbouring clocks that it belongs to."""
    numeric = [
        n for n, column in enumerate(columns) if n in places or (column.values is not None and not column.is_clock)
    ]
    runs = [tuple(run) for is_clock, run in itertools.groupby(numeric, places.__contains__) if is_clock]
    if numeric[0] not in places and numeric[-1] in places:
        return [next((run for run in runs if run[-1] >= n), runs[-1]) for n in range(len(columns))]
    return [next((run for run in reversed(runs) if run[0] <= n), runs[0]) for n in range(len(columns))]


def _with_first_as_axis(columns: list[RawChannel], options: ReadOptions, source: str, named: bool) -> list[RawChannel]:
    """In a table whose labels name no time, the first column may still be the time, a row number or a frequency."""
    if len(columns) < 2 or (values := columns[0].values) is None:
        return columns
    first, others = columns[0], columns[1:]
    if is_frequency_axis(first) and not options.ignores_time:
        return [over_other_axis(column, "frequency") for column in columns]
    is_even = is_ruler(values)
    if not is_blank(first.unit) or not (is_even or (not named and looks_like_time(values))):
        return columns
    counts_rows = bool((np.diff(values) == 1).all())
    unit = unit_that_gives(values, options.rate) if options.rate else None
    clock = replace(first, name=first.name if named else "time", unit=unit or "", is_clock=True)
    what = f"the first column, '{first.name}'," if named else "the first column has no name and"
    if options.time_column or (options.rate and counts_rows and not unit and not options.time_unit):
        if not is_even or (named and not counts_rows):
            return columns
        warn(f"{source}: {what} only counts rows or time, so it is left out")
        return others
    if unit or options.time_unit:
        if named:
            warn(f"{source}: {what} climbs evenly and is taken as the time; --time-column none keeps it as a channel")
        return [clock, *others]
    if options.rate and not is_even:
        warn(f"{source}: the first column climbs steadily but does not fit --rate, so it is read as a channel")
        return columns
    step = float(np.median(np.diff(values)))
    if options.rate:
        raise InputError(
            f"{what} climbs by {step:.6g} a row like a time, which contradicts --rate {options.rate:g}; leave that "
            "out or, if the column is no time, add --time-column none"
        )
    if named or step >= 1:
        remedy = (
            "give the sample rate with --rate HZ" if counts_rows else "if it is a time, give its unit with --time-unit"
        )
        raise InputError(f"{what} may be a time or a counter; {remedy}")
    warn(f"{source}: the first column has no name and is taken as the time in s; --time-unit changes that")
    return [clock, *others]


def unit_that_gives(time: Array, rate: float, stated: str = "") -> str | None:
    """The unit of the times at which they have this rate. If one is `stated`, no other will do."""
    units = [unit] if (unit := time_unit_of(stated)) else SECONDS_PER
    step = float(time[-1] - time[0]) / max(len(time) - 1, 1)
    return next((unit for unit in units if abs(step * SECONDS_PER[unit] * rate - 1) < 0.02), None)


def obeying(channels: Sequence[RawChannel], options: ReadOptions) -> list[RawChannel]:
    """Any format's channels as --time-column and --time-unit ask, or a refusal. A time is never a load."""
    channels = [replace(c, is_clock=True) if not c.is_clock and _repeats_time(c) else c for c in channels]
    if (name := named_time(options)) and not all(channel.clock == name for channel in channels):
        names = [channel.name for channel in channels]
        if name in names or not any(channel.clock == name for channel in channels):
            clock = channels[channel_index(names, name)]
            channels = [
                c if c.clock == name else timed_by(replace(c, is_clock=c.is_clock or c is clock), clock)
                for c in channels
            ]
        else:
            fault = f"not all channels have the time '{name}'; pick those that do with --channels"
            channels = [c if c.clock == name else replace(c, fault=c.fault or fault) for c in channels]
    if options.time_unit not in (None, "s"):
        fault = "--time-unit does not apply, as the sample rate comes from no time or time step; leave it out"
        channels = [
            replace(c, fault=c.fault or fault) if options.ignores_time or (c.time is None and not c.step_unit) else c
            for c in channels
        ]
    return list(channels)


def _repeats_time(channel: RawChannel) -> bool:
    """Whether a channel of a format with its own clock is one more."""
    if channel.values is None or not is_plain_time(channel) or not _climbs(channel):
        return False
    rate = channel.rate
    if channel.time is not None and channel.time[-1] > channel.time[0]:
        rate = (len(channel.time) - 1) / float(channel.time[-1] - channel.time[0])
    return (
        is_time_word(channel.name) or is_ruler(channel.values) or bool(rate and unit_that_gives(channel.values, rate))
    )
