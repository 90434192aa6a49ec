"""The drive's time axis at the lowest rate that the band allows, where the adaptive law does its many transforms."""

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.signals.band import FAST, HIGH_SKIRT, band_weight, smooth_step
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array

_RATE_OVER_BAND = 3.2
_STROKES_PER_TARGET_RMS = 1.5
_KNOTS_PER_REACH = 12


class Coarse:
    """Single-precision signals and their in-band lines. Drives and responses are divided by the plant's scales.

    Transforms are circular here. That joins only the quiet lead-out to the quiet lead-in, and the rig's answer,
    not this model's, has the last word.
    """

    def __init__(self, plant: Plant, gentleness: float) -> None:
        self._samples, self._length = plant.samples, fast_length(plant.samples)
        self.length = min(self._length, fast_length(int(self._length * _RATE_OVER_BAND * plant.band[1] / plant.rate)))
        self.rate = plant.rate * self.length / self._length
        frequency = np.fft.rfftfreq(self._length, 1 / plant.rate)[: self.length // 2]
        self.frequency = frequency[frequency < HIGH_SKIRT * plant.band[1]]
        self.band = np.array([band_weight(self.frequency, band) for band in plant.bands], np.float32)
        drive_bands = band_weight(self.frequency, plant.band) * plant.inverse_lines.drive_weights(self.frequency).T
        self._drive_bands = np.sqrt(drive_bands.astype(np.float32))
        scaling = plant.drive_scales / plant.scales[:, None]
        knots = np.linspace(
            0, self.frequency[-1], int(_KNOTS_PER_REACH * self.frequency[-1] * plant.frf.reach / plant.rate) + 64
        )
        self.forward = self._between(knots, plant.frf.at(knots) * scaling)
        inverse = plant.inverse_lines.at(knots) / scaling.T
        self._seen = self._seen_part(plant, self._between(knots, inverse)) if plant.band[0] == 0 else None
        # Lines on which a little response takes all the stroke, as slow motion on a poster does, are approached gently.
        strokes = np.array([np.ptp(channel.travel_limits) / 2 for channel in plant.profile.drive]) / plant.drive_scales
        appetite = (np.linalg.norm(inverse, axis=2) / strokes).max(axis=1) / _STROKES_PER_TARGET_RMS
        self.inverse = self._between(knots, inverse / np.sqrt(1 + (gentleness * appetite) ** 2)[:, None, None])

    def _seen_part(self, plant: Plant, inverse: Array) -> Array:
        """For the slow lines, the matrices that leave of a drive what the responses see."""
        edge = max(FAST, *(low for low, _ in plant.bands))
        count = int(np.searchsorted(self.frequency, 2 * edge))
        fast = smooth_step(self.frequency[:count], edge, 2 * edge)[:, None, None]
        seen = inverse[:count] @ self.forward[:count]
        return (seen + fast * (np.eye(seen.shape[1]) - seen)).astype(np.complex64)

    def playable(self, lines: Array) -> Array:
        """The lines of a drive inside each actuator's band, and without slow motion that no response sees."""
        lines = lines * self._drive_bands
        if self._seen is not None:
            lines[:, : len(self._seen)] = times(self._seen, lines[:, : len(self._seen)])
        return lines

    def _between(self, knots: Array, matrices: Array) -> Array:
        place = np.minimum(self.frequency / knots[1], len(knots) - 1.000001)
        below, single = place.astype(int), matrices.astype(np.complex64)
        result = np.diff(single, axis=0)[below]
        result *= (place - below).astype(np.float32)[:, None, None]
        result += single[below]
        return result

    def reduced(self, data: Array, scales: Array) -> Array:
        spectrum = rfft(
            (data * (self.length / self._length / scales)[:, None]).astype(np.float32), self._length, self.length // 2
        )
        return irfft(spectrum, self.length)

    def restored(self, lines: Array, scales: Array) -> Array:
        return irfft(lines, self._length, self._samples) * (self._length / self.length * scales)[:, None]

    def lines(self, signals: Array) -> Array:
        return rfft(signals.astype(np.float32, copy=False), self.length, len(self.frequency))

    def signals(self, lines: Array) -> Array:
        return irfft(lines.astype(np.complex64, copy=False), self.length)

    def smoothed(self, values: Array, seconds: float) -> Array:
        """A local mean along the last axis."""
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(values, seconds * self.rate, truncate=3)


def times(matrices: Array, lines: Array) -> Array:
    return (matrices @ np.ascontiguousarray(lines.T)[:, :, None])[:, :, 0].T


def adjoint_times(matrices: Array, lines: Array) -> Array:
    return (np.ascontiguousarray(lines.T.conj())[:, None, :] @ matrices)[:, 0].T.conj()
