"""Taking the scatter out of an FRF's lines, without flattening its resonances."""

from dataclasses import replace

import numpy as np

from rigdrive.identification.frf import FRF
from rigdrive.signals.history import Array

# Widths in lines. Each has the power that pure scatter would have at that width, over the median of the finest.
_SCALES = ((2, 6.0), (6, 4.0))
_SCATTER_LINES = 25


def _blurred(values: Array, lines: float) -> Array:
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, lines, axis=0, mode="nearest")


def without_scatter(frf: FRF) -> FRF:
    """Split each entry into a smooth course and details d of two widths, and keep d · max(0, 1 − scatter / |d|²).

    A line that is too low by chance would get far too much drive. A resonance stands out of the scatter, and stays.
    """
    from scipy.ndimage import median_filter

    lines = frf.lines_in(None)
    measured = frf.matrix[lines]
    if len(measured) < _SCATTER_LINES:
        return frf
    roughness = np.abs(measured - _blurred(measured, 1)) ** 2
    scatter = _blurred(median_filter(roughness, _SCATTER_LINES, axes=0), 5)
    course, kept = measured, np.zeros_like(measured)
    for width, share in _SCALES:
        smoother = _blurred(measured, width)
        detail = course - smoother
        power = _blurred(np.abs(detail) ** 2, 2 * width)
        kept += detail * np.clip(1 - share * scatter / np.maximum(power, 1e-300), 0, 1)
        course = smoother
    matrix, coherence = frf.matrix.copy(), frf.coherence.copy()
    matrix[lines], coherence[lines] = course + kept, _blurred(coherence[lines], 2)
    return replace(frf, matrix=matrix, coherence=coherence)
