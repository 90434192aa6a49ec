"""Checking what a rig achieved before its damage counts: spikes, hum and repeated loops would all inflate it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigdrive.errors import warn
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.planning.duty import Event
from rigdrive.signals.disturbances import without_hum, without_spikes
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.units import is_acceleration
from rigdrive.tables import number_text

_ALIKE = 0.9
_SHORTEST_LOOP_SECONDS, _FEWEST_CROSSINGS = 2.0, 8
# A repeat must hold this share of the record's energy.
_LEAST_REPEATED = 0.2
_MORE_THAN_ONE_LOOP, _TWICE = 1.4, 1.9
# Means differ from this share of the field record's range on.
_OTHER_MEAN = 0.05


def cleaned_responses(events: Sequence[Event], counts_means: bool) -> tuple[list[TimeHistory], list[str]]:
    """Each event's response as it is to be counted, and what all of them were warned of."""
    responses, notes = [], []
    for event in events:
        assert event.response is not None
        response, found = cleaned_response(event.response, event.name, event.target or event.field)
        notes += found + loop_notes(response, event.name, event.field, event.target)
        notes += mean_notes(response, event.name, event.field, counts_means)
        responses.append(response)
    return responses, notes


def cleaned_response(response: TimeHistory, name: str, wanted: TimeHistory | None) -> tuple[TimeHistory, list[str]]:
    """The response without spikes and hum, and what it was warned of. What the `wanted` loads also have, stays."""
    data, notes = response.data.copy(), []
    for remove in (without_spikes, without_hum):
        cleaned, found = remove(data, response.sample_rate, response.names)
        if not found:
            continue
        in_both = {item.channel for item in remove(wanted.data, wanted.sample_rate, wanted.names)[1]} if wanted else ()
        for item in found:
            if item.channel in in_both:
                notes.append(f"{item.text}, as do the field loads; unless that is real, clean both with `condition`")
            else:
                row = response.names.index(item.channel)
                data[row] = cleaned[row]
                notes.append(f"{item.text}; that is no load, and its damage is left out")
    return (replace(response, data=data) if notes else response), _warned(response, name, notes)


def loop_notes(response: TimeHistory, name: str, field: TimeHistory, target: TimeHistory | None) -> list[str]:
    """Warn if the response holds several loops of its drive."""
    loops = _repeats(response)
    if loops > _MORE_THAN_ONE_LOOP:
        loops /= _repeats(target or field)
    elif target and response.duration > _TWICE * target.duration and (live := np.ptp(target.data, axis=1) > 0).any():
        # A block program repeats within itself, so only its length and its energy tell.
        power = np.median(response.data[live].var(axis=1) / target.data[live].var(axis=1))
        loops = min(float(power), 1.0) * response.duration / target.duration
    if loops < _MORE_THAN_ONE_LOOP:
        return []
    note = (
        f"it holds about {loops:.2g} loops, but counts as one, so the km per loop are that many times too high; "
        "cut it to one loop with `rigdrive convert --start --end`"
    )
    return _warned(response, name, [note])


def mean_notes(response: TimeHistory, name: str, field: TimeHistory, counts_means: bool) -> list[str]:
    """Warn of load channels whose mean is not the field's.

    Editing and the rests around a play move the plain mean too, so the level of the cycles must differ as well.
    """
    listed = []
    for channel, unit, came, wanted in zip(field.names, field.units, response.data, field.data, strict=True):
        least = _OTHER_MEAN * np.ptp(wanted)
        if not least or abs(came.mean() - wanted.mean()) <= least or is_acceleration(unit):
            continue
        if abs(_level_of_cycles(came) - _level_of_cycles(wanted)) > least:
            value = f"{number_text(came.mean())} {unit}".strip()
            listed.append(f"'{channel}' is {value} where the field's is {number_text(wanted.mean())}")
    if not listed:
        return []
    effect = "the damage counts that" if counts_means else "the damage ratios ignore that unless you add --mean goodman"
    remedy = "If the recorder was zeroed at rest, add the preload with `rigdrive condition --calibrate`"
    return _warned(response, name, [f"the mean of {', and of '.join(listed)}; {effect}. {remedy}"])


def _level_of_cycles(values: Array) -> float:
    """The median of the cycles' means, by their power."""
    cycles = count_cycles(values, residue="repeat")
    if not len(cycles):
        return float(values[0])
    return float(np.quantile(cycles.mean, 0.5, weights=cycles.range**2, method="inverted_cdf"))


def _warned(response: TimeHistory, name: str, notes: list[str]) -> list[str]:
    notes = [f"{response.source or f'the response of {name!r}'}: {note}" for note in notes]
    for note in notes:
        warn(note)
    return notes


def _repeats(history: TimeHistory) -> float:
    """How many times a record holds one irregular pattern, from the first lag at which it is like itself."""
    live = history.data[np.ptp(history.data, axis=1) > 0]
    samples, length = history.samples, fast_length(2 * history.samples)
    if not len(live):
        return 1.0
    correlation, power = np.zeros(samples), np.zeros(samples)
    for channel in live:
        scaled = (channel - channel.mean()) / channel.std()
        correlation += irfft(np.abs(rfft(scaled, length)) ** 2 + 0j, length, samples)
        power += scaled**2
    # The energy of the two parts that overlap at each lag.
    early, late = np.cumsum(power)[::-1], np.cumsum(power[::-1])[::-1]
    likeness = correlation / np.sqrt(np.maximum(early * late, 1e-300))
    alike = (likeness > _ALIKE) & (np.minimum(early, late) > _LEAST_REPEATED * early[0])
    alike[: int(np.argmax(likeness < 0))] = False
    lag = int(alike.argmax())
    if lag < _SHORTEST_LOOP_SECONDS * history.sample_rate or _crossings(live[:, :lag]) < _FEWEST_CROSSINGS:
        return 1.0
    return float(early[0] / (early[0] - min(early[lag], late[lag])))


def _crossings(data: Array) -> float:
    """How often a typical channel swings from one side of its mean to the other."""
    swings = []
    for channel in data:
        centred = channel - channel.mean()
        swings.append(np.count_nonzero(np.diff(np.sign(centred[np.abs(centred) > 0.5 * centred.std()]))))
    return float(np.median(swings))
