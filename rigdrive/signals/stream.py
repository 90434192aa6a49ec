"""A time history that is read piece by piece, for files larger than memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive import progress
from rigdrive.errors import concerning
from rigdrive.signals.history import Array, Provenance, TimeHistory, match_channels, require_finite

_BLOCK_VALUES = 1 << 21


@dataclass(frozen=True)
class Stream:
    """`read(start, stop)` gives those samples as float64 (channels, samples)."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    sample_rate: float
    samples: int
    read: Callable[[int, int], Array]
    full_scales: tuple[float, ...] | None = None
    provenance: Provenance = ()
    source: str = ""
    padding: dict[str, Any] | None = None

    @classmethod
    def of(cls, history: "TimeHistory | Stream") -> "Stream":
        if isinstance(history, Stream):
            return history
        return cls(
            history.names, history.units, history.sample_rate, history.samples,
            lambda start, stop: history.data[:, start:stop], history.full_scales, history.provenance, history.source,
        )  # fmt: skip

    @property
    def duration(self) -> float:
        return self.samples / self.sample_rate

    def matched(self, names: Sequence[str], units: Sequence[str]) -> "Stream":
        """The named channels, in that order and converted to those units."""
        if (tuple(names), tuple(units)) == (self.names, self.units):
            return self
        rows, factors = match_channels(self.names, self.units, names, units, self.source)
        return replace(
            self, names=tuple(names), units=tuple(units), full_scales=None,
            read=lambda start, stop: self.read(start, stop)[rows] * factors[:, None],
        )  # fmt: skip

    def blocks(self, title: str, multiple_of: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield each block's first sample and its checked values, and report the progress."""
        length = max(1, _BLOCK_VALUES // len(self.names) // multiple_of) * multiple_of
        with progress.task(title, self.samples) as advance:
            for start in range(0, self.samples, length):
                with concerning(self.source):
                    block = np.ascontiguousarray(self.read(start, min(start + length, self.samples)))
                    require_finite(block, self.names, self.sample_rate, start)
                yield start, block
                advance(block.shape[1])
