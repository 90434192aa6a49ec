"""Several runs in one sample: added up, or as the run of a quantile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, quoted, warn
from rigdrive.fatigue.matrix import class_of
from rigdrive.signals.history import Array, joint_provenance, match_channels
from rigdrive.spectra.sample import UNNAMED, CycleSample

_QUANTILE_CLASSES = 16
# Runs of one route seldom differ by this factor in their cycles.
_UNLIKE_CYCLES = 1.5


def in_one_unit(runs: Sequence[CycleSample]) -> list[CycleSample]:
    first, names = runs[0], dict.fromkeys(run.name for run in runs if run.name != UNNAMED)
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
        seconds=sum(run.seconds or 0 for run in runs) if all(run.seconds for run in runs) else None,
        place=_places(runs),
        span=_spans(runs),
        provenance=joint_provenance(*(run.provenance for run in runs)),
    )


def _places(runs: Sequence[CycleSample]) -> Array | None:
    """As if the runs were one record."""
    places = [run.place for run in runs if run.place is not None]
    if len(places) < len(runs):
        return None
    lengths = np.array([run.seconds or 1.0 for run in runs])
    starts = np.cumsum(lengths) - lengths
    return np.concatenate([starts[n] + lengths[n] * place for n, place in enumerate(places)]) / lengths.sum()


def _spans(runs: Sequence[CycleSample]) -> Array | None:
    if all(run.span is None for run in runs):
        return None
    return np.vstack([np.ones((len(run.count), 2)) if run.span is None else run.span for run in runs])


def weibull_quantile(mean: Array, deviation: Array, quantile: float) -> Array:
    """The quantile of the two-parameter Weibull distribution with this mean and standard deviation."""
    from scipy.special import gammaln

    inverse_shapes = np.concatenate([[0], np.geomspace(1e-4, 10, 2000)])
    scatter = np.sqrt(np.expm1(gammaln(1 + 2 * inverse_shapes) - 2 * gammaln(1 + inverse_shapes)))
    inverse_shape = np.interp(deviation / np.maximum(mean, 1e-300), scatter, inverse_shapes)
    return mean * np.exp(-gammaln(1 + inverse_shape)) * (-np.log1p(-quantile)) ** inverse_shape


def of_one_length(runs: Sequence[CycleSample]) -> list[CycleSample]:
    """Each run with its cycles scaled to the mean length. Without any lengths, they are taken to be alike."""
    if len(runs) < 3:
        raise InputError(
            f"a quantile needs three or more runs of the same route, not {len(runs)}; add runs, or leave out --quantile"
        )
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
    """From runs of one length, the run in which every rainflow cell holds its quantile. Amplitudes stay as they are."""
    everything = pooled(runs)
    rows = np.linspace(0, everything.amplitude.max(), _QUANTILE_CLASSES + 1)
    columns = np.linspace(everything.mean.min(), everything.mean.max(), _QUANTILE_CLASSES + 1)
    cells = [class_of(run.amplitude, rows) * _QUANTILE_CLASSES + class_of(run.mean, columns) for run in runs]
    counts = np.array(
        [np.bincount(cell, run.count, _QUANTILE_CLASSES**2) for cell, run in zip(cells, runs, strict=True)]
    )
    wanted = weibull_quantile(counts.mean(axis=0), counts.std(axis=0, ddof=1), quantile)
    weights = (wanted / np.maximum(counts.sum(axis=0), 1e-300))[np.concatenate(cells)]
    seconds = everything.seconds and everything.seconds / len(runs)
    return replace(everything, count=everything.count * weights, seconds=seconds)


def quantile_ratios(damages: Array, quantile: float, draws: int, generator: np.random.Generator) -> Array:
    """Draws of the true quantile of the runs' damage over their mean, as far as so few runs fix it."""
    runs = len(damages)
    if not damages.mean():
        return np.ones(draws)
    deviations = damages.std(ddof=1) / damages.mean() * np.sqrt((runs - 1) / generator.chisquare(runs - 1, draws))
    means = np.exp(np.minimum(deviations, 3) / np.sqrt(runs) * generator.standard_normal(draws))
    return np.maximum(weibull_quantile(means, deviations, quantile), 1e-9)


def without_twins(runs: Sequence[CycleSample]) -> tuple[list[CycleSample], float]:
    """The different runs, and how many times those all of them are. A file that is named twice is no new evidence."""
    twins: dict[bytes, list[CycleSample]] = {}
    for run in runs:
        twins.setdefault(run.amplitude.tobytes() + run.count.tobytes(), []).append(run)
    times = min(map(len, twins.values()))
    return [replace(alike[0], count=alike[0].count * len(alike) / times) for alike in twins.values()], times
