"""Counted cycles of one channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, concerning, quoted, require_positive
from rigdrive.fatigue.matrix import RainflowMatrix
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.signals.history import Array, Provenance, TimeHistory

UNNAMED = "load"


@dataclass(frozen=True, eq=False)
class CycleSample:
    """`count` cycles at each `amplitude` and `mean`, from one run.

    `residue` is the rule they were counted by, and `km` and `seconds` the run's length, each if known.
    """

    amplitude: Array
    mean: Array
    count: Array
    name: str = UNNAMED
    unit: str = ""
    residue: str | None = None
    source: str = ""
    provenance: Provenance = ()
    km: float | None = None
    seconds: float | None = None
    # Where each cycle of a record starts, from 0 to 1.
    place: Array | None = field(default=None, repr=False)
    # For classed counts: each row's lower and upper edge, as shares of its amplitude, so that they scale with it.
    span: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_positive("--km", self.km)
        for key in ("place", "span"):
            # A copy that was given other cycles has no use for what described the old ones.
            if (values := getattr(self, key)) is not None and len(values) != len(self.amplitude):
                object.__setattr__(self, key, None)

    @classmethod
    def of(
        cls, amplitude: ArrayLike, count: ArrayLike = 1.0, mean: ArrayLike = 0.0, name: str = UNNAMED, unit: str = ""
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
        return replace(
            sample,
            residue=residue,
            source=history.source,
            provenance=history.provenance,
            seconds=history.duration,
            place=cycles.start / history.samples,
        )

    @classmethod
    def from_matrix(cls, matrix: RainflowMatrix, name: str = UNNAMED, unit: str = "") -> "CycleSample":
        amplitude, mean = matrix.amplitudes_and_means()
        sample = cls.of(amplitude, matrix.counts, mean, name, unit)
        # Both kinds of matrix step in ranges, so a class of amplitudes is half as wide as a row.
        half_width = np.diff(matrix.row_edges).mean() / 4
        return replace(sample, span=np.maximum(1 + np.outer(half_width / sample.amplitude, [-1, 1]), 0))

    @property
    def cycles(self) -> float:
        return float(self.count.sum())

    def where(self, mask: Array) -> "CycleSample":
        return replace(
            self,
            amplitude=self.amplitude[mask],
            mean=self.mean[mask],
            count=self.count[mask],
            place=None if self.place is None else self.place[mask],
            span=None if self.span is None else self.span[mask],
        )

    def exceedance(self) -> tuple[Array, Array]:
        """The distinct amplitudes, falling, and the cycles that reach each."""
        values, places = np.unique(-self.amplitude, return_inverse=True)
        return -values, np.cumsum(np.bincount(places, self.count))


def with_cycles(sample: CycleSample, amplitude: Array, mean: Array, count: Array) -> CycleSample:
    """Other cycles of the same channel. Rows without any drop out."""
    return replace(sample, amplitude=amplitude, mean=mean, count=count, place=None, span=None).where(count > 0)


def moments(values: Array, count: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=count))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=count)))


def only_channel(names: Sequence[str], channel: str | None) -> str:
    if channel is None and len(names) > 1:
        raise InputError(f"it has the channels {quoted(names)}; pick one with --channel")
    return channel or names[0]
