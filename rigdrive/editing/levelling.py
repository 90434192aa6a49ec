"""Taking out what joins add outside a rig's band.

A join ends one swing early and starts another late. What is left of the two does not cancel, and that area is slow
content which the rig cannot play. It is taken off again in the calm moments nearby, where no damage is done.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.signals.band import FAST, Band, dips, smooth_step
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array

# Shares of a channel's RMS: what joins may add outside the band, and what levelling aims to leave.
MOST_OUTSIDE, _AIM = 0.02, 0.016
# This part of the aim is left to the solver, and the rest is not asked of it.
_SOLVER_SHARE = 0.3
# The filter that finds what is outside fades this far into the band.
_LOW_EDGE, _HIGH_EDGE = 1.04, 0.97
# This share of the moments counts as calm. Beyond, a moment's part in the correction falls with its load to the sixth.
_CALM_SHARE, _CALM_IF_ROUGH = 0.4, 0.8
_CALM_PERIODS = 0.2
_SOLVER_STEPS, _POINTS_PER_PERIOD = 60, 8
_ROUNDS = 4

Render = Callable[[Array], Array]


def _outside(frequency: Array, band: Band) -> Array:
    low, high = band
    below = 1 - smooth_step(frequency, low, _LOW_EDGE * low) if low else 0
    return np.maximum(below, smooth_step(frequency, _HIGH_EDGE * high, high))


def _outside_part(values: Array, sample_rate: float, band: Band) -> Array:
    """Of the record as a loop, so that one without cuts has nothing to be levelled."""
    samples = len(values)
    return irfft(rfft(values, samples) * _outside(np.fft.rfftfreq(samples, 1 / sample_rate), band), samples)


@dataclass(frozen=True, eq=False)
class Leveller:
    """For the `rows` of one record that have `bands`: the part `inside` each band, and the `rim` of that part."""

    rows: Sequence[int]
    bands: Sequence[Band]
    sample_rate: float
    inside: Array
    rim: Array
    extremes: Array
    steepest: Array
    protected: Array

    @classmethod
    def of(
        cls, data: Array, sample_rate: float, bands: Sequence[Band | None], usable: Array, protected: Array
    ) -> "Leveller":
        """`bands` has one entry for each channel. `usable` and `protected` are masks over the samples."""
        rows = [row for row, band in enumerate(bands) if band and np.ptp(data[row, usable]) > 0]
        own = [band for row in rows if (band := bands[row])]
        inside, rim = np.zeros((2, len(rows), data.shape[1]))
        for number, (row, band) in enumerate(zip(rows, own, strict=True)):
            values = data[row, usable] - data[row, usable].mean()
            values -= _outside_part(values, sample_rate, band)
            inside[number, usable], rim[number, usable] = values, _outside_part(values, sample_rate, band)
        extremes = np.array([(data[row, usable].min(), data[row, usable].max()) for row in rows])
        steepest = np.array([np.abs(np.diff(data[row, usable])).max() for row in rows])
        return cls(rows, own, sample_rate, inside, rim, extremes, steepest, protected)

    def levelled(self, edited: Array, render: Render, aim: float = _AIM) -> tuple[Array, Array]:
        """Level the record as `render` has cut it. Extremes and protected samples stay exact.

        Also returns, for each of `rows`, the share of its RMS that joins still add outside the band.
        """
        samples, shares = edited.shape[1], np.zeros(len(self.rows))
        if not self.rows:
            return edited, shares
        frequency = np.fft.rfftfreq(samples, 1 / self.sample_rate)
        inside, rim, edited = render(self.inside), render(self.rim), edited.copy()
        reach = max(1, round(_CALM_PERIODS * self.sample_rate / max(high for _, high in self.bands)))
        slowest = min((low for low, _ in self.bands if low), default=FAST)
        calm = _calm(inside, reach, max(1, round(self.sample_rate / slowest)))
        free = render(self.protected[None].astype(float))[0] < 1
        for number, (row, band) in enumerate(zip(self.rows, self.bands, strict=True)):
            outside, allowed = _outside(frequency, band), aim * inside[number].std()
            added = outside * rfft(inside[number], samples) - (outside > 0) * rfft(rim[number], samples)
            if _rms(added, samples) > allowed > 0:
                values, is_low = edited[row].copy(), frequency < _LOW_EDGE * band[0]
                movable = free & (values > self.extremes[number, 0]) & (values < self.extremes[number, 1])
                open_to_change = dips(1.0 * movable, reach) * movable
                for _ in range(_ROUNDS):
                    change = _correction(added, outside, is_low, calm, open_to_change, allowed)
                    gain = self._gain_within_the_record(number, values, change, reach)
                    left = added + outside * rfft(gain * change, samples)
                    if _rms(left, samples) <= allowed:
                        break
                    open_to_change *= gain
                edited[row], added = np.clip(values + gain * change, *self.extremes[number]), left
            shares[number] = _rms(added, samples) / (edited[row].std() or 1.0)
        return edited, shares

    def _gain_within_the_record(self, number: int, values: Array, change: Array, reach: int) -> Array:
        """The smooth share of the change that makes no new extreme and no steeper step."""
        low, high = self.extremes[number]
        room = np.where(change > 0, high - values, values - low)
        gain = dips(np.divide(room, np.abs(change), out=np.ones(len(room)), where=np.abs(change) > room), reach)
        steepest = np.maximum(np.abs(values - np.roll(values, 1)), self.steepest[number]) * (1 + 1e-9)
        for widening in range(1, _ROUNDS + 1):
            levelled = values + gain * change
            steep = np.abs(levelled - np.roll(levelled, 1)) > steepest
            if not steep.any():
                break
            gain *= dips(1.0 - (steep | np.roll(steep, -1)), widening * reach)
        return gain


def _calm(signals: Array, reach: int, surroundings: int) -> Array:
    """Near 1 where no combination of the channels is large, and near 0 at the peaks of any."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

    scaled = signals / np.maximum(signals.std(axis=1, keepdims=True), 1e-300)
    variances, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    power = np.sum(((axes / np.sqrt(np.maximum(variances, 1e-4))).T @ scaled) ** 2, axis=0)
    power = gaussian_filter1d(maximum_filter1d(power, 2 * reach + 1), reach / 2)
    # A rough stretch counts by its own level, or its few calm moments would get spikes.
    usual = np.maximum(np.quantile(power, _CALM_SHARE), _CALM_IF_ROUGH * uniform_filter1d(power, surroundings))
    return 1 / (1 + (power / (usual + 1e-3 * power.mean() + 1e-300)) ** 3)


