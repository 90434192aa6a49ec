"""`accelerate`: from a record and the user's options to a shorter record that has been recounted."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rigdrive.editing.comparison import Comparison, compared, searched
from rigdrive.editing.cuts import CutList, added_outside, applied, leveller_of
from rigdrive.editing.gates import gated_samples, gated_windows, peak_valley_samples
from rigdrive.editing.levelling import MOST_OUTSIDE
from rigdrive.editing.optimiser import MARGIN, SHAPE_LIMIT_DB, Optimiser, Trial
from rigdrive.editing.options import EditOptions
from rigdrive.editing.probes import Probes, adopt
from rigdrive.editing.windows import Windows
from rigdrive.errors import InputError, LimitError, concerning, quoted, warn
from rigdrive.fatigue.projection import Space, ratio, spaces_of, survey
from rigdrive.fatigue.search import Found
from rigdrive.parallel import one_blas_thread
from rigdrive.signals.health import runs_of
from rigdrive.signals.history import Array, TimeHistory, channel_index, processed, sealed
from rigdrive.tables import CHANNEL, Column, Table, percent

_HIGHEST_RATIO, _STEEPEST_RATIO = 1.02, 1.1
_TRACTABLE_CHANNELS = 10
_BUDGET_ROUNDS, _RECOUNTS = 8, 5
_REMEDY = "write with --float or to .h5, or try another --seed"
_SHORTEST_RECORD = 16
_LEVELLING_TRIES = 3

Stored = Callable[[TimeHistory], Array]


@dataclass(frozen=True)
class Edit:
    """The shortened `history`, its `cuts` (None for peak-valley output) and its `comparison` with the original.

    `retain` is the share of damage that is promised, or None where nothing is. `outside_band` has, for each channel
    with a band, the share of its RMS that the joins add outside it.
    """

    original: TimeHistory
    history: TimeHistory
    cuts: CutList | None
    comparison: Comparison
    options: EditOptions
    retain: float | None
    own_directions: list[dict[str, Any]]
    outside_band: Mapping[str, float] = field(default_factory=dict)

    def verdict(self) -> str:
        size = (
            f"{self.original.duration:.1f} s became {self.history.duration:.1f} s "
            f"({self.history.duration / self.original.duration:.1%})"
        )
        if self.cuts is None:
            size = (
                f"{self.original.samples} samples became {self.history.samples} turning points, "
                "which have no time scale"
            )
        if self.comparison.directions is None:
            return f"{size}."
        where = "in every direction that the search found" if self.options.method == "rp" else "on each channel alone"
        promise = (
            f"At least {self.retain:.1%} of the damage is kept {where}." if self.retain else "No damage is promised."
        )
        return (
            f"{size}. {promise} The worst direction found keeps {self.comparison.directions.lowest.damage_ratio:.2%}."
        )

    def to_dict(self) -> dict[str, Any]:
        joins = None if self.cuts is None else int(np.count_nonzero(self.cuts.fades))
        own = {
            "method": self.options.method,
            "retain": self.retain,
            "joins": joins,
            "own_directions": self.own_directions,
            "added_outside_band": dict(self.outside_band),
        }
        return {**own, **self.comparison.to_dict()}

    def tables(self) -> list[Table]:
        columns = [Column("direction", "Direction"), Column("slope", "Slope"), percent("damage_ratio", "Ratio", ".2f")]
        tables = self.comparison.tables()
        if self.own_directions:
            tables.append(Table("Your own directions", columns, self.own_directions))
        if self.outside_band:
            rows = [{"name": name, "share": share} for name, share in self.outside_band.items()]
            tables.append(
                Table("What joins add outside the rig's band", [CHANNEL, percent("share", "Of the RMS")], rows)
            )
        return tables


@dataclass(frozen=True)
class _Draft:
    """An edit before its recount. `mended` gives a longer one that also holds in a direction found to fail."""

    history: TimeHistory
    reference: TimeHistory
    cuts: CutList | None
    retain: float | None = None
    weakest: Sequence[Found] = ()
    mended: "Callable[[Found], _Draft] | None" = None
    outside_band: Mapping[str, float] = field(default_factory=dict)


@one_blas_thread()
def accelerate(
    history: TimeHistory,
    options: EditOptions | None = None,
    *,
    cuts: CutList | None = None,
    stored: Callable[[TimeHistory], Array] | None = None,
) -> Edit:
    """Shorten all channels together, and recount the result.

    With `cuts`, that saved list is applied instead. `stored` gives a history's samples as its file will hold them,
    so that the recount is of the file. A promise that the recount does not bear out raises LimitError.
    """
    options = options or EditOptions()
    with concerning(history.source):
        judged = _judged(history, options)
        edit = (
            _levelled(history, judged, options, cuts, stored)
            if options.bands
            else _recounted(history, judged, options, cuts, stored)
        )
        _warn_of_flaws(edit)
    return edit


def _levelled(
    history: TimeHistory, judged: TimeHistory, options: EditOptions, cuts: CutList | None, stored: Stored | None
) -> Edit:
    """Where the joins add much, levelling can break the promise. Other cuts may not; failing that, the promise wins."""
    for seed in range(options.seed, options.seed + _LEVELLING_TRIES):
        with suppress(LimitError):
            return _recounted(history, judged, replace(options, seed=seed), cuts, stored)
    edit = _recounted(history, judged, replace(options, bands={}), cuts, stored)
    assert edit.cuts is not None
    return replace(edit, options=options, outside_band=added_outside(edit.cuts, judged, options.bands))


def _recounted(
    history: TimeHistory,
    judged: TimeHistory,
    options: EditOptions,
    cuts: CutList | None,
    stored: Stored | None,
) -> Edit:
    draft = _from_cuts(history, cuts, options) if cuts else _drafted(history, judged, options)
    for attempt in range(1, _RECOUNTS + 1):
        result = replace(draft.history, data=sealed(stored(draft.history))) if stored else draft.history
        before, after = draft.reference.select(judged.names), result.select(judged.names)
        known = [
            replace(item, damage_ratio=_recount(item.space.rows, item.direction, item.slope, before, after))
            for item in draft.weakest
        ]
        found = searched(before, after, options.slopes, options.groups, options.seed + attempt, known)
        promised = min(
            [*known, *([found.lowest] if found and options.method == "rp" else [])],
            key=lambda item: item.damage_ratio,
            default=None,
        )
        if not (promised and draft.retain and promised.damage_ratio < draft.retain - 1e-6):
            break
        if not draft.mended or attempt == _RECOUNTS:
            raise LimitError(
                f"the recount finds {promised.damage_ratio:.2%} of the damage, not {draft.retain:.2%}; {_REMEDY}"
            )
        draft = draft.mended(promised)
    own = [
        {"direction": " ".join(f"{weight:+g} {name}" for name, weight in weights.items()), "slope": slope,
         "damage_ratio": _recount(*_coefficients(judged, weights), slope, before, after)}
        for weights in options.directions for slope in options.slopes
    ]  # fmt: skip
    edit = Edit(
        history,
        draft.history,
        draft.cuts,
        compared(draft.reference, result, options.slopes, found),
        options,
        draft.retain,
        own,
        draft.outside_band,
    )
    if edit.retain and found and found.highest.damage_ratio > _HIGHEST_RATIO:
        raise LimitError(
            f"one direction gets {found.highest.damage_ratio:.1%} of its damage, above {_HIGHEST_RATIO:.0%}; {_REMEDY}"
        )
    return edit


def _judged(history: TimeHistory, options: EditOptions) -> TimeHistory:
    for name in options.passengers:
        channel_index(history.names, name)
    if both := [
        name for group in (*options.groups, *options.directions) for name in group if name in options.passengers
    ]:
        raise InputError(
            f"{quoted(dict.fromkeys(both))} cannot be a passenger and part of a group or a direction; choose one"
        )
    names = [name for name in history.names if name not in options.passengers]
    if not names or history.samples < _SHORTEST_RECORD:
        raise InputError(f"editing needs {_SHORTEST_RECORD} samples or more, and a channel that is no passenger")
    if options.bands and not set(options.bands) & set(names):
        raise InputError(
            f"it has none of the rig's responses, {quoted(options.bands)}; rename its channels with --channels OLD=NEW"
        )
    if options.method == "rp" and not options.groups and len(names) > _TRACTABLE_CHANNELS:
        warn(
            f"all combinations of {len(names)} channels are many to search and keep the test long; --group divides them"
        )
    return history.select(names)


def _mask(history: TimeHistory, stretches: Sequence[tuple[float, float]], flag: str) -> Array:
    mask = np.zeros(history.samples, bool)
    for start, end in stretches:
        if not 0 <= start < end <= history.duration + 1 / history.sample_rate:
            raise InputError(f"{flag} {start:g}:{end:g} must run forward, inside the record's {history.duration:g} s")
        mask[round(start * history.sample_rate) : round(end * history.sample_rate)] = True
    return mask


def _without_excluded(history: TimeHistory, options: EditOptions) -> TimeHistory:
    usable = ~_mask(history, options.exclude, "--exclude")
    return history if usable.all() else replace(history, data=sealed(history.data[:, usable]))


def _coefficients(history: TimeHistory, weights: Mapping[str, float]) -> tuple[Array, Array]:
    values = np.array(list(weights.values()), dtype=float)
    if not np.isfinite(values).all() or not values.any():
        raise InputError(f"the direction over {quoted(weights)} needs finite coefficients, not all zero")
    return np.array([channel_index(history.names, name) for name in weights]), values


def _recount(rows: Array, direction: Array, slope: float, before: TimeHistory, after: TimeHistory) -> float:
    kept, whole = (survey(history.data, rows, direction[None], slope).damage[0] for history in (after, before))
    return float(np.nan_to_num(ratio(kept, whole), nan=1.0))


def _pools(judged: TimeHistory, reference: Array, options: EditOptions) -> list[Probes]:
    spaces = spaces_of([reference], judged.names, options.groups)
    if not spaces:
        raise InputError("no channel varies, so there is no damage to keep; check the file and --channels")
    sets = [(space, space.channels, options.method == "rp") for space in spaces]
    for weights in options.directions:
        rows, values = _coefficients(judged, weights)
        varies = np.ptp(reference[rows], axis=1) > 0
        if values[varies].any():
            sets.append((Space.of([reference], judged.names, list(rows[varies])), values[None, varies], False))
    return [
        Probes.of(reference, space, slope, axes, searches, options.seed)
        for space, axes, searches in sets
        for slope in options.slopes
    ]


def _from_cuts(history: TimeHistory, cuts: CutList, options: EditOptions) -> _Draft:
    if options.bands:
        cuts = replace(cuts, bands=_bands(history, options))
    data, outside = applied(cuts, history)
    result = processed(history, data, "apply cut list", stretches=len(cuts.kept))
    return _Draft(result, _without_excluded(history, options), cuts, outside_band=outside)


def _bands(history: TimeHistory, options: EditOptions) -> dict[str, tuple[float, float]]:
    names = [name for name in history.names if name not in options.passengers]
    return {name: options.bands[name] for name in names if name in options.bands}


def _drafted(history: TimeHistory, judged: TimeHistory, options: EditOptions) -> _Draft:
    usable, protected = ~_mask(history, options.exclude, "--exclude"), _mask(history, options.protect, "--protect")
    if (protected & ~usable).any() or usable.sum() < _SHORTEST_RECORD:
        raise InputError("--exclude covers a protected stretch or nearly all of the record; change the stretches")
    windows = Windows.of(judged.data, history.sample_rate, usable, protected, options.window, options.keep_shape)
    reference = _without_excluded(history, options)
    pools = _pools(judged, windows.reference, options)

    bands = _bands(history, options)

    def draft(data: Array, cuts: CutList | None = None) -> _Draft:
        return _Draft(processed(history, np.ascontiguousarray(data), "accelerate", **asdict(options)), reference, cuts)

    def cut_draft(cuts: CutList) -> _Draft:
        cuts = replace(cuts, bands=bands, protected=runs_of(protected))
        data, outside = applied(cuts, history)
        return replace(draft(data, cuts), outside_band=outside)

    def peaks_draft(keep: Array, failed: Found | None) -> _Draft:
        adopt(pools, failed)
        keep, weakest = peak_valley_samples(pools, options.retain or 1.0, keep)
        return replace(
            draft(reference.data[:, keep]),
            retain=options.retain,
            weakest=weakest,
            mended=partial(peaks_draft, keep),
        )

    def windows_draft(retain: float, trial: Trial, failed: Found | None = None) -> _Draft:
        if failed:
            adopt(pools, failed)
            trial = optimiser.settled(trial.keep, min(retain + MARGIN, 1))
        mended = None if options.retain is None else partial(windows_draft, retain, trial)
        result = cut_draft(trial.cuts)
        promise = retain if mended else math.floor(1000 * retain - 2) / 1000
        return replace(result, retain=promise, weakest=optimiser.weakest(trial), mended=mended)

    if options.peak_valley and options.gate is None:
        return peaks_draft(windows.pinned[usable], None)
    if options.peak_valley:
        return draft(reference.data[:, gated_samples(pools, options.gate or 0) | windows.pinned[usable]])
    if options.gate is not None:
        return cut_draft(windows.cut_list(gated_windows(windows, pools, options.gate)))
    leveller = leveller_of(judged, bands, windows.usable, runs_of(protected)) if bands else None
    optimiser = Optimiser(windows, pools, options.keep_shape, leveller)
    budget = options.seconds * history.sample_rate if options.seconds else (options.length or 0) * history.samples
    retain, trial = (
        (options.retain, optimiser.select(options.retain)) if options.retain else _within_budget(optimiser, budget)
    )
    if trial.shape_change_db > SHAPE_LIMIT_DB:
        warn(
            f"an octave's share of the power changes by {trial.shape_change_db:.1f} dB; "
            "a higher --retain keeps more of it"
        )
    return windows_draft(retain, trial)


def _within_budget(optimiser: Optimiser, samples: float) -> tuple[float, Trial]:
    """The highest retention that fits, by bisection on its odds."""
    low, high, best, shortest = math.log(0.01), math.log(2000), None, math.inf
    for _ in range(_BUDGET_ROUNDS):
        odds = (low + high) / 2
        retain = round(1 / (1 + math.exp(-odds)), 4)
        trial = optimiser.select(retain)
        shortest = min(shortest, trial.cuts.length / trial.cuts.sample_rate)
        if trial.cuts.length <= samples:
            low, best = odds, (retain, trial)
        else:
            high = odds
    if best is None:
        raise LimitError(
            f"the extremes, manoeuvres and protected stretches alone need about {shortest:.3g} s; allow a greater "
            "length, or give up the manoeuvres' plateaus with --free-spectrum"
        )
    return best


def _warn_of_flaws(edit: Edit) -> None:
    steep = [row["name"] for row in edit.comparison.channels if (row["steepest_ratio"] or 0) > _STEEPEST_RATIO]
    if steep and edit.cuts:
        warn(f"the joins were not made for channel(s) {quoted(steep)}, and are steeper there than anything measured")
    if beyond := [name for name, share in edit.outside_band.items() if share > MOST_OUTSIDE]:
        warn(
            f"the joins add {max(edit.outside_band.values()):.1%} of the RMS of {quoted(beyond)} outside the rig's "
            "band, which the rig will not play; a longer record, a higher --retain or less --protect leaves more room "
            "to take that out"
        )
    if edit.history.samples > 1.01 * edit.original.samples:
        warn(
            "the result is longer than the record, as a slow channel needs time to return to its start; "
            "make it a --passenger"
        )
