"""The FRF's inverse, line by line: weighted least squares that holds back where the rig cannot be seen to follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.identification.frf import FRF
from rigdrive.signals.band import HIGH_SKIRT, Band, band_weight, smooth_step
from rigdrive.signals.history import Array

# Directions in which the rig is this much weaker than in its strongest get half the drive that they would need.
_REGULARISATION = 0.01
# A response counts as weak on a line where it has under this share of the strongest one's size.
_WEAK = 0.1
_STANDARD_ERRORS = 2.0
# Under these frequencies, in Hz, a direction that is hardly seen could take a whole stroke.
_UNSEEN_BELOW = (2.0, 4.0)
_USUAL_AVERAGES = 50


@dataclass(frozen=True)
class Inverse:
    """Responses are multiplied by `row_weights`, and drives divided by `drive_scales`, to be of like size.

    `size` has the RMS of each entry of the FRF over the rig's `band`. A drive without a band of its own has None.
    """

    frf: FRF
    band: Band
    response_bands: Sequence[Band]
    drive_bands: Sequence[Band | None]
    row_weights: Array
    drive_scales: Array
    size: Array

    def at(self, frequency: Array) -> Array:
        """The band-limited inverse at these frequencies, as (lines, drives, responses)."""
        from scipy.interpolate import CubicSpline

        top = HIGH_SKIRT * self.band[1]
        lines = np.linspace(0, top, int(3 * top * self.frf.reach / self.frf.sample_rate) + 8)
        inverse = CubicSpline(lines, self._damped(lines))(np.minimum(frequency, top))
        inverse *= np.sqrt(self._response_weights(frequency))[:, None, :]
        return inverse * np.sqrt(self.drive_weights(frequency))[:, :, None]

    def drive_weights(self, frequency: Array) -> Array:
        """How far each line lies in each drive's own band, as (lines, drives)."""
        ones = np.ones(len(frequency))
        return np.array([band_weight(frequency, band) if band else ones for band in self.drive_bands]).T

    def _response_weights(self, frequency: Array) -> Array:
        return np.array([band_weight(frequency, band) for band in self.response_bands]).T

    def _damped(self, frequency: Array) -> Array:
        matrix = self.frf.at(frequency) * self.row_weights[:, None] * self.drive_scales
        coherence = np.array([np.interp(frequency, self.frf.frequency, line) for line in self.frf.coherence.T]).T
        rows, columns = np.ones(coherence.shape), self.drive_weights(frequency)
        if self.band[0] == 0:
            rows, use = self._emphasis(frequency, matrix, coherence)
            columns = columns * use
        matrix = matrix * rows[:, :, None] * columns[:, None, :]

        power = np.sum(np.abs(matrix) ** 2, axis=2)
        averages = self.frf.settings.get("averages") or _USUAL_AVERAGES
        unexplained = power * (1 - coherence) / np.maximum(coherence, 1e-3)
        doubt = np.sum(unexplained, axis=1) / averages
        values, axes = np.linalg.eigh(matrix.conj().swapaxes(1, 2) @ matrix)
        damping = _REGULARISATION**2 * values[:, -1:] + doubt[:, None] + 1e-10 * values.max()
        answers = matrix @ axes
        inverse = axes / (values.clip(0) + damping)[:, None, :]
        if self.band[0] == 0:
            inverse *= _seen(frequency, answers, unexplained / averages)[:, None, :]
        inverse = inverse @ answers.conj().swapaxes(1, 2)
        return inverse * (self.drive_scales * columns)[:, :, None] * (self.row_weights * rows)[:, None, :]

    def _emphasis(self, frequency: Array, matrix: Array, coherence: Array) -> tuple[Array, Array]:
        """Factors for the responses and for the drives on each line, for a rig that mixes kinds of sensors.

        At 1 Hz an accelerometer answers a thousand times less than at 30 Hz, and a load cell no less. Inside its band
        it is lifted, or the damping would leave it out; but only if a drive is to spare, as it must not outvote the
        load cells. Below its band it sees nothing and is dropped, and so are the drives that serve only it.
        """
        usual = self.size * self.row_weights[:, None] * self.drive_scales
        strength = np.linalg.norm(matrix, axis=2) / np.maximum(np.linalg.norm(usual, axis=1), 1e-300)
        weakness = _WEAK * strength.max(axis=1, keepdims=True) / np.maximum(strength, 1e-9)
        inside = self._response_weights(frequency)
        is_strong = 1 - smooth_step(weakness, 0.5, 1.0)
        spare = np.clip(self.drive_weights(frequency).sum(axis=1) - is_strong.sum(axis=1), 0, 1)
        lift = 1 + spare[:, None] * coherence * (weakness - 1).clip(0)
        counts = inside + (1 - inside) * is_strong
        return counts + inside * (lift - 1), np.sqrt(counts @ usual**2)


def _seen(frequency: Array, answers: Array, variances: Array) -> Array:
    """For each line and drive direction, 0 if it is slow and its `answers` may be just the FRF's error, or else 1.

    Damping alone would let every step add a little in such a direction, and the drive would drift.
    """
    power = np.abs(answers) ** 2
    values = np.maximum(power.sum(axis=1), 1e-300)
    variance = np.einsum("frd,fr->fd", power, variances) / values
    least = _STANDARD_ERRORS**2 * variance + _REGULARISATION**2 * values.max(axis=1, keepdims=True)
    seen = smooth_step(values / least, 1.0, 2.0)
    return seen + (1 - seen) * smooth_step(frequency, *_UNSEEN_BELOW)[:, None]
