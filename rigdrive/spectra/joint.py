"""The two-dimensional program spectrum: cycles by mean and by amplitude."""

from dataclasses import dataclass

import numpy as np

from rigdrive.errors import warn
from rigdrive.fatigue.matrix import class_of
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import Levels, class_edges
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.options import SpectrumOptions
from rigdrive.spectra.sample import CycleSample

_MEAN_CLASSES = 8


@dataclass(frozen=True, eq=False)
class JointTable:
    """Whole cycle counts by (mean class, amplitude class)."""

    amplitude_edges: Array
    mean_edges: Array
    counts: Array

    def variable_mean_levels(self) -> Levels:
        """As published: upper edges, and each level at the count-weighted mean of its column."""
        cycles = self.counts.sum(axis=0)
        means = self.mean_edges[1:] @ self.counts / np.maximum(cycles, 1)
        means[-1] = means[-1] if cycles[-1] else means[cycles.argmax()]
        return Levels.of(self.amplitude_edges[1:], means, np.maximum(cycles, np.arange(len(cycles)) == len(cycles) - 1))


def joint_table(
    extrapolated: CycleSample, model: Distribution | None, sample: CycleSample | None, options: SpectrumOptions
) -> JointTable:
    from scipy.special import ndtr, ndtri

    cycles, given = extrapolated.cycles, None if options.mean_edges is None else np.array(options.mean_edges, float)
    scheme = options.scheme if options.fractions or options.classes == "even" else "conover"
    edges = class_edges(scheme, cycles, extrapolated.amplitude.max())
    cell = class_of(extrapolated.amplitude, edges)
    if model and model.parameters.get("deviation"):
        centre, deviation = model.parameters["mean"], model.parameters["deviation"]
        reach = -deviation * ndtri(min(options.probability or 1 / cycles, 0.3))
        mean_edges = np.linspace(centre - reach, centre + reach, _MEAN_CLASSES + 1) if given is None else given
        shares = np.diff(ndtr((mean_edges - centre) / deviation))
        counts = np.outer(shares, np.bincount(cell, extrapolated.count, len(edges) - 1))
    else:
        means = sample or extrapolated
        own_edges = np.linspace(means.mean.min(), means.mean.max(), _MEAN_CLASSES + 1 if np.ptp(means.mean) else 2)
        mean_edges = own_edges if given is None else given
        shares = _shares_by_mean(means, edges, mean_edges)
        counts = shares * np.bincount(cell, extrapolated.count, len(edges) - 1)
    if given is not None and counts.sum() < 0.999 * cycles:
        warn(
            f"{1 - counts.sum() / cycles:.1%} of the cycles have a mean outside --mean-edges and are missing from "
            "the table by mean and amplitude"
        )
    return JointTable(edges, mean_edges, np.rint(counts).astype(np.int64))


def _shares_by_mean(sample: CycleSample, edges: Array, mean_edges: Array) -> Array:
    """For each amplitude class, how its measured cycles spread over the means.

    An empty class takes after the one below.
    """
    cell, inside = class_of(sample.amplitude, edges), (sample.mean >= mean_edges[0]) & (sample.mean <= mean_edges[-1])
    counts, totals = np.zeros((len(mean_edges) - 1, len(edges) - 1)), np.bincount(cell, sample.count, len(edges) - 1)
    np.add.at(counts, (class_of(sample.mean, mean_edges), cell), sample.count * inside)
    like = np.maximum.accumulate(np.where(totals > 0, np.arange(len(totals)), np.argmax(totals > 0)))
    return counts[:, like] / totals[like]
