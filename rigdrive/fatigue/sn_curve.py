"""S-N curves and Miner's rule."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, quoted, require_between, require_choice, require_positive
from rigdrive.fatigue.rainflow import pseudo_damage, require_slope

MINER_RULES = ("original", "elementary", "haibach")


@dataclass(frozen=True)
class SNCurve:
    """N = knee_cycles * (knee_amplitude / amplitude) ** slope above the knee.

    Below it, `miner` "original" counts nothing, "elementary" keeps the slope, and "haibach" uses 2 * slope - 1.

    >>> SNCurve(5, 100, 1e6).damage([200], [1e6 / 32])
    1.0
    """

    slope: float
    knee_amplitude: float
    knee_cycles: float
    miner: str = "elementary"

    def __post_init__(self) -> None:
        require_slope(self.slope)
        require_positive("the knee's amplitude", self.knee_amplitude)
        require_positive("the knee's cycles", self.knee_cycles)
        require_choice("the Miner rule", self.miner, MINER_RULES)

    @classmethod
    def from_points(
        cls, first: tuple[float, float], second: tuple[float, float], miner: str = "elementary"
    ) -> "SNCurve":
        """Through two (amplitude, cycles) points. The one with more cycles is the knee."""
        (high, few), (low, many) = sorted((first, second), key=lambda point: point[1])
        if not (0 < low < high and 0 < few < many):
            raise InputError("an S-N curve needs two points above zero, the higher amplitude with the fewer cycles")
        return cls(math.log(many / few) / math.log(high / low), low, many, miner)

    @classmethod
    def from_strength(
        cls, tensile_strength: float, *, stress_concentration: float = 1.0, notch_sensitivity: float = 1.0,
        surface_factor: float = 1.0, size_factor: float = 1.0, miner: str = "elementary",
    ) -> "SNCurve":  # fmt: skip
        """An estimate for steel parts: 0.85 of the strength at 1e3 cycles, and half of it over K_D at 1e7."""
        require_positive("the tensile strength", tensile_strength)
        require_between("the stress concentration", stress_concentration, 1)
        require_between("the notch sensitivity", notch_sensitivity, 0, 1)
        require_between("the surface factor", surface_factor, 0.01, 2)
        require_between("the size factor", size_factor, 0.01, 2)
        notch_factor = 1 + notch_sensitivity * (stress_concentration - 1)
        reduction = (notch_factor + 1 / surface_factor - 1) / size_factor
        return cls.from_points((0.85 * tensile_strength, 1e3), (0.5 * tensile_strength / reduction, 1e7), miner)

    def for_load(self, stress_per_load: float) -> "SNCurve":
        """The same curve in terms of a load that causes this stress per unit."""
        require_positive("the stress per load", stress_per_load)
        return replace(self, knee_amplitude=self.knee_amplitude / stress_per_load)

    def damage(self, amplitude: ArrayLike, count: ArrayLike) -> float:
        """Miner's sum; 1 is the end of life."""
        relative, counts = np.broadcast_arrays(np.ravel(amplitude) / self.knee_amplitude, np.ravel(count))
        if self.miner != "elementary":
            counts = counts * np.minimum(relative, 1) ** (slope_below_knee(self) - self.slope)
        return pseudo_damage(relative, counts, self.slope) / self.knee_cycles

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


Curves = SNCurve | Mapping[str, SNCurve]


def slope_below_knee(curve: SNCurve) -> float:
    return {"original": math.inf, "elementary": curve.slope, "haibach": 2 * curve.slope - 1}[curve.miner]


def curves_for(curves: Curves | None, names: Sequence[str], units: Sequence[str]) -> list[SNCurve | None]:
    """One curve for each channel. A single curve serves only channels of one unit."""
    if isinstance(curves, SNCurve) and len(set(units)) > 1:
        raise InputError(
            f"one S-N curve cannot serve channels in {quoted(dict.fromkeys(units))}; "
            "give each its --stress-per-load NAME=FACTOR, or pick channels of one unit with --channels"
        )
    if curves is None or isinstance(curves, SNCurve):
        return [curves] * len(names)
    if odd := set(names) ^ set(curves):
        raise InputError(
            f"S-N curves and channels differ in {quoted(sorted(odd))}; give --stress-per-load for just {quoted(names)}"
        )
    return [curves[name] for name in names]
