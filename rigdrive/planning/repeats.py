"""The whole repeats of drives that bring every channel and direction to its goal in the least time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rigdrive.errors import LimitError, quoted, warn
from rigdrive.fatigue.damage import DamageRule
from rigdrive.fatigue.sequences import mix_channel_damage
from rigdrive.planning.playlist import playlist_rounds
from rigdrive.signals.history import Array

_SOLVER_SECONDS = 60
_ROUNDS, _MOST_PLAYS = 4, 10**15
# Shares of the goal.
_NEGLIGIBLE, _NOTABLE, _SLACK, _UNTOUCHED = 1e-3, 1e-2, 1e-9, 1e-12


@dataclass(frozen=True)
class Need:
    """One channel or direction, which must get from one to `cap` times the damage `goal` by its `rule`.

    One play of each drive gives it `shares` of that, and leaves its `residues`, each as one row.
    """

    label: str
    rule: DamageRule
    goal: float
    cap: float
    shares: Array
    residues: Sequence[Array]
    _counted: dict[tuple[int, ...], float] = field(default_factory=dict)

    def between(self, repeats: Array, blocks: int) -> float:
        """The share of the goal that comes from cycles between the drives."""
        # Once a drive is in every round, more repeats change nothing between the drives.
        key = (blocks, *np.minimum(repeats, blocks).tolist())
        if key not in self._counted:
            rounds = playlist_rounds(self.residues, np.array(key[1:]), blocks)
            self._counted[key] = float(mix_channel_damage(rounds, [self.rule])[0] / self.goal)
        return self._counted[key]

    def reached(self, repeats: Array, blocks: int) -> float:
        return float(self.shares @ repeats) + self.between(repeats, blocks)


def repeats_for(needs: Sequence[Need], seconds: Array, blocks: int) -> Array:
    """The repeats whose playlist of `blocks` rounds meets all needs.

    Cycles between drives are not linear in the repeats. So the programme takes them as given: first as none, then as
    its last answer had them. Where they matter, playlists of all drives are tried too. Each mix is fitted to the goal
    by recounts, and the shortest that keeps the cap is taken.
    """
    shares, caps = np.array([need.shares for need in needs]), np.array([need.cap for need in needs])
    labels, failure, mixes = [need.label for need in needs], None, []

    def between(repeats: Array) -> Array:
        return np.array([need.between(repeats, blocks) for need in needs])

    given = np.zeros(len(needs))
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
        is_settled = np.abs(between(repeats) - given).max() < _NEGLIGIBLE
        mixes.append(repeats if is_settled and _reaches(needs, repeats, blocks) else _fitted(needs, repeats, blocks))
        given = between(mixes[-1])
        if is_settled:
            break
    in_every_round = np.full(len(seconds), blocks)
    if matters := between(in_every_round).max() > _NOTABLE:
        mixes.append(_fitted(needs, in_every_round, blocks))
        with suppress(LimitError):
            given = shares @ in_every_round + between(in_every_round)
            mixes.append(in_every_round + least_time_repeats(shares, seconds, caps, labels, given))
    valid = [
        mix for mix in mixes if _reaches(needs, mix, blocks) and (shares @ mix + between(mix) <= caps + _SLACK).all()
    ]
    if valid:
        return min(valid, key=lambda repeats: float(repeats @ seconds))
    reason = str(failure) if failure else "no mix of the drives was found that keeps the cap; raise --cap"
    if matters:
        worst = int(between(in_every_round).argmax())
        reason += (
            f". In {blocks} round(s) of all drives, the cycles between them do {between(in_every_round)[worst]:.0%} of "
            f"the goal on '{labels[worst]}', so another number of --blocks may help"
        )
    raise LimitError(reason)


def _reaches(needs: Sequence[Need], repeats: Array, blocks: int) -> bool:
    return all(need.reached(repeats, blocks) >= 1 - _SLACK for need in needs)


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
    for drive in np.flatnonzero(repeats):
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
