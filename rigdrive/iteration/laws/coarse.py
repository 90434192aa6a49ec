"""The drive's time axis at the lowest rate that the band allows, where the adaptive law does its many transforms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.identification.smoothing import without_scatter
from rigdrive.iteration.laws.plays import Played
from rigdrive.signals.band import FAST, HIGH_SKIRT, band_weight, smooth_step
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array

_RATE_OVER_BAND = 3.2
_STROKES_PER_TARGET_RMS = 1.5
_KNOTS_PER_REACH = 12
_BLOCK = 256
_SKIRT_LEAK = 0.6
_SHARPENINGS = 4
# Peaks and contacts lie between the samples, and are sought at this many times the rate.
FINE = 3
# "Local" means this many periods of the band's top frequency.
_LOCAL_PERIODS = 2.0


class Coarse:
    """Single-precision signals and their in-band lines. Drives and responses are divided by the plant's scales.

    `forward` is the FRF H and `inverse` is H⁺, with a matrix for each line. `band` says how far each line lies in each
    response's band, and `weights` how much its error counts. `strokes` is each drive's room from rest.

    Transforms are circular here. That joins only the quiet lead-out to the quiet lead-in, and the rig's answer,
    not this model's, has the last word.
    """

    def __init__(self, plant: Plant, samples: int | None = None) -> None:
        self.plant, self._samples = plant, samples or plant.samples
        # Records of any length get the same rate, so that one network can learn from them all.
        blocks = fast_length(-(-self._samples // _BLOCK))
        kept = min(_BLOCK, fast_length(round(_BLOCK * _RATE_OVER_BAND * plant.band[1] / plant.rate + 0.4)))
        self._length, self.length, self.rate = blocks * _BLOCK, blocks * kept, plant.rate * kept / _BLOCK
        frequency = np.fft.rfftfreq(self._length, 1 / plant.rate)[: self.length // 2]
        self.frequency = frequency[frequency < HIGH_SKIRT * plant.band[1]]
        self.band = np.array([band_weight(self.frequency, band) for band in plant.bands], np.float32)
        # The inverse fades on the band's skirts as well. With both fading fully, errors there would be free, and stay.
        self.weights = (np.sqrt(self.band) * (plant.weights / plant.weights.max())[:, None]).astype(np.float32)
        drive_bands = band_weight(self.frequency, plant.band) * plant.inverse_lines.drive_weights(self.frequency).T
        self._drive_bands = np.sqrt(drive_bands.astype(np.float32))
        limits = np.array([np.subtract(channel.travel_limits, channel.rest) for channel in plant.profile.drive])
        self.strokes = np.abs(limits).min(axis=1) / plant.drive_scales

        frf, scaling = without_scatter(plant.frf), plant.drive_scales / plant.scales[:, None]
        top = self.frequency[-1]
        knots = np.linspace(0, top, int(_KNOTS_PER_REACH * top * frf.reach / plant.rate) + 64)
        inverse = replace(plant.inverse_lines, frf=frf).at(knots) / scaling.T
        self.forward, self.inverse = self._between(knots, frf.at(knots) * scaling), self._between(knots, inverse)
        self._seen = self._seen_part() if plant.band[0] == 0 else None
        half_travels = np.ptp(limits, axis=1) / 2 / plant.drive_scales
        appetite = (np.linalg.norm(inverse, axis=2) / half_travels).max(axis=1) / _STROKES_PER_TARGET_RMS
        self._appetite = np.interp(self.frequency, knots, appetite).astype(np.float32)

    def pace(self, gentleness: float) -> Array:
        """Under 1 for the lines on which a little response takes all the stroke, as slow motion on a poster does."""
        return 1 / np.sqrt(1 + (gentleness * self._appetite) ** 2)

    def without_outer_skirt(self, drive: Array) -> Array:
        """drive · (1 − 0.6 · (1 − w)⁸), where w is the weight on the band's upper skirt.

        An error there counts so little that what an early step left would stay for good, as a faint tone.
        """
        outside = smooth_step(self.frequency, self.plant.band[1], HIGH_SKIRT * self.plant.band[1])
        return drive * (1 - _SKIRT_LEAK * outside**8).astype(np.float32)

    def _seen_part(self) -> Array:
        """For the slow lines, the matrices that leave of a drive what the responses see."""
        fast = self._fast_share()[:, None, None]
        count = len(fast)
        seen = self.inverse[:count] @ self.forward[:count]
        return (seen + fast * (np.eye(seen.shape[1]) - seen)).astype(np.complex64)

    def playable(self, lines: Array) -> Array:
        """The lines of a drive inside each actuator's band, and without slow motion that no response sees."""
        lines = lines * self._drive_bands
        if self._seen is not None:
            lines[:, : len(self._seen)] = times(self._seen, lines[:, : len(self._seen)])
        return lines

    def reachable(self, error: Array) -> Array:
        """(1 − (1 − H H⁺)⁴) · error on the slow lines, which drops what no drive can change.

        The solver would chase such a level with whatever its models get wrong, and wind the drive up.
        """
        if self._seen is None:
            return error
        count = len(self._seen)
        left = error[:, :count]
        for _ in range(_SHARPENINGS):
            left = left - times(self.forward[:count], times(self.inverse[:count], left))
        return np.hstack([error[:, :count] - left * (1 - self._fast_share()), error[:, count:]])

    def _fast_share(self) -> Array:
        """For each slow line, how far it counts as fast. That rises to 1 where the slow lines end."""
        edge = max(FAST, *(low for low, _ in self.plant.bands))
        return smooth_step(self.frequency[self.frequency < 2 * edge], edge, 2 * edge).astype(np.float32)

    def _between(self, knots: Array, matrices: Array) -> Array:
        place = np.minimum(self.frequency / knots[1], len(knots) - 1.000001)
        below, single = place.astype(int), matrices.astype(np.complex64)
        result = np.diff(single, axis=0)[below]
        result *= (place - below).astype(np.float32)[:, None, None]
        result += single[below]
        return result

    def reduced(self, data: Array, scales: Array) -> Array:
        """The lines of signals at the rig's rate."""
        scaled = data * (self.length / self._length / scales)[:, None]
        return rfft(scaled.astype(np.float32), self._length, len(self.frequency))

    def seen(self, play: Played) -> "Seen":
        plant = self.plant
        return Seen(self, self.reduced(play.drive, plant.drive_scales), self.reduced(play.response, plant.scales))

    def restored(self, lines: Array, scales: Array) -> Array:
        return irfft(lines, self._length, self._samples) * (self._length / self.length * scales)[:, None]

    def at_rig_rate(self, values: Array) -> Array:
        """Values for each moment, joined by straight lines."""
        places = np.arange(self._samples) * (self.length / self._length)
        return np.array([np.interp(places, np.arange(self.length), row) for row in np.atleast_2d(values)])

    def at_own_rate(self, values: Array) -> Array:
        """The same the other way, for rows of values that change slowly."""
        places = np.arange(self.length) * (self._length / self.length)
        return np.array([np.interp(places, np.arange(len(row)), row) for row in values], np.float32)

    def lines(self, signals: Array) -> Array:
        return rfft(signals.astype(np.float32, copy=False), self.length, len(self.frequency))

    def signals(self, lines: Array) -> Array:
        return irfft(lines.astype(np.complex64, copy=False), self.length)

    def fine_lines(self, signals: Array) -> Array:
        return rfft(signals.astype(np.float32, copy=False), FINE * self.length, len(self.frequency)) / FINE

    def fine_signals(self, lines: Array) -> Array:
        return FINE * irfft(lines.astype(np.complex64, copy=False), FINE * self.length)

    def weighted(self, lines: Array) -> Array:
        """Responses or their errors as signals, each as far as it counts."""
        return self.signals(self.weights * lines)

    def derivative(self, order: int) -> Array:
        return ((2j * np.pi * self.frequency) ** order).astype(np.complex64)

    def local(self, values: Array, width: float = 1.0) -> Array:
        """A local mean along the last axis."""
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(values, width * self.local_samples, truncate=3)

    @property
    def local_samples(self) -> float:
        return _LOCAL_PERIODS / self.plant.profile.band[1] * self.rate


@dataclass(frozen=True)
class Seen:
    """The lines of a play on its `grid`."""

    grid: Coarse
    drive: Array
    response: Array

    @cached_property
    def travel(self) -> Array:
        return self.grid.signals(self.drive)

    @property
    def residual(self) -> Array:
        """What the FRF leaves unexplained: y − H u."""
        return self.response - times(self.grid.forward, self.drive)

    def at_rest(self) -> "Seen":
        return Seen(self.grid, np.zeros_like(self.drive), np.zeros_like(self.response))


def times(matrices: Array, lines: Array) -> Array:
    return (matrices @ np.ascontiguousarray(lines.T)[:, :, None])[:, :, 0].T


def adjoint_times(matrices: Array, lines: Array) -> Array:
    return (np.ascontiguousarray(lines.T.conj())[:, None, :] @ matrices)[:, 0].T.conj()
