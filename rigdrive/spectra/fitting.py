"""Fitting the distributions to counted cycles, with the gate's truncation allowed for."""

from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.signals.history import Array
from rigdrive.spectra.distributions import SEGMENTED_KEYS, Distribution, KernelDensity, Segmented
from rigdrive.spectra.sample import CycleSample

FITTED_MODELS = ("weibull", "weibull-normal", "weibull3", "segmented", "kde")
_FEWEST_AMPLITUDES = {"segmented": 40}
_KERNELS = 512
_SEGMENTED_CLASSES = 160


def moments(values: Array, count: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=count))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=count)))


def kernel_bandwidth(deviation: float, cycles: float) -> float:
    return float(1.06 * deviation * cycles**-0.2)


def model_damage(distribution: Distribution, sample: CycleSample, slope: float) -> float:
    """The model's damage in as many cycles as were measured, the largest measured one included."""
    extreme = max(distribution.extreme(1 / sample.cycles), sample.amplitude.max())
    return pseudo_damage(*distribution.spectrum(sample.cycles, min(extreme, 1e6 * sample.amplitude.max())), slope)


def fit(model: str, sample: CycleSample, gate: float, slope: float) -> Distribution:
    distinct, fewest = len(np.unique(sample.amplitude)), _FEWEST_AMPLITUDES.get(model, 4)
    if distinct < fewest or sample.cycles < fewest:
        raise InputError(
            f"the model '{model}' needs {fewest} different amplitudes, and there are {distinct}; "
            "use --model measured, or a lower --gate"
        )
    if model == "kde":
        return _kernel_density(sample, gate)
    if model == "segmented":
        return _segmented(sample, gate, slope)
    shape, scale = _weibull(sample, gate)
    if model == "weibull3":
        return _weibull3(sample, gate, shape, scale)
    normal = (
        dict(zip(("mean", "deviation"), moments(sample.mean, sample.count), strict=True))
        if model == "weibull-normal"
        else {}
    )
    return Distribution(model, {"shape": shape, "scale": scale, **normal}, gate)


def _weibull(sample: CycleSample, gate: float) -> tuple[float, float]:
    """Maximum likelihood. For a given shape, the best scale has a closed form."""
    from scipy.optimize import minimize_scalar

    size = sample.amplitude.max()
    logs, weights = np.log(sample.amplitude / size), sample.count / sample.cycles
    mean_log = weights @ logs

    def scale_power(shape: float) -> float:
        return max(float(weights @ np.exp(shape * logs)) - (gate / size) ** shape, 1e-300)

    best = minimize_scalar(
        lambda s: np.log(scale_power(np.exp(s))) - s - np.exp(s) * mean_log, bounds=(-2.5, 4), options={"xatol": 1e-7}
    )
    shape = float(np.exp(best.x))
    return shape, float(size * scale_power(shape) ** (1 / shape))


def _weibull3(sample: CycleSample, gate: float, shape: float, scale: float) -> Distribution:
    """Least squares on the logarithm of the exceedance, at even steps of amplitude, so that the tail counts."""
    from scipy.optimize import least_squares

    amplitudes, reached = sample.exceedance()
    size, lowest = amplitudes[0], amplitudes[-1]
    places = np.unique(np.searchsorted(-amplitudes, -np.linspace(lowest, size, 200)).clip(0, len(amplitudes) - 1))
    shares = ((reached + np.r_[0, reached[:-1]]) / 2 / sample.cycles)[places]
    scatter = np.sqrt((1 - shares) / (sample.cycles * shares) + 0.02**2)

    def build(x: Array) -> Distribution:
        return Distribution(
            "weibull3",
            {"shape": float(np.exp(x[0])), "scale": float(size * np.exp(x[1])), "location": float(size * x[2])},
            gate,
        )

    def misfit(x: Array) -> Array:
        return (np.log(np.maximum(build(x).survival(amplitudes[places]), 1e-300)) - np.log(shares)) / scatter

    start = np.clip([np.log(shape), np.log(scale / size), 0], [-2, -19, -1], [3, 2, 0])
    return build(least_squares(misfit, start, bounds=([-2.5, -20, -2], [4, 3, lowest / size])).x)


