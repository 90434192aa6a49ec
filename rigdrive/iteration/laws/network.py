"""A small convolutional network with its gradients. Signals are (channels, samples), circular and single precision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.signals.history import Array

Lags = tuple[int, ...]
_ROUNDING = np.float32(0.1)
# Inputs are whitened only in part. What hardly varies in a play must not look important to the network.
_LEAST_SPREAD, _LEAST_VARIANCE = 0.3, 1.0


def stacked(signals: Array, lags: Lags) -> Array:
    """All channels delayed by the first lag, then all by the second, and so on."""
    samples = signals.shape[1]
    result = np.empty((len(lags), *signals.shape), signals.dtype)
    for delayed, lag in zip(result, lags, strict=True):
        shift = lag % samples
        delayed[:, shift:], delayed[:, :shift] = signals[:, : samples - shift], signals[:, samples - shift :]
    return result.reshape(-1, samples)


def _unstacked(gradient: Array, lags: Lags) -> Array:
    """The adjoint of `stacked`."""
    samples = gradient.shape[1]
    result = np.zeros((len(gradient) // len(lags), samples), gradient.dtype)
    for delayed, lag in zip(gradient.reshape(len(lags), -1, samples), lags, strict=True):
        shift = lag % samples
        result[:, : samples - shift] += delayed[:, shift:]
        result[:, samples - shift :] += delayed[:, :shift]
    return result


def _hinge(sums: Array) -> tuple[Array, Array]:
    """(s + √(s² + c)) / 2 and its slope. It goes on straight, as a spring does beyond what was seen."""
    root = np.square(sums)
    root += _ROUNDING
    np.sqrt(root, out=root)
    sums += root
    sums *= 0.5
    return sums, np.divide(sums, root, out=root)


@dataclass(frozen=True)
class Pass:
    """The `output` for some inputs, and what the gradients need: each layer's stacked input and its hinges' slopes."""

    output: Array
    stacks: list[Array]
    slopes: list[Array]


@dataclass(frozen=True)
class Network:
    """With x the whitened inputs, and S a stack of a few neighbouring samples:

    h₁ = hinge(W₁ x + b₁),   hₖ₊₁ = hₖ + hinge(Wₖ₊₁ S hₖ + bₖ₊₁),   output = size · (W S h + D x).

    `lags` has the samples that each layer looks at, and `weights` has W₁ … W, then D, then the biases.
    """

    lags: tuple[Lags, ...]
    whitening: Array
    size: float
    weights: list[Array]

    @classmethod
    def untrained(
        cls, lags: Sequence[Lags], units: int, example: Array, outputs: int, size: float, generator: np.random.Generator
    ) -> "Network":
        """A network that gives zero, for inputs like `example` and outputs of about this `size`."""
        inputs = stacked(example, lags[0]).astype(float)
        spread = np.sqrt(np.mean(inputs**2, axis=1)).clip(_LEAST_SPREAD)
        variances, axes = np.linalg.eigh((inputs @ inputs.T) / np.outer(spread, spread) / inputs.shape[1])
        whitening = (axes / np.sqrt(variances.clip(0) + _LEAST_VARIANCE)) @ axes.T / spread
        weights = [generator.normal(0, len(inputs) ** -0.5, (units, len(inputs)))]
        for layer in lags[1:-1]:
            weights.append(generator.normal(0, 0.5 * (units * len(layer)) ** -0.5, (units, units * len(layer))))
        weights += [np.zeros((outputs, units * len(lags[-1]))), np.zeros((outputs, len(inputs)))]
        weights.append(generator.normal(0, 1, (len(lags) - 1, units)))
        return cls(tuple(lags), whitening.astype(np.float32), size, [part.astype(np.float32) for part in weights])

    def __call__(self, inputs: Array) -> Pass:
        first, *middle, last, direct, biases = self.weights
        stacks = [stacked(inputs, self.lags[0])]
        hidden, slope = _hinge((first @ self.whitening) @ stacks[0] + biases[0, :, None])
        slopes = [slope]
        for matrix, bias, lags in zip(middle, biases[1:], self.lags[1:-1], strict=True):
            stacks.append(stacked(hidden, lags))
            added, slope = _hinge(matrix @ stacks[-1] + bias[:, None])
            hidden += added
            slopes.append(slope)
        stacks.append(hidden)
        taps = _unstacked(self._taps(last) @ hidden, tuple(-lag for lag in self.lags[-1]))
        return Pass(self.size * (taps + (direct @ self.whitening) @ stacks[0]), stacks, slopes)

    def _taps(self, last: Array) -> Array:
        """The last layer has few outputs, so it is cheaper to delay those than its inputs."""
        return last.reshape(len(last) * len(self.lags[-1]), -1)

    def _by_sums(self, done: Pass, by_output: Array) -> list[Array]:
        """Back-propagation: the gradient by each layer's sums, from that by the output."""
        _, *middle, last, _, _ = self.weights
        by_sums = [stacked(self.size * by_output, tuple(-lag for lag in self.lags[-1]))]
        by_hidden = self._taps(last).T @ by_sums[0]
        for matrix, slope, lags in zip(middle[::-1], done.slopes[:0:-1], self.lags[-2:0:-1], strict=True):
            by_sums.insert(0, by_hidden * slope)
            by_hidden += _unstacked(matrix.T @ by_sums[0], lags)
        return [by_hidden * done.slopes[0], *by_sums]

    def by_inputs(self, done: Pass, by_output: Array) -> Array:
        """The gradient of a cost by the inputs, from its gradient by the output."""
        first, direct = self.weights[0] @ self.whitening, self.size * self.weights[-2] @ self.whitening
        return _unstacked(first.T @ self._by_sums(done, by_output)[0] + direct.T @ by_output, self.lags[0])

    def by_weights(self, done: Pass, by_output: Array) -> list[Array]:
        """The gradient of a cost by each of `weights`, from its gradient by the output."""
        by_sums = self._by_sums(done, by_output)
        first, *middle, last = (sums @ stack.T for sums, stack in zip(by_sums, done.stacks, strict=True))
        direct = self.size * by_output @ done.stacks[0].T
        biases = np.array([sums.sum(axis=1) for sums in by_sums[:-1]])
        return [first @ self.whitening.T, *middle, last.reshape(len(direct), -1), direct @ self.whitening.T, biases]
