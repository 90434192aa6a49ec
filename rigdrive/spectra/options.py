"""What a user can ask of a load spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, require_between, require_choice, require_positive
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE
from rigdrive.fatigue.sn_curve import SNCurve
from rigdrive.spectra.classes import LABELS, Scheme, class_count
from rigdrive.spectra.grouping import TABLE_AMPLITUDES

MODELS = ("measured", "auto", "weibull", "weibull-normal", "weibull3", "segmented", "kde", "kernel-matrix")
MOST_CYCLES = 1e13


@dataclass(frozen=True, kw_only=True)
class SpectrumOptions:
    """See docs/spectra.md. `gate` is a share of the largest amplitude, and `km` the distance of all runs together.

    `curve` and `tensile_strength` are in stress, which is the channel times `stress_per_load`. `fractions` of the
    extreme are the program's levels, in place of `classes`. `compared_gates` are shares whose loss is only listed.
    `hours` is the measured time of a table. `seed` is that of the confidence intervals.
    """

    model: str = "measured"
    parameters: Mapping[str, float] | None = None
    gate: float = 0.0
    mean: str = "variable"
    tensile_strength: float | None = None
    stress_per_load: float = 1.0
    quantile: float | None = None
    factor: float | None = None
    cycles: float | None = None
    km: float | None = None
    goal_km: float | None = None
    probability: float | None = None
    cap: float | None = None
    classes: str | int = "conover"
    label: str = "damage-equivalent"
    mean_edges: Sequence[float] | None = None
    slope: float = DEFAULT_SLOPE
    curve: SNCurve | None = None
    fractions: Sequence[float] | None = None
    bandwidth: float | None = None
    compared_gates: Sequence[float] = ()
    table_amplitudes: str | None = None
    hours: float | None = None
    km_per_year: float | None = None
    hours_per_year: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.model == "pot":
            raise InputError("peaks over a threshold make a longer record; use `rigdrive extrapolate`, then its result")
        require_choice("the model", self.model, MODELS)
        require_choice("the label", self.label, LABELS)
        require_between("--gate, in per cent,", 100 * self.gate, 0, 99)
        for gate in self.compared_gates:
            require_between("--compare-gates, in per cent,", 100 * gate, 0, 99)
        if self.table_amplitudes is not None:
            require_choice("--table-amplitudes", self.table_amplitudes, TABLE_AMPLITUDES)
        require_between("the seed", self.seed, 0)
        require_between("--quantile", self.quantile, 0.01, 0.9999)
        require_between("--probability", self.probability, 1e-15, 0.5)
        require_between("--cycles", self.cycles, 1, MOST_CYCLES)
        for key in ("tensile_strength", "stress_per_load", "factor", "km", "goal_km", "cap", "bandwidth", "hours"):
            require_positive("--" + key.replace("_", "-"), getattr(self, key))
        class_count(self.classes, 1)
        if self.curve:
            object.__setattr__(self, "slope", self.curve.slope)
        rule_of(self)
        if sum(value is not None for value in (self.factor, self.cycles, self.goal_km)) > 1:
            raise InputError("--factor, --cycles and --goal-km each set the program's length; give only one")
        if self.goal_km and not self.km:
            raise InputError("--goal-km needs the measured distance; add --km")
        if self.probability and self.model == "measured":
            raise InputError("--probability needs a fitted --model, as measured cycles end at the largest one")
        if self.mean_edges is not None and not (len(self.mean_edges) > 1 and (np.diff(self.mean_edges) > 0).all()):
            raise InputError("--mean-edges takes two or more rising numbers")
        if self.bandwidth and self.model not in ("kde", "kernel-matrix", "auto"):
            raise InputError("--bandwidth is that of a kernel; add --model kde or kernel-matrix")
        if self.fractions is not None:
            self._check_fractions(self.fractions)

    def _check_fractions(self, fractions: Sequence[float]) -> None:
        if not (len(fractions) and (np.diff([0, *sorted(fractions)]) > 0).all() and max(fractions) == 1):
            raise InputError("--fractions takes different shares of the extreme, with 1 among them, such as 0.3,0.6,1")
        if self.classes != "conover":
            raise InputError("--fractions and --classes each set the levels; give only one")

    @property
    def scheme(self) -> Scheme:
        return self.classes if self.fractions is None else tuple(sorted(self.fractions))

    @cached_property
    def _at_zero_mean(self) -> DamageRule:
        return replace(rule_of(self), mean="none")

    def damage(self, amplitude: ArrayLike, count: ArrayLike) -> float:
        """Miner's sum with a curve, and pseudo-damage without, of amplitudes that the mean rule has corrected."""
        return self._at_zero_mean.damage(amplitude, 0.0, count)


def rule_of(options: SpectrumOptions, name: str = "load") -> DamageRule:
    """The options' damage function, in the channel's unit."""
    factor, strength = options.stress_per_load, options.tensile_strength
    curve = options.curve and options.curve.for_load(factor)
    return DamageRule(options.slope, curve, options.mean, strength and strength / factor, name)
