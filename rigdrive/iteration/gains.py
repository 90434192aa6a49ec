"""A sensor's gain that differs from the others', or from the last play's. The law would make up for it in real load."""

from dataclasses import dataclass

import numpy as np

from rigdrive.identification.alignment import unit_rows
from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.plays import Played
from rigdrive.rigs.faults import WINDOW_SECONDS, Fault, active, by_sample, levels
from rigdrive.signals.history import Array

# A gain is a fault when its logarithm passes one of these, plus the share of misfit that no gain explains.
_FROM_FRF, _FROM_LAST_PLAY, _ALL_FROM_LAST_PLAY = 0.15, 0.05, 0.12
_WITHIN_A_PLAY = 0.15
_BURST = 1.5
# A level is unfamiliar beyond this many times the noise's, unless it is within this share of the last play's.
_FAR_LEVEL, _SAME_LEVEL = 3.0, 0.03
_REMEDY = "check the amplifier and its calibration, as the next drive would make up for it with real load"


def without_bursts(came: Array, wanted: Array, plant: Plant) -> Array:
    """A specimen that hits its stop rattles far more than predicted. Turn that down, as it is no fault of a sensor."""
    from scipy.ndimage import uniform_filter1d

    came_levels, wanted_levels = levels(came, plant.rate), levels(wanted, plant.rate)
    gains = np.ones(came_levels.shape)
    for row, due in enumerate(active(wanted_levels)):
        if due.any():
            usual = np.quantile(came_levels[row, due] / wanted_levels[row, due], 0.4) * wanted_levels[row]
            bursts = came_levels[row] > _BURST * usual
            gains[row, bursts] = usual[bursts] / came_levels[row, bursts]
    # On a plateau the sensor's noise is a burst too, but the level under it must stay.
    level = uniform_filter1d(came, round(WINDOW_SECONDS * plant.rate) | 1) * plant.absolute[:, None]
    return level + (came - level) * by_sample(gains, came.shape[1])


def familiar(expected: Array, plant: Plant, before: Played | None) -> Array:
    """The samples at levels that the noise or the last play has shown. At others the specimen has a gain of its own."""
    from scipy.ndimage import uniform_filter1d

    if not plant.has_levels:
        return np.ones(expected.shape[1], bool)
    width, last = round(WINDOW_SECONDS * plant.rate) | 1, before.response if before else np.zeros_like(expected)
    level, step = (np.abs(uniform_filter1d(signal[plant.absolute], width)) for signal in (expected, expected - last))
    in_noise = np.linalg.norm(plant.frf.matrix[0, plant.absolute] * plant.noise_rms, axis=1, keepdims=True)
    return np.asarray(((level <= _FAR_LEVEL * in_noise) | (step <= _SAME_LEVEL * level)).all(axis=0))


def _agreed(first: Array, second: Array) -> Array:
    """The one that is nearer to zero, or zero if they differ in sign."""
    return np.median([first, second, np.zeros_like(first)], axis=0)


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300))


@dataclass(frozen=True)
class Fit:
    """For each channel, the `gain` by least squares, the ratio of `size`, and the share of `misfit` that remains."""

    gain: Array
    size: Array
    misfit: Array

    @classmethod
    def of(cls, came: Array, wanted: Array) -> "Fit":
        likeness = np.sum(unit_rows(came) * unit_rows(wanted), axis=1)
        size = came.std(axis=1) / np.maximum(wanted.std(axis=1), 1e-300)
        return cls(size * likeness, size, np.sqrt(np.maximum(1 - likeness**2, 0)))

    @property
    def log_gain(self) -> Array:
        """Noise raises the size and lowers the gain, so only what both say counts."""
        return _agreed(_log(self.gain), _log(self.size))


def gain_faults(fit: Fit, rows: Array, plant: Plant, now: Played, before: Played | None) -> list[Fault]:
    """`fit` is that of the play `now` to its prediction, and `rows` are the channels on which it can be trusted."""
    names, log_gain = plant.profile.response_names, fit.log_gain
    if not (np.abs(log_gain) > _FROM_LAST_PLAY + fit.misfit)[rows].any():
        return []
    least, least_for_all, reference = _FROM_FRF, _FROM_FRF, "the FRF predicts"
    if before:
        least, least_for_all, reference = _FROM_LAST_PLAY, _ALL_FROM_LAST_PLAY, "in the last play"
        # With a wrong FRF every step misses its prediction alike, so the gain against the FRF must have changed too.
        log_gain = _agreed(log_gain, _log(_gain_by_frf(now, plant)) - _log(_gain_by_frf(before, plant)))
    faults = []
    for row in rows if len(rows) > 1 else ():
        from_others = log_gain[row] - np.median(log_gain[rows[rows != row]])
        if abs(_agreed(log_gain[row], from_others)) > least + fit.misfit[row]:
            text = f"channel '{names[row]}' reads {fit.gain[row]:.2f} times as much as {reference}, unlike the others"
            faults.append(Fault("gain", names[row], f"{text}; {_REMEDY}"))
    if faults or abs(np.median(log_gain[rows])) <= least_for_all + np.median(fit.misfit[rows]):
        return faults
    subject = "every channel" if len(rows) > 1 else f"channel '{names[rows[0]]}'"
    text = f"{subject} reads about {np.median(fit.gain[rows]):.2f} times as much as {reference}"
    # Before a second play, a specimen that is stiffer at this level looks the same.
    return [Fault("gain", "", f"{text}; unless the controller's span was changed, {_REMEDY}", before is not None)]


def gain_steps(came: Array, wanted: Array, names: Array) -> list[Fault]:
    """Channels whose gain is another in the last fifth of the play, by its energy, than in the first."""
    faults = []
    for name, own, due in zip(names.tolist(), came, wanted, strict=True):
        energy = np.cumsum(due**2)
        early, late = np.searchsorted(energy, [0.2 * energy[-1], 0.8 * energy[-1]])
        first, last = (
            Fit.of(own[None, part], due[None, part]) for part in (slice(0, early + 2), slice(late - 1, None))
        )
        if abs(last.log_gain - first.log_gain)[0] > _WITHIN_A_PLAY + 2 * (first.misfit + last.misfit)[0]:
            text = f"channel '{name}' changes its gain during the play, from {first.gain[0]:.2f} to {last.gain[0]:.2f}"
            faults.append(Fault("gain", name, f"{text}; look for a crack, and {_REMEDY}"))
    return faults


def _gain_by_frf(play: Played, plant: Plant) -> Array:
    came, linear = (plant.in_band(signal)[:, plant.moving] for signal in (play.response, plant.forward(play.drive)))
    return Fit.of(without_bursts(came, linear, plant), linear).gain
