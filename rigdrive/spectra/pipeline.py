"""From cycles to a block program: gate, mean rule, model, extrapolation, classes, validation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, warn
from rigdrive.fatigue.counting import life
from rigdrive.fatigue.damage import UNUSED_STRENGTH
from rigdrive.fatigue.matrix import class_of
from rigdrive.fatigue.projection import ratio
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import SCHEMES, JointTable, Levels, class_edges, levels_of
from rigdrive.spectra.distributions import Distribution, from_parameters
from rigdrive.spectra.goodness import SMALL_SAMPLE, Fit, independence, is_small, judged, ranked
from rigdrive.spectra.options import MOST_CYCLES, SpectrumOptions, rule_of
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.sample import CycleSample, in_one_unit, pooled, quantile_run
from rigdrive.tables import Column, Table

_DAMAGE_TOLERANCE = 0.01
_MEAN_CLASSES = 8


def make_spectrum(
    runs: Sequence[CycleSample], options: SpectrumOptions | None = None, *, name: str = "load", unit: str = ""
) -> Spectrum:
    """The block program for these runs or, with none, for `options.parameters` with this `name` and `unit`."""
    options = options or SpectrumOptions()
    if bool(runs) == bool(options.parameters):
        raise InputError("give either files with cycles, or a --model with its --parameter values")
    if options.tensile_strength and rule_of(options).is_plain:
        warn(UNUSED_STRENGTH)
    if not runs:
        return _from_parameters(options, name, unit)
    runs = in_one_unit(runs)
    with concerning(runs[0].source if len(runs) == 1 else ""):
        counted = quantile_run(runs, options.quantile) if options.quantile else pooled(runs)
        sample, gate, omitted = _prepared(counted, options)
        fits, reason = _fits(sample, gate, options)
        km = options.km and options.km / (len(runs) if options.quantile else 1)
        factor = (
            options.cycles / sample.cycles
            if options.cycles
            else options.goal_km / km
            if options.goal_km and km
            else options.factor or 1.0
        )
        if not 1 - 1e-9 <= factor * sample.cycles <= MOST_CYCLES:
            raise InputError(
                f"the program would have {factor * sample.cycles:.3g} cycles; ask for 1 to {MOST_CYCLES:g}"
            )
        if fits:
            extrapolated = _modelled(fits[0].distribution, factor * sample.cycles, sample, options, factor >= 1)
        else:
            extrapolated = _repeated(sample, factor, options)
        test = independence(sample) if options.model == "weibull-normal" else None
        if test and not test["independent"]:
            warn(
                "amplitude and mean are not independent, as Weibull x normal assumes; "
                "prefer another model with --mean variable"
            )
        return _finished(
            options,
            extrapolated,
            fits[0].distribution if fits else None,
            sample,
            counted=counted,
            omitted=omitted,
            fits=fits,
            reason=reason,
            independence=test,
            factor=factor,
            km=km and km * factor,
        )


def _prepared(counted: CycleSample, options: SpectrumOptions) -> tuple[CycleSample, float, dict[str, float]]:
    """Gate and mean rule. The gate acts on the corrected amplitudes, so that the fits know exactly where it cuts."""
    if (rule := rule_of(options, counted.name)).counts_means:
        corrected = rule.amplitudes(counted.amplitude, counted.mean)
        counted = replace(counted, amplitude=corrected, mean=np.zeros_like(counted.mean))
    gate = options.gate * float(counted.amplitude.max())
    kept, dropped = counted.where(counted.amplitude >= gate), counted.where(counted.amplitude < gate)
    damage, whole = options.damage(dropped.amplitude, dropped.count), options.damage(counted.amplitude, counted.count)
    return (
        kept,
        gate,
        {
            "amplitude": gate,
            "cycle_share": dropped.cycles / counted.cycles,
            "damage": damage,
            "damage_share": damage / whole if whole else 0.0,
        },
    )


def _fits(sample: CycleSample, gate: float, options: SpectrumOptions) -> tuple[list[Fit], str]:
    if options.model == "measured":
        return [], ""
    fits, reason = (
        ranked(sample, gate, options.slope)
        if options.model == "auto"
        else ([judged(options.model, sample, gate, options.slope)], "")
    )
    best, model = fits[0], fits[0].distribution.model
    if is_small(sample):
        warn(
            f"fewer than {SMALL_SAMPLE} cycles reach a tenth of the largest, too small a sample for the tail; "
            "measure longer"
        )
    other = "--model measured" if options.model == "auto" else "--model auto"
    if best.misses_tail:
        warn(
            f"the model '{model}' misses the tail: it expects {best.tail_ratio:.2g} times the largest cycles that "
            f"were measured; try {other}, or a higher --gate"
        )
    elif best.faults:
        warn(f"the model '{model}' fits poorly ({', '.join(best.faults)}); try {other}, or another --gate")
    return fits, reason


def _repeated(sample: CycleSample, factor: float, options: SpectrumOptions) -> CycleSample:
    if factor > 1:
        warn(
            "the measured cycles are only repeated, so the extreme does not grow with the length; "
            "a fitted --model extrapolates it"
        )
    if options.cap and options.cap < sample.amplitude.max():
        warn(
            f"--cap {options.cap:g} lies under the measured amplitude of {sample.amplitude.max():.5g}, "
            "so measured cycles are cut down"
        )
    return replace(sample, amplitude=np.minimum(sample.amplitude, options.cap or np.inf), count=sample.count * factor)


def _modelled(
    distribution: Distribution, cycles: float, sample: CycleSample, options: SpectrumOptions, holds_sample: bool
) -> CycleSample:
    """The model's cycles.

    Their means follow the measured ones of like amplitude, or the model's normal distribution.
    """
    extreme = distribution.extreme(options.probability or 1 / max(cycles, 2))
    if holds_sample and extreme < sample.amplitude.max():
        if cycles > 1.001 * sample.cycles or options.probability:
            warn(
                f"the model's extreme, {extreme:.5g}, lies under the measured {sample.amplitude.max():.5g}, "
                "which is used instead"
            )
        extreme = float(sample.amplitude.max())
    extreme = min(extreme, options.cap or np.inf)
    if extreme <= distribution.gate:
        raise InputError(f"--cap must lie above the gate, {distribution.gate:.5g}")
    edges = np.concatenate([class_edges(scheme, cycles, extreme) for scheme in (*SCHEMES, options.classes)])
    amplitude, count = distribution.spectrum(cycles, extreme, edges)
    mean = np.full(len(amplitude), distribution.parameters.get("mean", 0.0))
    if "mean" not in distribution.parameters:
        cell = np.unique(
            class_of(sample.amplitude, class_edges("even", 0, sample.amplitude.max())), return_inverse=True
        )[1]
        sizes, means = (
            np.bincount(cell, sample.count * x) / np.bincount(cell, sample.count)
            for x in (sample.amplitude, sample.mean)
        )
        mean = np.interp(amplitude, sizes, means)
    return replace(sample, amplitude=amplitude, mean=mean, count=count).where(count > 0)


def _from_parameters(options: SpectrumOptions, name: str, unit: str) -> Spectrum:
    if options.cycles is None:
        raise InputError("parameters alone say nothing of the length; add --cycles")
    distribution = from_parameters(options.model, options.parameters or {})
    if options.gate or options.quantile or rule_of(options).counts_means:
        raise InputError("--gate, --quantile and Goodman's rule act on counted cycles; leave them out with --parameter")
    extrapolated = _modelled(
        distribution, options.cycles, CycleSample.of(1.0, name=name, unit=unit), options, holds_sample=False
    )
    return _finished(
        options,
        extrapolated,
        distribution,
        None,
        counted=None,
        omitted={},
        fits=[],
        reason="",
        independence=None,
        factor=None,
        km=options.km,
    )


def _finished(
    options: SpectrumOptions,
    extrapolated: CycleSample,
    model: Distribution | None,
    sample: CycleSample | None,
    **findings: Any,
) -> Spectrum:
    if options.mean == "none":
        extrapolated = replace(
            extrapolated,
            mean=np.full(len(extrapolated.mean), np.average(extrapolated.mean, weights=extrapolated.count)),
        )
    extreme, source = float(extrapolated.amplitude.max()), options.damage(extrapolated.amplitude, extrapolated.count)

    def program(scheme: str | int, label: str) -> Levels:
        return levels_of(extrapolated, class_edges(scheme, extrapolated.cycles, extreme), label, options.damage)

    def error(levels: Levels) -> float:
        return float(ratio(options.damage(levels.amplitude, levels.cycles), source)) - 1

    schemes = [
        {"scheme": scheme, "classes": len(class_edges(scheme, extrapolated.cycles, extreme)) - 1}
        | {
            label.replace("-", "_"): error(program(scheme, label))
            for label in ("upper-edge", "centre", "damage-equivalent")
        }
        for scheme in SCHEMES
    ]
    table = _joint_table(extrapolated, model, sample, options)
    as_published = (
        options.label == "upper-edge"
        and options.mean == "variable"
        and options.model == "weibull-normal"
        and options.classes in ("conover", "even")
    )
    levels = table.variable_mean_levels() if as_published else program(options.classes, options.label)
    if not source:
        warn("no cycle reaches the S-N curve's knee, so the original Miner rule finds no damage")
    elif options.label == "damage-equivalent" and abs(error(levels)) > _DAMAGE_TOLERANCE:
        warn(
            f"whole cycles with the extreme among them miss the damage by {error(levels):+.1%}; "
            "use more --cycles or more --classes"
        )
    return Spectrum(
        options=options,
        sample=sample,
        extrapolated=extrapolated,
        levels=levels,
        table=table,
        schemes=schemes,
        **findings,
    )


def _joint_table(
    extrapolated: CycleSample, model: Distribution | None, sample: CycleSample | None, options: SpectrumOptions
) -> JointTable:
    from scipy.special import ndtr, ndtri

    cycles, given = extrapolated.cycles, None if options.mean_edges is None else np.array(options.mean_edges, float)
    edges = class_edges("even" if options.classes == "even" else "conover", cycles, extrapolated.amplitude.max())
    cell = class_of(extrapolated.amplitude, edges)
    if model and model.parameters.get("deviation"):
        centre, deviation = model.parameters["mean"], model.parameters["deviation"]
        reach = -deviation * ndtri(min(options.probability or 1 / cycles, 0.3))
        mean_edges = np.linspace(centre - reach, centre + reach, _MEAN_CLASSES + 1) if given is None else given
        shares = np.diff(ndtr((mean_edges - centre) / deviation))
        counts = np.outer(shares, np.bincount(cell, extrapolated.count, len(edges) - 1))
    else:
        means = sample or extrapolated
        mean_edges = (
            np.linspace(means.mean.min(), means.mean.max(), _MEAN_CLASSES + 1 if np.ptp(means.mean) else 2)
            if given is None
            else given
        )
        shares = _shares_by_mean(means, edges, mean_edges)
        counts = shares * np.bincount(cell, extrapolated.count, len(edges) - 1)
    if given is not None and counts.sum() < 0.999 * cycles:
        warn(
            f"{1 - counts.sum() / cycles:.1%} of the cycles have a mean outside --mean-edges and are missing from "
            "the table by mean and amplitude"
        )
    return JointTable(edges, mean_edges, np.rint(counts).astype(np.int64))


def _shares_by_mean(sample: CycleSample, edges: Array, mean_edges: Array) -> Array:
    """For each amplitude class, how its measured cycles spread over the means.

    An empty class takes after the one below.
    """
    cell, inside = class_of(sample.amplitude, edges), (sample.mean >= mean_edges[0]) & (sample.mean <= mean_edges[-1])
    counts, totals = np.zeros((len(mean_edges) - 1, len(edges) - 1)), np.bincount(cell, sample.count, len(edges) - 1)
    np.add.at(counts, (class_of(sample.mean, mean_edges), cell), sample.count * inside)
    like = np.maximum.accumulate(np.where(totals > 0, np.arange(len(totals)), np.argmax(totals > 0)))
    return counts[:, like] / totals[like]


def route_quality(
    sections: Sequence[CycleSample], km: Sequence[float], options: SpectrumOptions | None = None
) -> list[dict[str, Any]]:
    """Inflection stress and damage per km of each section. Among like tracks, the better has the lower inflection."""
    options, rows = options or SpectrumOptions(), []
    if len(km) != len(sections) or not sections or not all(0 < distance < np.inf for distance in km):
        raise InputError(f"{len(sections)} section(s) need as many distances above zero; give --km once for each file")
    for number, (section, distance) in enumerate(zip(in_one_unit(sections), km, strict=True), 1):
        with concerning(section.source):
            sample, gate, omitted = _prepared(section, options)
            fit = _fits(sample, gate, replace(options, model="segmented"))[0][0]
        damage = options.damage(sample.amplitude, sample.count) + omitted["damage"]
        rows.append(
            {
                "name": section.source or f"section {number}",
                "unit": section.unit,
                "km": distance,
                "cycles": sample.cycles,
                "max_amplitude": float(sample.amplitude.max()),
                "inflection_amplitude": fit.distribution.parameters["inflection"],
                "r2": fit.r2,
                "damage_per_km": damage / distance,
                **(life(damage, distance) if options.curve else {}),
            }
        )
    return rows


def route_table(rows: list[dict[str, Any]], options: SpectrumOptions, residue: str) -> Table:
    unit, kind = rows[0]["unit"], "Miner damage" if options.curve else "Pseudo-damage"
    columns = [
        Column("name", "Section"),
        Column("km", "Length", "km"),
        Column("cycles", "Cycles"),
        Column("max_amplitude", "Largest amplitude", unit),
    ]
    columns += [
        Column("inflection_amplitude", "Inflection amplitude", unit),
        Column("r2", "R²", style=".4f"),
        Column("damage_per_km", f"{kind} per km", style=".4e"),
    ]
    return Table(
        f"Route sections: slope {options.slope:.4g}, residue {residue}",
        columns + [Column("life_km", "Life", "km")] * bool(options.curve),
        rows,
    )
