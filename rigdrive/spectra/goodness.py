"""How well a model fits, and which model to take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError
from rigdrive.fatigue.matrix import class_of
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import class_count
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.fitting import fit, model_damage
from rigdrive.spectra.sample import CycleSample

_SIMPLEST_FIRST = ("weibull", "weibull3", "segmented", "kde")
_GOOD_DAMAGE_ERROR, _GOOD_KS = 0.1, 0.05
_TAIL_CYCLES, _TAIL_FACTOR = 10, 3.0
_MOST_KS_POINTS = 4000
SMALL_SAMPLE = 200


@dataclass(frozen=True)
class Fit:
    """`tail_ratio` is the cycles that the model expects among the largest measured ones, over their number."""

    distribution: Distribution
    rmse: float
    r2: float
    ks: float
    ks_bound: float
    damage_error: float
    tail_ratio: float

    @property
    def misses_tail(self) -> bool:
        return not 1 / _TAIL_FACTOR <= self.tail_ratio <= _TAIL_FACTOR

    @property
    def faults(self) -> list[str]:
        checks = {
            f"damage off by {self.damage_error:+.0%}": abs(self.damage_error) > _GOOD_DAMAGE_ERROR,
            f"KS {self.ks:.2f}": self.ks > max(_GOOD_KS, self.ks_bound),
            "misses the tail": self.misses_tail,
        }
        return [text for text, holds in checks.items() if holds]

    def to_dict(self) -> dict[str, Any]:
        numbers = {key: value for key, value in vars(self).items() if key != "distribution"}
        return {
            "model": self.distribution.model,
            "parameters": self.distribution.parameters,
            **numbers,
            "verdict": ", ".join(self.faults) or "fits",
        }


def density_classes(sample: CycleSample, gate: float) -> tuple[Array, Array]:
    """Edges, by the Terrell-Scott rule, and the measured density between them."""
    edges = np.linspace(gate, sample.amplitude.max(), class_count("terrell-scott", sample.cycles) + 1)
    return edges, np.bincount(class_of(sample.amplitude, edges), sample.count, len(edges) - 1) / sample.cycles / (
        edges[1] - edges[0]
    )


def judged(model: str, sample: CycleSample, gate: float, slope: float) -> Fit:
    distribution = fit(model, sample, gate, slope)
    edges, measured = density_classes(sample, gate)
    misfit = -np.diff(distribution.survival(edges)) / np.diff(edges) - measured
    amplitudes, reached = sample.exceedance()
    places = np.unique(np.searchsorted(reached, np.linspace(0, reached[-1], _MOST_KS_POINTS)).clip(0, len(reached) - 1))
    ks = np.abs(
        distribution.survival(amplitudes[places])
        - np.array([reached, np.r_[0, reached[:-1]]])[:, places] / sample.cycles
    ).max()
    tail = min(int(np.searchsorted(reached, min(_TAIL_CYCLES, sample.cycles / 5))), len(reached) - 2)
    return Fit(
        distribution,
        float(np.sqrt(np.mean(misfit**2))),
        float(1 - np.mean(misfit**2) / max(measured.var(), 1e-300)),
        float(ks),
        1.358 / sample.cycles**0.5,
        model_damage(distribution, sample, slope) / pseudo_damage(sample.amplitude, sample.count, slope) - 1,
        float(sample.cycles * distribution.survival(amplitudes[tail : tail + 2].mean()) / reached[tail]),
    )


def is_small(sample: CycleSample) -> bool:
    """Cycles under a tenth of the largest say nothing about the tail."""
    return bool(sample.count[sample.amplitude >= 0.1 * sample.amplitude.max()].sum() < SMALL_SAMPLE)


def ranked(sample: CycleSample, gate: float, slope: float) -> tuple[list[Fit], str]:
    """All fits, the best first, and the reason. The simplest model that fits wins, as it extrapolates most steadily."""
    fits = [judged(_SIMPLEST_FIRST[0], sample, gate, slope)]
    for model in _SIMPLEST_FIRST[1:]:
        # Eight parameters follow a small sample closely, and extrapolate it wildly.
        if model == "segmented" and is_small(sample):
            continue
        try:
            fits.append(judged(model, sample, gate, slope))
        except InputError:
            continue
    fits.sort(
        key=lambda item: abs(np.log1p(item.damage_error)) + 2 * item.ks + 0.3 * item.misses_tail if item.faults else -1
    )
    best = fits[0]
    if best.faults:
        return (
            fits,
            f"No model fits in every respect; {best.distribution.model} comes closest in damage and shape "
            f"({', '.join(best.faults)}).",
        )
    return (
        fits,
        f"{best.distribution.model} is the simplest model that meets the damage within {_GOOD_DAMAGE_ERROR:.0%}, "
        "the distribution and the tail.",
    )


def independence_bound(degrees_of_freedom: int) -> float:
    """The chi-square value that independent amplitudes and means exceed in 5 % of all samples."""
    from scipy.special import chdtri

    return float(chdtri(degrees_of_freedom, 0.05))


def independence(sample: CycleSample) -> dict[str, Any] | None:
    """Chi-square on up to 64 by 64 equally filled classes, fewer where a cell would expect under five cycles."""
    classes = int(np.clip(np.sqrt(sample.cycles / 5), 2, 64))
    shares = np.linspace(0, 1, classes + 1)[1:-1]
    rows, columns = (
        np.unique(
            np.searchsorted(np.quantile(values, shares, weights=sample.count, method="inverted_cdf"), values),
            return_inverse=True,
        )[1]
        for values in (sample.amplitude, sample.mean)
    )
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), sample.count)
    expected, freedom = np.outer(table.sum(axis=1), table.sum(axis=0)) / sample.cycles, int(rows.max() * columns.max())
    if not freedom:
        return None
    statistic, bound = float(np.sum((table - expected) ** 2 / expected)), independence_bound(freedom)
    return {"chi_square": statistic, "degrees_of_freedom": freedom, "bound": bound, "independent": statistic <= bound}
