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
from rigdrive.spectra.classes import LABELS, class_count
from rigdrive.spectra.fitting import FITTED_MODELS

MODELS = ("measured", "auto", *FITTED_MODELS)
MOST_CYCLES = 1e13


@dataclass(frozen=True, kw_only=True)
class SpectrumOptions:
    """See docs/spectra.md. `gate` is a share of the largest amplitude, and `km` the distance of all runs together.

    `curve` and `tensile_strength` are in stress, which is the channel times `stress_per_load`.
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

    def __post_init__(self) -> None:
        require_choice("the model", self.model, MODELS)
        require_choice("the label", self.label, LABELS)
        require_between("--gate, in per cent,", 100 * self.gate, 0, 99)
        require_between("--quantile", self.quantile, 0.01, 0.9999)
        require_between("--probability", self.probability, 1e-15, 0.5)
        require_between("--cycles", self.cycles, 1, MOST_CYCLES)
        for key in ("tensile_strength", "stress_per_load", "factor", "km", "goal_km", "cap"):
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
