"""A rig's limits, and the one gate that every drive passes before it is written or played."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, LimitError, concerning, quoted, warn
from rigdrive.formats.rpc3_write import count_sizes
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import Array, TimeHistory, processed, require_rate
from rigdrive.tables import CHANNEL, UNIT, Column, Table, percent

_SHORTEST_RAMP_SECONDS = 1.0
_RAMP_SHARE_OF_LIMITS = 0.25


@dataclass(frozen=True)
class Demand:
    """One channel's `values` of one quantity, and the limits for them. `rest` is their value when nothing moves."""

    row: int
    name: str
    quantity: str
    unit: str
    values: Array
    rest: float
    low: float
    high: float

    @property
    def usage(self) -> Array:
        """For each sample, the share of the room between rest and limit that it takes."""
        moved = self.values - self.rest
        return np.maximum(moved / (self.high - self.rest), moved / (self.low - self.rest))

    def peak(self, sample_rate: float) -> dict[str, Any]:
        usage = self.usage
        place = int(usage.argmax())
        return {
            "name": self.name,
            "quantity": self.quantity,
            "unit": self.unit,
            "peak": float(self.values[place]),
            "limit": self.high if self.values[place] >= self.rest else self.low,
            "usage": float(usage[place]),
            "time": place / sample_rate,
        }


def rest_levels(profile: Profile) -> Array:
    return np.array([[channel.rest] for channel in profile.drive])


def drive_demands(data: Array, profile: Profile) -> Iterator[Demand]:
    """Travel, velocity and acceleration, the last two from differences of samples, with rest before and after."""
    for row, (channel, values) in enumerate(zip(profile.drive, data, strict=True)):
        yield Demand(row, channel.name, "travel", channel.unit, values, channel.rest, *channel.travel_limits)
        velocity = np.diff(values, prepend=values[0], append=values[-1]) * profile.sample_rate
        yield Demand(
            row,
            channel.name,
            "velocity",
            f"{channel.unit}/s",
            velocity[:-1],
            0,
            -channel.max_velocity,
            channel.max_velocity,
        )
        if limit := channel.max_acceleration:
            yield Demand(
                row,
                channel.name,
                "acceleration",
                f"{channel.unit}/s²",
                np.diff(velocity) * profile.sample_rate,
                0,
                -limit,
                limit,
            )


def load_demands(dynamic: Array, profile: Profile) -> Iterator[Demand]:
    """`dynamic` holds the responses less their rest values; the preload comes on top."""
    for row, (channel, values) in enumerate(zip(profile.response, dynamic, strict=True)):
        if limit := channel.max_load:
            yield Demand(
                row, channel.name, "load", channel.unit, channel.preload + values, channel.preload, -limit, limit
            )


def drive_peaks(drive: TimeHistory, profile: Profile) -> list[dict[str, Any]]:
    return [demand.peak(profile.sample_rate) for demand in drive_demands(drive.data, profile)]


def peaks_table(peaks: list[dict[str, Any]], title: str = "Peaks against the rig's limits") -> Table:
    columns = [CHANNEL, Column("quantity", "Quantity"), UNIT, Column("peak", "Peak"), Column("limit", "Limit")]
    return Table(title, [*columns, percent("usage", "Used"), Column("time", "At", "s", ".2f")], peaks)


def _counts(profile: Profile) -> Array:
    return count_sizes(np.array([channel.full_scale for channel in profile.drive]))[:, None]


def on_rig_channels(history: TimeHistory, profile: Profile) -> TimeHistory:
    require_rate(history, profile.sample_rate, f"the rig '{profile.name}'")
    drive = history.matched(profile.drive_names, profile.drive_units)
    if extra := [name for name in history.names if name not in profile.drive_names]:
        raise InputError(
            f"{history.source or 'the drive'}: the rig has no actuator {quoted(extra)}; pick the drives with --channels"
        )
    return drive


def _off_rest(data: Array, profile: Profile) -> Array:
    """For each channel, whether its first and its last sample lie more than a count from rest."""
    return np.abs(data[:, [0, -1]] - rest_levels(profile)) > 1.01 * _counts(profile)


