"""A duty cycle: the events that make up a vehicle's life, and the rig's response for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import InputError, quoted, require_positive, warn
from rigdrive.fatigue.projection import channel_damage
from rigdrive.fatigue.search import Mix
from rigdrive.signals.history import Array, TimeHistory


@dataclass(frozen=True)
class Event:
    """The `field` record covers `km`. It stands for a `share` of the duty cycle's distance, or occurs `repeats` times.

    `response` is what the rig achieved for it, and `target` the edited record that the rig was given. `drive`
    names the drive file in a playlist, and `seconds` is its length if that is not the response's.
    """

    name: str
    field: TimeHistory
    km: float
    response: TimeHistory | None = None
    target: TimeHistory | None = None
    share: float | None = None
    repeats: float | None = None
    drive: str = ""
    seconds: float | None = None


def repeats_of(events: Sequence[Event]) -> Array:
    """How often each event occurs in one duty cycle. With shares, the rarest occurs once."""
    if not events:
        raise InputError("a duty cycle needs at least one event")
    for event in events:
        for key in ("km", "share", "repeats", "seconds"):
            require_positive(f"event '{event.name}': {key}", getattr(event, key))
    if len({event.name for event in events}) < len(events):
        raise InputError("two events have the same name; give each its own")
    if not any(event.share for event in events):
        return np.array([event.repeats or 1.0 for event in events])
    if not all(event.share and not event.repeats for event in events):
        raise InputError("give every event a share, or every event its repeats, and no mix of the two")
    shares = np.array([event.share for event in events], float)
    if not np.isclose(shares.sum(), [1, 100], rtol=0.011).any():
        raise InputError(f"the events' shares add up to {shares.sum():g}; make that 1 or 100")
    repeats = shares / [event.km for event in events]
    return np.asarray(repeats / repeats.min())


def on_common_channels(events: Sequence[Event]) -> list[Event]:
    """All records on the channels and units of the first field record, less those that the rig does not record."""
    first = events[0].field
    recorded = next((event.response.names for event in events if event.response), first.names)
    part = first.select([name for name in first.names if name in recorded] or first.names)
    if left := [name for name in first.names if name not in part.names]:
        warn(
            f"{first.source or 'the field record'}: the rig's response has no {quoted(left)}, "
            "so no mileage is given for that"
        )

    def matched(history: TimeHistory | None) -> TimeHistory | None:
        return history and history.matched(part.names, part.units)

    return [
        replace(
            e, field=e.field.matched(part.names, part.units), response=matched(e.response), target=matched(e.target)
        )
        for e in events
    ]


def mix_of(histories: Sequence[TimeHistory | None], repeats: Array) -> Mix:
    return [(history.data, float(count)) for history, count in zip(histories, repeats, strict=True) if history]


def summed_channel_damage(mix: Mix, slope: float) -> Array:
    return np.sum([count * channel_damage(data, slope) for data, count in mix], axis=0)
