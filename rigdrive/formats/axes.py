"""Telling a column of times, row numbers or frequencies from a channel."""

import re
from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.formats.options import SECONDS_PER, ReadOptions
from rigdrive.formats.raw import RawChannel, over_other_axis
from rigdrive.formats.text_cells import CLOCK
from rigdrive.formats.timing import (
    is_ruler,
    is_time_word,
    looks_like_time,
    named_as_time,
    time_unit_of,
    words_beside_time,
)
from rigdrive.signals.history import Array
from rigdrive.signals.units import is_blank

_FREQUENCY = re.compile(r"f|freq\w*|frequency[ _]?\w*|[km]?hz", re.IGNORECASE)
_HERTZ = re.compile(r"[km]?hz|rad/s", re.IGNORECASE)


def filled(values: Array) -> Array:
    """Without the empty rows below a column that is shorter than its table."""
    if values.dtype.kind != "f" or not len(values) or np.isfinite(values[-1]):
        return values
    return values[: len(values) - int(np.isfinite(values)[::-1].argmax())]


def climbs(column: RawChannel) -> bool:
    return column.values is not None and looks_like_time(filled(column.values))


def is_plain_time(column: RawChannel) -> bool:
    """Whether its labels, with its values where those leave a doubt, make a column a time."""
    is_named, unit = named_as_time(column.name, column.unit)
    if column.unit == CLOCK or (is_named and is_time_word(column.name)):
        return column.values is not None or bool(column.fault or unit)
    mentions_time = is_blank(column.unit) and words_beside_time(column.name) is not None
    if unit or is_named:
        return climbs(column)
    # A time in a unit that we do not know is still no load.
    mentions_time = mentions_time or is_time_word(column.name)
    return mentions_time and column.values is not None and is_ruler(filled(column.values))


def is_frequency_axis(column: RawChannel) -> bool:
    has_no_other_unit = is_blank(column.unit) or column.unit == "1/s"
    is_named = _HERTZ.fullmatch(column.unit) or (has_no_other_unit and _FREQUENCY.fullmatch(column.name))
    values = column.values
    return bool(is_named and values is not None and len(values) > 2 and (np.diff(values.astype(float)) > 0).all())


def unit_of(clock: RawChannel) -> str | None:
    """None if it states none, and its label if that is no unit of time that we know."""
    if clock.unit == CLOCK:
        return "s"
    if unit := named_as_time(clock.name, clock.unit)[1]:
        return unit
    if any(map(time_unit_of, words_beside_time(clock.name) or [])):
        return clock.unit or clock.name
    return None if is_blank(clock.unit) else clock.unit


def timed_by(channel: RawChannel, clock: RawChannel) -> RawChannel:
    """The channel with the clock's times. Both lose the empty rows that they have in common at the end."""
    if clock.fault or clock.values is None:
        fault = clock.fault or f"the time column '{clock.name}' holds no plain numbers; mend it, or use --time-column"
        return replace(channel, fault=channel.fault or fault, clock=clock.name)
    time, values = clock.values, channel.values
    if values is not None and len(values) != len(time):
        fault = f"channel '{channel.name}' is not as long as its time; leave it out with --channels"
        return replace(channel, fault=channel.fault or fault, clock=clock.name)
    if values is not None and len(filled(values)) <= (rows := len(filled(time))) < len(time):
        time, values = time[:rows], values[:rows]
    return replace(channel, values=values, rate=None, start=0.0, time=time, time_unit=unit_of(clock), clock=clock.name)


def with_first_as_axis(columns: list[RawChannel], options: ReadOptions, source: str, named: bool) -> list[RawChannel]:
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
        return with_first_as_axis(others, options, source, named) if counts_rows and named else others
    if unit or options.time_unit:
        if named:
            warn(f"{source}: {what} climbs evenly and is taken as the time; --time-column none keeps it as a channel")
        return _with_alternate_clocks(clock, others)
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
    return _with_alternate_clocks(clock, others)


def _with_alternate_clocks(clock: RawChannel, others: list[RawChannel]) -> list[RawChannel]:
    """In a table of X, Y, X, Y, every X is a time like the first."""
    axes = others[1::2]
    are_times = all(is_blank(x.unit) and x.values is not None and is_ruler(filled(x.values)) for x in axes)
    if len(others) % 2 and are_times:
        others = [replace(clock, values=c.values, fault=c.fault) if n % 2 else c for n, c in enumerate(others)]
    return [clock, *others]


def unit_that_gives(time: Array, rate: float, stated: str = "") -> str | None:
    """The unit of the times at which they have this rate. If one is `stated`, no other will do."""
    units = [unit] if (unit := time_unit_of(stated)) else SECONDS_PER
    step = float(time[-1] - time[0]) / max(len(time) - 1, 1)
    return next((unit for unit in units if abs(step * SECONDS_PER[unit] * rate - 1) < 0.02), None)
