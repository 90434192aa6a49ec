"""The one damage function: a mean-stress rule, then an S-N curve or a plain slope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rigdrive.errors import InputError, quoted, require_choice, require_positive, warn
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, Cycles, pseudo_damage, require_slope
from rigdrive.fatigue.sn_curve import Curves, SNCurve, curves_for, slope_below_knee
from rigdrive.signals.history import Array

GOODMAN_RULES = ("goodman", "goodman-absolute")
MEAN_RULES = ("variable", "none", *GOODMAN_RULES)
UNUSED_STRENGTH = (
    "--tensile-strength has no effect, as means are left out of the damage; add --mean goodman to correct for them"
)

Strengths = float | Mapping[str, float]
"""The load at which the part breaks, in the channel's unit: one for all channels, or one for each by name."""


@dataclass(frozen=True)
class DamageRule:
    """How cycles of the channel `name` do damage. The `curve` and the `strength` are in that channel's unit."""

    slope: float = DEFAULT_SLOPE
    curve: SNCurve | None = None
    mean: str = "none"
    strength: float | None = None
    name: str = "load"

    def __post_init__(self) -> None:
        require_slope(self.slope)
        require_choice("the mean rule", self.mean, MEAN_RULES)
        require_positive("--tensile-strength", self.strength)
        if self.counts_means and self.strength is None:
            raise InputError("Goodman's rule needs --tensile-strength, and for a load also --stress-per-load")

    @property
    def counts_means(self) -> bool:
        return self.mean in GOODMAN_RULES

    @property
    def is_plain(self) -> bool:
        """Whether the damage is the pseudo-damage of the amplitudes alone."""
        return self.curve is None and not self.counts_means

    def amplitudes(self, amplitude: ArrayLike, mean: ArrayLike) -> Array:
        """Those that do the same damage at zero mean. Goodman's are S_a / (1 - S_m / S_u)."""
        if not self.counts_means or self.strength is None:
            return np.asarray(amplitude)
        used = np.asarray(np.abs(mean) if self.mean == "goodman-absolute" else mean) / self.strength
        if used.max(initial=0) >= 1:
            raise InputError(
                f"channel '{self.name}' has a mean stress at or above the tensile strength, {used.max():.3g} times it; "
                "check --tensile-strength and --stress-per-load"
            )
        return np.asarray(amplitude) / (1 - used)

    def damage(self, amplitude: ArrayLike, mean: ArrayLike, count: ArrayLike) -> float:
        """Miner's sum with a curve, and pseudo-damage without."""
        corrected = self.amplitudes(amplitude, mean)
        return self.curve.damage(corrected, count) if self.curve else pseudo_damage(corrected, count, self.slope)

    def of_each(self, amplitude: Array) -> Array:
        """The damage of one cycle at each of these amplitudes, which the mean rule has corrected already."""
        if self.curve is None:
            return np.asarray(amplitude**self.slope)
        relative = amplitude / self.curve.knee_amplitude
        return relative ** np.where(relative < 1, slope_below_knee(self.curve), self.slope) / self.curve.knee_cycles

    def amplitude_for(self, damage: float) -> float:
        """The amplitude at zero mean of which one cycle does this damage."""
        if self.curve is None:
            return float(damage ** (1 / self.slope))
        relative = damage * self.curve.knee_cycles
        slope = slope_below_knee(self.curve) if relative < 1 else self.slope
        return float(self.curve.knee_amplitude * relative ** (1 / slope))

    def of(self, cycles: Cycles) -> float:
        return self.damage(cycles.amplitude, cycles.mean if self.counts_means else 0.0, cycles.count)


def warn_of_overload(rule: DamageRule, amplitude: float, peak: float = 0.0) -> None:
    """Say so if the largest `amplitude` breaks the part in one cycle, or the highest load passes the strength."""
    if rule.strength and peak >= rule.strength:
        fault = f"reaches {peak / rule.strength:.3g} times the tensile strength"
    elif rule.curve and rule.curve.damage(amplitude, 1) >= 1:
        fault = "lies beyond the S-N curve's life of one cycle"
    else:
        return
    warn(f"the load on '{rule.name}' {fault}, so no fatigue life holds; check the units and --stress-per-load")


def rules_for(
    names: Sequence[str],
    units: Sequence[str],
    slope: float,
    curves: Curves | None,
    mean: str,
    strengths: Strengths | None,
) -> list[DamageRule]:
    """One rule for each channel. A single curve or strength serves only channels of one unit."""
    require_choice("the mean rule", mean, MEAN_RULES)
    if strengths is not None and mean not in GOODMAN_RULES:
        warn(UNUSED_STRENGTH)
        strengths = None
    if isinstance(strengths, Mapping):
        if odd := set(names) ^ set(strengths):
            raise InputError(
                f"strengths and channels differ in {quoted(sorted(odd))}; "
                f"give --stress-per-load for just {quoted(names)}"
            )
    elif strengths is not None and len(set(units)) > 1:
        raise InputError(
            f"one tensile strength cannot serve channels in {quoted(dict.fromkeys(units))}; "
            "give each its --stress-per-load NAME=FACTOR, or pick channels of one unit with --channels"
        )
    return [
        DamageRule(slope, curve, mean, strengths[name] if isinstance(strengths, Mapping) else strengths, name)
        for name, curve in zip(names, curves_for(curves, names, units), strict=True)
    ]


def mean_text(mean: str) -> str:
    """For a table's title."""
    return f", means by {mean}" if mean in GOODMAN_RULES else ""
