"""Taking spikes and mains hum out of a rig's recording. Neither is a load, but both would count as damage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.signals.health import MAINS, density_for_hum, hum_share, runs_of, spike_mask
from rigdrive.signals.history import Array
from rigdrive.signals.psd import hann

_WIDEST_SPIKE = 4
_HARMONICS = 3
_LEAST_HUM = 0.005
_HUM_SMOOTHING_SECONDS, _END_SECONDS = 2.0, 0.2


@dataclass(frozen=True)
class Disturbance:
    """What was found on one channel; `kind` is "spikes" or "hum"."""

    kind: str
    channel: str
    text: str


def without_spikes(data: Array, sample_rate: float, names: Sequence[str]) -> tuple[Array, list[Disturbance]]:
    """The data with each spike bridged by a straight line."""
    cleaned, found = data, list[Disturbance]()
    for row, name in enumerate(names):
        mask = spike_mask(data[row], _WIDEST_SPIKE)
        if mask.any():
            cleaned = cleaned if found else data.copy()
            cleaned[row, mask] = np.interp(np.flatnonzero(mask), np.flatnonzero(~mask), data[row, ~mask])
            text = (
                f"channel '{name}' has {len(runs_of(mask))} spike(s), the first at {mask.argmax() / sample_rate:.2f} s"
            )
            found.append(Disturbance("spikes", name, text))
    return cleaned, found


def without_hum(
    data: Array, sample_rate: float, names: Sequence[str], expected: Array | None = None
) -> tuple[Array, list[Disturbance]]:
    """The data less any steady tone at a mains frequency or its multiples. What is `expected` there stays."""
    cleaned, found = data, list[Disturbance]()
    if data.shape[1] < _HUM_SMOOTHING_SECONDS * sample_rate:
        return cleaned, found
    surprise = data if expected is None else data - expected
    frequency, densities = density_for_hum(surprise, sample_rate)
    lines = [mains * multiple for mains in MAINS for multiple in range(1, _HARMONICS + 1)]
    for row, name in enumerate(names):
        heard = [line for line in lines if densities[row].any() and hum_share(frequency, densities[row], line)]
        tones = {line: _tone(surprise[row], sample_rate, line) for line in heard}
        tones = {
            line: tone
            for line, tone in tones.items()
            if tone.std() > _LEAST_HUM * data[row].std() and _sounds_at_an_end(data[row], tone, sample_rate)
        }
        if tones:
            hum = np.sum(list(tones.values()), axis=0)
            cleaned = cleaned if found else data.copy()
            cleaned[row] -= hum
            text = f"channel '{name}' has mains hum at {min(tones):g} Hz, {hum.std() / data[row].std():.1%} of its RMS"
            found.append(Disturbance("hum", name, text))
    return cleaned, found


def _tone(values: Array, sample_rate: float, line: float) -> Array:
    """The part of `values` very near `line` Hz. The mains wander, so its amplitude and phase may change slowly."""
    from scipy.signal import oaconvolve

    time, values = np.arange(len(values)) / sample_rate, values - values.mean()

    def envelope(frequency: float, seconds: float) -> Array:
        window = hann(2 * round(seconds * sample_rate / 2))[1:]
        turned = values * np.exp(-2j * np.pi * frequency * time)
        return oaconvolve(turned, window, "same") / oaconvolve(np.ones(len(values)), window, "same")

    rough, step = envelope(line, _HUM_SMOOTHING_SECONDS), round(sample_rate / 2)
    line += np.angle(np.vdot(rough[:-step], rough[step:])) * sample_rate / (2 * np.pi * step)
    return 2 * (envelope(line, _HUM_SMOOTHING_SECONDS) * np.exp(2j * np.pi * line * time)).real


def _sounds_at_an_end(values: Array, tone: Array, sample_rate: float) -> bool:
    """Hum goes on while the rig rests. A real tone, such as a harmonic of a block program, does not."""
    width = max(round(_END_SECONDS * sample_rate), 8)
    window = hann(width)
    for end in (slice(0, width), slice(-width, None)):
        shared = np.sum(window * (values[end] - values[end].mean()) * tone[end])
        if shared > 0.25 * tone.var() * window.sum():
            return True
    return False
