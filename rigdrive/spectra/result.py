"""A finished load spectrum with its block program."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from rigdrive.fatigue.life import Service, life_text
from rigdrive.fatigue.projection import ratio
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.spectra import result_tables
from rigdrive.spectra.classes import Levels
from rigdrive.spectra.confidence import LEVEL, Confidence
from rigdrive.spectra.goodness import Fit
from rigdrive.spectra.joint import JointTable
from rigdrive.spectra.options import SpectrumOptions, rule_of
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.sequence import Steps, block_sequence
from rigdrive.tables import Table, records
from rigdrive.version import __version__

FORMAT, VERSION = "rigdrive spectrum", 1
# Two figures that are closer than this ratio are not worth a remark.
_NOTABLE = 0.99


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`counted` are the cycles as they came, and `sample` those after gate and mean rule; both are None for parameters
    alone.

    `extrapolated` is the spectrum of `factor` times the sample, and `levels` the program made from it. Cycles
    between the levels are counted for the `sequence`, which is by default that of `block_sequence`.
    `confidence` has the intervals of damage and extreme, and `model_damage` is what the model held before it was
    raised to the repeated measurement. The program stands for `km` and `seconds` in the field.
    """

    options: SpectrumOptions
    counted: CycleSample | None
    sample: CycleSample | None
    omitted: dict[str, float]
    fits: list[Fit]
    reason: str
    independence: dict[str, Any] | None
    factor: float | None
    km: float | None
    extrapolated: CycleSample
    levels: Levels
    table: JointTable
    schemes: list[dict[str, Any]]
    sequence: list[dict[str, Any]] | None = None
    seconds: float | None = None
    model_damage: float | None = None
    confidence: Confidence | None = None
    compared_gates: list[dict[str, float]] = field(default_factory=list)

    @cached_property
    def _steps(self) -> Steps:
        return Steps.of(self.sequence or block_sequence(self.levels))

    def _step_rows(self) -> list[dict[str, Any]]:
        return records(amplitude=self._steps.amplitude, mean=self._steps.mean, cycles=self._steps.count)

    @property
    def model(self) -> str:
        return self.fits[0].distribution.model if self.fits else self.options.model

    def validation(self) -> dict[str, Any]:
        """The program against its spectrum, and against the measurement repeated to the same length."""
        damage = self.options.damage
        program, source = (
            damage(self.levels.amplitude, self.levels.cycles),
            damage(self.extrapolated.amplitude, self.extrapolated.count),
        )
        between, measured = damage(self._steps.amplitude, self._steps.count), None
        if self.sample and self.factor:
            measured = self.factor * (damage(self.sample.amplitude, self.sample.count) + self.omitted["damage"])
        result: dict[str, Any] = {
            "program_damage": program,
            "spectrum_damage": source,
            "measurement_damage": measured,
            "damage_error": float(ratio(program, source)) - 1 if source else 0.0,
            "life_ratio": float(ratio(measured, program)) if measured else None,
            "between_levels_cycles": int(self._steps.count[self._steps.count > 0].sum()),
            "between_levels_damage": between,
            "played_damage": program + between,
            "played_life_ratio": float(ratio(measured, program + between)) if measured else None,
        }
        if self.options.curve:
            result |= {"program_life": self._life(program), "measurement_life": self._life(measured)}
            if self.confidence and self.confidence.damage:
                least, most = self.confidence.damage
                result |= {"shortest_life": self._life(most), "longest_life": self._life(least)}
        return result

    def _life(self, damage: float | None) -> dict[str, float | None]:
        if not self.options.curve:
            return {}
        return Service(self.km, self.seconds, self.options.km_per_year, self.options.hours_per_year).life(damage)

    @property
    def _was_raised(self) -> bool:
        damage = self.options.damage(self.extrapolated.amplitude, self.extrapolated.count)
        return self.model_damage is not None and self.model_damage < _NOTABLE * damage

    def _doubts(self) -> list[str]:
        """Sentences on where the spectrum leaves its model, or the confidence intervals."""
        check, sentences = self.validation(), []
        damage, measured = check["spectrum_damage"], check["measurement_damage"]
        if self._was_raised and self.model_damage is not None and measured:
            sentences.append(
                f"The model alone holds {self.model_damage / measured:.0%} of the repeated measurement's damage, so "
                "the spectrum was raised by measured cycles."
            )
            if self.sample and self.sample.span is not None:
                sentences.append("That damage counts each class at its centre, which wide classes overstate.")
        if self.confidence and self.confidence.damage and self.confidence.extreme_amplitude:
            figures = {
                "damage": (damage, self.confidence.damage),
                "extreme": (self.levels.amplitude[-1], self.confidence.extreme_amplitude),
            }
            sentences += [
                f"The spectrum's {name} lies {'under' if value < low else 'above'} its {LEVEL:.0%} interval."
                for name, (value, (low, high)) in figures.items()
                if not _NOTABLE * low <= value <= high / _NOTABLE
            ]
            if self.options.quantile and not self.confidence.damage[0] <= damage <= self.confidence.damage[1]:
                sentences.append("The interval is for the quantile of whole runs; no run has it in every cell at once.")
        return sentences

    def verdict(self) -> str:
        check, extreme = self.validation(), f"{self.levels.amplitude[-1]:.5g} {self.extrapolated.unit}".strip()
        distance = f" for {self.km:.6g} km" if self.km else ""
        text = (
            f"{self.levels.cycles.sum():,} cycles{distance} in {len(self.levels.cycles)} levels, "
            f"up to an amplitude of {extreme} ({self.model})."
        )
        text += f" The program's damage differs from its spectrum's by {check['damage_error']:+z.2%}."
        if check["between_levels_cycles"]:
            text += (
                f" Its levels have other means, so the steps between them make {check['between_levels_cycles']:,} "
                f"cycle(s), which add {ratio(check['between_levels_damage'], check['program_damage']):z.2%} to that."
            )
        if check["played_life_ratio"]:
            by_amplitudes = self.levels.mean.any() and not rule_of(self.options).counts_means
            basis = ", by the amplitudes alone" if by_amplitudes else ""
            text += f" Its life is {check['played_life_ratio']:.1%} of the measurement's{basis}."
        if (life := self._life(check["played_damage"])) and check["played_damage"]:
            text += f" By the S-N curve, the part lasts {life_text(life)}."
        return " ".join([text, *self._doubts(), *([self.confidence.verdict()] if self.confidence else [])])

    def level_rows(self) -> list[dict[str, Any]]:
        levels = self.levels
        damage = [self.options.damage(*level) for level in zip(levels.amplitude, levels.cycles, strict=True)]
        return records(
            level=range(1, len(damage) + 1),
            amplitude=levels.amplitude,
            mean=levels.mean,
            cycles=levels.cycles,
            damage_share=ratio(damage, sum(damage)),
        )

    def to_dict(self) -> dict[str, Any]:
        spectrum = self.extrapolated
        return {
            "format": FORMAT,
            "format_version": VERSION,
            "rigdrive": __version__,
            "name": spectrum.name,
            "unit": spectrum.unit,
            "model": self.model,
            "slope": self.options.slope,
            "residue": spectrum.residue,
            "levels": self.level_rows(),
            "between_levels": self._step_rows(),
            "cycles": int(self.levels.cycles.sum()),
            "extreme_amplitude": self.levels.amplitude[-1],
            "factor": self.factor,
            "km": self.km,
            "seconds": self.seconds,
            "pseudo_damage": pseudo_damage(spectrum.amplitude, spectrum.count, self.options.slope),
            **self.validation(),
            "model_damage": self.model_damage,
            "confidence": self.confidence and self.confidence.to_dict(),
            "omitted": self.omitted,
            "compared_gates": self.compared_gates,
            "fits": [fit.to_dict() for fit in self.fits],
            "reason": self.reason,
            "independence": self.independence,
            "schemes": self.schemes,
            "table": vars(self.table),
            "settings": asdict(self.options),
            "inputs": spectrum.provenance,
        }

    def program_table(self) -> Table:
        return result_tables.program(self.level_rows(), self.extrapolated, self.options)

    def tables(self) -> list[Table]:
        check, unit = self.validation(), self.extrapolated.unit
        damages = {
            "program": check["program_damage"],
            "program with its steps": check["played_damage"] if check["between_levels_cycles"] else None,
            "spectrum": check["spectrum_damage"],
            "model alone": self.model_damage if self._was_raised else None,
            "measurement": check["measurement_damage"],
        }
        rows = [
            {"name": name, "damage": value, **self._life(value)} for name, value in damages.items() if value is not None
        ]
        gates = {row["gate"]: row for row in (*self.compared_gates, self.omitted) if row.get("gate")}
        tables = [
            self.program_table(),
            result_tables.steps(self._step_rows(), unit) if check["between_levels_cycles"] else None,
            result_tables.damage(rows, self.options),
            result_tables.intervals(self._interval_rows(check)),
            result_tables.omission([gates[share] for share in sorted(gates)], self.options.gate, unit),
            result_tables.fits(self.fits, unit),
            result_tables.independence(self.independence) if self.independence else None,
            result_tables.schemes(self.schemes),
            result_tables.joint(self.table, unit) if len(self.table.counts) > 1 else None,
        ]
        return [table for table in tables if table and table.rows]

    def _interval_rows(self, check: dict[str, Any]) -> list[dict[str, Any]]:
        if not (self.confidence and self.confidence.damage and self.confidence.extreme_amplitude):
            return []
        unit, damage = self.extrapolated.unit, check["spectrum_damage"]
        figures = {
            "Miner damage" if self.options.curve else "Pseudo-damage": (damage, *self.confidence.damage),
            f"Extreme amplitude{unit and f' [{unit}]'}": (
                self.levels.amplitude[-1],
                *self.confidence.extreme_amplitude,
            ),
        }
        for key, life in self._life(damage).items():
            if key.startswith("life_"):
                figures[f"Life in {key[5:]}"] = (life, check["shortest_life"][key], check["longest_life"][key])
        return [
            {"name": name, "value": value, "low": low, "high": high} for name, (value, low, high) in figures.items()
        ]
