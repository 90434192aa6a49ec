"""The whole repeats of drives that bring every channel and direction to its goal in the least time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from rigdrive.errors import LimitError, quoted, warn
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.rainflow import count_cycles
from rigdrive.planning.playlist import playlist_orders
from rigdrive.signals.history import Array

_SOLVER_SECONDS = 60
# A status of scipy's milp.
_OUT_OF_TIME = 1
_ROUNDS, _MOST_PLAYS = 4, 10**15
# Shares of the goal.
_NOTABLE, _LARGE, _SLACK, _UNTOUCHED = 0.01, 0.05, 1e-9, 1e-12


@dataclass(frozen=True)
class Need:
    """One channel or direction, which must get from one to `cap` times the damage `goal` by its `rule`.

    One play of each drive gives it `shares` of that, and leaves its `residues`.
    """

    label: str
    rule: DamageRule
    goal: float
    cap: float
    shares: Array
    residues: Sequence[Array]
    _counted: dict[tuple[tuple[int, ...], int], float] = field(default_factory=dict)

    def _looped(self, values: Array) -> float:
        return self.rule.of(count_cycles(values, residue="repeat")) / self.goal

    @cached_property
    def _alone(self) -> Array:
        return np.array([self._looped(residue) for residue in self.residues])

    def between(self, repeats: Array, blocks: int) -> float:
        """The share of the goal that comes from cycles between the drives."""
        # Once a drive is in every round, more repeats change nothing between the drives.
        turns = tuple(np.minimum(repeats, blocks).tolist())
        if (turns, blocks) not in self._counted:
            total = 0.0
            for order, count in playlist_orders(turns, blocks):
                together = self._looped(np.concatenate([self.residues[drive] for drive in order.tolist()]))
                total += count * (together - self._alone[order].sum())
            self._counted[turns, blocks] = total
        return self._counted[turns, blocks]

    def reached(self, repeats: Array, blocks: int) -> float:
        return float(self.shares @ repeats) + self.between(repeats, blocks)


def repeats_for(needs: Sequence[Need], seconds: Array, blocks: int, last: Array) -> Array:
    """The repeats whose playlist of `blocks` rounds meets all needs.

    Cycles between drives are not linear in the repeats. So the programme takes them as given: as the `last` answer
    had them. Where they matter, playlists of all drives are tried too. Each mix is fitted to the goal
    by recounts, and the shortest that keeps the cap is taken.
    """
    shares, caps = np.array([need.shares for need in needs]), np.array([need.cap for need in needs])
    labels, failure, mixes = [need.label for need in needs], None, []

    def between(repeats: Array) -> Array:
        return np.array([need.between(repeats, blocks) for need in needs])

    def is_valid(repeats: Array) -> bool:
        reached = shares @ repeats + between(repeats)
        return bool(((reached >= 1 - _SLACK) & (reached <= caps + _SLACK)).all())

    given = between(last)
    for _ in range(_ROUNDS):
        try:
            repeats = least_time_repeats(shares, seconds, caps, labels, given)
        except LimitError as error:
            failure = failure or error
            # The cycles between the drives may yet mend that.
            loaded = shares.max(axis=1) > _UNTOUCHED
            repeats = np.zeros(len(seconds), np.int64)
            if loaded.any():
                repeats = least_time_repeats(shares[loaded], seconds, np.inf, labels, given[loaded])
        if not repeats.any():
            break
        is_settled = np.abs(between(repeats) - given).max() < _NOTABLE
        if is_settled and _reaches(needs, repeats, blocks):
            mixes.append(repeats)
            break
        mixes.append(_fitted(needs, repeats, blocks))
        given = between(mixes[-1])
    in_every_round = np.full(len(seconds), blocks)
    evenly = np.full(len(seconds), int(np.clip(mixes[-1].mean(), 1, blocks)) if mixes else blocks)
    if matters := between(evenly).max() > _LARGE:
        mixes.append(_fitted(needs, evenly, blocks))
        with suppress(LimitError):
            given = shares @ in_every_round + between(in_every_round)
            mixes.append(in_every_round + least_time_repeats(shares, seconds, caps, labels, given))
    mixes = [mix for mix in mixes if is_valid(mix)] or _cautious(needs, seconds, blocks, mixes)
    if valid := [mix for mix in mixes if is_valid(mix)]:
        return min(valid, key=lambda repeats: float(repeats @ seconds))
    reason = str(failure) if failure else "no mix of the drives was found that keeps the cap; raise --cap"
    if matters:
        worst = int(between(in_every_round).argmax())
        reason += (
            f". In {blocks} round(s) of all drives, the cycles between them do {between(in_every_round)[worst]:.0%} of "
            f"the goal on '{labels[worst]}', so another number of --blocks may help"
        )
    raise LimitError(reason)


def _cautious(needs: Sequence[Need], seconds: Array, blocks: int, tried: Sequence[Array]) -> list[Array]:
    """Further mixes, which keep goal and cap for any value that the cycles between the drives have had."""
    shares, caps, mixes = np.array([need.shares for need in needs]), np.array([need.cap for need in needs]), list(tried)
    with suppress(LimitError):
        for _ in range(_ROUNDS if tried else 0):
            seen = np.array([[need.between(mix, blocks) for need in needs] for mix in mixes])
            room, labels = caps - np.ptp(seen, axis=0), [need.label for need in needs]
            mixes.append(least_time_repeats(shares, seconds, room, labels, seen.min(axis=0)))
    return mixes


def _reaches(needs: Sequence[Need], repeats: Array, blocks: int) -> bool:
    """The likeliest to fail are counted first. A sequence never takes much from what its drives do alone."""
    alone = np.array([need.shares @ repeats for need in needs])
    doubtful = np.argsort(alone)[: np.count_nonzero(alone < 1 + _LARGE)]
    return all(needs[number].reached(repeats, blocks) >= 1 - _SLACK for number in doubtful)


def _fitted(needs: Sequence[Need], mix: Array, blocks: int) -> Array:
    """The least multiple of the mix that reaches every goal, and then the least of each drive in it."""

    def scaled(most: int) -> Array:
        return np.ceil(mix * (most / mix.max()) - _SLACK).astype(np.int64)

    def least(repeats_with: Callable[[int], Array], enough: int) -> Array:
        too_few = -1
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if _reaches(needs, repeats_with(middle), blocks) else (middle, enough)
        return repeats_with(enough)

    most = int(mix.max())
    while not _reaches(needs, scaled(most), blocks) and most < _MOST_PLAYS:
        most *= 2
    repeats = least(scaled, most)
    for drive in np.flatnonzero(repeats).tolist():
        repeats = least(partial(_with_count, repeats, drive), int(repeats[drive]))
    return repeats


def _with_count(repeats: Array, drive: int, count: int) -> Array:
    return np.where(np.arange(len(repeats)) == drive, count, repeats)


def least_time_repeats(
    shares: Array, seconds: Array, cap: Array | float, labels: Sequence[str], given: Array | float = 0.0
) -> Array:
    """Whole repeats with 1 <= shares @ repeats + given <= cap on every row, in the least time.

    LimitError names what prevents it.
    """
    from scipy.optimize import LinearConstraint, milp

    # The solver drops tiny coefficients and allows a fixed slack, so each row is scaled to plays of its best drive.
    scale = 1 / shares.max(axis=1).clip(1e-12)
    rows = LinearConstraint(shares * scale[:, None], scale * (1 - 1e-12 - given), scale * (cap - given))
    solution = milp(
        seconds / seconds.min(),
        constraints=rows,
        integrality=np.ones(len(seconds)),
        options={"mip_rel_gap": 1e-7, "time_limit": _SOLVER_SECONDS},
    )
    if solution.x is None and solution.status == _OUT_OF_TIME:
        raise LimitError(
            f"the solver found no schedule within {_SOLVER_SECONDS} s, although there may be one; raise --cap, "
            "or give fewer drives"
        )
    if solution.x is None:
        raise LimitError(_obstacle(shares, float(np.min(cap)), labels))
    if solution.status != 0:
        warn(
            f"the solver stopped after {_SOLVER_SECONDS} s; the schedule holds, "
            f"but may be up to {solution.mip_gap:.2%} longer than the best"
        )
    return np.rint(solution.x).astype(np.int64)


def _obstacle(shares: Array, cap: float, labels: Sequence[str]) -> str:
    from scipy.optimize import linprog

    names, (count, drives) = np.array(labels), shares.shape
    if (untouched := shares.max(axis=1) <= _UNTOUCHED).any():
        return (
            f"no drive does any damage on {quoted(names[untouched])}; add a drive that loads it, "
            "or leave the channel out"
        )
    scaled = shares / shares.max(axis=0).clip(1e-300)
    limits = np.block([[-scaled, np.zeros((count, 1))], [scaled, -np.ones((count, 1))]])
    least = linprog(np.r_[np.zeros(drives), 1], limits, np.r_[-np.ones(count), np.zeros(count)])
    if least.status != 0:
        return (
            f"the drives do almost no damage on {quoted(names[[scaled.max(axis=1).argmin()]])}; "
            "add a drive that loads it"
        )
    if least.fun <= cap:
        return (
            "whole plays are too coarse for this goal, as one already passes the cap on "
            f"{quoted(names[[shares.max(axis=1).argmax()]])} or leaves no room; raise --cap, or use shorter drives"
        )
    short, over = np.split(np.abs(least.ineqlin.marginals) > 1e-9, 2)
    return (
        f"no mix of the drives works: bringing {quoted(names[short], 4)} to the goal takes "
        f"{quoted(names[over], 4)} to {least.fun:.3g} times "
        f"the goal, above the cap of {cap:g}; raise --cap, or add a drive that loads the former more"
    )