def _finished(drive: TimeHistory, profile: Profile) -> TimeHistory:
    """Whole frames of whole counts, checked exactly as they will be played."""
    counts, rest = _counts(profile), rest_levels(profile)
    data = np.hstack([drive.data, np.repeat(rest, -drive.samples % profile.frame, axis=1)])
    data = np.rint(data / counts) * counts
    data[:, [0, -1]] = np.rint(rest / counts) * counts
    scales = tuple(channel.full_scale for channel in profile.drive)
    finished = replace(drive, data=data, sample_rate=profile.sample_rate, full_scales=scales)
    worst = max(drive_peaks(finished, profile), key=lambda peak: peak["usage"])
    if worst["usage"] > 1 + 1e-9:
        raise LimitError(
            f"{drive.source or 'the drive'}: channel '{worst['name']}' reaches a {worst['quantity']} of "
            f"{worst['peak']:.5g} "
            f"{worst['unit']} at {worst['time']:.2f} s, beyond the limit of {worst['limit']:g}; scale it to "
            f"{np.floor(100 / worst['usage']):.0f} % or less. Nothing was written or played"
        )
    return finished


def checked_drive(history: TimeHistory, profile: Profile) -> TimeHistory:
    """`history` as the rig will play it, or an error: it must start and end at rest and keep all limits."""
    drive = on_rig_channels(history, profile)
    with concerning(history.source):
        for channel, off, values in zip(profile.drive, _off_rest(drive.data, profile), drive.data, strict=True):
            if off.any():
                raise LimitError(
                    f"channel '{channel.name}' starts at {values[0]:.5g} and ends at {values[-1]:.5g} "
                    f"{channel.unit}, not at "
                    f"its rest level of {channel.rest:g}; `rigdrive convert IN OUT.drv --rig PROFILE` adds the ramps"
                )
    for channel, scale in zip(profile.drive, drive.full_scales or (), strict=False):
        if abs(scale / channel.full_scale - 1) > 1e-3:
            warn(
                f"{history.source}: channel '{channel.name}' is scaled to {scale:g} {channel.unit}, not to the rig's "
                f"{channel.full_scale:g}; never load this file into the controller as it is"
            )
    return _finished(drive, profile)


def prepare_drive(history: TimeHistory, profile: Profile) -> TimeHistory:
    """Make `history` a drive for the rig: its channels and full scales, ramps from and to rest, whole frames.

    A drive beyond a travel, velocity or acceleration limit raises LimitError; it is never clipped.
    """
    drive = on_rig_channels(history, profile)
    off_start, off_end = map(any, _off_rest(drive.data, profile).T)
    lead = _ramp(drive.data[:, :1], profile) if off_start else drive.data[:, :0]
    tail = _ramp(drive.data[:, -1:], profile)[:, ::-1] if off_end else drive.data[:, :0]
    if off_start or off_end:
        warn(
            f"{history.source or 'the drive'}: ramps of {(lead.shape[1] + tail.shape[1]) / drive.sample_rate:.3g} "
            "s in all were added, to start and end at rest"
        )
    return _finished(processed(drive, np.hstack([lead, drive.data, tail]), "prepare drive", rig=profile.name), profile)


def _ramp(level: Array, profile: Profile) -> Array:
    """Half a cosine from rest to `level`, slow enough for every actuator."""
    rest, seconds = rest_levels(profile), _SHORTEST_RAMP_SECONDS
    for channel, distance in zip(profile.drive, np.abs(level - rest)[:, 0], strict=True):
        half = min(distance, 2 * channel.full_scale) / 2 / _RAMP_SHARE_OF_LIMITS
        seconds = max(
            seconds, np.pi * half / channel.max_velocity, np.pi * np.sqrt(half / (channel.max_acceleration or np.inf))
        )
    return (
        rest
        + (level - rest) * np.sin(np.linspace(0, np.pi / 2, round(seconds * profile.sample_rate), endpoint=False)) ** 2
    )
