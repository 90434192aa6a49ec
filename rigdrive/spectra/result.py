"""A finished load spectrum with its block program."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from rigdrive.fatigue.counting import life
from rigdrive.fatigue.projection import ratio
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.spectra.classes import JointTable, Levels
from rigdrive.spectra.goodness import Fit
from rigdrive.spectra.options import SpectrumOptions, rule_of
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.sequence import Steps, block_sequence
from rigdrive.tables import Column, Table, percent, records
from rigdrive.version import __version__

FORMAT, VERSION = "rigdrive spectrum", 1
_MOST_STEPS_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`counted` are the cycles as they came, and `sample` those after gate and mean rule; both are None for parameters
    alone.

    `extrapolated` is the spectrum of `factor` times the sample, and `levels` the program made from it. Cycles
    between the levels are counted for the `sequence`, which is by default that of `block_sequence`.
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
            result |= {"program_life": life(program, self.km), "measurement_life": life(measured, self.km)}
        return result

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
        return text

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
            "pseudo_damage": pseudo_damage(spectrum.amplitude, spectrum.count, self.options.slope),
            **self.validation(),
            "omitted": self.omitted,
            "fits": [fit.to_dict() for fit in self.fits],
            "reason": self.reason,
            "independence": self.independence,
            "schemes": self.schemes,
            "table": vars(self.table),
            "settings": asdict(self.options),
            "inputs": spectrum.provenance,
        }

    def program_table(self) -> Table:
        unit = self.extrapolated.unit
        columns = [
            Column("level", "Level"),
            Column("amplitude", "Amplitude", unit, ".5g"),
            Column("mean", "Mean", unit, ".5g"),
            Column("cycles", "Cycles"),
        ]
        title = (
            f"Block program for {self.extrapolated.name}: {self.options.label} levels, "
            f"slope {self.options.slope:.4g}, residue {self.extrapolated.residue or 'as given'}"
        )
        return Table(title, [*columns, percent("damage_share", "Share of damage")], self.level_rows())

    def tables(self) -> list[Table]:
        tables, check, unit = [self.program_table()], self.validation(), self.extrapolated.unit
        rows = [
            {"name": name, "damage": check[f"{name}_damage"], **(check.get(f"{name}_life") or {})}
            for name in ("program", "spectrum", "measurement")
        ]
        if check["between_levels_cycles"]:
            tables.append(self._steps_table())
            played = life(check["played_damage"], self.km) if self.options.curve else {}
            rows.insert(1, {"name": "program with its steps", "damage": check["played_damage"], **played})
        columns = [
            Column("name", "Of the"),
            Column("damage", "Miner damage" if self.options.curve else "Pseudo-damage", style=".4e"),
        ]
        lives = {"life_repeats": "Life in programs", "damage_per_km": "Damage per km", "life_km": "Life in km"}
        tables.append(
            Table(
                "Damage at the program's length",
                columns + [Column(key, title) for key, title in lives.items() if key in rows[0]],
                rows,
            )
        )
        if self.options.gate and self.sample:
            columns = [
                Column("amplitude", "Under an amplitude of", unit),
                percent("cycle_share", "Cycles dropped"),
                percent("damage_share", "Damage dropped", ".3f"),
            ]
            tables.append(Table("Small-load omission", columns, [self.omitted]))
        if self.fits:
            rows = [
                fit.to_dict()
                | {"parameters": ", ".join(f"{k} {v:.4g}" for k, v in fit.distribution.parameters.items())}
                for fit in self.fits
            ]
            columns = [
                Column("model", "Model"),
                Column("rmse", "RMSE", f"1/({unit})" if unit else "", ".3g"),
                Column("r2", "R²", style=".4f"),
                Column("ks", "KS", style=".4f"),
            ]
            tables.append(
                Table(
                    "Fits",
                    [
                        *columns,
                        percent("damage_error", "Damage error", "+z.2f"),
                        Column("verdict", "Verdict"),
                        Column("parameters", "Parameters"),
                    ],
                    rows,
                )
            )
        if self.independence:
            titles = {
                "chi_square": "Chi-square",
                "degrees_of_freedom": "Degrees of freedom",
                "bound": "5 % bound",
                "independent": "Independent",
            }
            tables.append(
                Table(
                    "Independence of amplitude and mean",
                    [Column(*item) for item in titles.items()],
                    [self.independence],
                )
            )
        errors = [
            percent(key, title, "+z.2f")
            for key, title in (
                ("upper_edge", "Upper edge"),
                ("centre", "Centre"),
                ("damage_equivalent", "Damage-equivalent"),
            )
        ]
        tables.append(
            Table(
                "Damage error by class scheme and label",
                [Column("scheme", "Scheme"), Column("classes", "Classes"), *errors],
                self.schemes,
            )
        )
        return [*tables, self._joint_table()] if len(self.table.counts) > 1 else tables

    def _steps_table(self) -> Table:
        unit, rows = self.extrapolated.unit, self._step_rows()
        title = "Cycles between levels; a negative count is used up by them"
        if len(rows) > _MOST_STEPS_SHOWN:
            title += f" (the largest {_MOST_STEPS_SHOWN} of {len(rows)})"
        columns = [Column("amplitude", "Amplitude", unit, ".5g"), Column("mean", "Mean", unit, ".5g")]
        return Table(title, [*columns, Column("cycles", "Cycles")], rows[:_MOST_STEPS_SHOWN])

    def _joint_table(self) -> Table:
        unit, table = self.extrapolated.unit, self.table
        columns = [
            Column("mean", "Mean up to", unit),
            *(Column(str(n), f"{edge:.4g}") for n, edge in enumerate(table.amplitude_edges[1:])),
        ]
        rows = [
            {"mean": edge, **{str(n): count for n, count in enumerate(row)}}
            for edge, row in zip(table.mean_edges[1:], table.counts, strict=True)
        ]
        return Table(f"Cycles by mean and by amplitude up to the column's value{unit and f' [{unit}]'}", columns, rows)
