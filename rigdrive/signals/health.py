"""Signs of a faulty channel: clipping, a dead sensor, drift, spikes and mains hum."""

import numpy as np

from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.psd import power_density

MAINS = (50.0, 60.0)
_LEAST_CLIPPED_RUN = 3
_FEWEST_LEVELS = 9
_SPIKE_FACTOR = 8.0
_SPIKE_SURROUNDINGS = 41
_HUM_FACTOR = 10.0
_DRIFT_PARTS = 10


def runs_of(mask: Array) -> Array:
    """The (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def live_samples(data: Array) -> int:
    """The samples before any padding that holds the last value of every channel."""
    return int(np.flatnonzero((data != data[:, -1:]).any(axis=0)).max(initial=0)) + 2


def _resolution(channel: Array) -> float:
    steps = np.diff(np.unique(channel[:: max(1, len(channel) // 100_000)]))
    return float(steps.min()) if len(steps) >= _FEWEST_LEVELS - 1 else np.inf


def clipped_samples(channel: Array, extremes: tuple[float, float] | None = None) -> int:
    return int(np.diff(clipped_runs(channel, extremes)).sum())


def clipped_runs(channel: Array, extremes: tuple[float, float] | None = None) -> Array:
    """The (start, stop) of flat runs at an extreme that the signal enters and leaves steeply, unlike a rounded peak."""
    found, steep = np.zeros((0, 2), int), None
    for level in set(extremes or (channel.min(), channel.max())):
        runs = runs_of(channel == level)
        runs = runs[(runs[:, 0] > 0) & (runs[:, 1] < len(channel))]
        sizes = runs[:, 1] - runs[:, 0]
        runs, sizes = (
            runs[sizes >= _LEAST_CLIPPED_RUN - (len(runs) > 5)],
            sizes[sizes >= _LEAST_CLIPPED_RUN - (len(runs) > 5)],
        )
        if len(runs):
            steep = steep or max(25 * _resolution(channel), 0.002 * np.ptp(channel))
            before, after = (
                channel[np.maximum(runs[:, 0] - sizes, 0)],
                channel[np.minimum(runs[:, 1] - 1 + sizes, len(channel) - 1)],
            )
            flat = np.minimum(np.abs(before - level), np.abs(after - level)) > steep
            # Two equal samples also straddle the peak of a test tone.
            if (sizes[flat] >= _LEAST_CLIPPED_RUN).any():
                found = np.vstack([found, runs[flat]])
    return found[np.argsort(found[:, 0])]


def clipped_channels(history: TimeHistory) -> list[str]:
    return [name for name, channel in zip(history.names, history.data, strict=True) if clipped_samples(channel)]


def spike_mask(channel: Array, width: int = 2, factor: float = _SPIKE_FACTOR) -> Array:
    """Runs of up to `width` samples that jump out and back by `factor` times any usual step nearby.

    A pothole rises over several samples and rings on, so the steps around it are large too.
    """
    from scipy.ndimage import maximum_filter1d

    steps, mask = np.diff(channel), np.zeros(len(channel), bool)
    if len(channel) < _SPIKE_SURROUNDINGS:
        return mask
    size, reach = np.abs(steps), _SPIKE_SURROUNDINGS // 2
    least = factor * max(float(np.median(size[:: max(1, len(size) // 50_000)])), 0.002 * float(channel.std()))
    jumps = np.flatnonzero((size > least) & (size >= 0.5 * maximum_filter1d(size, 3)))
    for length in range(1, width + 1):
        out = jumps[jumps + length < len(steps)]
        out = out[(steps[out] * steps[out + length] < 0) & (size[out + length] > least)]
        height = np.minimum(size[out], size[out + length])
        around = np.r_[-reach:0, length + 1 : length + 1 + reach]
        usual = np.quantile(size[np.clip(out[:, None] + around, 0, len(size) - 1)], 0.85, axis=1)
        returns = np.abs(channel[out + length + 1] - channel[out]) < 0.5 * height
        mask[(out[(height > factor * usual) & returns, None] + np.arange(1, length + 1)).ravel()] = True
    return mask if not mask.any() or np.isfinite(_resolution(channel)) else np.zeros_like(mask)


def dropout_mask(channel: Array, longest: int) -> Array:
    """Runs at exactly zero, up to `longest` samples, that the signal jumps into and out of."""
    mask, usual = np.zeros(len(channel), bool), np.quantile(np.abs(np.diff(channel)), 0.9) if len(channel) > 1 else 0
    for start, stop in runs_of(channel == 0):
        if start > 0 and stop < len(channel) and stop - start <= longest:
            jumps = np.abs(channel[[start - 1, stop]])
            mask[start:stop] = jumps.min() > 4 * usual or (
                stop - start > 3 and jumps.max() > max(usual, 25 * _resolution(channel))
            )
    return mask


def hum_share(frequency: Array, density: Array, mains: float) -> float:
    """The share of the power in a narrow line at `mains`, if one stands out from its neighbours."""
    distance, spacing = np.abs(frequency - mains), frequency[1] if len(frequency) > 1 else np.inf
    line, beside = (
        distance <= max(0.3, 1.5 * spacing),
        (distance > max(0.6, 3 * spacing)) & (distance < max(3, 8 * spacing)),
    )
    if (
        spacing > 2
        or mains > 0.98 * frequency[-1]
        or not density[line].max() > _HUM_FACTOR * np.quantile(density[beside], 0.75)
    ):
        return 0.0
    return float(np.sum(density[line] - np.median(density[beside])) / density.sum())


def density_for_hum(block: Array, sample_rate: float) -> tuple[Array, Array]:
    return power_density(block, sample_rate, 2 ** int(np.ceil(np.log2(max(2 * sample_rate, 2)))))


def drift_of(means: Array, spread: float) -> float:
    """How far the level moves from start to end, if it does so steadily and by more than the signal's own spread.

    `means` are those of equal parts of the record, and `spread` is the RMS about the overall mean.
    """
    if len(means) < _DRIFT_PARTS or not spread:
        return 0.0
    levels = np.array([part.mean() for part in np.array_split(means, _DRIFT_PARTS)])
    place = np.linspace(-0.45, 0.45, _DRIFT_PARTS)
    slope, level = np.polyfit(place, levels, 1)
    steady = np.std(levels - level - slope * place) < 0.1 * abs(slope)
    return float(slope) if steady and abs(slope) > 0.5 * spread else 0.0
