"""The generalised Pareto distribution of what exceeds a high threshold."""

from dataclasses import dataclass

import numpy as np

from rigdrive.signals.history import Array

# A tail runs away if it multiplies the damage of the repeated measurement by more than this.
RUNAWAY = 3.0
# A few dozen peaks say little about the shape. Loads are known to have tails near the exponential one, of shape 0.
_SHAPE_SCATTER = 0.15
# The variance of the shape's estimate, times the number of peaks.
_ESTIMATE_VARIANCE = 1.3
# A threshold is usually passed by about one cycle in exp(5).
_FADING_RARITY = 5.0


@dataclass(frozen=True, eq=False)
class Tail:
    """One or many fits, along the first axis. A `shape` under zero has an upper end; `doubt` is its scatter."""

    threshold: float
    mean_excess: Array
    shape: Array
    doubt: float

    @classmethod
    def of(cls, peaks: Array, threshold: float, weights: Array, independent: float) -> "Tail":
        """By probability-weighted moments of falling `peaks`, one fit for each row of `weights`.

        The fewer `independent` peaks there are, the more the shape is drawn towards 0.
        """
        excess, shares = peaks - threshold, weights / weights.sum(axis=1, keepdims=True)
        mean, weighted = shares @ excess, (shares * (np.cumsum(shares, axis=1) - shares / 2)) @ excess
        shape = np.maximum(2 - mean / np.maximum(mean - 2 * weighted, 1e-9 * mean + 1e-300), -3)
        trust = _SHAPE_SCATTER**2 / (_SHAPE_SCATTER**2 + _ESTIMATE_VARIANCE / independent)
        return cls(threshold, mean[:, None], trust * shape[:, None], (1 - trust) * _SHAPE_SCATTER)

    def level(self, log_rarity: Array, fading: bool = False) -> Array:
        """What one in exp(`log_rarity`) of the peaks exceeds.

        With `fading`, the shape tends to 0 far beyond the threshold, as that of every Weibull distribution does.
        """
        from scipy.special import exprel

        rarity, shape = np.maximum(log_rarity, 0), self.shape
        if fading:
            rarity, shape = _FADING_RARITY * np.log1p(rarity / _FADING_RARITY), shape + 1 / _FADING_RARITY
        return np.asarray(self.threshold + self.mean_excess * (1 - self.shape) * rarity * exprel(shape * rarity))
