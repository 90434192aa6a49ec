"""Synthetic loads of any length, so that a short piece can be set against a long one."""

import numpy as np
from scipy import signal


def _filtered(generator, samples, band, kind="lowpass"):
    values = signal.sosfilt(signal.butter(2, band, kind, output="sos"), generator.standard_normal(samples + 4000))
    impulse = signal.sosfilt(signal.butter(2, band, kind, output="sos"), np.eye(1, 20_000)[0])
    return values[4000:] / np.linalg.norm(impulse)


def broad(generator, samples):
    return _filtered(generator, samples, 0.2)


def narrow(generator, samples):
    return _filtered(generator, samples, (0.09, 0.11), "bandpass")


def patchy(generator, samples):
    """Rough and smooth stretches."""
    return broad(generator, samples) * np.exp(0.3 * _filtered(generator, samples, 0.004))


def potholes(generator, samples):
    """A hit that rings, about every 500 samples."""
    hits = (generator.random(samples) < 0.002) * generator.exponential(2.5, samples)
    return broad(generator, samples) + signal.lfilter([0.6], [1, -1.5, 0.85], hits)


def switching(generator, samples):
    """A vehicle that is loaded and unloaded."""
    return broad(generator, samples) + 5 * (np.cumsum(generator.random(samples) < 0.001) % 2)


def stopped(generator, samples):
    """A soft stop bounds the load."""
    return np.tanh(broad(generator, samples) / 2.5)


ROADS = (broad, narrow, patchy, potholes, switching, stopped)
