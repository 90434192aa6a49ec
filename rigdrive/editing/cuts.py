"""The cut list: which stretches of a record are kept, and how they are joined."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError, concerning
from rigdrive.signals.history import Array, TimeHistory, processed, same_rate
from rigdrive.storage import PathLike, read_json, write_json
from rigdrive.version import __version__

_FORMAT, _VERSION = "rigdrive cut list", 1
# Files of one recording may differ by the padding of a frame.
_LENGTH_SLACK_SAMPLES = 2048


def cross_fades(data: Array, leave: Array, arrive: Array, length: int, ceiling: Array, floor: Array) -> Array:
    """Blend what follows each sample `leave` into what precedes each `arrive`, as (channels, joins, length).

    Each point lies between two measured points, so a join makes no new extreme in any direction. Beyond `ceiling`
    and before `floor`, the record's last or first value is held.
    """
    steps = np.arange(length)
    weight = np.sin(np.pi / 2 * (steps + 1) / (length + 1)) ** 2
    old = data[:, np.minimum(leave[:, None] + steps, ceiling[:, None] - 1)]
    new = data[:, np.maximum(arrive[:, None] - length + steps, floor[:, None])]
    return np.clip(old + weight * (new - old), np.minimum(old, new), np.maximum(old, new))


@dataclass(frozen=True, eq=False)
class CutList:
    """`kept` has the (start, stop) samples of each stretch that is copied unchanged.

    After each comes a cross-fade of `fades` samples into the next; the last leads back to the first, so that the
    result loops. Fades draw only on the `usable` stretches, which are all but the excluded ones.
    """

    kept: Array
    fades: Array
    usable: Array
    sample_rate: float
    samples: int

    @property
    def length(self) -> int:
        return int(np.diff(self.kept).sum() + self.fades.sum())

    def bounds(self) -> Array:
        """The usable stretch that each kept one lies in."""
        return self.usable[np.searchsorted(self.usable[:, 0], self.kept[:, 0], side="right") - 1]

    def render(self, data: Array) -> Array:
        sizes = self.kept[:, 1] - self.kept[:, 0]
        fade_starts = np.cumsum(sizes + self.fades) - self.fades
        result = np.empty((len(data), self.length))
        for (start, stop), end in zip(self.kept.tolist(), fade_starts.tolist(), strict=True):
            result[:, end - (stop - start) : end] = data[:, start:stop]
        bounds = self.bounds()
        arrive, floor = np.roll(self.kept[:, 0], -1), np.roll(bounds[:, 0], -1)
        for length in np.unique(self.fades[self.fades > 0]):
            alike = self.fades == length
            fades = cross_fades(data, self.kept[alike, 1], arrive[alike], length, bounds[alike, 1], floor[alike])
            result[:, fade_starts[alike, None] + np.arange(length)] = fades
        return result

    def apply(self, history: TimeHistory) -> TimeHistory:
        """Cut another record of the same run at the same times. It may have another sample rate."""
        factor = 1.0 if same_rate(history.sample_rate, self.sample_rate) else history.sample_rate / self.sample_rate
        kept, usable = (
            np.minimum(np.rint(factor * spans).astype(int), history.samples) for spans in (self.kept, self.usable)
        )
        slack = min(_LENGTH_SLACK_SAMPLES * max(factor, 1), 0.05 * history.samples)
        if abs(history.samples - factor * self.samples) > slack or self.kept[-1, 1] * factor > history.samples + 1:
            raise InputError(
                f"{history.source or 'the record'}: it lasts {history.duration:g} s, but the cut list was made for "
                f"{self.samples / self.sample_rate:g} s; use a file of the same run, or trim it with --start and --end"
            )
        # Rounding the running total keeps the two results in step.
        ends = np.rint(factor * np.cumsum(self.kept[:, 1] - self.kept[:, 0] + self.fades)).astype(int)
        spans = np.diff(ends, prepend=0)
        kept[:, 1] = np.minimum(kept[:, 1], kept[:, 0] + spans)
        fitted = replace(self, kept=kept, fades=spans - (kept[:, 1] - kept[:, 0]), usable=usable)
        return processed(history, fitted.render(history.data), "apply cut list", stretches=len(kept))

    def to_dict(self) -> dict[str, Any]:
        return {
            "sample_rate": self.sample_rate,
            "samples": self.samples,
            "kept": self.kept,
            "fades": self.fades,
            "usable": self.usable,
        }

    def save(self, path: PathLike, *, force: bool = False) -> None:
        write_json(
            path,
            {"format": _FORMAT, "format_version": _VERSION, "rigdrive": __version__, **self.to_dict()},
            force=force,
        )

    @classmethod
    def load(cls, path: PathLike) -> "CutList":
        content = read_json(path, _FORMAT, _VERSION)
        with concerning(path):
            try:
                kept, fades, usable = (np.array(content[key], dtype=int) for key in ("kept", "fades", "usable"))
                cuts = cls(kept, fades, usable, float(content["sample_rate"]), int(content["samples"]))
                ordered = all((np.diff([0, *spans.ravel(), cuts.samples]) >= 0).all() for spans in (kept, usable))
                whole = ordered and kept.shape == (len(fades), 2) and cuts.sample_rate > 0 and cuts.length > 0
                whole = (
                    whole
                    and 0 <= fades.min() <= fades.max() <= 20 * cuts.samples
                    and bool((kept <= cuts.bounds()[:, 1:]).all())
                )
            except (KeyError, ValueError, TypeError, IndexError, OverflowError):
                whole = False
            if not whole:
                raise InputError("the cut list is damaged; write it again with `rigdrive accelerate --save-cuts`")
        return cuts