def _kernel_density(sample: CycleSample, gate: float) -> KernelDensity:
    """Cycles that lie much closer together than the bandwidth share a kernel."""
    width = kernel_bandwidth(moments(sample.amplitude, sample.count)[1], sample.cycles)
    cell = np.unique(
        np.floor(sample.amplitude / max(width / 8, np.ptp(sample.amplitude) / (4 * _KERNELS))), return_inverse=True
    )[1]
    weights = np.bincount(cell, sample.count)
    return KernelDensity(
        "kde",
        {"bandwidth": width},
        gate,
        np.bincount(cell, sample.count * sample.amplitude) / weights,
        weights / sample.cycles,
    )


def _segmented(sample: CycleSample, gate: float, slope: float) -> Distribution:
    """Trust-region least squares on the classed density, from several inflections; then the tail is fitted to the
    damage.
    """
    from scipy.optimize import brentq, least_squares

    amplitudes, reached = sample.exceedance()
    size, cycles = amplitudes[0], sample.cycles
    shares = np.concatenate([np.linspace(1, 0.02, _SEGMENTED_CLASSES), np.geomspace(0.02, min(0.01, 3 / cycles), 30)])
    inner = np.unique(np.searchsorted(reached, shares * cycles).clip(0, len(amplitudes) - 1))
    inner = inner[inner < len(amplitudes) - 1][::-1]
    edges = np.concatenate([[gate], (amplitudes[inner] + amplitudes[inner + 1]) / 2])
    observed = -np.diff(np.concatenate([[cycles], reached[inner], [0]]))

    def build(x: Array) -> Segmented:
        values = np.exp(x) * [size, 1, size, 1, size, size, 1, 1]
        values[7] = values[4] * (1 - values[7])
        return Segmented("segmented", dict(zip(SEGMENTED_KEYS, values.tolist(), strict=True)), gate)

    def misfit(x: Array) -> Array:
        # On square roots, every class's counting noise is alike.
        model = build(x)
        expected = np.maximum(-cycles * np.diff(model.survival(edges), append=0), 0)
        return np.nan_to_num(
            np.append(2 * (np.sqrt(expected) - np.sqrt(observed)), np.sqrt(cycles) * np.arcsinh(model.log_step)),
            nan=1e6,
        )

    def level(share: float) -> float:
        return float(np.log(amplitudes[min(int(np.searchsorted(reached, share * cycles)), len(amplitudes) - 1)] / size))

    low = np.array([-25, -1.6, -25, -1.6, level(0.9) - 1e-3, -12, -1.2, -4])
    high = np.array([3, 2.3, 3, 2.3, level(min(0.5, max(0.005, 10 / cycles))) + 1e-3, 2, 2.3, 3])
    starts = [
        np.clip(
            [level(0.25), np.log(shape), level(0.7), 0, level(share), level(0.2), np.log(shape + 0.2), 0.2],
            low + 1e-6,
            high - 1e-6,
        )
        for share in (0.5, 0.3, 0.2, 0.12, 0.07, 0.02)
        for shape in (0.5, 1.3)
    ]
    with np.errstate(all="ignore"):
        best = min(
            (least_squares(misfit, start, bounds=(low, high), max_nfev=80) for start in starts),
            key=lambda result: result.cost,
        )
        fitted, measured = (
            build(least_squares(misfit, best.x, bounds=(low, high), max_nfev=400).x),
            pseudo_damage(sample.amplitude, sample.count, slope),
        )

        def stretched(log_factor: float) -> Distribution:
            return replace(
                fitted,
                parameters=fitted.parameters | {"scale3": fitted.parameters["scale3"] * float(np.exp(log_factor))},
            )

        def excess(log_factor: float) -> float:
            return float(np.log(model_damage(stretched(log_factor), sample, slope) / measured))

        reach = next((reach for reach in (0.05, 0.2, 0.7) if excess(-reach) * excess(reach) < 0), None)
        return stretched(brentq(excess, -reach, reach, xtol=1e-7)) if reach else fitted
