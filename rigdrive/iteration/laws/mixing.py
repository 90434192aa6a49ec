"""Mixing the last plays, moment by moment, to the lowest error (Anderson mixing)."""

from collections.abc import Sequence

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse
from rigdrive.signals.history import Array

_DAMPING = 0.03
# A few responses give few equations for the shares, so their moments are wider.
_RESPONSES_PER_WIDTH = 3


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


def mixed_change(grid: Coarse, shares: Array, lines: Sequence[Array]) -> Array:
    """Σ aₖ (xₖ − x), where x is the last of the signals with these `lines`."""
    change = np.zeros((len(lines[-1]), grid.length), np.float32)
    for share, earlier in zip(shares, lines[:-1], strict=True):
        change += share * grid.signals(earlier - lines[-1])
    return grid.lines(change)
