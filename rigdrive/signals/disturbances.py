"""Taking spikes and mains hum out of a rig's recording. Neither is a load, but both would count as damage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.signals.health import MAINS, density_for_hum, hum_share, runs_of, spike_mask
from rigdrive.signals.history import Array
from rigdrive.signals.psd import hann

# Backlash makes real peaks that are as short as a spike, but small. So a spike of up to this many samples must be
# this many times the channel's RMS.
_SPIKE_HEIGHTS = ((2, 1.5), (5, 4.0))
_SIXTH_DIFFERENCE = np.array([-1, 6, -15, 20, -15, 6, -1]) / 20
_LONE_HEIGHT, _LONE_OVER_USUAL, _LONE_MISFIT = 2.0, 12.0, 0.12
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
    """The data with each spike bridged."""
    cleaned, found = data, list[Disturbance]()
    for row, name in enumerate(names):
        repaired, mask = _despiked(data[row])
        if mask.any():
            cleaned = cleaned if found else data.copy()
            cleaned[row] = repaired
            text = (
                f"channel '{name}' has {len(runs_of(mask))} spike(s), the first at {mask.argmax() / sample_rate:.2f} s"
            )
            found.append(Disturbance("spikes", name, text))
    return cleaned, found


def _despiked(values: Array) -> tuple[Array, Array]:
    """The channel without its spikes, and where they were."""
    repaired, mask, rms = values.copy(), np.zeros(len(values), bool), values.std()
    # Among steep real steps, one wrong sample still stands out from the curve through its six neighbours.
    off_curve = (
        np.pad(np.convolve(values, _SIXTH_DIFFERENCE, "valid"), 3) if len(values) > 12 else np.zeros(len(values))
    )
    least = max(_LONE_HEIGHT * rms, _LONE_OVER_USUAL * float(np.median(np.abs(off_curve))))
    for place in np.flatnonzero(np.abs(off_curve) > least):
        around = off_curve[place - 3 : place + 4] / off_curve[place]
        if np.abs(around - _SIXTH_DIFFERENCE).max() < _LONE_MISFIT:
            repaired[place] -= off_curve[place]
            mask[place] = True
    for width, height in _SPIKE_HEIGHTS:
        for start, stop in runs_of(spike_mask(repaired, width)):
            bridge = np.linspace(repaired[start - 1], repaired[stop], stop - start + 2)[1:-1]
            if np.abs(repaired[start:stop] - bridge).max() > height * rms:
                repaired[start:stop], mask[start:stop] = bridge, True
    return repaired, mask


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
    lines = [line for line in lines if line < 0.49 * sample_rate]
    for row, name in enumerate(names):
        if not densities[row].any():
            continue
        heard = [
            line
            for line in lines
            if hum_share(frequency, densities[row], line) or _fills_both_ends(data[row], sample_rate, line)
        ]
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


def _ends(values: Array, sample_rate: float) -> tuple[Array, Array]:
    width = max(round(_END_SECONDS * sample_rate), 8)
    return values[:width] - values[:width].mean(), values[-width:] - values[-width:].mean()


def _fills_both_ends(values: Array, sample_rate: float, line: float) -> bool:
    """Weak hum hides in the spectrum of a nonlinear rig, but is most of what a rig at rest gives."""
    return all(
        2 * abs(np.mean(end * np.exp(-2j * np.pi * line * np.arange(len(end)) / sample_rate))) ** 2
        > 0.6 * end.var()
        > 0
        for end in _ends(values, sample_rate)
    )


def _sounds_at_an_end(values: Array, tone: Array, sample_rate: float) -> bool:
    """Hum goes on while the rig rests. A real tone, such as a harmonic of a block program, does not."""
    pairs = zip(_ends(values, sample_rate), _ends(tone, sample_rate), strict=True)
    return any(np.average(end * own, weights=hann(len(end))) > 0.25 * tone.var() for end, own in pairs)
