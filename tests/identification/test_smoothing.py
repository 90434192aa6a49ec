import numpy as np
import pytest
from lab import RATE, noise_pair
from scipy import signal
from support import bench, bench_loads

import rigdrive
from rigdrive.identification.smoothing import without_scatter


def measured_mode(damping, noise, segment):
    """The lines of a mode at 10 Hz in the band: exact, as identified, and smoothed."""
    natural, drive = 2 * np.pi * 10, noise_pair()[0]
    mode = signal.bilinear([100 * natural**2], [1, 2 * damping * natural, natural**2], RATE)
    fx, fz = signal.lfilter(*mode, drive.data) + np.random.default_rng(0).normal(0, noise, drive.data.shape)
    frf = rigdrive.identify([(drive, bench_loads(fz, fx))], bench(), segment=segment)
    lines = frf.lines_in((2, 18))
    exact = signal.freqz(*mode, frf.frequency[lines], fs=RATE)[1]
    return exact, frf.matrix[lines, 0, 0], without_scatter(frf).matrix[lines, 0, 0]


def test_the_scatter_of_a_noisy_frf_falls_by_a_third(quietly):
    exact, measured, smoothed = measured_mode(0.4, 100, 1024)
    assert np.linalg.norm(smoothed - exact) < 2 / 3 * np.linalg.norm(measured - exact)


@pytest.mark.parametrize("damping", [0.01, 0.03])
def test_a_sharp_resonance_keeps_its_height(quietly, damping):
    _, measured, smoothed = measured_mode(damping, 100, 1024)
    assert np.abs(smoothed).max() == pytest.approx(np.abs(measured).max(), rel=0.05)
