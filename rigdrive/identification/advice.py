"""What an FRF's coherence, condition and prediction error mean for the iteration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import quoted
from rigdrive.identification.frf import FRF
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array
from rigdrive.tables import CHANNEL, UNIT, Column, Table, percent

USABLE_COHERENCE = 0.7
_USABLE_CONDITION = 100.0
_POOR_PREDICTION = 0.3


@dataclass(frozen=True)
class Assessment:
    """`usable_band` is the widest run of lines on which every channel is coherent and the matrix can be inverted."""

    frf: FRF
    channels: list[dict[str, Any]]
    usable_band: tuple[float, float] | None
    highest_condition: float
    advice: list[str]

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "frf"}
        return {"drives": self.frf.drive_names, "lines": len(self.frf.frequency), **self.frf.settings, **own}

    def tables(self) -> list[Table]:
        settings, spacing = self.frf.settings, self.frf.frequency[1] - self.frf.frequency[0]
        title = f"FRF: {settings.get('estimator', 'imported').upper()}, lines {spacing:.3g} Hz apart"
        title += f", {settings['averages']:.0f} averages" if settings.get("averages") else ""
        columns = [
            Column("median_coherence", "Median coherence", style=".3f"),
            Column("lowest_coherence", "Lowest", style=".3f"),
        ]
        columns += [Column("usable_from", "Coherent from", "Hz"), Column("usable_to", "to", "Hz")]
        return [
            Table(title, [CHANNEL, UNIT, *columns, percent("prediction_error", "Error on unseen data")], self.channels)
        ]


def _widest(frequency: Array, good: Array) -> tuple[float, float] | None:
    runs = runs_of(good)
    if not len(runs):
        return None
    start, stop = runs[np.argmax(runs[:, 1] - runs[:, 0])]
    return float(frequency[start]), float(frequency[stop - 1])


def unrelated_responses(frf: FRF) -> list[str]:
    return np.array(frf.response_names)[frf.usual_coherence(frf.settings.get("band")) < frf.least_coherence].tolist()


def assess(frf: FRF) -> Assessment:
    """Judge an FRF inside the band that it was identified for."""
    from scipy.ndimage import median_filter

    lines = frf.lines_in(frf.settings.get("band"))
    frequency, coherence, condition = frf.frequency[lines], frf.coherence[lines], frf.condition[lines]
    # One weak line, as at an antiresonance, does not end a band.
    coherent = median_filter(coherence, (7, 1), mode="nearest") >= USABLE_COHERENCE
    own = frf.in_own_bands("response")[lines]
    own[:, ~own.any(axis=0)] = True
    invertible = median_filter(condition, 7, mode="nearest") <= _USABLE_CONDITION
    errors, rows = frf.settings.get("prediction_error") or {}, []
    for row, (name, unit) in enumerate(zip(frf.response_names, frf.response_units, strict=True)):
        low, high = _widest(frequency, (coherent & own)[:, row]) or (None, None)
        rows.append(
            {
                "name": name,
                "unit": unit,
                "median_coherence": float(np.median(coherence[own[:, row], row])),
                "lowest_coherence": float(coherence[own[:, row], row].min()),
                "usable_from": low,
                "usable_to": high,
                "prediction_error": errors.get(name),
            }
        )
    coherent |= ~own
    usable, whole = (
        _widest(frequency, coherent.all(axis=1) & invertible),
        f"{frequency[0]:.3g} to {frequency[-1]:.3g} Hz",
    )
    if usable == (frequency[0], frequency[-1]):
        advice = [f"The FRF is usable over the whole band, {whole}."]
    else:
        advice = [
            f"The FRF is sound from {usable[0]:.3g} to {usable[1]:.3g} Hz, of {whole}."
            if usable
            else f"No part of {whole} is sound on all channels."
        ]
    if dead := unrelated_responses(frf):
        advice.append(f"{quoted(dead)} follow(s) no drive, as if dead. Check the sensor and its cable.")
    coherent_channels = zip(frf.response_names, coherent.all(axis=0), strict=True)
    if weak := [name for name, good in coherent_channels if not good and name not in dead]:
        advice.append(
            f"Coherence falls under {USABLE_COHERENCE:g} on {quoted(weak)}, from noise or a nonlinear specimen. "
            "Expect slower "
            "convergence there; excite those frequencies more strongly or for longer, or narrow the channel's band."
        )
    if not invertible.all():
        advice.append(
            f"Near {frequency[condition.argmax()]:.3g} Hz the actuators cannot move the responses independently "
            "(condition number "
            f"{condition.max():.0f}). The inverse holds back there; another sensor, "
            "or a monitor in place of a controlled channel, may help."
        )
    if poor := [name for name, error in errors.items() if error > _POOR_PREDICTION and name not in dead]:
        advice.append(
            f"The FRF predicts {quoted(poor)} poorly. Look for play in the fixture, "
            "and identify at the target's level with `noise --target`."
        )
    return Assessment(frf, rows, usable, float(condition.max()), advice)
