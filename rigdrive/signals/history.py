"""The labelled, validated time history that every stage takes and returns."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigdrive.errors import InputError, concerning, did_you_mean, quoted, require_positive
from rigdrive.signals.units import conversion_factor
from rigdrive.storage import step

Array = NDArray[Any]
Provenance = tuple[dict[str, Any], ...]

# RPC III stores the time step with seven digits.
RATE_TOLERANCE = 2e-6


def same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=RATE_TOLERANCE)


def channel_index(names: Sequence[str], name: str) -> int:
    if name not in names:
        raise InputError(
            f"there is no channel '{name}'{did_you_mean(name, names)}; it has {quoted(names)}. "
            "Pick one of these, or rename one with --channels OLD=NEW"
        )
    return names.index(name)


def require_finite(data: Array, names: Sequence[str], sample_rate: float, first_sample: int = 0) -> None:
    for name, channel in zip(names, data, strict=True):
        if not np.isfinite(channel).all():
            bad = np.flatnonzero(~np.isfinite(channel))
            where = first_sample + bad[0]
            raise InputError(
                f"channel '{name}' has {len(bad)} empty, NaN or infinite sample(s), the first at sample {where} "
                f"({where / sample_rate:g} s); bridge them with --fill-gaps, or leave the channel out with --channels"
            )


@dataclass(frozen=True, eq=False, init=False)
class TimeHistory:
    """Evenly sampled channels: finite float64 `data` as (channels, samples), with unique names and units.

    `full_scales` is set on drives only: each actuator's value at 32752 counts. `provenance` lists the
    files and steps behind the data, and `source` is the file that messages name.

    >>> TimeHistory([[0, 1, 0, -1]], 2.0, ["Fz"], ["kN"]).matched(["Fz"], ["N"]).data.tolist()
    [[0.0, 1000.0, 0.0, -1000.0]]
    """

    data: Array = field(repr=False)
    sample_rate: float
    names: tuple[str, ...]
    units: tuple[str, ...]
    full_scales: tuple[float, ...] | None
    provenance: Provenance = field(repr=False)
    source: str

    def __init__(
        self,
        data: ArrayLike,
        sample_rate: float,
        names: Sequence[str],
        units: Sequence[str],
        *,
        full_scales: Sequence[float] | None = None,
        provenance: Provenance = (),
        source: str = "",
    ) -> None:
        values = _frozen_samples(data)
        require_positive("the sample rate", sample_rate)
        scales = None if full_scales is None else tuple(map(float, full_scales))
        for what, labels in (("names", names), ("units", units), ("full scales", scales or names)):
            if isinstance(labels, str) or len(labels) != len(values):
                raise InputError(f"{len(values)} channel(s) need a list of as many {what}; data is (channels, samples)")
        if not all(isinstance(label, str) for label in (*names, *units)) or not all(name.strip() for name in names):
            raise InputError("every channel needs a name and a unit as text; the unit may be empty")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"more than one channel is called {quoted(repeated)}; give each its own name")
        for scale in scales or ():
            require_positive("a full scale", scale)
        require_finite(values, names, sample_rate)
        self.__dict__.update(
            data=values, sample_rate=float(sample_rate), names=tuple(map(str, names)), units=tuple(map(str, units)),
            full_scales=scales, provenance=tuple(provenance), source=source,
        )  # fmt: skip

    @property
    def samples(self) -> int:
        return self.data.shape[1]

    @property
    def duration(self) -> float:
        """Seconds that one loop takes."""
        return self.samples / self.sample_rate

    @property
    def time(self) -> Array:
        return np.arange(self.samples) / self.sample_rate

    def channel(self, name: str) -> Array:
        with concerning(self.source):
            return self.data[channel_index(self.names, name)]

    def select(self, names: Sequence[str]) -> "TimeHistory":
        """The named channels, in that order."""
        units = dict(zip(self.names, self.units, strict=True))
        return self.matched(names, [units.get(name, "") for name in names])

    def matched(self, names: Sequence[str], units: Sequence[str]) -> "TimeHistory":
        """The named channels, in that order and converted to those units."""
        if (tuple(names), tuple(units)) == (self.names, self.units):
            return self
        rows, factors = match_channels(self.names, self.units, names, units, self.source)
        data = self.data[rows]
        data *= factors[:, None]
        scales = None if self.full_scales is None else tuple(factors * np.array(self.full_scales)[rows])
        return replace(self, data=sealed(data), names=tuple(names), units=tuple(units), full_scales=scales)


def match_channels(
    have_names: Sequence[str], have_units: Sequence[str], names: Sequence[str], units: Sequence[str], source: str
) -> tuple[list[int], Array]:
    """Where each wanted channel stands among those at hand, and the factor that gives it the wanted unit."""
    with concerning(source):
        rows, factors = [channel_index(have_names, name) for name in names], []
        for row, name, unit in zip(rows, names, units, strict=True):
            with concerning(f"channel '{name}'"):
                factors.append(conversion_factor(have_units[row], unit))
    return rows, np.array(factors)


def sealed(data: Array) -> Array:
    """Hand over an array that nobody else writes to, which spares a history its defensive copy."""
    data.flags.writeable = False
    return data


def _frozen_samples(data: ArrayLike) -> Array:
    try:
        given = np.asarray(data)
    except ValueError as error:
        raise InputError("all channels must have the same number of samples") from error
    if given.dtype.kind not in "fiub":
        raise InputError(f"samples must be real numbers, not {given.dtype}")
    values = np.atleast_2d(np.array(given, dtype=np.float64, order="C", copy=given.flags.writeable or None))
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"a history needs (channels, samples) with at least one of each, not {given.shape}")
    return sealed(values)


def processed(history: TimeHistory, data: Array, operation: str, **settings: Any) -> TimeHistory:
    """`history` with new samples and the step that made them. A changed drive is no checked drive any more."""
    provenance = (*history.provenance, step(operation, **settings))
    return replace(history, data=sealed(data), full_scales=None, provenance=provenance)


def require_rate(history: TimeHistory, sample_rate: float, of_what: str) -> None:
    if not same_rate(history.sample_rate, sample_rate):
        raise InputError(
            f"{history.source or 'the history'}: its sample rate is {history.sample_rate:g} Hz, but {of_what} has "
            f"{sample_rate:g} Hz; convert it with `rigdrive condition --resample {sample_rate:g}`"
        )


def joint_provenance(*records: Provenance) -> Provenance:
    """Several provenance records as one, with each entry once."""
    merged: list[dict[str, Any]] = []
    for record in records:
        merged += [entry for entry in record if entry not in merged]
    return tuple(merged)
