"""Classed counts: a table or a matrix says only between which edges its amplitudes lie."""

from dataclasses import dataclass, replace

import numpy as np

from rigdrive.errors import warn
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import CONOVER
from rigdrive.spectra.sample import CycleSample, with_cycles

TABLE_AMPLITUDES = ("centre", "upper-edge", "exact")
# A list of single cycles has about one for each amplitude.
_CYCLES_PER_CLASS = 3
_MOST_CLASSES = 512
# Tables are printed with few digits, so steps count as even within this share of one.
_ROUNDING = 0.06
_PARTS = 8


def with_classes(run: CycleSample, meaning: str | None, is_fitted: bool) -> CycleSample:
    """A table's rows with their classes. `meaning` says what its amplitudes are; by default, its counts tell."""
    values, row = np.unique(run.amplitude, return_inverse=True)
    is_table = run.place is None and run.span is None
    if not is_table and meaning:
        warn(f"--table-amplitudes has no effect on {run.source or 'cycles'} from a record or a matrix")
    if not is_table or meaning == "exact" or len(values) < 2:
        return run
    if meaning is None and run.cycles < _CYCLES_PER_CLASS * len(values):
        return run
    if meaning is None and is_fitted and _are_like_upper_edges(values):
        warn(
            f"{run.source or 'the table'}: its amplitudes are taken as the centres of classes, but look like upper "
            "edges; say which with --table-amplitudes"
        )
    lower, upper = _below(values) if meaning == "upper-edge" else _around(values)
    centres = (lower + upper) / 2 if meaning == "upper-edge" else values
    return replace(run, amplitude=centres[row], span=(np.column_stack([lower, upper]) / centres[:, None])[row])


def _even_step(values: Array) -> float | None:
    """The width of even classes, of which some may be empty."""
    gaps = np.diff(values)
    classes = np.rint(gaps / gaps.min())
    step = float(gaps.sum() / classes.sum())
    is_even = np.abs(gaps / step - classes).max() < _ROUNDING and np.median(classes) == 1
    return step if is_even else None


def _are_like_upper_edges(values: Array) -> bool:
    if step := _even_step(values):
        return bool(abs(values[0] / step - 1) < _ROUNDING)
    return len(values) == len(CONOVER) and bool(np.allclose(values / values[-1], CONOVER, atol=0.005))


def _around(centres: Array) -> tuple[Array, Array]:
    gaps, step = np.diff(centres), _even_step(centres)
    if step:
        gaps = gaps / np.rint(gaps / step)
    return np.maximum(centres - np.r_[gaps[0], gaps] / 2, 0), centres + np.r_[gaps, gaps[-1]] / 2


def _below(edges: Array) -> tuple[Array, Array]:
    gaps, step = np.diff(edges), _even_step(edges)
    if step:
        gaps = gaps / np.rint(gaps / step)
    return np.maximum(edges - np.r_[gaps[0], gaps], 0), edges


def spread(sample: CycleSample) -> CycleSample:
    """Each class's cycles at even steps between its edges."""
    if sample.span is None:
        return sample
    shares = sample.span[:, :1] + np.diff(sample.span) * (np.arange(_PARTS) + 0.5) / _PARTS
    amplitude = (sample.amplitude[:, None] * shares).ravel()
    return with_cycles(sample, amplitude, np.repeat(sample.mean, _PARTS), np.repeat(sample.count / _PARTS, _PARTS))


@dataclass(frozen=True, eq=False)
class Classes:
    """`counts` cycles lie between neighbouring `edges`."""

    edges: Array
    counts: Array

    @classmethod
    def of(cls, sample: CycleSample) -> "Classes | None":
        """None for exact amplitudes. Classes that overlap, as after a mean rule, are shared out among even ones."""
        if sample.span is None:
            return None
        lower, upper = (sample.amplitude[:, None] * sample.span).T
        edges = np.unique(np.r_[lower, upper])
        edges = edges[np.r_[True, np.diff(edges) > 1e-9 * edges[-1]]]
        width = float(np.average(upper - lower, weights=sample.count))
        overlap = np.searchsorted(edges, upper - 1e-8 * edges[-1]) - np.searchsorted(edges, lower + 1e-8 * edges[-1])
        if overlap.any() or len(edges) > _MOST_CLASSES:
            classes = int(np.clip(np.ptp(edges) / max(width, 1e-300), 4, _MOST_CLASSES))
            edges = np.linspace(edges[0], edges[-1], classes + 1)
        widths = np.maximum(upper - lower, 1e-12 * edges[-1])
        inner = [sample.count @ np.clip((upper - edge) / widths, 0, 1) for edge in edges[1:-1]]
        return cls(edges, np.maximum(-np.diff([sample.cycles, *inner, 0]), 0))

    @property
    def beyond(self) -> Array:
        """The cycles above each edge."""
        return np.r_[np.cumsum(self.counts[::-1])[::-1], 0]
