"""The layout of a spectrum's tables."""

from collections.abc import Sequence
from typing import Any

from rigdrive.fatigue.life import life_columns
from rigdrive.spectra.confidence import LEVEL
from rigdrive.spectra.goodness import Fit
from rigdrive.spectra.joint import JointTable
from rigdrive.spectra.options import SpectrumOptions
from rigdrive.spectra.sample import CycleSample
from rigdrive.tables import Column, Table, percent

Rows = Sequence[dict[str, Any]]
_MOST_STEPS_SHOWN = 12


def _level_columns(unit: str) -> list[Column]:
    return [
        Column("amplitude", "Amplitude", unit, ".5g"),
        Column("mean", "Mean", unit, ".5g"),
        Column("cycles", "Cycles"),
    ]


def program(rows: Rows, channel: CycleSample, options: SpectrumOptions) -> Table:
    title = (
        f"Block program for {channel.name}: {options.label} levels, "
        f"slope {options.slope:.4g}, residue {channel.residue or 'as given'}"
    )
    columns = [Column("level", "Level"), *_level_columns(channel.unit), percent("damage_share", "Share of damage")]
    return Table(title, columns, rows)


def steps(rows: Rows, unit: str) -> Table:
    title = "Cycles between levels; a negative count is used up by them"
    if len(rows) > _MOST_STEPS_SHOWN:
        title += f" (the largest {_MOST_STEPS_SHOWN} of {len(rows)})"
    return Table(title, _level_columns(unit), rows[:_MOST_STEPS_SHOWN])


def damage(rows: Rows, options: SpectrumOptions) -> Table:
    columns = [
        Column("name", "Of the"),
        Column("damage", "Miner damage" if options.curve else "Pseudo-damage", style=".4e"),
    ]
    return Table("Damage at the program's length", columns + life_columns(rows[0]), rows)


def intervals(rows: Rows) -> Table:
    columns = [Column("name", "Figure"), Column("value", "Spectrum"), Column("low", "From"), Column("high", "To")]
    return Table(f"Where the measurement puts the truth at that length, with {LEVEL:.0%} confidence", columns, rows)


def omission(rows: Rows, gate: float, unit: str) -> Table:
    columns = [
        percent("gate", "Gate", ".4g"),
        Column("amplitude", "Under an amplitude of", unit),
        percent("cycle_share", "Cycles dropped"),
        percent("damage_share", "Damage dropped", ".3f"),
        Column("is_used", "Used"),
    ]
    return Table("Small-load omission", columns, [row | {"is_used": row["gate"] == gate} for row in rows])


def fits(found: Sequence[Fit], unit: str) -> Table:
    rows = [
        fit.to_dict() | {"parameters": ", ".join(f"{k} {v:.4g}" for k, v in fit.distribution.parameters.items())}
        for fit in found
    ]
    columns = [
        Column("model", "Model"),
        Column("rmse", "RMSE", f"1/({unit})" if unit else "", ".3g"),
        Column("r2", "R²", style=".4f"),
        Column("ks", "KS", style=".4f"),
        percent("damage_error", "Damage error", "+z.2f"),
        Column("verdict", "Verdict"),
        Column("parameters", "Parameters"),
    ]
    return Table("Fits", columns, rows)


def independence(test: dict[str, Any]) -> Table:
    columns = [
        Column("chi_square", "Chi-square"),
        Column("degrees_of_freedom", "Degrees of freedom"),
        Column("bound", "5 % bound"),
        Column("independent", "Independent"),
    ]
    return Table("Independence of amplitude and mean", columns, [test])


def schemes(rows: Rows) -> Table:
    labels = {"upper_edge": "Upper edge", "centre": "Centre", "damage_equivalent": "Damage-equivalent"}
    columns = [Column("scheme", "Scheme"), Column("classes", "Classes")]
    columns += [percent(key, title, "+z.2f") for key, title in labels.items()]
    return Table("Damage error by class scheme and label", columns, rows)


def joint(table: JointTable, unit: str) -> Table:
    columns = [Column("mean", "Mean up to", unit)]
    columns += [Column(str(n), f"{edge:.4g}") for n, edge in enumerate(table.amplitude_edges[1:])]
    rows = [
        {"mean": edge, **{str(n): count for n, count in enumerate(row)}}
        for edge, row in zip(table.mean_edges[1:], table.counts, strict=True)
    ]
    return Table(f"Cycles by mean and by amplitude up to the column's value{unit and f' [{unit}]'}", columns, rows)