def _correction(
    added: Array, outside: Array, is_low: Array, calm: Array, open_to_change: Array, allowed: float
) -> Array:
    """The change that cancels the spectrum `added`, but for an RMS of about `allowed`."""
    samples, lines = len(calm), int(is_low.sum())
    wanted = added * (1 - (1 - _SOLVER_SHARE) * allowed / _rms(added, samples))
    slow, share = np.zeros(samples), calm * open_to_change
    if lines:
        slow = share * irfft(_slow_source(wanted[:lines], outside[:lines], share, _SOLVER_SHARE * allowed), samples)
    # What lies above the band is brief, and is taken out where it is.
    above = (wanted - outside * rfft(slow, samples)) * ~is_low
    return -slow - open_to_change * irfft(above, samples)


def _rms(spectrum: Array, samples: int) -> float:
    return float(np.sqrt(2 * np.sum(np.abs(spectrum) ** 2) - abs(spectrum[0]) ** 2) / samples)


def _slow_source(wanted: Array, weights: Array, calm: Array, allowed: float) -> Array:
    """The slow lines s for which `calm` times s has nearly the `wanted` lines, by conjugate gradients.

    Of all changes with those lines, that product has the least power where it is not calm.
    """
    samples, lines = len(calm), len(wanted)
    length = min(fast_length(_POINTS_PER_PERIOD * lines), samples)
    coarse_calm = irfft(rfft(calm, samples, length // 2), length) * length / samples

    def effect(source: Array) -> Array:
        return weights * rfft(coarse_calm * irfft(weights * source, length), length, lines)

    def dot(first: Array, second: Array) -> float:
        return float(2 * np.vdot(first, second).real - (first[0] * second[0]).real)

    source, missing, direction = np.zeros_like(wanted), wanted, wanted
    for _ in range(_SOLVER_STEPS):
        answer = effect(direction) + 1e-3 * direction
        if _rms(missing, samples) <= allowed or dot(direction, answer) <= 0:
            break
        step, before = dot(missing, missing) / dot(direction, answer), missing
        source, missing = source + step * direction, missing - step * answer
        direction = missing + dot(missing, missing) / dot(before, before) * direction
    return weights * source
