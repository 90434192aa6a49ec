"""Distributions of amplitude. Each starts at its gate, so none has probability at negative amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, quoted, require_positive, warn
from rigdrive.fatigue.rainflow import pseudo_damage
from rigdrive.signals.history import Array

SEGMENTED_KEYS = ("scale1", "shape1", "scale2", "shape2", "inflection", "scale3", "shape3", "location3")
_PARAMETER_KEYS = {
    "weibull": ("shape", "scale"), "weibull3": ("shape", "scale", "location"),
    "weibull-normal": ("shape", "scale", "mean", "deviation"), "segmented": SEGMENTED_KEYS,
}  # fmt: skip
_FINE_CLASSES = 4000
_LOG_WEIGHT = "log_weight3"
# Rounding the published parameters leaves a smaller step than this.
_CONTINUOUS = 0.05


def _hazard(amplitude: Any, scale: float, shape: float, location: float = 0.0) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum((np.maximum(np.asarray(amplitude, float) - location, 0) / scale) ** shape, 1e30)


def _log_density(amplitude: float, scale: float, shape: float, location: float = 0.0) -> float:
    above = amplitude - location
    return float(np.log(shape / above) + shape * np.log(above / scale) - _hazard(amplitude, scale, shape, location))


@dataclass(frozen=True, eq=False)
class Distribution:
    """`model` names it, and `parameters` are those of the JSON output."""

    model: str
    parameters: dict[str, float]
    gate: float

    def _log_survival(self, amplitude: Array) -> Array:
        p = self.parameters
        return -_hazard(amplitude, p["scale"], p["shape"], p.get("location", 0.0))

    def survival(self, amplitude: Any) -> Array:
        """The share of the cycles that is larger than `amplitude`."""
        return np.exp(self._log_survival(np.maximum(amplitude, self.gate)) - self._log_survival(np.asarray(self.gate)))

    def extreme(self, probability: float) -> float:
        """The amplitude that this share of the cycles exceeds."""
        low, high = -300.0, 300.0
        for _ in range(7):
            grid = np.linspace(low, high, 65)
            place = int(np.clip(np.count_nonzero(self.survival(self.gate + np.exp(grid)) > probability), 1, 64))
            low, high = grid[place - 1], grid[place]
        return float(self.gate + np.exp((low + high) / 2))

    def usual_largest(self, cycles: float) -> float:
        """The middle of what the largest of so many cycles stands for."""
        return self.extreme(0.5 / max(cycles, 1))

    def spectrum(self, cycles: float, extreme: float, edges: Any = ()) -> tuple[Array, Array]:
        """Amplitudes and counts in fine classes that respect `edges`.

        What lies beyond `extreme`, one cycle at least, is put there.
        """
        grid = np.union1d(np.linspace(self.gate, extreme, _FINE_CLASSES + 1), np.clip(edges, self.gate, extreme))
        beyond = np.maximum(cycles * self.survival(grid), min(1.0, cycles))
        return np.append((grid[:-1] + grid[1:]) / 2, extreme), -np.diff(beyond, append=0)

    def pseudo_damage(self, cycles: float, slope: float, extreme: float | None = None) -> float:
        """Of so many cycles, up to the `extreme`; by default that is the usual largest among them."""
        extreme = extreme or self.usual_largest(cycles)
        # A tail that runs away must not overflow, but give a huge figure.
        return pseudo_damage(*self.spectrum(cycles, min(extreme, 1e6 * self.extreme(0.01))), slope)


@dataclass(frozen=True, eq=False)
class Segmented(Distribution):
    """Two Weibull densities added below the inflection stress, and one with three parameters from there on.

    The upper branch is multiplied by exp(`log_weight3`), which the published form lacks. The whole integrates to 1.
    """

    @property
    def log_step(self) -> float:
        """The logarithm of the lower branch over the upper, at the inflection."""
        p = self.parameters
        below = np.logaddexp.reduce([_log_density(p["inflection"], p[f"scale{n}"], p[f"shape{n}"]) for n in (1, 2)])
        above = _log_density(p["inflection"], p["scale3"], p["shape3"], p["location3"]) + p.get(_LOG_WEIGHT, 0.0)
        return float(below - above)

    def continuous(self) -> "Segmented":
        """With the weight at which the branches meet."""
        weight = self.parameters.get(_LOG_WEIGHT, 0.0) + self.log_step
        return replace(self, parameters=self.parameters | {_LOG_WEIGHT: weight})

    def _log_survival(self, amplitude: Array) -> Array:
        p, knee = self.parameters, self.parameters["inflection"]
        hazard = _hazard(np.maximum(amplitude, knee), p["scale3"], p["shape3"], p["location3"])
        lower = sum(
            np.exp(-_hazard(np.minimum(amplitude, knee), p[f"scale{n}"], p[f"shape{n}"]))
            - np.exp(-_hazard(knee, p[f"scale{n}"], p[f"shape{n}"]))
            for n in (1, 2)
        )
        with np.errstate(divide="ignore"):
            return np.logaddexp(p.get(_LOG_WEIGHT, 0.0) - hazard, np.log(np.maximum(lower, 0)))


def from_parameters(model: str, parameters: Mapping[str, float], gate: float = 0.0) -> Distribution:
    if model not in _PARAMETER_KEYS:
        raise InputError(f"parameters alone need --model with one of {quoted(_PARAMETER_KEYS)}")
    optional = {_LOG_WEIGHT} if model == "segmented" else set()
    if set(parameters) - optional != set(_PARAMETER_KEYS[model]):
        raise InputError(
            f"the model '{model}' takes exactly the parameters {quoted(_PARAMETER_KEYS[model])}, "
            "as --parameter NAME=VALUE"
        )
    for key, value in parameters.items():
        if not np.isfinite(value):
            raise InputError(f"the parameter '{key}' must be a number")
        if not key.startswith(("location", "mean", _LOG_WEIGHT)):
            require_positive(f"the parameter '{key}'", value)
    if model != "segmented":
        return Distribution(model, dict(parameters), gate)
    if parameters["location3"] >= parameters["inflection"]:
        raise InputError("location3 must lie under the inflection")
    given = Segmented(model, dict(parameters), gate)
    if abs(given.log_step) > _CONTINUOUS:
        warn(
            f"the density steps by a factor of {np.exp(min(-given.log_step, 700)):.3g} at the inflection, and is used "
            f"as given; --parameter {_LOG_WEIGHT}={given.continuous().parameters[_LOG_WEIGHT]:.4g} makes it continuous"
        )
    return given
