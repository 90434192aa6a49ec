"""Fitting the distributions to counted or classed cycles, with the gate's truncation allowed for."""

import numpy as np

from rigdrive.errors import InputError
from rigdrive.signals.history import Array
from rigdrive.spectra.distributions import Distribution
from rigdrive.spectra.grouping import Classes, spread
from rigdrive.spectra.prepared import Prepared
from rigdrive.spectra.sample import CycleSample, moments
from rigdrive.spectra.segmented import SegmentedFit
from rigdrive.spectra.smoothing import kernel_density, smooth_matrix

_FEWEST_AMPLITUDES = {"segmented": 40}
_LOG_SHAPES = (-2.5, 4)


def require_enough(model: str, sample: CycleSample, remedy: str = "use --model measured") -> None:
    distinct, fewest = len(np.unique(sample.amplitude)), _FEWEST_AMPLITUDES.get(model, 4)
    if distinct < fewest or sample.cycles < fewest:
        raise InputError(
            f"the model '{model}' needs {fewest} different amplitudes, and there are {distinct}; "
            f"{remedy}, or a lower --gate"
        )


def fit(model: str, prepared: Prepared) -> Distribution:
    sample = prepared.sample
    require_enough(model, sample)
    if model == "kde":
        return kernel_density(prepared)
    if model == "kernel-matrix":
        return smooth_matrix(prepared)
    if model == "segmented":
        return SegmentedFit(prepared).distribution()
    shape, scale = _weibull(spread(sample), prepared.start)
    if prepared.classes:
        shape, scale = _classed_weibull(prepared.classes, shape, scale)
    if model == "weibull3":
        return _weibull3(prepared, shape, scale)
    parameters = {"shape": shape, "scale": scale}
    if model == "weibull-normal":
        parameters["mean"], parameters["deviation"] = moments(sample.mean, sample.count)
    return Distribution(model, parameters, prepared.start)


def _weibull(sample: CycleSample, gate: float) -> tuple[float, float]:
    """Maximum likelihood. For a given shape, the best scale has a closed form."""
    from scipy.optimize import minimize_scalar

    size = sample.amplitude.max()
    logs, weights = np.log(sample.amplitude / size), sample.count / sample.cycles
    mean_log = weights @ logs

    def scale_power(shape: float) -> float:
        return max(float(weights @ np.exp(shape * logs)) - (gate / size) ** shape, 1e-300)

    best = minimize_scalar(
        lambda s: np.log(scale_power(np.exp(s))) - s - np.exp(s) * mean_log, bounds=_LOG_SHAPES, options={"xatol": 1e-7}
    )
    shape = float(np.exp(best.x))
    return shape, float(size * scale_power(shape) ** (1 / shape))


def _classed_weibull(classes: Classes, shape: float, scale: float) -> tuple[float, float]:
    """Maximum likelihood of the counts between their edges, from a first `shape` and `scale`."""
    from scipy.optimize import minimize

    shares, size = classes.counts / classes.counts.sum(), classes.edges[-1]

    def misfit(x: Array) -> float:
        """`x` has the logarithms of the shape and of the hazard at the top edge."""
        hazard = np.exp(x[1]) * (classes.edges / size) ** np.exp(x[0])
        inside = np.log(np.maximum(-np.expm1(-np.diff(hazard)), 1e-300))
        return float(shares @ (hazard[:-1] - hazard[0] - inside))

    start = [np.log(shape), np.clip(shape * np.log(size / max(scale, 1e-300)), -9, 9)]
    limits = {"xatol": 1e-7, "fatol": 1e-12}
    log_shape, log_hazard = minimize(
        misfit, start, method="Nelder-Mead", bounds=[_LOG_SHAPES, (-10, 10)], options=limits
    ).x
    return float(np.exp(log_shape)), float(size * np.exp(-log_hazard / np.exp(log_shape)))


def _known_exceedance(prepared: Prepared) -> tuple[Array, Array]:
    """Falling amplitudes at about even steps, and the cycles beyond each."""
    if classes := prepared.classes:
        return classes.edges[-2:0:-1], classes.beyond[-2:0:-1]
    amplitudes, reached = prepared.sample.exceedance()
    steps = np.linspace(amplitudes[-1], amplitudes[0], 200)
    places = np.unique(np.searchsorted(-amplitudes, -steps).clip(0, len(amplitudes) - 1))
    return amplitudes[places], ((reached + np.r_[0, reached[:-1]]) / 2)[places]


def _weibull3(prepared: Prepared, shape: float, scale: float) -> Distribution:
    """Least squares on the logarithm of the exceedance, at even steps of amplitude, so that the tail counts."""
    from scipy.optimize import least_squares

    (amplitudes, beyond), cycles = _known_exceedance(prepared), prepared.sample.cycles
    size, lowest, shares = amplitudes[0], amplitudes[-1], np.clip(beyond / cycles, 1e-300, 1)
    scatter = np.sqrt((1 - shares) / (cycles * shares) + 0.02**2)

    def build(x: Array) -> Distribution:
        return Distribution(
            "weibull3",
            {"shape": float(np.exp(x[0])), "scale": float(size * np.exp(x[1])), "location": float(size * x[2])},
            prepared.start,
        )

    def misfit(x: Array) -> Array:
        return (np.log(np.maximum(build(x).survival(amplitudes), 1e-300)) - np.log(shares)) / scatter

    start = np.clip([np.log(shape), np.log(max(scale / size, 1e-300)), 0], [-2, -19, -1], [3, 2, 0])
    return build(least_squares(misfit, start, bounds=([-2.5, -20, -2], [4, 3, lowest / size])).x)
