"""Mixing the last plays, moment by moment, to the lowest error (Anderson mixing)."""

from collections.abc import Sequence

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse, Seen, times
from rigdrive.iteration.laws.models import Models
from rigdrive.iteration.laws.problem import RigModel
from rigdrive.iteration.laws.stops import response_of
from rigdrive.signals.history import Array

_DAMPING = 0.03
# A few responses give few equations for the shares, so their moments are wider.
_RESPONSES_PER_WIDTH = 3
# From this many plays on, the networks must explain the last change.
_PLAYS_TO_JUDGE = 3
_UNEXPLAINED = 0.7


def mixing_shares(grid: Coarse, errors: Sequence[Array]) -> Array:
    """The shares a(t) that minimise |e + Σ aₖ (eₖ − e)|² about each moment, where e is the last of the `errors`."""
    changes = [error - errors[-1] for error in errors[:-1]]
    if len(changes) < 2:
        return np.zeros((len(changes), grid.length), np.float32)
    width = max(1.0, _RESPONSES_PER_WIDTH / np.count_nonzero(grid.weights.any(axis=1)))
    products = np.array([[np.einsum("cn,cn->n", a, b) for b in (*changes, errors[-1])] for a in changes])
    products = grid.local(products, width)
    gram, right = products[:, :-1].transpose(2, 0, 1).astype(float), -products[:, -1].T
    gram += np.eye(len(changes)) * (_DAMPING * np.einsum("nii->ni", gram) + 1e-14)[:, :, None]
    return grid.local(np.linalg.solve(gram, right[:, :, None])[:, :, 0].T, width / 2).astype(np.float32)


def _mixed_change(grid: Coarse, shares: Array, lines: Sequence[Array]) -> Array:
    """Σ aₖ (xₖ − x), where x is the last of the signals with these `lines`."""
    change = np.zeros((len(lines[-1]), grid.length), np.float32)
    for share, earlier in zip(shares, lines[:-1], strict=True):
        change += share * grid.signals(earlier - lines[-1])
    return grid.lines(change)


def _trust(grid: Coarse, residuals: Sequence[Array], modelled: Sequence[Array]) -> float:
    """⟨Δmodelled, Δresidual⟩ / |Δmodelled|² over the last change. Where networks do not help, the FRF is better."""
    if len(modelled) < _PLAYS_TO_JUDGE:
        return 1.0
    real, foreseen = (grid.weights * (lines[-1] - lines[-2]) for lines in (residuals, modelled))
    return float(np.clip(np.vdot(foreseen, real).real / (np.vdot(foreseen, foreseen).real + 1e-30), 0, 1))


def _is_unexplained(grid: Coarse, residuals: Sequence[Array], defects: Sequence[Array]) -> bool:
    """Whether the networks leave most of the last change. Mixing would take a rig's scatter for the drive's effect."""
    real, left = (np.linalg.norm(grid.weights * (lines[-1] - lines[-2])) for lines in (residuals, defects))
    return bool(left > _UNEXPLAINED * real)


def model_at_mix(models: Models, plays: Sequence[Seen], goal: Array, may_be_scatter: bool) -> tuple[RigModel, Array]:
    """A model that is exact at a mix of the plays, and the drive of that mix, which the solver starts from.

    The models' defect at each play is known, and is mixed with them, so an error of theirs cannot bias the result.
    """
    last, grid = plays[-1], plays[-1].grid
    residuals = [play.residual - response_of(models.stops, play) for play in plays]
    modelled = [models.residual(play) for play in plays]
    trust = _trust(grid, residuals, modelled)
    defects = [residual - trust * part for residual, part in zip(residuals, modelled, strict=True)]
    if may_be_scatter and _is_unexplained(grid, residuals, defects):
        shares: Array = np.zeros((len(plays) - 1, grid.length), np.float32)
    else:
        shares = trust * mixing_shares(grid, [grid.weighted(goal - play.response) for play in plays])
    start = last.drive + grid.playable(_mixed_change(grid, shares, [play.drive for play in plays]))
    reachable = last.response + times(grid.forward, times(grid.inverse, goal - last.response))
    offset = defects[-1] + _mixed_change(grid, shares, defects) + trust * models.inverse_part(grid, reachable)
    contacts = [stop.on(grid) for stop in models.stops]
    return RigModel(grid, models.forward, trust * (1 - models.inverse_share), contacts, offset), start
