"""From cycles to a block program: gate, mean rule, model, extrapolation, classes, validation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning, warn
from rigdrive.fatigue.damage import UNUSED_STRENGTH, warn_of_overload
from rigdrive.fatigue.life import Service
from rigdrive.fatigue.projection import ratio
from rigdrive.spectra.classes import SCHEMES, Levels, Scheme, class_edges, levels_of
from rigdrive.spectra.confidence import DRAWS, Confidence, confidence
from rigdrive.spectra.distributions import Distribution, from_parameters
from rigdrive.spectra.extrapolation import from_model, modelled, repeated, source_of_means
from rigdrive.spectra.goodness import fitted, independence
from rigdrive.spectra.grouping import with_classes
from rigdrive.spectra.joint import joint_table
from rigdrive.spectra.options import MOST_CYCLES, SpectrumOptions, rule_of
from rigdrive.spectra.peaks import OPERATION
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.runs import in_one_unit, of_one_length, pooled, quantile_ratios, quantile_run, without_twins
from rigdrive.spectra.sample import CycleSample

_DAMAGE_TOLERANCE = 0.01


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
    is_fitted = options.model != "measured"
    runs = [with_classes(run, options.table_amplitudes, is_fitted) for run in in_one_unit(runs)]
    with concerning(runs[0].source if len(runs) == 1 else ""):
        return _from_runs(of_one_length(runs) if options.quantile else runs, options)


def _from_runs(runs: Sequence[CycleSample], options: SpectrumOptions) -> Spectrum:
    prepared = Prepared.of(quantile_run(runs, options.quantile) if options.quantile else pooled(runs), options)
    sample, service = prepared.sample, _service(options, prepared.counted.seconds, len(runs) if options.quantile else 1)
    factor = _factor(options, sample.cycles, service.km)
    fits, reason = fitted(prepared, factor)
    model = fits[0].distribution if fits else None
    extrapolated, model_damage = (
        modelled(model, prepared, factor) if model else (repeated(sample, factor, options.cap), None)
    )
    test = independence(sample) if options.model == "weibull-normal" else None
    if test and not test["independent"]:
        warn(
            "amplitude and mean are not independent, as Weibull x normal assumes; "
            "prefer another model with --mean variable"
        )
    service = service.times(factor)
    return _finished(
        options,
        extrapolated,
        model,
        sample,
        counted=prepared.counted,
        omitted=prepared.omitted(options.gate),
        compared_gates=[prepared.omitted(share) for share in sorted(options.compared_gates)],
        fits=fits,
        reason=reason,
        independence=test,
        factor=factor,
        km=service.km,
        seconds=service.seconds,
        model_damage=model_damage,
        confidence=_confidence(runs, prepared, factor),
    )


def _service(options: SpectrumOptions, seconds: float | None, runs: int = 1) -> Service:
    """Of one in so many `runs`."""
    if options.hours:
        if seconds and abs(3600 * options.hours / (runs * seconds) - 1) > 0.01:
            warn(f"--hours {options.hours:g} replaces the {runs * seconds / 3600:.4g} h that the files themselves last")
        seconds = 3600 * options.hours / runs
    service = Service(options.km and options.km / runs, seconds, options.km_per_year, options.hours_per_year)
    service.require_curve(bool(options.curve))
    return service


def _factor(options: SpectrumOptions, cycles: float, km: float | None) -> float:
    factor = options.factor or 1.0
    if options.cycles:
        factor = options.cycles / cycles
    elif options.goal_km and km:
        factor = options.goal_km / km
    if not 1 - 1e-9 <= factor * cycles <= MOST_CYCLES:
        raise InputError(f"the program would have {factor * cycles:.3g} cycles; ask for 1 to {MOST_CYCLES:g}")
    return factor


def _confidence(runs: Sequence[CycleSample], prepared: Prepared, factor: float) -> Confidence | None:
    """None for a table that is only taken over, as it may well be a finished program."""
    options, generator = prepared.options, np.random.default_rng(prepared.options.seed)
    if prepared.counted.place is None and factor == 1 and options.model == "measured":
        return None
    if any(made.get("operation") == OPERATION for made in prepared.counted.provenance):
        warn(
            "a record from `rigdrive extrapolate` is no measurement, so that command's confidence intervals hold for it"
        )
        return None
    scatter = np.ones(DRAWS)
    if options.quantile:
        # The truth is the quantile of whole runs, which the quantile in every cell at once overshoots.
        damages = np.array([Prepared.of(run, options).damage for run in runs])
        factor, scatter = factor / len(runs), quantile_ratios(damages, options.quantile, DRAWS, generator)
    different, times = without_twins(runs)
    measured = Prepared.of(pooled(different), options).corrected
    return confidence(measured, rule_of(options), factor * times, generator, cap=options.cap, scatter=scatter)


def _from_parameters(options: SpectrumOptions, name: str, unit: str) -> Spectrum:
    if options.cycles is None:
        raise InputError("parameters alone say nothing of the length; add --cycles")
    model = from_parameters(options.model, options.parameters or {})
    if options.gate or options.compared_gates or options.quantile or rule_of(options).counts_means:
        raise InputError("--gate, --quantile and Goodman's rule act on counted cycles; leave them out with --parameter")
    return _finished(
        options,
        from_model(model, options.cycles, CycleSample.of(1.0, name=name, unit=unit), options),
        model,
        None,
        counted=None,
        omitted={},
        fits=[],
        reason="",
        independence=None,
        factor=None,
        km=options.km,
        seconds=_service(options, None).seconds,
    )


def _finished(
    options: SpectrumOptions,
    extrapolated: CycleSample,
    model: Distribution | None,
    sample: CycleSample | None,
    **findings: Any,
) -> Spectrum:
    if options.mean == "none":
        overall = np.average(extrapolated.mean, weights=extrapolated.count)
        extrapolated = replace(extrapolated, mean=np.full(len(extrapolated.mean), overall))
    extreme, source = float(extrapolated.amplitude.max()), options.damage(extrapolated.amplitude, extrapolated.count)

    def program(scheme: Scheme, label: str) -> Levels:
        return levels_of(extrapolated, class_edges(scheme, extrapolated.cycles, extreme), label, rule_of(options))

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
    table = joint_table(extrapolated, model, sample and source_of_means(model, sample), options)
    is_equivalent = options.label == "damage-equivalent"
    as_published = (
        not is_equivalent
        and options.mean == "variable"
        and options.model == "weibull-normal"
        and options.classes in ("conover", "even")
    )
    label = "fixed" if is_equivalent and options.fractions else options.label
    levels = table.variable_mean_levels() if as_published else program(options.scheme, label)
    warn_of_overload(rule_of(options, extrapolated.name), extreme, (np.abs(levels.mean) + levels.amplitude).max())
    if not source:
        warn("no cycle reaches the S-N curve's knee, so the original Miner rule finds no damage")
    elif is_equivalent and abs(error(levels)) > _DAMAGE_TOLERANCE:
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
