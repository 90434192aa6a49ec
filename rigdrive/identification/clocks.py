"""A recorder with its own clock starts between the drive's samples, and runs a little fast or slow."""

from dataclasses import dataclass

import numpy as np

from rigdrive.identification.alignment import peak_near, shifted, whitened
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array
from rigdrive.signals.psd import hann

# Crystals are off by up to 200 ppm.
_LARGEST_DRIFT = 300e-6
_PIECES, _SHORTEST_PIECE = 32, 128
_FEWEST_PIECES = 8
_SPARE_REACH = 8
_LEAST_LIKENESS = 0.3
_LEAST_JUMP, _LEAST_LEVEL, _CLEAR_WEIGHT = 1.5, 0.2, 0.7
_STANDARD_ERRORS = 4.0
# A drift counts once it adds up to this many samples over a record.
_LEAST_SLIP = 0.25


@dataclass(frozen=True)
class Timing:
    """Sample n of the drive is sample `lag` + n (1 + `drift`) of the recording."""

    lag: float
    drift: float = 0.0

    def applied(self, recording: Array, samples: int) -> Array:
        """`samples` of the recording on the drive's time axis. Its first and last value are held beyond its ends."""
        if not self.drift:
            return shifted(recording, self.lag, samples)
        from scipy.ndimage import map_coordinates
        from scipy.signal import resample_poly

        # At twice the rate, a spline is exact enough up to the highest frequency that a rig can play.
        places = 2 * (self.lag + np.arange(samples) * (1 + self.drift)).clip(0, recording.shape[1] - 1)
        rows = []
        for channel in recording:
            doubled = resample_poly(channel - channel[0], 2, 1, window=("kaiser", 10.0), padtype="edge")
            rows.append(channel[0] + map_coordinates(doubled, [places], order=5, mode="nearest"))
        return np.array(rows)


@dataclass(frozen=True)
class LagCourse:
    """The `lags` in samples of pieces of a record that are centred at `places`, with their `levels` and `weights`."""

    places: Array
    levels: Array
    lags: Array
    weights: Array

    @classmethod
    def between(cls, expected: Array, recorded: Array) -> "LagCourse":
        """Compare two signals that are already in step on the whole. Pieces that are not alike are left out."""
        samples = expected.shape[1]
        length = fast_length(samples + _SHORTEST_PIECE)
        wanted, came = (irfft(whitened(data, length, 0.7), length, samples) for data in (expected, recorded))
        reach = round(_LARGEST_DRIFT * samples) + _SPARE_REACH
        came = np.pad(came, ((0, 0), (reach, reach)))
        size = max(samples // _PIECES, _SHORTEST_PIECE)
        scaled = expected / np.maximum(expected.std(axis=1, keepdims=True), 1e-300)
        pieces = []
        for start in range(0, samples - size + 1, size):
            stop = start + size
            lag, likeness = _piece_lag(wanted[:, start:stop], came[:, start : stop + 2 * reach])
            if likeness > _LEAST_LIKENESS:
                level = np.sqrt(np.average(np.mean(scaled[:, start:stop] ** 2, axis=0), weights=hann(size)))
                pieces.append((start + size / 2, level, lag, likeness**2 / max(1 - likeness**2, 1e-3)))
        return cls(*np.reshape(pieces, (-1, 4)).T)

    def slope(self) -> tuple[float, float]:
        """The drift that fits the lags, and how far it may be off.

        A nonlinear rig's delay changes with the level, so that is fitted too.
        """
        if len(self.lags) < _FEWEST_PIECES:
            return 0.0, np.inf
        length, level = np.ptp(self.places), np.log(self.levels + 0.05)
        terms = np.array([self.places / length, np.ones_like(level), level, level**2]) * np.sqrt(self.weights)
        lags = self.lags * np.sqrt(self.weights)
        covariance = np.linalg.pinv(terms @ terms.T)
        fitted = covariance @ terms @ lags
        variance = np.sum((lags - fitted @ terms) ** 2) / (len(lags) - len(terms))
        doubt = max(_STANDARD_ERRORS * np.sqrt(variance * covariance[0, 0]), _LEAST_SLIP)
        return (
            (float(fitted[0] / length), float(doubt / length))
            if abs(fitted[0]) <= _LARGEST_DRIFT * length
            else (0.0, np.inf)
        )

    def drift(self, *likely: float) -> float:
        """The slope, or the nearest of the `likely` drifts if the lags do not contradict that."""
        slope, doubt = self.slope()
        nearest = min(likely, key=lambda drift: abs(drift - slope))
        return slope if abs(slope - nearest) > doubt else nearest

    def jump(self) -> float | None:
        """The place where the lag jumps, if two levels fit it far better than a line does."""
        # What rings on after the drive has ended can match at any of its periods.
        driven = self.levels > _LEAST_LEVEL
        places, lags, weights = self.places[driven], self.lags[driven], self.weights[driven]
        if len(lags) < _FEWEST_PIECES:
            return None

        def off_two_levels(cut: int) -> float:
            return sum(np.abs(part - np.median(part)).sum() for part in np.split(lags, [cut]))

        off_line = np.abs(lags - np.polyval(np.polyfit(places, lags, 1), places)).sum()
        cut = min(range(2, len(lags) - 1), key=off_two_levels)
        height = abs(np.median(lags[:cut]) - np.median(lags[cut:]))
        is_clear = all(np.median(part) > _CLEAR_WEIGHT for part in np.split(weights, [cut]))
        if is_clear and height > _LEAST_JUMP and off_two_levels(cut) < 0.4 * off_line:
            return float(places[cut - 1 : cut + 1].mean())
        return None


def _piece_lag(wanted: Array, came: Array) -> tuple[float, float]:
    """The lag of `came`, which reaches equally far beyond both ends of `wanted`, and their correlation there."""
    size, reach = wanted.shape[1], (came.shape[1] - wanted.shape[1]) // 2
    window, length = hann(size), fast_length(came.shape[1] + 16)
    cross = np.sum(rfft(came, length) * rfft(wanted * window, length).conj(), axis=0)
    lag = peak_near(cross, length, int(irfft(cross, length, 2 * reach + 1).argmax()))
    came, slope = shifted(came, lag, size), np.gradient(wanted, axis=1)
    shared, own, other = (np.sum(a * b * window) for a, b in ((came, wanted), (wanted, wanted), (came, came)))
    if shared <= 0:
        return 0.0, 0.0
    # Where the level changes within a piece, the peak leans to the louder side. One Newton step takes that out.
    lean = np.sum((came * own / shared - wanted) * slope * window) / np.sum(slope**2 * window)
    return float(lag - reach - lean.clip(-0.1, 0.1)), float(shared / np.sqrt(own * other))
