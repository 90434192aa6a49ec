"""A recorder with its own clock starts between the drive's samples, and runs a little fast or slow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.identification.alignment import peak_near, shifted, whitened
from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array
from rigdrive.signals.psd import hann

# Crystals are off by up to 200 ppm.
_LARGEST_DRIFT = 300e-6
_PIECES, _SHORTEST_PIECE = 16, 256
_FEWEST_PIECES = 5
_SPARE_REACH = 8
_LEAST_LIKENESS = 0.3
_LEAST_JUMP = 1.5
_STANDARD_ERRORS = 4.0
# A nonlinear rig's phase changes with the level, which can look like a drift of this many samples over a record.
LEAST_SURE_DRIFT = 0.4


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
    """The `lags`, in samples, of pieces of a record that are centred at `places`, and how much each `weights`."""

    places: Array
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
        found = [
            (start + size / 2, *_piece_lag(wanted[:, start : start + size], came[:, start : start + size + 2 * reach]))
            for start in range(0, samples - size + 1, size)
        ]
        places, lags, likeness = np.reshape([piece for piece in found if piece[2] > _LEAST_LIKENESS], (-1, 3)).T
        return cls(places, lags, likeness**2 / np.maximum(1 - likeness**2, 1e-3))

    def drift(self, likely: Sequence[float]) -> float:
        """The slope of the lags, or the nearest `likely` one if they do not contradict that."""
        if len(self.lags) < _FEWEST_PIECES:
            return likely[0]
        (slope, _), covariance = np.polyfit(self.places, self.lags, 1, w=np.sqrt(self.weights), cov=True)
        nearest = min(likely, key=lambda drift: abs(drift - slope))
        is_contradicted = abs(slope - nearest) > _STANDARD_ERRORS * np.sqrt(covariance[0, 0])
        return float(slope) if is_contradicted and abs(slope) <= _LARGEST_DRIFT else nearest

    def lag_at_start(self, drift: float) -> float:
        return float(np.average(self.lags - drift * self.places, weights=self.weights)) if len(self.lags) else 0.0

    def jump(self) -> float | None:
        """The place where the lag jumps, if two levels fit it far better than a line does."""
        if len(self.lags) < _PIECES // 2:
            return None
        off_line = np.abs(self.lags - np.polyval(np.polyfit(self.places, self.lags, 1), self.places)).mean()
        for cut in range(2, len(self.lags) - 1):
            before, after = self.lags[:cut], self.lags[cut:]
            off_levels = np.abs(np.r_[before - np.median(before), after - np.median(after)]).mean()
            if abs(np.median(before) - np.median(after)) > _LEAST_JUMP and off_levels < 0.4 * off_line:
                return float(self.places[cut - 1 : cut + 1].mean())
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
