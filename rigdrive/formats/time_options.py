"""What --time-column, --time-unit and --rate do to the channels of any format."""

from collections.abc import Sequence
from dataclasses import replace

from rigdrive.errors import warn
from rigdrive.formats.axes import climbs, is_plain_time, timed_by, unit_that_gives
from rigdrive.formats.options import ReadOptions, named_time
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.timing import (
    is_ruler,
    is_time_word,
)
from rigdrive.signals.history import channel_index
from rigdrive.signals.units import is_blank

_FIRST_LOOK = 100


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


def warn_of_unnamed_time(channel: RawChannel, source: str) -> None:
    """For a channel whose rate only the user gave."""
    values = channel.values
    if values is not None and is_blank(channel.unit) and is_ruler(values[:_FIRST_LOOK]) and is_ruler(values):
        warn(f"{source}: '{channel.name}' climbs evenly like a time; if it is one, name it with --time-column")


def _repeats_time(channel: RawChannel) -> bool:
    """Whether a channel of a format with its own clock is one more."""
    if channel.values is None or channel.name == "T" or not is_plain_time(channel) or not climbs(channel):
        return False
    rate = channel.rate
    if channel.time is not None and channel.time[-1] > channel.time[0]:
        rate = (len(channel.time) - 1) / float(channel.time[-1] - channel.time[0])
    return (
        is_time_word(channel.name) or is_ruler(channel.values) or bool(rate and unit_that_gives(channel.values, rate))
    )
