"""Channels as a file holds them, and their way onto one even time base."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.formats.limits import require_channel_count, require_room_for
from rigdrive.formats.options import SECONDS_PER, ReadOptions
from rigdrive.formats.selection import pick_channels, usable_names
from rigdrive.formats.timing import analyse_time, looks_like_time, named_as_time, time_unit_of
from rigdrive.signals.history import Array, channel_index, require_finite, same_rate
from rigdrive.signals.resampling import resampled
from rigdrive.signals.stream import Stream

_SLOWEST_USUAL_RATE = 10.0


@dataclass(frozen=True)
class RawChannel:
    """A channel has a `rate` and a `start`, or a `time` for each sample, or neither.

    `values` is None when the channel holds no numbers. `fault` says why it cannot be read.
    """

    name: str
    unit: str
    values: Array | None
    rate: float | None = None
    start: float = 0.0
    time: Array | None = None
    time_unit: str | None = "s"
    fault: str = ""


def numeric(values: Array) -> Array | None:
    return values if values.dtype.kind in "fiub" and values.ndim == 1 and len(values) else None


def attach_time(columns: Sequence[RawChannel], options: ReadOptions, source: str, named: bool) -> list[RawChannel]:
    """Find the time among the columns of one table, and give it to the others. `named` is False without a header."""
    if options.time_column and not options.ignores_time:
        index: int | None = channel_index([column.name for column in columns], options.time_column)
    else:
        index = _labelled_time(columns) if named else _unlabelled_time(columns, options, source)
    if index is None:
        return list(columns)
    clock = columns[index]
    if not options.ignores_time and (clock.fault or clock.values is None):
        raise InputError(
            clock.fault or f"the time column '{clock.name}' holds no plain numbers; mend it, or use --time-column"
        )
    unit = time_unit_of(clock.unit) or named_as_time(clock.name, clock.unit)[1]
    if not named and options.rate and clock.values is not None:
        unit = _unit_that_gives(clock.values, options.rate)
    return [replace(column, time=clock.values, time_unit=unit) for column in columns if column is not clock]


def _labelled_time(columns: Sequence[RawChannel]) -> int | None:
    usable = [(index, column) for index, column in enumerate(columns) if column.values is not None or column.fault]
    for index, column in usable:
        is_time, unit = named_as_time(column.name, column.unit)
        climbs = column.values is not None and looks_like_time(column.values)
        # A lone T may be a torque or a temperature, and only a first column is the time by its unit alone.
        if (is_time and (unit or climbs or len(column.name) > 1)) or (unit and climbs and index == usable[0][0]):
            return index
    # A time column of text is a fault to be named, and no absence of time.
    worded = [
        index
        for index, column in enumerate(columns)
        if column.values is None and named_as_time(column.name, column.unit)[1]
    ]
    return worded[0] if worded else None


def _unit_that_gives(time: Array, rate: float) -> str | None:
    step = float(time[-1] - time[0]) / max(len(time) - 1, 1)
    return next((unit for unit, seconds in SECONDS_PER.items() if abs(step * seconds * rate - 1) < 0.02), None)


def _unlabelled_time(columns: Sequence[RawChannel], options: ReadOptions, source: str) -> int | None:
    first = columns[0].values
    if len(columns) < 2 or first is None or options.ignores_time or not looks_like_time(first):
        return 0 if columns[0].unit == "s" else None
    if options.rate and not _unit_that_gives(first, options.rate) and not options.time_unit:
        warn(f"{source}: the first column climbs steadily but does not fit --rate, so it is read as a channel")
        return None
    if not options.rate and not options.time_unit and not columns[0].unit:
        if np.median(np.diff(first)) >= 1:
            raise InputError(
                "the first column has no name and may be a time or a counter; "
                "give its unit with --time-unit, or the sample rate with --rate"
            )
        warn(f"{source}: the first column has no name and is taken as the time in s; --time-unit changes that")
    return 0


def bridge_gaps(values: Array, name: str, source: str) -> Array:
    """Replace what is not finite by straight lines, and say so."""
    bad = ~np.isfinite(values)
    if not bad.any():
        return values
    if bad.all():
        raise InputError(f"channel '{name}' holds no number at all; leave it out with --channels")
    warn(f"{source}: {np.count_nonzero(bad)} missing sample(s) of channel '{name}' were bridged by straight lines")
    places = np.arange(len(values))
    return np.interp(places, places[~bad], values[~bad])


def assemble(channels: Sequence[RawChannel], options: ReadOptions, source: str) -> Stream:
    """Pick the wanted channels and put them on one time base, changing samples only where the options ask."""
    chosen = _chosen(channels, options, source)
    groups: dict[object, list[RawChannel]] = defaultdict(list)
    for channel in chosen:
        groups[id(channel.time), channel.rate, channel.start, len(np.asarray(channel.values))].append(channel)
    blocks = [_on_even_time(group, options, source) for group in groups.values()]
    blocks = _on_common_time(blocks, options, source)
    rows = {name: row for block in blocks for name, row in zip(block.names, block.data, strict=True)}
    data = blocks[0].data if len(blocks) == 1 else np.array([rows[channel.name] for channel in chosen])
    names, units = tuple(channel.name for channel in chosen), tuple(channel.unit for channel in chosen)
    read: Callable[[int, int], Array] = lambda start, stop: data[:, start:stop]  # noqa: E731
    return Stream(names, units, blocks[0].rate, data.shape[1], read, source=source)


def _chosen(channels: Sequence[RawChannel], options: ReadOptions, source: str) -> list[RawChannel]:
    names = usable_names([channel.name for channel in channels], source)
    chosen, skipped = [], []
    for pick in pick_channels(names, [channel.unit for channel in channels], options.channels, source):
        channel = channels[pick.index]
        if channel.fault:
            raise InputError(channel.fault)
        if channel.values is None:
            skipped.append(pick.name)
        else:
            values = channel.values if pick.factor == 1 else channel.values * pick.factor
            chosen.append(replace(channel, name=pick.name, unit=pick.unit, values=values))
    if skipped and (not chosen or (options.channels and not any("*" in wish for wish in options.channels))):
        raise InputError(f"channel(s) {quoted(skipped)} hold no series of numbers; pick others with --channels")
    if skipped:
        warn(f"{source}: channel(s) {quoted(skipped)} hold no series of numbers and are left out")
    if not chosen:
        raise InputError("it holds no channel with samples; export the time histories themselves")
    require_channel_count(len(chosen))
    return chosen


@dataclass(frozen=True)
class _Block:
    names: list[str]
    data: Array
    rate: float
    start: float


def _on_even_time(group: Sequence[RawChannel], options: ReadOptions, source: str) -> _Block:
    first, names = group[0], [channel.name for channel in group]
    data = np.array([channel.values for channel in group], dtype=float)
    rate, start = first.rate, first.start
    if options.ignores_time or (first.time is not None and len(first.time) == 1 and options.rate):
        rate, start = None, 0.0
    elif first.time is not None:
        with concerning("" if len(names) > 1 else f"channel '{names[0]}'"):
            data, rate, start = _follow_time(data, first, names, options, source)
    if rate is None and options.rate is None:
        raise InputError("it states no sample rate and has no time column; give --rate HZ, or --time-column NAME")
    if rate is not None and options.rate is not None:
        require_agreeing_rate(rate, options.rate)
    if options.fill_gaps:
        data = np.array([bridge_gaps(row, name, source) for row, name in zip(data, names, strict=True)])
    return _Block(names, data, options.rate or rate or 0.0, start)


def require_agreeing_rate(own: float, given: float) -> None:
    if not same_rate(own, given):
        raise InputError(
            f"its own sample rate is {own:.9g} Hz, not the {given:g} Hz of --rate; "
            "convert it with --resample, or overrule it with --time-column none"
        )


def _follow_time(
    data: Array, first: RawChannel, names: list[str], options: ReadOptions, source: str
) -> tuple[Array, float, float]:
    assert first.time is not None
    seconds = SECONDS_PER[options.time_unit or first.time_unit or "s"]
    timing = analyse_time(first.time, seconds, options.rate)
    start, elapsed = float(first.time[0]) * seconds, (first.time - first.time[0]).astype(float) * seconds
    guessed_unit = not (options.time_unit or first.time_unit)
    if not options.time_unit and timing.rate < (_SLOWEST_USUAL_RATE if guessed_unit else 1e-3):
        warn(
            f"{source}: times in s give a sample rate of only {timing.rate:.4g} Hz; if they are not s, use --time-unit"
        )
    if timing.uncertainty > 1e-3:
        warn(
            f"{source}: the times are too coarse to fix the sample rate; {timing.rate:.6g} Hz fits. "
            "State it with --rate"
        )
    if timing.grid is not None:
        missing = timing.grid[-1] + 1 - len(timing.grid)
        if not options.fill_gaps:
            where = int(np.argmax(np.diff(timing.grid) > 1))
            raise InputError(
                f"the time has gaps, with {missing} sample(s) missing, the first after data row {where + 1} "
                f"({elapsed[where]:g} s); bridge them with --fill-gaps, or close them with --time-column none --rate HZ"
            )
        require_room_for(len(data) * (float(timing.grid[-1]) + 1))
        spread = np.full((len(data), timing.grid[-1] + 1), np.nan)
        spread[:, timing.grid] = data
        return spread, timing.rate, start
    if timing.even:
        return data, timing.rate, start
    steps = np.diff(elapsed)
    if not options.resample:
        raise InputError(
            f"the time is uneven, with steps from {steps.min():.4g} to {steps.max():.4g} s (mean rate "
            f"{timing.rate:.4g} Hz); interpolate with --resample HZ, or take the samples as evenly spaced with "
            "--time-column none --rate HZ"
        )
    # Interpolate at a multiple of the wanted rate, so that the later resampling removes what would alias.
    fine = options.resample * np.ceil(timing.rate / options.resample)
    require_room_for(len(data) * elapsed[-1] * fine)
    warn(f"{source}: {quoted(names)} were interpolated over uneven steps of up to {steps.max():.4g} s")
    grid = np.arange(int(elapsed[-1] * fine + 1e-9) + 1) / fine
    return np.array([np.interp(grid, elapsed, row) for row in data]), float(fine), start


def _on_common_time(blocks: list[_Block], options: ReadOptions, source: str) -> list[_Block]:
    first = blocks[0]
    if all(
        same_rate(block.rate, first.rate)
        and block.data.shape[1] == first.data.shape[1]
        and abs(block.start - first.start) * first.rate < 0.5
        for block in blocks
    ):
        return blocks
    if options.resample is None:
        origin = min(block.start for block in blocks)
        listing = "; ".join(
            f"{block.data.shape[1]} samples at {block.rate:.6g} Hz from {block.start - origin:.4g} s: "
            f"{quoted(block.names, 3)}"
            for block in blocks[:8]
        )
        raise InputError(
            f"its channels differ in sample rate, start or length ({listing}); pick channels that agree with "
            "--channels, or bring all to one rate and their common time with --resample HZ"
        )
    rate = options.resample
    start = max(block.start for block in blocks)
    end = min(block.start + (block.data.shape[1] - 1) / block.rate for block in blocks)
    if end <= start:
        raise InputError("its channels share no stretch of time; pick channels of one recording with --channels")
    grid = np.arange(int((end - start) * rate + 1e-6) + 1)
    warn(f"{source}: all channels were brought to {rate:g} Hz over the {end - start:.6g} s that they share")
    return [_Block(block.names, _at(block, rate, grid + (start - block.start) * rate), rate, start) for block in blocks]


def _at(block: _Block, rate: float, places: Array) -> Array:
    from scipy import ndimage

    require_room_for(block.data.size * rate / block.rate)
    require_finite(block.data, block.names, block.rate)
    rows = resampled(block.data, block.rate, rate)
    if abs(places[0] - round(places[0])) < 1e-6:
        return rows[:, np.minimum(np.rint(places).astype(int), rows.shape[1] - 1)]
    return np.array([ndimage.map_coordinates(row, [places], order=5, mode="nearest") for row in rows])
