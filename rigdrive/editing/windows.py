"""Dividing a record into windows that are kept or dropped whole, and joining the kept ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigdrive.editing.cuts import CutList, cross_fades
from rigdrive.editing.manoeuvres import Manoeuvres
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array

# No join is steeper than the record. But one that is at its steepest all the time, as a triangle wave, needs some
# slack: after this many times the shortest fade, it gets that. The promise is 1.1, with room for rounding to 16 bits.
_SLACK_AFTER, _SLACK = 8, 1.05
_MOST_WINDOWS = 40_000


def mean_period(data: Array, order: int) -> float:
    """The usual period in samples, from the RMS of successive differences. Order 1 stresses the fast content."""
    periods = []
    for channel in data:
        signal = np.diff(channel, order)
        if len(signal) > 1 and (change := np.diff(signal).std()) > 0:
            periods.append(2 * np.pi * signal.std() / change)
    return float(np.median(periods)) if periods else 4.0


@dataclass(frozen=True, eq=False)
class Windows:
    """Window n is `spans[n]` of the record `data`, which holds the judged channels. `pinned` samples stay exact."""

    data: Array
    sample_rate: float
    usable: Array
    spans: Array
    pinned: Array
    half_fade: int
    manoeuvres: Manoeuvres | None

    @classmethod
    def of(
        cls, data: Array, sample_rate: float, usable: Array, protected: Array, seconds: float | None, keep_shape: bool
    ) -> "Windows":
        """`usable` and `protected` are masks over the samples. Without `seconds`, the data decide the length."""
        period = mean_period(data, 1)
        half_fade = int(np.clip(round(period / 4), 2, 64))
        manoeuvres = Manoeuvres.of(data, usable, sample_rate, period) if keep_shape else None
        swings = manoeuvres.without_levels(data) if manoeuvres else data
        size = (
            seconds * sample_rate
            if seconds
            else max(min(0.7 * mean_period(swings, 0), 28 * half_fade), data.shape[1] / _MOST_WINDOWS)
        )
        size = max(round(size), 6 * half_fade)
        calm, pieces = _distance_from_mean(data, 8 * size), runs_of(usable)
        edges = [_edges(calm, start, stop, size) for start, stop in pieces]
        spans = np.vstack([np.column_stack([piece[:-1], piece[1:]]) for piece in edges])
        pinned, places = protected & usable, np.flatnonzero(usable)
        for channel in data:
            values = channel if usable.all() else channel[places]
            pinned[places[[values.argmin(), values.argmax()]]] |= values.max() > values.min()
        return cls(data, sample_rate, pieces, spans, pinned, half_fade, manoeuvres)

    @property
    def lengths(self) -> Array:
        return self.spans[:, 1] - self.spans[:, 0]

    @cached_property
    def reference(self) -> Array:
        """The record without its excluded stretches, whose damage is to be kept."""
        whole = self.lengths.sum() == self.data.shape[1]
        return self.data if whole else np.hstack([self.data[:, start:stop] for start, stop in self.usable])

    @cached_property
    def window_of(self) -> Array:
        """The window of each sample of `reference`."""
        return np.repeat(np.arange(len(self.spans), dtype=np.int32), self.lengths)

    @cached_property
    def _pins_before(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.pinned)])

    @cached_property
    def required(self) -> Array:
        needed = self.pinned | self.manoeuvres.kept if self.manoeuvres else self.pinned
        before = np.concatenate([[0], np.cumsum(needed)])
        return before[self.spans[:, 1]] > before[self.spans[:, 0]]

    @cached_property
    def _steepest(self) -> Array:
        pieces = [piece for piece in self.usable if piece[1] - piece[0] > 1]
        steps = np.array([max((np.abs(np.diff(row[a:b])).max() for a, b in pieces), default=0) for row in self.data])
        return np.where(steps > 0, steps, np.inf)

    def cut_list(self, keep: Array) -> CutList:
        """Join the windows of `keep` with the shortest fades that are not too steep.

        A gap that is no longer than its fade would add is left uncut.
        """
        spans = self.spans[keep] if keep.any() else self.spans[:1]
        breaks = np.flatnonzero(spans[1:, 0] != spans[:-1, 1])
        kept = np.column_stack([spans[np.r_[0, breaks + 1], 0], spans[np.r_[breaks, -1], 1]])
        bounds = self.usable[np.searchsorted(self.usable[:, 0], kept[:, 0], side="right") - 1]
        leave, arrive, ceiling, floor = kept[:, 1], np.roll(kept[:, 0], -1), bounds[:, 1], np.roll(bounds[:, 0], -1)
        trims = self._trims(kept, bool(keep.all()))
        gaps = np.where((arrive > leave) & (arrive < ceiling), arrive - leave, np.inf)
        fades, open_joins = np.zeros(len(kept), int), np.arange(len(kept))
        length = 0 if keep.all() else 2 * self.half_fade
        shortest = self.manoeuvres.shortest_fades(leave, arrive) if self.manoeuvres else fades.copy()
        while len(open_joins):
            fades[open_joins] = length
            start, end = (leave - trims)[open_joins], (arrive + trims)[open_joins]
            fade = cross_fades(self.data, start, end, length, ceiling[open_joins], floor[open_joins])
            steps = np.abs(np.diff(fade, prepend=self.data[:, start - 1, None], append=self.data[:, end, None]))
            allowed = self._steepest * (_SLACK if length > _SLACK_AFTER * 2 * self.half_fade else 1 + 1e-9)
            too_steep = (steps.max(axis=2) > allowed[:, None]).any(axis=0) | (length < shortest[open_joins])
            open_joins = open_joins[too_steep & (length - 2 * trims[open_joins] < gaps[open_joins])]
            length += max(1, length // 6)
        cut = fades - 2 * trims < gaps
        kept = np.column_stack([np.roll((arrive + trims)[cut], 1), (leave - trims)[cut]])
        return CutList(kept, fades[cut], self.usable, self.sample_rate, self.data.shape[1])

    def _trims(self, kept: Array, keeps_all: bool) -> Array:
        """How far each fade reaches into the kept stretches, where it costs no length."""
        reach, samples = self.half_fade, self.data.shape[1]
        leave, arrive = kept[:, 1], np.roll(kept[:, 0], -1)
        pins = self._pins_before[leave] - self._pins_before[np.maximum(leave - reach, 0)]
        pins += self._pins_before[np.minimum(arrive + reach, samples)] - self._pins_before[arrive]
        roomy = kept[:, 1] - kept[:, 0] > 2 * reach
        return np.where((pins == 0) & roomy & np.roll(roomy, -1) & (not keeps_all), reach, 0)


def _distance_from_mean(data: Array, span: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    distance = np.zeros(data.shape[1])
    for channel in data:
        deviation = channel - uniform_filter1d(channel, min(span, len(channel)))
        distance += deviation**2 / (deviation.var() or 1.0)
    return distance


def _edges(distance: Array, start: int, stop: int, size: int) -> Array:
    """Window edges about `size` apart, each at the calmest sample near it: there a join is small and hides no peak."""
    grid, reach = np.arange(start + size, stop - size + 1, size), size // 3
    nearby = grid[:, None] + np.arange(-reach, reach + 1)
    return np.concatenate([[start], grid - reach + distance[nearby].argmin(axis=1), [stop]])
