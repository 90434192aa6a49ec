"""How well a model fits, and which model to take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.fatigue.matrix import centres, class_of
from rigdrive.fatigue.projection import ratio
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import class_count
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.extrapolation import own_extreme
from rigdrive.spectra.fitting import fit
from rigdrive.spectra.grouping import Classes
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.tails import RUNAWAY

_SIMPLEST_FIRST = ("weibull", "weibull3", "segmented", "kde")
_GOOD_DAMAGE_ERROR, _GOOD_KS = 0.1, 0.05
_TAIL_CYCLES, _TAIL_FACTOR = 10, 3.0
_MOST_KS_POINTS = 4000
_SMALL_SAMPLE = 200


@dataclass(frozen=True)
class Fit:
    """`tail_ratio` is the cycles that the model expects among the largest measured ones, over their number.

    `growth` is the model's damage at the program's length, over that of the repeated measurement.
    """

    distribution: Distribution
    rmse: float
    r2: float
    ks: float
    ks_bound: float
    damage_error: float
    tail_ratio: float
    growth: float

    @property
    def runs_away(self) -> bool:
        return self.growth > RUNAWAY

    @property
    def misses_tail(self) -> bool:
        return not 1 / _TAIL_FACTOR <= self.tail_ratio <= _TAIL_FACTOR

    @property
    def faults(self) -> list[str]:
        checks = {
            f"damage off by {self.damage_error:+.0%}": abs(self.damage_error) > _GOOD_DAMAGE_ERROR,
            f"KS {self.ks:.2f}": self.ks > max(_GOOD_KS, self.ks_bound),
            "misses the tail": self.misses_tail,
            f"runs away to {self.growth:.3g} times the damage": self.runs_away,
        }
        return [text for text, holds in checks.items() if holds]

    @property
    def distance(self) -> float:
        """How far it is from fitting, for a choice among poor models."""
        if not self.faults:
            return -1.0
        runaway = np.log(max(self.growth / RUNAWAY, 1)) + 0.3 * self.runs_away
        return float(abs(np.log(max(1 + self.damage_error, 1e-300))) + 2 * self.ks + 0.3 * self.misses_tail + runaway)

    def to_dict(self) -> dict[str, Any]:
        numbers = {key: value for key, value in vars(self).items() if key != "distribution"}
        return {
            "model": self.distribution.model,
            "parameters": self.distribution.parameters,
            **numbers,
            "verdict": ", ".join(self.faults) or "fits",
        }


def density_classes(sample: CycleSample, gate: float) -> tuple[Array, Array]:
    """Edges, which are those of classed counts or follow the Terrell-Scott rule, and the density between them."""
    if classes := Classes.of(sample):
        edges, counts = classes.edges, classes.counts
    else:
        edges = np.linspace(gate, sample.amplitude.max(), class_count("terrell-scott", sample.cycles) + 1)
        counts = np.bincount(class_of(sample.amplitude, edges), sample.count, len(edges) - 1)
    return edges, counts / sample.cycles / np.diff(edges)


def judged(distribution: Distribution, prepared: Prepared, factor: float) -> Fit:
    """The model on its own against the sample, and `factor` times as long against the repeated sample."""
    sample, options, classes = prepared.sample, prepared.options, prepared.classes
    edges, density = density_classes(sample, prepared.start)
    misfit = -np.diff(distribution.survival(edges)) / np.diff(edges) - density
    ks, tail_ratio = _against_classes(distribution, classes) if classes else _against_cycles(distribution, sample)
    measured = pseudo_damage(sample.amplitude, sample.count, options.slope)
    if classes:
        # Classing changes a damage, so the model's cycles are classed alike.
        amplitude, count = distribution.spectrum(sample.cycles, distribution.usual_largest(sample.cycles), edges)
        classed = np.where(amplitude > edges[-1], amplitude, centres(edges)[class_of(amplitude, edges)])
        damage_ratio = pseudo_damage(classed, count, options.slope) / pseudo_damage(
            centres(edges), classes.counts, options.slope
        )
    else:
        damage_ratio = distribution.pseudo_damage(sample.cycles, options.slope) / measured
    extreme = min(own_extreme(distribution, factor * sample.cycles, options), options.cap or np.inf)
    extended = distribution.pseudo_damage(factor * sample.cycles, options.slope, max(extreme, distribution.gate))
    return Fit(
        distribution,
        float(np.sqrt(np.mean(misfit**2))),
        float(1 - ratio(np.mean(misfit**2), density.var())),
        ks,
        1.358 / sample.cycles**0.5,
        damage_ratio - 1,
        tail_ratio,
        extended / (factor * measured),
    )


def _against_cycles(distribution: Distribution, sample: CycleSample) -> tuple[float, float]:
    """The KS statistic and the tail ratio."""
    amplitudes, reached = sample.exceedance()
    places = np.unique(np.searchsorted(reached, np.linspace(0, reached[-1], _MOST_KS_POINTS)).clip(0, len(reached) - 1))
    both_sides = np.array([reached, np.r_[0, reached[:-1]]])[:, places] / sample.cycles
    tail = min(int(np.searchsorted(reached, min(_TAIL_CYCLES, sample.cycles / 5))), len(reached) - 2)
    expected = sample.cycles * distribution.survival(amplitudes[tail : tail + 2].mean())
    return float(np.abs(distribution.survival(amplitudes[places]) - both_sides).max()), float(expected / reached[tail])


def _against_classes(distribution: Distribution, classes: Classes) -> tuple[float, float]:
    """The same at the edges, as nothing is known between them."""
    beyond = classes.beyond
    expected = beyond[0] * distribution.survival(classes.edges)
    tail = max(int(np.count_nonzero(beyond >= min(_TAIL_CYCLES, beyond[0] / 5))) - 1, 1)
    return float(np.abs(expected - beyond).max() / beyond[0]), float(expected[tail] / beyond[tail])


def _is_small(sample: CycleSample) -> bool:
    """Cycles under a tenth of the largest say nothing about the tail."""
    return bool(sample.count[sample.amplitude >= 0.1 * sample.amplitude.max()].sum() < _SMALL_SAMPLE)


def fitted(prepared: Prepared, factor: float) -> tuple[list[Fit], str]:
    """The fits that the options ask for, the best first, and the reason for a choice. A poor one is warned of."""
    model = prepared.options.model
    if model == "measured":
        return [], ""
    fits, reason = (
        _ranked(prepared, factor) if model == "auto" else ([judged(fit(model, prepared), prepared, factor)], "")
    )
    warn_of_faults(fits[0], prepared.sample, "try --model measured" if model == "auto" else "try --model auto")
    return fits, reason


def warn_of_faults(best: Fit, sample: CycleSample, remedy: str) -> None:
    model = best.distribution.model
    if _is_small(sample):
        warn(
            f"fewer than {_SMALL_SAMPLE} cycles reach a tenth of the largest, too small a sample for the tail; "
            "measure longer"
        )
    if best.runs_away:
        warn(
            f"the tail of the model '{model}' runs away: it does {best.growth:.3g} times the damage of the repeated "
            f"measurement; give the largest possible amplitude with --cap, or {remedy}"
        )
    elif best.misses_tail:
        warn(
            f"the model '{model}' misses the tail: it expects {best.tail_ratio:.2g} times the largest cycles that "
            f"were measured; {remedy}, or a higher --gate"
        )
    elif best.faults:
        knob = "--gate or --bandwidth" if "bandwidth" in best.distribution.parameters else "--gate"
        warn(f"the model '{model}' fits poorly ({', '.join(best.faults)}); {remedy}, or another {knob}")


def _ranked(prepared: Prepared, factor: float) -> tuple[list[Fit], str]:
    """The simplest model that fits wins, as it extrapolates most steadily."""
    fits = [judged(fit(_SIMPLEST_FIRST[0], prepared), prepared, factor)]
    for model in _SIMPLEST_FIRST[1:]:
        # Eight parameters follow a small sample closely, and extrapolate it wildly.
        if model == "segmented" and _is_small(prepared.sample):
            continue
        try:
            fits.append(judged(fit(model, prepared), prepared, factor))
        except InputError:
            continue
    fits.sort(key=lambda item: item.distance)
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
