"""What `info` says about a record, gathered block by block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rigdrive.parallel import parallel_map
from rigdrive.signals import health
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.signals.stream import Stream
from rigdrive.tables import CHANNEL, UNIT, Column, Table, records

_LEAST_HUM = 1e-3
_PARTS = 200


@dataclass(frozen=True)
class Overview:
    """`channels` has the rows of the JSON output. `flags` name faults, and `notes` explain them."""

    sample_rate: float
    samples: int
    channels: list[dict[str, Any]]
    padding: dict[str, Any] | None
    provenance: tuple[dict[str, Any], ...]

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "duration": self.samples / self.sample_rate}

    def tables(self) -> list[Table]:
        title = f"{self.samples} samples at {self.sample_rate:g} Hz, {self.samples / self.sample_rate:.6g} s"
        if self.padding:
            what = "zero fill" if self.padding["kind"] == "zeros" else "the last value held"
            title += (
                f"; {self.padding['samples']} samples of frame padding ({what}) are "
                f"{'left out' if self.padding['removed'] else 'included'}"
            )
        numbers = [
            Column(key, text)
            for key, text in (("min", "Min"), ("max", "Max"), ("mean", "Mean"), ("std", "Std"), ("rms", "RMS"))
        ]
        scale = [Column("full_scale", "Full scale")] * (self.channels[0]["full_scale"] is not None)
        rows = [row | {"notes": "; ".join(row["notes"])} for row in self.channels]
        return [Table(title, [CHANNEL, UNIT, *numbers, *scale, Column("notes", "Faults")], rows)]


def _inspected(channel: Array) -> tuple[float, ...]:
    low, high = channel.min(), channel.max()
    clipped = health.clipped_samples(channel, (low, low)), health.clipped_samples(channel, (high, high))
    return low, high, channel.mean(), channel.var(), *clipped, len(health.runs_of(health.spike_mask(channel)))


def describe(record: TimeHistory | Stream) -> Overview:
    """Statistics of each channel, and flags for `dead`, `clipping`, `drift`, `spikes` and `hum`."""
    stream = Stream.of(record)
    part = min(max(1, stream.samples // _PARTS), 4096)
    found, sizes, means, spectrum = [], [], [], None
    for _, block in stream.blocks("Inspecting", multiple_of=part):
        found.append(parallel_map(_inspected, block))
        sizes.append(block.shape[1])
        means.append(block[:, : block.shape[1] // part * part].reshape(len(block), -1, part).mean(axis=2))
        # A sample of each block is enough to hear a steady tone.
        frequency, density = health.density_for_hum(block[:, : round(64 * stream.sample_rate) + 2], stream.sample_rate)
        if spectrum is None or len(frequency) == len(spectrum[0]):
            spectrum = frequency, density + (0 if spectrum is None else spectrum[1])
    assert spectrum is not None
    lows, highs, block_means, variances, low_clips, high_clips, spikes = np.transpose(found, (2, 0, 1))
    low, high, mean = lows.min(axis=0), highs.max(axis=0), np.average(block_means, 0, sizes)
    std = np.sqrt(np.average(variances + (block_means - mean) ** 2, 0, sizes)) * (high > low)
    clipped = np.sum(low_clips * (lows == low) + high_clips * (highs == high), axis=0)
    faults = []
    for row, unit in enumerate(stream.units):
        drift = health.drift_of(np.hstack([part[row] for part in means]), std[row])
        hum, mains = max((health.hum_share(spectrum[0], spectrum[1][row], mains), mains) for mains in health.MAINS)
        checks = {
            "dead": (high[row] == low[row], "dead: it never changes"),
            "clipping": (clipped[row], f"clipping: {clipped[row]:.0f} samples"),
            "drift": (drift, f"drift: {drift:+.3g} {unit}".strip()),
            "spikes": (spikes[:, row].any(), f"spikes: {spikes[:, row].sum():.0f}"),
            "hum": (hum > _LEAST_HUM, f"hum: {hum:.1%} of the power at {mains:g} Hz"),
        }
        faults.append({flag: note for flag, (present, note) in checks.items() if present})
    rows = records(
        name=stream.names,
        unit=stream.units,
        min=low,
        max=high,
        mean=mean,
        std=std,
        rms=np.hypot(mean, std),
        full_scale=stream.full_scales or [None] * len(low),
        flags=map(list, faults),
        notes=(list(notes.values()) for notes in faults),
    )
    return Overview(stream.sample_rate, stream.samples, rows, stream.padding, stream.provenance)
