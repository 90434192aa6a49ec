"""The cut list: which stretches of a record are kept, and how they are joined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rigdrive.editing.levelling import Leveller
from rigdrive.errors import InputError, concerning
from rigdrive.signals.band import Band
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

    Channels that are named in `bands` are then levelled, except in the `protected` stretches: what the joins add
    outside their band is taken out.
    """

    kept: Array
    fades: Array
    usable: Array
    sample_rate: float
    samples: int
    bands: Mapping[str, Band] = field(default_factory=dict)
    protected: Array = field(default_factory=lambda: np.zeros((0, 2), int))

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
        return processed(history, applied(self, history)[0], "apply cut list", stretches=len(self.kept))

    def _fitted(self, history: TimeHistory) -> "CutList":
        factor = 1.0 if same_rate(history.sample_rate, self.sample_rate) else history.sample_rate / self.sample_rate
        kept, usable, protected = (
            np.minimum(np.rint(factor * spans).astype(int), history.samples)
            for spans in (self.kept, self.usable, self.protected)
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
        return replace(self, kept=kept, fades=spans - (kept[:, 1] - kept[:, 0]), usable=usable, protected=protected)

    def to_dict(self) -> dict[str, Any]:
        return {
            "sample_rate": self.sample_rate,
            "samples": self.samples,
            "kept": self.kept,
            "fades": self.fades,
            "usable": self.usable,
            "bands": self.bands,
            "protected": self.protected,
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
                bands = {name: (float(low), float(high)) for name, (low, high) in content.get("bands", {}).items()}
                protected = np.array(content.get("protected", []), dtype=int).reshape(-1, 2)
                cuts = cls(
                    kept, fades, usable, float(content["sample_rate"]), int(content["samples"]), bands, protected
                )
                ordered = all(
                    (np.diff([0, *spans.ravel(), cuts.samples]) >= 0).all() for spans in (kept, usable, protected)
                )
                ordered = ordered and all(0 <= low < high < np.inf for low, high in bands.values())
                whole = ordered and kept.shape == (len(fades), 2) and cuts.sample_rate > 0 and cuts.length > 0
                whole = (
                    whole
                    and 0 <= fades.min() <= fades.max() <= 20 * cuts.samples
                    and bool((kept <= cuts.bounds()[:, 1:]).all())
                )
            except (KeyError, AttributeError, ValueError, TypeError, IndexError, OverflowError):
                whole = False
            if not whole:
                raise InputError("the cut list is damaged; write it again with `rigdrive accelerate --save-cuts`")
        return cuts


def leveller_of(history: TimeHistory, bands: Mapping[str, Band], usable: Array, protected: Array) -> Leveller:
    """`usable` and `protected` have the (start, stop) samples of stretches."""
    masks = np.zeros((2, history.samples), bool)
    for mask, stretches in zip(masks, (usable, protected), strict=True):
        for start, stop in stretches:
            mask[start:stop] = True
    return Leveller.of(history.data, history.sample_rate, [bands.get(name) for name in history.names], *masks)


def applied(cuts: CutList, history: TimeHistory) -> tuple[Array, dict[str, float]]:
    """The record's samples cut and levelled, and for each levelled channel what joins add outside its band."""
    fitted = cuts._fitted(history)
    data = fitted.render(history.data)
    if not set(cuts.bands) & set(history.names):
        return data, {}
    leveller = leveller_of(history, cuts.bands, fitted.usable, fitted.protected)
    data, shares = leveller.levelled(data, fitted.render)
    return data, {history.names[row]: float(share) for row, share in zip(leveller.rows, shares, strict=True)}


def added_outside(cuts: CutList, history: TimeHistory, bands: Mapping[str, Band]) -> dict[str, float]:
    """What the joins add outside each band if nothing is levelled."""
    fitted = cuts._fitted(history)
    leveller = leveller_of(history, bands, fitted.usable, fitted.protected)
    shares = leveller.levelled(fitted.render(history.data), fitted.render, aim=np.inf)[1]
    return {history.names[row]: float(share) for row, share in zip(leveller.rows, shares, strict=True)}
