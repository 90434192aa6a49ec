"""What a user can ask of a load spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, require_between, require_choice, require_positive
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, pseudo_damage, require_slope
from rigdrive.fatigue.sn_curve import SNCurve
from rigdrive.spectra.classes import LABELS, class_count
from rigdrive.spectra.fitting import FITTED_MODELS

MODELS = ("measured", "auto", *FITTED_MODELS)
MEAN_RULES = ("variable", "none", "goodman", "goodman-absolute")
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
        require_choice("the mean rule", self.mean, MEAN_RULES)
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
        require_slope(self.slope)
        if sum(value is not None for value in (self.factor, self.cycles, self.goal_km)) > 1:
            raise InputError("--factor, --cycles and --goal-km each set the program's length; give only one")
        if self.goal_km and not self.km:
            raise InputError("--goal-km needs the measured distance; add --km")
        if self.mean.startswith("goodman") and self.tensile_strength is None:
            raise InputError("Goodman's rule needs --tensile-strength, and for a load also --stress-per-load")
        if self.probability and self.model == "measured":
            raise InputError("--probability needs a fitted --model, as measured cycles end at the largest one")
        if self.mean_edges is not None and not (len(self.mean_edges) > 1 and (np.diff(self.mean_edges) > 0).all()):
            raise InputError("--mean-edges takes two or more rising numbers")

    def damage(self, amplitude: ArrayLike, count: ArrayLike) -> float:
        """Miner's sum with a curve, and pseudo-damage without."""
        if self.curve:
            return self.curve.damage(np.multiply(amplitude, self.stress_per_load), count)
        return pseudo_damage(amplitude, count, self.slope)
