"""Sections of a route side by side: the inflection of each one's spectrum, and its damage per km."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, quoted
from rigdrive.fatigue.life import Service, life_columns
from rigdrive.spectra.confidence import LEVEL, confidence
from rigdrive.spectra.fitting import require_enough
from rigdrive.spectra.goodness import judged, warn_of_faults
from rigdrive.spectra.grouping import with_classes
from rigdrive.spectra.options import SpectrumOptions, rule_of
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.runs import in_one_unit
from rigdrive.spectra.sample import CycleSample
from rigdrive.spectra.segmented import SegmentedFit
from rigdrive.tables import Column, Table

# A section's damage per km is that of many passes over it.
_PASSES = 100


def route_quality(
    sections: Sequence[CycleSample], km: Sequence[float], options: SpectrumOptions | None = None
) -> list[dict[str, Any]]:
    """Inflection stress and damage per km of each section. Among like tracks, the better has the lower inflection.

    Parameters
    ----------
    sections : sequence of CycleSample
    km : sequence of float
        The length of each.
    options : SpectrumOptions, optional
        Its gate, mean rule and S-N curve apply.

    Returns
    -------
    list of dict
        The rows of the JSON output. Inflection and damage have 90 % intervals, with keys that end in ``_low`` and
        ``_high``. ``alike`` names the other sections whose interval of the inflection overlaps a row's own.
    """
    options, rows = options or SpectrumOptions(), []
    if len(km) != len(sections) or not sections or not all(0 < distance < np.inf for distance in km):
        raise InputError(f"{len(sections)} section(s) need as many distances above zero; give --km once for each file")
    for number, (section, distance) in enumerate(zip(in_one_unit(sections), km, strict=True), 1):
        with concerning(section.source):
            prepared = Prepared.of(with_classes(section, options.table_amplitudes, is_fitted=True), options)
            rows.append({"name": section.source or f"section {number}", **_measures(prepared, distance)})
    for row in rows:
        row["alike"] = [other["name"] for other in rows if other is not row and _overlap(row, other)]
    return rows


def _measures(prepared: Prepared, km: float) -> dict[str, Any]:
    sample, options = prepared.sample, prepared.options
    service = Service(km, sample.seconds, options.km_per_year, options.hours_per_year)
    service.require_curve(bool(options.curve))
    require_enough("segmented", sample, "give records or finer classes")
    segmented = SegmentedFit(prepared)
    fit, (low, high) = judged(segmented.distribution(), prepared, 1.0), segmented.inflection_interval()
    warn_of_faults(fit, sample, "try a longer section")
    damage = confidence(prepared.corrected, rule_of(options), _PASSES, np.random.default_rng(options.seed)).damage
    return {
        "unit": sample.unit,
        "km": km,
        "cycles": sample.cycles,
        "max_amplitude": float(sample.amplitude.max()),
        "inflection_amplitude": fit.distribution.parameters["inflection"],
        "inflection_low": low,
        "inflection_high": high,
        "r2": fit.r2,
        "damage_per_km": prepared.damage / km,
        "damage_per_km_low": damage and damage[0] / _PASSES / km,
        "damage_per_km_high": damage and damage[1] / _PASSES / km,
        **(service.life(prepared.damage) if options.curve else {}),
    }


def _overlap(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return bool(one["inflection_low"] <= other["inflection_high"] and other["inflection_low"] <= one["inflection_high"])


def route_verdict(rows: Sequence[dict[str, Any]]) -> str:
    """Which sections the inflection ranks, and which it does not."""
    if len(rows) < 2:
        return ""
    sentences = []
    for row in sorted(rows, key=lambda row: row["inflection_high"]):
        if higher := [other["name"] for other in rows if other["inflection_low"] > row["inflection_high"]]:
            sentences.append(f"'{row['name']}' has a lower inflection than {quoted(higher)}.")
    if not sentences:
        return "The sections cannot be told apart by their inflections, as all intervals overlap."
    if any(row["alike"] for row in rows):
        sentences.append("The other pairs cannot be told apart, as their intervals overlap.")
    return " ".join(sentences)


def route_table(rows: list[dict[str, Any]], options: SpectrumOptions, residue: str) -> Table:
    unit, kind = rows[0]["unit"], "Miner damage" if options.curve else "Pseudo-damage"
    columns = [
        Column("name", "Section"),
        Column("km", "Length", "km"),
        Column("cycles", "Cycles"),
        Column("max_amplitude", "Largest amplitude", unit),
        Column("inflection_amplitude", "Inflection amplitude", unit),
        Column("inflection_low", "Inflection from", unit),
        Column("inflection_high", "Inflection to", unit),
        Column("r2", "R²", style=".4f"),
        Column("damage_per_km", f"{kind} per km", style=".4e"),
        Column("damage_per_km_low", "Damage from", style=".2e"),
        Column("damage_per_km_high", "Damage to", style=".2e"),
    ]
    columns += [column for column in life_columns(rows[0]) if column.key not in ("life_repeats", "damage_per_km")]
    return Table(f"Route sections: slope {options.slope:.4g}, residue {residue}, {LEVEL:.0%} intervals", columns, rows)
