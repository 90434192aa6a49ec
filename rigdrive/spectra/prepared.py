"""The cycles that a model is fitted to: after the mean rule and the gate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rigdrive.spectra.grouping import Classes
from rigdrive.spectra.options import SpectrumOptions, rule_of
from rigdrive.spectra.sample import CycleSample


@dataclass(frozen=True, eq=False)
class Prepared:
    """`corrected` are the `counted` cycles after the mean rule.

    The gate acts on those, so that the fits know exactly where it cuts.
    """

    counted: CycleSample
    corrected: CycleSample
    options: SpectrumOptions

    @classmethod
    def of(cls, counted: CycleSample, options: SpectrumOptions) -> "Prepared":
        rule = rule_of(options, counted.name)
        if not rule.counts_means:
            return cls(counted, counted, options)
        amplitude = rule.amplitudes(counted.amplitude, counted.mean)
        return cls(counted, replace(counted, amplitude=amplitude, mean=np.zeros_like(counted.mean)), options)

    @cached_property
    def gate(self) -> float:
        return self.options.gate * float(self.corrected.amplitude.max())

    @cached_property
    def sample(self) -> CycleSample:
        return self.corrected.where(self.corrected.amplitude >= self.gate)

    @cached_property
    def classes(self) -> Classes | None:
        return Classes.of(self.sample)

    @property
    def start(self) -> float:
        """The amplitude at which a model begins: the gate, or the lowest edge of classed counts."""
        return float(self.classes.edges[0]) if self.classes else self.gate

    @cached_property
    def damage(self) -> float:
        """Of all cycles, the omitted ones too."""
        return self.options.damage(self.corrected.amplitude, self.corrected.count)

    def omitted(self, share: float) -> dict[str, float]:
        """What a gate at this share of the largest amplitude drops."""
        gate = share * float(self.corrected.amplitude.max())
        dropped = self.corrected.where(self.corrected.amplitude < gate)
        damage = self.options.damage(dropped.amplitude, dropped.count)
        return {
            "gate": share,
            "amplitude": gate,
            "cycle_share": dropped.cycles / self.corrected.cycles,
            "damage": damage,
            "damage_share": damage / self.damage if self.damage else 0.0,
        }
