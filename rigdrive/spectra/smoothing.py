"""Kernel estimates: of the amplitudes alone, and of the rainflow matrix in amplitude and mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rigdrive.fatigue.matrix import centres, class_of
from rigdrive.signals.history import Array
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.grouping import spread
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.sample import CycleSample, moments, with_cycles

_KERNELS = 512
_KERNEL_ROWS, _KERNEL_COLUMNS = 96, 24
_MATRIX_ROWS, _MATRIX_COLUMNS = 400, 48
# In bandwidths. Means end sooner, as a far one would pass the tensile strength.
_AMPLITUDE_REACH, _MEAN_REACH = 8, 3
# Wider kernels, as a share of the largest amplitude, add damage faster than they fill gaps.
_WIDEST = 0.1


@dataclass(frozen=True, eq=False)
class KernelDensity(Distribution):
    """Gaussian kernels on `centres`, mirrored at the gate."""

    centres: Array
    weights: Array

    def _log_survival(self, amplitude: Array) -> Array:
        from scipy.special import ndtr

        x, width = amplitude[..., None], self.parameters["bandwidth"]
        shares = ndtr((self.centres - x) / width) + ndtr((2 * self.gate - self.centres - x) / width)
        return np.log(np.maximum(shares @ self.weights, 1e-300))


def kernel_bandwidth(deviation: float, cycles: float) -> float:
    return float(1.06 * deviation * cycles**-0.2)


def kernel_density(prepared: Prepared) -> KernelDensity:
    """Cycles that lie much closer together than the bandwidth share a kernel."""
    sample = spread(prepared.sample)
    width = prepared.options.bandwidth or kernel_bandwidth(moments(sample.amplitude, sample.count)[1], sample.cycles)
    kernels = _merged(sample, np.floor(sample.amplitude / max(width / 8, np.ptp(sample.amplitude) / (4 * _KERNELS))))
    return KernelDensity("kde", {"bandwidth": width}, prepared.start, kernels.amplitude, kernels.count / sample.cycles)


def _merged(sample: CycleSample, cells: Array) -> CycleSample:
    """One row for each cell, at the centre of its cycles."""
    cell = np.unique(cells, return_inverse=True)[1]
    count = np.bincount(cell, sample.count)
    amplitude, mean = (np.bincount(cell, sample.count * values) / count for values in (sample.amplitude, sample.mean))
    return with_cycles(sample, amplitude, mean, count)


@dataclass(frozen=True, eq=False)
class SmoothMatrix(Distribution):
    """The `cells` of a smoothed rainflow matrix, after the mean rule."""

    cells: CycleSample

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """Rising amplitudes, and the logarithm of the cycles beyond each. Half of a cell lies beyond its centre."""
        amplitudes, reached = self.cells.exceedance()
        beyond = (reached + np.r_[0, reached[:-1]]) / 2
        return np.r_[0, amplitudes[::-1]], np.log(np.r_[reached[-1], beyond[::-1]])

    def _log_survival(self, amplitude: Array) -> Array:
        return np.interp(amplitude, *self._curve, right=-700)


def smooth_matrix(prepared: Prepared) -> SmoothMatrix:
    """Gaussian kernels in amplitude and mean, which widen where cycles are rare. The mean rule acts on the result."""
    sample = spread(prepared.counted.where(prepared.corrected.amplitude >= prepared.gate))
    lowest, largest = min(prepared.start, sample.amplitude.min()), sample.amplitude.max()
    rows = class_of(sample.amplitude, _rising_steps(lowest, largest, _KERNEL_ROWS))
    columns = class_of(sample.mean, np.linspace(sample.mean.min(), sample.mean.max(), _KERNEL_COLUMNS + 1))
    kernels = _merged(sample, rows * _KERNEL_COLUMNS + columns)
    given = prepared.options.bandwidth
    # Scott's rule. One width for both axes is a round kernel in the from-to matrix.
    width = given or moments(sample.amplitude, sample.count)[1] * sample.cycles ** (-1 / 6)
    widths = np.minimum(width * _local_factors(kernels, width), max(_WIDEST * largest, given or 0))

    amplitude_edges = _rising_steps(lowest, (kernels.amplitude + _AMPLITUDE_REACH * widths).max(), _MATRIX_ROWS)
    reach = _MEAN_REACH * widths
    mean_edges = np.linspace((kernels.mean - reach).min(), (kernels.mean + reach).max(), _MATRIX_COLUMNS + 1)
    if not np.ptp(sample.mean):
        # Cycles that were given without means get none.
        mean_edges = np.repeat(sample.mean[0], 2)
    by_amplitude = sum(
        _shares(at, widths, amplitude_edges) for at in (kernels.amplitude, 2 * lowest - kernels.amplitude)
    )
    by_mean = _shares(kernels.mean, widths, np.r_[-np.inf, mean_edges[1:-1], np.inf])
    counts = (kernels.count[:, None] * by_amplitude).T @ by_mean
    amplitude, mean = np.meshgrid(centres(amplitude_edges), centres(mean_edges), indexing="ij")
    cells = with_cycles(sample, amplitude.ravel(), mean.ravel(), counts.ravel())
    corrected = Prepared.of(cells, replace(prepared.options, gate=0.0)).corrected
    return SmoothMatrix("kernel-matrix", {"bandwidth": float(width)}, prepared.start, corrected)


def _rising_steps(low: float, high: float, classes: int) -> Array:
    """Edges that are closest at the low end, where most cycles lie."""
    return low + (high - low) * np.linspace(0, 1, classes + 1) ** 2


def _local_factors(kernels: CycleSample, width: float) -> Array:
    """Abramson's rule: a kernel's width goes with the inverse root of a first estimate of the density there."""
    squared = sum(np.subtract.outer(values, values) ** 2 for values in (kernels.amplitude, kernels.mean))
    log_density = np.log(np.exp(-squared / (2 * width**2)) @ kernels.count)
    return np.exp((np.average(log_density, weights=kernels.count) - log_density) / 2)


def _shares(at: Array, widths: Array, edges: Array) -> Array:
    """How much of each kernel lies in each class."""
    from scipy.special import ndtr

    return -np.diff(ndtr((at[:, None] - edges) / widths[:, None]))
