"""Fitting the segmented Weibull distribution, and how closely the cycles fix its inflection."""

from dataclasses import replace
from typing import Any

import numpy as np

from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.signals.history import Array
from rigdrive.spectra.distributions import SEGMENTED_KEYS, Segmented
from rigdrive.spectra.prepared import Prepared

_CLASSES = 160
_INFLECTION = SEGMENTED_KEYS.index("inflection")
_PROFILE_POINTS = 24
# Chi-square's 97.5 % point. That of 90 % is too tight for a parameter that marks a kink.
_PLAUSIBLE = 5.0


class SegmentedFit:
    """Trust-region least squares on the classed density, from several inflections.

    The unknowns are the logarithms of the parameters, with amplitudes as shares of the largest.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self._amplitudes, self._reached = prepared.sample.exceedance()
        self._edges, self._observed = self._classes()
        rarest = min(0.5, max(0.005, 10 / prepared.sample.cycles))
        self._low = np.array([-25, -1.6, -25, -1.6, self._level(0.9) - 1e-3, -12, -1.2, -4])
        self._high = np.array([3, 2.3, 3, 2.3, self._level(rarest) + 1e-3, 2, 2.3, 3])
        starts = [self._start(share, shape) for share in (0.5, 0.3, 0.2, 0.12, 0.07, 0.02) for shape in (0.5, 1.3)]
        self._best = self._solved(min((self._solved(start, 80) for start in starts), key=self._chi_square), 400)

    def distribution(self) -> Segmented:
        """The best fit, with the tail's scale set to the measured damage."""
        from scipy.optimize import brentq

        sample, slope, fitted = self._prepared.sample, self._prepared.options.slope, self._built(self._best)
        measured = pseudo_damage(sample.amplitude, sample.count, slope)

        def stretched(log_factor: float) -> Segmented:
            scale = fitted.parameters["scale3"] * float(np.exp(log_factor))
            return replace(fitted, parameters=fitted.parameters | {"scale3": scale}).continuous()

        def excess(log_factor: float) -> float:
            return float(np.log(stretched(log_factor).pseudo_damage(sample.cycles, slope) / measured))

        with np.errstate(all="ignore"):
            reach = next((reach for reach in (0.05, 0.2, 0.7) if excess(-reach) * excess(reach) < 0), None)
            return stretched(brentq(excess, -reach, reach, xtol=1e-7)) if reach else fitted

    def inflection_interval(self) -> tuple[float, float]:
        """By the profile likelihood: the inflections at which the other parameters can still fit about as well."""
        found = self._best[_INFLECTION]
        grid = np.linspace(self._low[_INFLECTION], self._high[_INFLECTION], _PROFILE_POINTS)
        grid = np.unique(np.r_[grid, np.clip(found + np.array([-0.1, -0.03, 0, 0.03, 0.1]), grid[0], grid[-1])])
        misfits, middle = np.empty(len(grid)), int(np.searchsorted(grid, found))
        for outwards in (range(middle, len(grid)), range(middle - 1, -1, -1)):
            x = self._best
            for n in outwards:
                x = self._solved(x, 60, inflection=grid[n])
                misfits[n] = self._chi_square(x)
        # Cycles that come in bursts, and a form that fits only roughly, scatter more than counts alone do.
        scatter = max(1.0, misfits.min() / max(len(self._observed) - len(SEGMENTED_KEYS), 1))
        inside = np.r_[np.flatnonzero(misfits <= misfits.min() + _PLAUSIBLE * scatter), middle]
        ends = np.clip([inside.min() - 1, inside.max() + 1], 0, len(grid) - 1)
        low, high = self._amplitudes[0] * np.exp(grid[ends])
        return float(low), float(high)

    def _classes(self) -> tuple[Array, Array]:
        """Lower edges and counts: a table's own, or equally filled classes that get finer in the tail."""
        if classes := self._prepared.classes:
            return classes.edges[:-1], classes.counts
        amplitudes, reached, cycles = self._amplitudes, self._reached, self._prepared.sample.cycles
        shares = np.r_[np.linspace(1, 0.02, _CLASSES), np.geomspace(0.02, min(0.01, 3 / cycles), 30)]
        inner = np.unique(np.searchsorted(reached, shares * cycles))
        inner = inner[inner < len(amplitudes) - 1][::-1]
        edges = np.r_[self._prepared.start, (amplitudes[inner] + amplitudes[inner + 1]) / 2]
        return edges, -np.diff(np.r_[cycles, reached[inner], 0])

    def _level(self, share: float) -> float:
        """The unknown for the amplitude that this share of the cycles reaches."""
        place = min(int(np.searchsorted(self._reached, share * self._reached[-1])), len(self._amplitudes) - 1)
        return float(np.log(self._amplitudes[place] / self._amplitudes[0]))

    def _start(self, share: float, shape: float) -> Array:
        lower = [self._level(0.25), np.log(shape), self._level(0.7), 0]
        return np.array([*lower, self._level(share), self._level(0.2), np.log(shape + 0.2), 0.2])

    def _built(self, x: Array) -> Segmented:
        return self._as_published(x).continuous()

    def _as_published(self, x: Array) -> Segmented:
        size = self._amplitudes[0]
        values = np.exp(x) * [size, 1, size, 1, size, size, 1, 1]
        values[7] = values[_INFLECTION] * (1 - values[7])
        return Segmented("segmented", dict(zip(SEGMENTED_KEYS, values.tolist(), strict=True)), self._prepared.start)

    def _misfit(self, x: Array) -> Array:
        model, cycles = self._as_published(x), self._reached[-1]
        with np.errstate(all="ignore"):
            expected = np.maximum(-cycles * np.diff(model.continuous().survival(self._edges), append=0), 0)
            # On square roots, every class's counting noise is alike.
            by_class = 2 * (np.sqrt(expected) - np.sqrt(self._observed))
            return np.nan_to_num(np.append(by_class, np.sqrt(cycles) * np.arcsinh(model.log_step)), nan=1e6)

    def _chi_square(self, x: Array) -> float:
        return float(np.sum(self._misfit(x) ** 2))

    def _solved(self, start: Array, evaluations: int, inflection: float | None = None) -> Array:
        from scipy.optimize import least_squares

        x = np.clip(start, self._low + 1e-6, self._high - 1e-6)
        free = np.ones(len(x), bool)
        if inflection is not None:
            x[_INFLECTION], free[_INFLECTION] = inflection, False

        def misfit(values: Any) -> Array:
            x[free] = values
            return self._misfit(x)

        with np.errstate(all="ignore"):
            x[free] = least_squares(misfit, x[free], bounds=(self._low[free], self._high[free]), max_nfev=evaluations).x
        return x
