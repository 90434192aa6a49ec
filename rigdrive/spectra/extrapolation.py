"""A sample or a model at the program's length."""

from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.fatigue.matrix import class_of
from rigdrive.signals.history import Array
from rigdrive.spectra.classes import SCHEMES, class_edges
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.options import SpectrumOptions, rule_of
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.sample import CycleSample, with_cycles
from rigdrive.spectra.smoothing import SmoothMatrix

# The range of the measured cycles that raise a spectrum, in repeated measurements.
_REPEATS = (1e-13, 2.0)
_FAR_BEYOND = 2.0


def repeated(sample: CycleSample, factor: float, cap: float | None) -> CycleSample:
    if factor > 1:
        warn(
            "the measured cycles are only repeated, so the extreme does not grow with the length; "
            "a fitted --model extrapolates it"
        )
    if cap and cap < sample.amplitude.max():
        warn(
            f"--cap {cap:g} lies under the measured amplitude of {sample.amplitude.max():.5g}, "
            "so measured cycles are cut down"
        )
    return replace(sample, amplitude=np.minimum(sample.amplitude, cap or np.inf), count=sample.count * factor)


def own_extreme(model: Distribution, cycles: float, options: SpectrumOptions) -> float:
    return model.extreme(options.probability or 1 / max(cycles, 2))


def from_model(model: Distribution, cycles: float, channel: CycleSample, options: SpectrumOptions) -> CycleSample:
    """The cycles of a model that was given, and not fitted."""
    amplitude, count = _fine_classes(model, cycles, own_extreme(model, cycles, options), options)
    return with_cycles(channel, amplitude, np.full(len(count), model.parameters.get("mean", 0.0)), count)


def modelled(model: Distribution, prepared: Prepared, factor: float) -> tuple[CycleSample, float]:
    """The fitted model's cycles, with no less damage than the repeated measurement, and the damage of its own."""
    sample, options = prepared.sample, prepared.options
    cycles, largest = factor * sample.cycles, float(sample.amplitude.max())
    extreme = own_extreme(model, cycles, options)
    own_damage = options.damage(*_fine_classes(model, cycles, extreme, options))
    least = largest
    if factor < 1:
        # In a shorter program, one cycle does the damage that is left of the largest.
        least = min(rule_of(options).amplitude_for(options.damage(largest, factor)), largest)
    if extreme < least and (factor > 1.001 or options.probability):
        warn(f"the model's extreme, {extreme:.5g}, lies under the measured {least:.5g}, which is used instead")
    if extreme > _FAR_BEYOND * largest and not options.cap:
        warn(
            f"the model's extreme, {extreme:.5g}, is {extreme / largest:.3g} times the largest measured amplitude; "
            "check that it can happen, and give what can with --cap"
        )
    amplitude, count = _fine_classes(model, cycles, max(extreme, least), options)
    count = _with_measured_damage(amplitude, count, prepared, factor)
    if "mean" in model.parameters:
        return with_cycles(sample, amplitude, np.full(len(count), model.parameters["mean"]), count), own_damage
    return with_cycles(sample, amplitude, _means_at(amplitude, source_of_means(model, sample)), count), own_damage


def source_of_means(model: Distribution | None, sample: CycleSample) -> CycleSample:
    return model.cells.where(model.cells.amplitude >= model.gate) if isinstance(model, SmoothMatrix) else sample


def _fine_classes(model: Distribution, cycles: float, extreme: float, options: SpectrumOptions) -> tuple[Array, Array]:
    extreme = min(extreme, options.cap or np.inf)
    if extreme <= model.gate:
        raise InputError(f"--cap must lie above the gate, {model.gate:.5g}")
    edges = np.concatenate([class_edges(scheme, cycles, extreme) for scheme in (*SCHEMES, options.scheme)])
    return model.spectrum(cycles, extreme, edges)


def _with_measured_damage(amplitude: Array, count: Array, prepared: Prepared, factor: float) -> Array:
    """Raise a spectrum that does less damage than the repeated measurement, where it falls furthest short of it.

    The cycles that reach each amplitude become max(the model's, r times the measured ones), with the least r that
    gives the damage. Their total stays, unless the gate has left too few; then all counts grow alike.
    """
    from scipy.optimize import brentq

    options, sample, whole = prepared.options, prepared.sample, prepared.corrected
    wanted = factor * options.damage(np.minimum(whole.amplitude, options.cap or np.inf), whole.count)
    if options.damage(amplitude, count) >= wanted:
        return count
    cell = np.minimum(np.searchsorted(amplitude, sample.amplitude), len(amplitude) - 1)
    own, measured = (np.cumsum(x[::-1])[::-1] for x in (count, np.bincount(cell, sample.count, len(amplitude))))

    def raised(log_repeats: float) -> Array:
        return -np.diff(np.clip(np.exp(log_repeats) * measured, own, own[0]), append=0)

    def surplus(log_repeats: float) -> float:
        return options.damage(amplitude, raised(log_repeats)) / wanted - 1 - 1e-9

    low, high = np.log(factor * np.array(_REPEATS))
    if surplus(high) > 0:
        return raised(brentq(surplus, low, high))
    return raised(high) / (1 + surplus(high)) if surplus(high) > -1 else count


def _means_at(amplitude: Array, sample: CycleSample) -> Array:
    """The means of the sample's cycles of like amplitude."""
    edges = class_edges("even", 0, min(sample.amplitude.max(), amplitude.max()))
    cell = np.unique(class_of(sample.amplitude, edges), return_inverse=True)[1]
    sizes, means = (
        np.bincount(cell, sample.count * values) / np.bincount(cell, sample.count)
        for values in (sample.amplitude, sample.mean)
    )
    return np.interp(amplitude, sizes, means)
