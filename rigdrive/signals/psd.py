"""Power spectral density, by Welch's method."""

import numpy as np

from rigdrive.signals.fft import rfft
from rigdrive.signals.history import Array


def hann(length: int) -> Array:
    """The periodic Hann window, whose copies add up to one at half overlap."""
    return np.sin(np.pi * np.arange(length) / length) ** 2


def power_density(data: Array, sample_rate: float, segment: int = 2048) -> tuple[Array, Array]:
    """Frequencies, and each channel's one-sided density in unit²/Hz: Hann window, half overlap, means removed."""
    length = min(segment, data.shape[1])
    window = hann(length) if length > 1 else np.ones(1)
    density = np.empty((len(data), length // 2 + 1))
    for row, channel in enumerate(data):
        segments = np.lib.stride_tricks.sliding_window_view(channel, length)[:: -(-length // 2)]
        density[row] = (np.abs(rfft((segments - segments.mean(axis=1, keepdims=True)) * window, length)) ** 2).mean(
            axis=0
        )
    density[:, 1 : (length + 1) // 2] *= 2
    return np.fft.rfftfreq(length, 1 / sample_rate), density / (sample_rate * window @ window)
