"""Watching a running test: a series of responses against the accepted one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError, quoted, require_positive
from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE
from rigdrive.signals.history import TimeHistory
from rigdrive.tables import Column, Table, percent, records

DEFAULT_RMS_LIMIT, DEFAULT_DAMAGE_LIMIT = 0.1, 0.5


@dataclass(frozen=True)
class Trend:
    """`responses` has, for each in its order, the channels' `rms_ratio` and `damage_ratio`, and those `exceeded`."""

    responses: list[dict[str, Any]]
    settings: dict[str, float]

    @property
    def first_alarm(self) -> dict[str, Any] | None:
        return next((response for response in self.responses if response["exceeded"]), None)

    def verdict(self) -> str:
        limits = f"{self.settings['rms_limit']:.0%} in RMS or {self.settings['damage_limit']:.0%} in damage"
        if alarm := self.first_alarm:
            return (
                f"{alarm['name']}: channel(s) {quoted(alarm['exceeded'])} changed by more than {limits}; "
                "stop and look for a crack or a loose fixture"
            )
        return f"No channel of {len(self.responses)} response(s) changed by more than {limits}."

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.settings,
            "residue": "repeat",
            "responses": self.responses,
            "exceeded": self.first_alarm is not None,
        }

    def tables(self) -> list[Table]:
        names = [row["name"] for row in self.responses[0]["channels"]]
        columns = [
            Column("name", "Response"),
            *(percent(str(n), name) for n, name in enumerate(names)),
            Column("exceeded", "Past a limit"),
        ]
        titles = {
            "rms_ratio": "RMS against the accepted response",
            "damage_ratio": f"Damage against it: slope {self.settings['slope']:g}, residue repeat",
        }
        return [
            Table(
                title,
                columns,
                [
                    {
                        "name": response["name"],
                        "exceeded": ", ".join(response["exceeded"]),
                        **{str(n): row[key] for n, row in enumerate(response["channels"])},
                    }
                    for response in self.responses
                ],
            )
            for key, title in titles.items()
        ]


def watch(
    accepted: TimeHistory, responses: Iterable[TimeHistory], *, slope: float = DEFAULT_SLOPE,
    rms_limit: float = DEFAULT_RMS_LIMIT, damage_limit: float = DEFAULT_DAMAGE_LIMIT,
) -> Trend:  # fmt: skip
    """Each response is one loop.

    RMS is taken about the mean and over the accepted length, so quiet ends do not count.
    """
    require_positive("--rms-limit", rms_limit)
    require_positive("--damage-limit", damage_limit)
    damage, size, rows = (
        channel_damage(accepted.data, slope),
        accepted.data.std(axis=1) * np.sqrt(accepted.duration),
        [],
    )
    for number, recorded in enumerate(responses, 1):
        response = recorded.matched(accepted.names, accepted.units)
        rms = ratio(response.data.std(axis=1) * np.sqrt(response.duration), size * (damage > 0))
        damages = ratio(channel_damage(response.data, slope), damage)
        beyond = (np.abs(rms - 1) > rms_limit) | (np.abs(damages - 1) > damage_limit)
        channels = records(name=accepted.names, rms_ratio=rms, damage_ratio=damages)
        rows.append(
            {
                "name": recorded.source or f"response {number}",
                "channels": channels,
                "exceeded": np.array(accepted.names)[beyond].tolist(),
            }
        )
    if not rows:
        raise InputError("give at least one response to compare")
    return Trend(rows, {"slope": slope, "rms_limit": rms_limit, "damage_limit": damage_limit})
