"""The shape of a spectrum, as each octave's share of the power."""

import numpy as np

from rigdrive.fatigue.projection import ratio
from rigdrive.signals.history import Array
from rigdrive.signals.psd import power_density

_SEGMENT = 2048
_LEAST_SHARE = 0.02


def octave_starts(sample_rate: float) -> Array:
    """Octaves from 1 Hz up; from another power of two where the rate makes that too fine or too coarse."""
    lowest = np.clip(0, np.ceil(np.log2(2 * sample_rate / _SEGMENT)), np.ceil(np.log2(sample_rate / 64)))
    return 2.0 ** np.arange(lowest, np.log2(sample_rate / 2))


def octave_shares(data: Array, sample_rate: float, starts: Array) -> Array:
    """(channels, octaves); NaN for a channel without power."""
    frequency, density = power_density(data, sample_rate, max(_SEGMENT, round(2 * sample_rate / starts[0])))
    power = density @ ((frequency[:, None] >= starts) & (frequency[:, None] < 2 * starts))
    return ratio(power, power.sum(axis=1, keepdims=True))


def shape_change_db(before: Array, after: Array) -> Array:
    """How each octave's share changed. Octaves that held under 2 % of the power count as unchanged."""
    return np.where(before > _LEAST_SHARE, 10 * np.log10(np.nan_to_num(ratio(after, before)).clip(1e-10)), 0.0)
