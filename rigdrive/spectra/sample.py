"""Counted cycles of one channel, and what is done to them before a model is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, concerning, quoted, require_positive, warn
from rigdrive.fatigue.matrix import RainflowMatrix, class_of
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.signals.history import Array, Provenance, TimeHistory, joint_provenance, match_channels

_QUANTILE_CLASSES = 16
_UNNAMED = "load"
# Runs of one route seldom differ by this factor in their cycles.
_UNLIKE_CYCLES = 1.5


@dataclass(frozen=True, eq=False)
class CycleSample:
    """`count` cycles at each `amplitude` and `mean`, from one run.

    `residue` is the rule they were counted by, and `km` the run's length, each if known.
    """

    amplitude: Array
    mean: Array
    count: Array
    name: str = _UNNAMED
    unit: str = ""
    residue: str | None = None
    source: str = ""
    provenance: Provenance = ()
    km: float | None = None

    def __post_init__(self) -> None:
        require_positive("--km", self.km)

    @classmethod
    def of(
        cls, amplitude: ArrayLike, count: ArrayLike = 1.0, mean: ArrayLike = 0.0, name: str = _UNNAMED, unit: str = ""
    ) -> "CycleSample":
        """From a table. Rows without cycles or without an amplitude drop out."""
        amplitudes, counts, means = (np.ravel(a).astype(float) for a in np.broadcast_arrays(amplitude, count, mean))
        if not np.isfinite([amplitudes, counts, means]).all() or (amplitudes < 0).any() or (counts < 0).any():
            raise InputError(
                "amplitudes, means and counts must be numbers, and only a mean may be negative; mend the table"
            )
        used = (amplitudes > 0) & (counts > 0)
        if not used.any():
            raise InputError(f"channel '{name}' has no cycles; choose one that varies")
        return cls(amplitudes[used], means[used], counts[used], name, unit)

    @classmethod
    def from_history(cls, history: TimeHistory, channel: str | None = None, residue: str = "repeat") -> "CycleSample":
        with concerning(history.source):
            one = history.select([only_channel(history.names, channel)])
            cycles = count_cycles(one.data[0], residue=residue)
            sample = cls.of(cycles.amplitude, cycles.count, cycles.mean, one.names[0], one.units[0])
        return replace(sample, residue=residue, source=history.source, provenance=history.provenance)

    @classmethod
    def from_matrix(cls, matrix: RainflowMatrix, name: str = _UNNAMED, unit: str = "") -> "CycleSample":
        amplitude, mean = matrix.amplitudes_and_means()
        return cls.of(amplitude, matrix.counts, mean, name, unit)

    @property
    def cycles(self) -> float:
        return float(self.count.sum())

    def where(self, mask: Array) -> "CycleSample":
        return replace(self, amplitude=self.amplitude[mask], mean=self.mean[mask], count=self.count[mask])

    def exceedance(self) -> tuple[Array, Array]:
        """The distinct amplitudes, falling, and the cycles that reach each."""
        values, places = np.unique(-self.amplitude, return_inverse=True)
        return -values, np.cumsum(np.bincount(places, self.count))


def only_channel(names: Sequence[str], channel: str | None) -> str:
    if channel is None and len(names) > 1:
        raise InputError(f"it has the channels {quoted(names)}; pick one with --channel")
    return channel or names[0]


def in_one_unit(runs: Sequence[CycleSample]) -> list[CycleSample]:
    first, names = runs[0], dict.fromkeys(run.name for run in runs if run.name != _UNNAMED)
    if len(names) > 1:
        warn(f"the channels {quoted(names)} are taken as one load; if they are not, pick one with --channel")
    factors = (match_channels([first.name], [run.unit], [first.name], [first.unit], run.source)[1][0] for run in runs)
    return [
        replace(run, amplitude=run.amplitude * f, mean=run.mean * f, unit=first.unit)
        for run, f in zip(runs, factors, strict=True)
    ]


def pooled(runs: Sequence[CycleSample]) -> CycleSample:
    amplitude, mean, count = (
        np.concatenate([getattr(run, key) for run in runs]) for key in ("amplitude", "mean", "count")
    )
    return replace(
        runs[0],
        amplitude=amplitude,
        mean=mean,
        count=count,
        km=None,
        provenance=joint_provenance(*(run.provenance for run in runs)),
    )


def weibull_quantile(mean: Array, deviation: Array, quantile: float) -> Array:
    """The quantile of the two-parameter Weibull distribution with this mean and standard deviation."""
    from scipy.special import gammaln

    inverse_shapes = np.concatenate([[0], np.geomspace(1e-4, 10, 2000)])
    scatter = np.sqrt(np.expm1(gammaln(1 + 2 * inverse_shapes) - 2 * gammaln(1 + inverse_shapes)))
    inverse_shape = np.interp(deviation / np.maximum(mean, 1e-300), scatter, inverse_shapes)
    return mean * np.exp(-gammaln(1 + inverse_shape)) * (-np.log1p(-quantile)) ** inverse_shape


def _of_one_length(runs: Sequence[CycleSample]) -> list[CycleSample]:
    """Each run with its cycles scaled to the mean length. Without any lengths, they are taken to be alike."""
    lengths = [run.km for run in runs if run.km is not None]
    if not lengths:
        fewest, most = min(run.cycles for run in runs), max(run.cycles for run in runs)
        if most > _UNLIKE_CYCLES * fewest:
            warn(
                f"the runs have {fewest:,.0f} to {most:,.0f} cycles, and are taken to be of one length; "
                "if they are not, give --km once for each file"
            )
        return list(runs)
    if len(lengths) < len(runs):
        raise InputError(f"only {len(lengths)} of the {len(runs)} runs have a length; give --km once for each file")
    mean = sum(lengths) / len(lengths)
    return [replace(run, count=run.count * mean / km) for run, km in zip(runs, lengths, strict=True)]


def quantile_run(runs: Sequence[CycleSample], quantile: float) -> CycleSample:
    """A run of the mean length, in which every rainflow cell holds its quantile. Cycles keep their amplitudes."""
    if len(runs) < 3:
        raise InputError(
            f"a quantile needs three or more runs of the same route, not {len(runs)}; add runs, or leave out --quantile"
        )
    runs = _of_one_length(runs)
    everything = pooled(runs)
    rows = np.linspace(0, everything.amplitude.max(), _QUANTILE_CLASSES + 1)
    columns = np.linspace(everything.mean.min(), everything.mean.max(), _QUANTILE_CLASSES + 1)
    cells = [class_of(run.amplitude, rows) * _QUANTILE_CLASSES + class_of(run.mean, columns) for run in runs]
    counts = np.array(
        [np.bincount(cell, run.count, _QUANTILE_CLASSES**2) for cell, run in zip(cells, runs, strict=True)]
    )
    wanted = weibull_quantile(counts.mean(axis=0), counts.std(axis=0, ddof=1), quantile)
    return replace(
        everything, count=everything.count * (wanted / np.maximum(counts.sum(axis=0), 1e-300))[np.concatenate(cells)]
    )
