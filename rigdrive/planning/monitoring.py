"""Watching a running test: a series of responses against the accepted one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError, quoted, require_positive
from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.resampling import resampled
from rigdrive.tables import Column, Table, percent, records

# A higher limit is far more likely a percentage, and would let no alarm sound.
_MOST_LIMIT, _MOST_DAMAGE_LIMIT = 1.0, 9.0
DEFAULT_RMS_LIMIT, DEFAULT_DAMAGE_LIMIT = 0.1, 0.5
_REVERSED = -0.5
_NEARLY_BEST = 0.95
# A channel that hardly moves is judged against this share of its mean.
_LEAST_SWING = 0.1
_RMS_PER_MEDIAN = 1.4826


@dataclass(frozen=True)
class Trend:
    """`responses` has, for each in its order, its `channels`, the names of those `exceeded`, and their `causes`.

    A channel has its `rms_ratio`, `damage_ratio` and `correlation`. Its `mean_change`, `max_change` and `min_change`
    are shares of the accepted response's largest swing from its mean.
    """

    responses: list[dict[str, Any]]
    settings: dict[str, float]

    @property
    def first_alarm(self) -> dict[str, Any] | None:
        return next((response for response in self.responses if response["exceeded"]), None)

    def verdict(self) -> str:
        limits = {key.removesuffix("_limit"): f"{value:.0%}" for key, value in self.settings.items()}
        texts = {
            "polarity": "has its polarity reversed",
            "mean": f"moved its mean by more than {limits['mean']} of its swing, as when a preload is lost",
            "rms": f"changed by more than {limits['rms']} in RMS",
            "damage": f"changed by more than {limits['damage']} in damage",
            "extreme": f"changed an extreme by more than {limits['extreme']} of its swing",
        }
        if alarm := self.first_alarm:
            found = "; ".join(f"{quoted(names)} {texts[cause]}" for cause, names in alarm["causes"].items())
            return f"{alarm['name']}: {found}; stop and look for a crack, a loose fixture or a wrong cable"
        return (
            f"No channel of {len(self.responses)} response(s) changed by more than {limits['rms']} in RMS, "
            f"{limits['damage']} in damage, {limits['mean']} in its mean or {limits['extreme']} in an extreme, "
            "and none is reversed."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.settings,
            "residue": "repeat",
            "responses": self.responses,
            "exceeded": self.first_alarm is not None,
        }

    def tables(self) -> list[Table]:
        swing = "against the accepted response's largest swing"
        return [
            self._table("RMS against the accepted response", "rms_ratio", "rms"),
            self._table(
                f"Damage against it: slope {self.settings['slope']:g}, residue repeat", "damage_ratio", "damage"
            ),
            self._table(f"Change of the mean, {swing}", "mean_change", "mean"),
            self._table(f"The larger change of an extreme, {swing}", "extreme_change", "extreme"),
            self._table("Correlation with the accepted response", "correlation", "polarity"),
        ]

    def _table(self, title: str, key: str, cause: str) -> Table:
        names = [row["name"] for row in self.responses[0]["channels"]]
        columns = [Column("name", "Response"), *(percent(str(n), name, "z.1f") for n, name in enumerate(names))]
        rows = [
            {
                "name": response["name"],
                "exceeded": ", ".join(response["causes"].get(cause, ())),
                **{str(n): row[key] for n, row in enumerate(response["channels"])},
            }
            for response in self.responses
        ]
        return Table(title, [*columns, Column("exceeded", "Past the limit")], rows)


def watch(
    accepted: TimeHistory,
    responses: Iterable[TimeHistory],
    *,
    slope: float = DEFAULT_SLOPE,
    rms_limit: float = DEFAULT_RMS_LIMIT,
    damage_limit: float = DEFAULT_DAMAGE_LIMIT,
    mean_limit: float | None = None,
    extreme_limit: float | None = None,
) -> Trend:
    """Compare a running test's responses with the accepted one.

    Parameters
    ----------
    accepted : TimeHistory
    responses : iterable of TimeHistory
        Each holds one loop. They may start at other times and have quiet ends.
    slope : float
        Of the pseudo-damage.
    rms_limit, damage_limit : float
        The changes that raise an alarm, as shares. The RMS is taken about the mean.
    mean_limit, extreme_limit : float, optional
        The same, as shares of each channel's largest swing from its mean. An extreme's is by default 0.1, or a higher
        `rms_limit`, and the mean's half of that. Changes within the scatter from play to play do not count.

    Returns
    -------
    Trend
        A channel with reversed polarity raises an alarm too.
    """
    usual = max(rms_limit, DEFAULT_RMS_LIMIT)
    mean_limit = usual / 2 if mean_limit is None else mean_limit
    extreme_limit = usual if extreme_limit is None else extreme_limit
    limits = {
        "rms_limit": rms_limit,
        "damage_limit": damage_limit,
        "mean_limit": mean_limit,
        "extreme_limit": extreme_limit,
    }
    for key, limit in limits.items():
        flag, most = "--" + key.replace("_", "-"), _MOST_DAMAGE_LIMIT if key == "damage_limit" else _MOST_LIMIT
        require_positive(flag, limit)
        if limit > most:
            raise InputError(f"{flag} takes a share of at most {most:g}; for {limit:g} %, give {limit / 100:g}")
    data, means, rows = accepted.data, accepted.data.mean(axis=1), []
    damage = channel_damage(data, slope)
    swing = np.maximum(np.abs(data - means[:, None]).max(axis=1), _LEAST_SWING * np.abs(means))
    for number, recorded in enumerate(responses, 1):
        response = recorded.matched(accepted.names, accepted.units)
        came = resampled(response.data, response.sample_rate, accepted.sample_rate)
        in_accepted, in_response = _shared_parts(data, came)
        then, now = data[:, in_accepted], came[:, in_response]
        correlation, scatter = _likeness(then, now)
        rms = np.sqrt(ratio(_energy(came, in_response), _energy(data, in_accepted) * (damage > 0)))
        damages = ratio(channel_damage(response.data, slope), damage)
        moved = now.mean(axis=1) - then.mean(axis=1)
        highest, lowest = response.data.max(axis=1) - data.max(axis=1), response.data.min(axis=1) - data.min(axis=1)
        extreme = np.where(np.abs(highest) > np.abs(lowest), highest, lowest)
        beyond = {
            "polarity": correlation < _REVERSED,
            "mean": np.abs(moved) > np.maximum(mean_limit * swing, scatter),
            "rms": np.abs(rms - 1) > rms_limit,
            "damage": np.abs(damages - 1) > damage_limit,
            "extreme": np.abs(extreme) > np.maximum(extreme_limit * swing, 2 * scatter),
        }
        names = np.array(accepted.names)
        channels = records(
            name=names,
            rms_ratio=rms,
            damage_ratio=damages,
            mean_change=ratio(moved, swing),
            max_change=ratio(highest, swing),
            min_change=ratio(lowest, swing),
            extreme_change=ratio(extreme, swing),
            correlation=correlation,
        )
        rows.append(
            {
                "name": recorded.source or f"response {number}",
                "channels": channels,
                "exceeded": names[np.any(list(beyond.values()), axis=0) & (swing > 0)].tolist(),
                "causes": {
                    cause: found for cause, mask in beyond.items() if (found := names[mask & (swing > 0)].tolist())
                },
            }
        )
    if not rows:
        raise InputError("give at least one response to compare")
    return Trend(rows, {"slope": slope, **limits})


def _energy(data: Array, shared: slice) -> Array:
    """The ends count about their own means, so that a longer rest at the preload adds nothing."""
    parts = np.split(data, [shared.start, shared.stop], axis=1)
    return np.sum([part.var(axis=1) * part.shape[1] for part in parts if part.size], axis=0)


def _shared_parts(first: Array, second: Array) -> tuple[slice, slice]:
    """The part that two recordings share, or their beginnings if that is little.

    A channel counts with either sign. But a sine is also its own negative half a period later, so among lags that fit
    nearly as well as the best, the one with the fewest reversals is taken.
    """
    length = fast_length(first.shape[1] + second.shape[1])
    squared, signed = np.zeros(length), np.zeros(length)
    for own, other in zip(first, second, strict=True):
        if np.ptp(own) and np.ptp(other):
            own, other = ((values - values.mean()) / (values.std() * np.sqrt(len(values))) for values in (own, other))
            correlation = irfft(rfft(other, length) * rfft(own, length).conj(), length)
            squared, signed = squared + correlation**2, signed + correlation
    place = int(np.argmax(np.where(squared >= _NEARLY_BEST * squared.max(), signed, -np.inf)))
    lag = place if place < second.shape[1] else place - length
    start, stop = max(0, -lag), min(first.shape[1], second.shape[1] - lag)
    shortest = min(first.shape[1], second.shape[1])
    if 3 * (stop - start) < shortest:
        return slice(0, shortest), slice(0, shortest)
    return slice(start, stop), slice(start + lag, stop + lag)


def _likeness(then: Array, now: Array) -> tuple[Array, Array]:
    """Each channel's correlation, and the usual size of what a gain does not explain."""
    then, now = (values - values.mean(axis=1, keepdims=True) for values in (then, now))
    shared, own, other = (np.sum(a * b, axis=1) for a, b in ((then, now), (then, then), (now, now)))
    rest = now - np.nan_to_num(ratio(shared, own))[:, None] * then
    deviation = np.abs(rest - np.median(rest, axis=1, keepdims=True))
    return ratio(shared, np.sqrt(own * other)), _RMS_PER_MEDIAN * np.median(deviation, axis=1)
