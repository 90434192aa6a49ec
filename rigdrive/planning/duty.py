"""A duty cycle: the events that make up a vehicle's life, and the rig's response for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import InputError, quoted, require_positive, warn
from rigdrive.fatigue.sequences import Mix, Round
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.tables import number_text


@dataclass(frozen=True)
class Event:
    """The `field` record covers `km`. It stands for a `share` of the duty cycle's distance, or occurs `repeats` times.

    `response` is what the rig achieved for it, and `target` the edited record that the rig was given. `drive`
    names the drive file in a playlist, and `seconds` is its length if that is not the response's.

    Events follow each other in the order of their list, each with its repeats in a row. An event has its turn once
    in a duty cycle, or else every `alternate_every_km` of the whole distance, but not more often than it occurs.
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
    alternate_every_km: float | None = None


def repeats_of(events: Sequence[Event]) -> Array:
    """How often each event occurs in one duty cycle. With shares, the rarest occurs once."""
    if not events:
        raise InputError("a duty cycle needs at least one event")
    for event in events:
        for key in ("km", "share", "repeats", "seconds", "alternate_every_km"):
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
    return [on_channels(event, part.names, part.units) for event in events]


def on_channels(event: Event, names: Sequence[str], units: Sequence[str]) -> Event:
    response, target = (history and history.matched(names, units) for history in (event.response, event.target))
    return replace(event, field=event.field.matched(names, units), response=response, target=target)


@dataclass(frozen=True)
class DutyCycle:
    """In its `km`, each event occurs `repeats` times, and has that many `turns` in which it follows another event."""

    names: tuple[str, ...]
    km: float
    repeats: Array
    turns: Array

    @classmethod
    def of(cls, events: Sequence[Event]) -> "DutyCycle":
        repeats = repeats_of(events)
        km = float(repeats @ [event.km for event in events])
        turns = np.minimum(repeats, [km / (event.alternate_every_km or km) for event in events])
        return cls(tuple(event.name for event in events), km, repeats, turns)

    def mix(self, histories: Sequence[TimeHistory], times: float = 1.0) -> Mix:
        """One history for each event, as `times` duty cycles. A rare event joins only some of the rounds."""
        records = [history.data for history in histories]
        mix: list[tuple[Array | Round, float]] = list(zip(records, (times * self.repeats).tolist(), strict=True))
        levels = np.unique(self.turns)
        for turns, rounds in zip(levels, np.diff(levels, prepend=0), strict=True):
            if len(order := np.flatnonzero(self.turns >= turns)) > 1:
                mix.append((Round(records, order), times * rounds))
        return mix

    def assumption(self) -> str:
        """How the events follow each other, in words."""
        if len(self.names) < 2:
            return ""
        usual = np.sort(self.turns)[-2]
        distance = number_text(self.km / usual)
        text = f"It is assumed that the events take turns in the listed order, once every {distance} km"
        if rarer := [name for name, turns in zip(self.names, self.turns, strict=True) if turns < usual]:
            text += f", and {quoted(rarer)} more rarely"
        return f"{text}; `alternate_every_km` in the duty cycle file changes that."
