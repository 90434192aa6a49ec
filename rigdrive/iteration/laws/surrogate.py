"""A small neural network that learns from past plays what the FRF leaves unexplained."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.signals.history import Array

# Inputs: each drive and each linear response, this many samples ago. They cover a servo's lag.
_DRIVE_LAGS, _RESPONSE_LAGS = (-1, 0, 1, 2, 3, 5), (-1, 0, 1)
_MARGIN = 5
_BATCH, _LEARNING_RATE = 256, 1e-2
# A large network gets fewer steps, which keeps its training near a second.
_EFFORT, _STEPS = 40_000_000, (1300, 2000)
_TRAINING_ROWS = 60_000
_ROUNDING = np.float32(0.1)
_CHUNK = 1024


def _padded(drive: Array, linear: Array) -> tuple[Array, Array]:
    return np.pad(drive, ((0, 0), (_MARGIN, _MARGIN))), np.pad(linear, ((0, 0), (_MARGIN, _MARGIN)))


def _lagged(padded: Sequence[Array], start: int, stop: int) -> Iterator[Array]:
    """Views of the inputs for these samples."""
    for signals, lags in zip(padded, (_DRIVE_LAGS, _RESPONSE_LAGS), strict=True):
        for lag in lags:
            yield signals[:, start + _MARGIN - lag : stop + _MARGIN - lag]


def _hinge(sums: Array) -> tuple[Array, Array]:
    """A rounded hinge and its slope. It goes on straight, as a spring does beyond what was seen."""
    root = np.square(sums)
    root += _ROUNDING
    np.sqrt(root, out=root)
    sums += root
    sums *= 0.5
    return sums, np.divide(sums, root, out=root)


@dataclass(frozen=True)
class Surrogate:
    """residual = `output` @ hinge(`hidden` @ inputs + `bias`) + `direct` @ inputs, in single precision."""

    hidden: Array
    bias: Array
    output: Array
    direct: Array

    @classmethod
    def fitted(
        cls, drives: Sequence[Array], linear: Sequence[Array], residuals: Sequence[Array], seed: int
    ) -> "Surrogate":
        """Learn from plays, each with its drive, the FRF's prediction, and what the rig did beyond that."""
        generator, inputs, wanted = np.random.default_rng(seed), [], []
        for drive, response, residual in zip(drives, linear, residuals, strict=True):
            # Large and fast motion is rare, and is where the rig is nonlinear.
            size = sum(
                np.sum((x / (x.std(axis=1, keepdims=True) + 1e-30)) ** 2, axis=0, dtype=float)
                for x in (response, np.gradient(drive, axis=1))
            )
            chance = np.sqrt(size) + 1e-9
            places = np.sort(generator.choice(len(chance), _TRAINING_ROWS // len(drives), p=chance / chance.sum()))
            inputs.append(np.vstack([view[:, places] for view in _lagged(_padded(drive, response), 0, len(chance))]))
            wanted.append(residual[:, places])
        given, answers = np.hstack(inputs), np.hstack(wanted)
        spread = given.std(axis=1, keepdims=True) + np.float32(1e-30)
        given /= spread
        variances, axes = np.linalg.eigh((given @ given.T).astype(float) / given.shape[1])
        whitening = (axes / np.sqrt(np.maximum(variances, 0) + 1e-3)).astype(np.float32)
        size = np.float32(answers.std() + 1e-12)
        units = 48 + 4 * max(len(drives[0]), len(linear[0]))
        hidden, bias, output, direct = _trained(
            given.T @ whitening, np.ascontiguousarray(answers.T / size), min(units, 160), generator
        )
        whitening /= spread
        return cls(
            (whitening @ hidden).T.copy(), bias[:, None], (size * output).T.copy(), (size * whitening @ direct).T.copy()
        )

    def __call__(self, drive: Array, linear: Array) -> tuple[Array, list[Array]]:
        """The residual, and the hinges' slopes that `pulled_back` needs."""
        padded, residual, slopes = _padded(drive, linear), np.empty_like(linear), []
        weights, units = np.vstack([self.hidden, self.direct]), len(self.hidden)
        for start in range(0, drive.shape[1], _CHUNK):
            stop = min(start + _CHUNK, drive.shape[1])
            sums = weights @ np.vstack(list(_lagged(padded, start, stop)))
            values, slope = _hinge(sums[:units] + self.bias)
            residual[:, start:stop] = self.output @ values + sums[units:]
            slopes.append(slope)
        return residual, slopes

    def pulled_back(self, gradient: Array, slopes: list[Array], drives: int) -> tuple[Array, Array]:
        """Turn a gradient by the residual into those by the drive and by the linear response."""
        padded = _padded(np.zeros((drives, gradient.shape[1]), np.float32), np.zeros_like(gradient))
        weights = np.vstack([self.hidden, self.direct]).T
        for number, slope in enumerate(slopes):
            start, row = number * _CHUNK, 0
            part = gradient[:, start : start + _CHUNK]
            by_input = weights @ np.vstack([(self.output.T @ part) * slope, part])
            for view in _lagged(padded, start, start + part.shape[1]):
                view += by_input[row : row + len(view)]
                row += len(view)
        return padded[0][:, _MARGIN:-_MARGIN], padded[1][:, _MARGIN:-_MARGIN]


def _trained(inputs: Array, answers: Array, units: int, generator: np.random.Generator) -> list[Array]:
    """Least squares by Adam, from the same start for the same seed."""
    width, outputs = inputs.shape[1], answers.shape[1]
    shapes = [(width, units), (units,), (units, outputs), (width, outputs), (outputs,)]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    values, gradient, mean, square = np.zeros((4, ends[-1]), np.float32)
    parts, changes = (
        [piece.reshape(shape) for piece, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
        for flat in (values, gradient)
    )
    hidden, bias, output, direct, offset = parts
    hidden[:], bias[:] = generator.normal(0, width**-0.5, shapes[0]), generator.normal(0, 1, units)
    steps = int(np.clip(_EFFORT // len(values), *_STEPS))
    for number, rows in enumerate(generator.integers(len(inputs), size=(steps, _BATCH)), 1):
        batch = inputs[rows]
        active, slope = _hinge(batch @ hidden + bias)
        error = (active @ output + batch @ direct + offset - answers[rows]) / _BATCH
        slope *= error @ output.T
        np.matmul(batch.T, slope, out=changes[0])
        np.matmul(active.T, error, out=changes[2])
        np.matmul(batch.T, error, out=changes[3])
        changes[1][:], changes[4][:] = slope.sum(axis=0), error.sum(axis=0)
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient * gradient - square)
        pace = _LEARNING_RATE * min(1, number / 50) * (1 - number / steps) * (1 - 0.99**number) ** 0.5
        values -= pace * mean / (np.sqrt(square) + 1e-8)
    return parts[:4]
