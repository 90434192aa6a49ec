"""The covering programme: the shortest set of windows with `shares @ keep >= needs`."""

import numpy as np

from rigdrive.signals.history import Array

_SINGLE_COLUMNS, _BUNDLES = 200, 60
_PASSES = 6
_SLACK = 1e-9


def shortest_cover(shares: Array, needs: Array, cost: Array, required: Array, worth: Array) -> tuple[Array, Array]:
    """Return the windows to keep, and the price of each need. Needs beyond reach ask for all there is.

    `worth` is any fair guess at the order in which windows deserve to be kept; it only speeds the solution.
    """
    keep, free = required.copy(), np.flatnonzero(~required)
    rest = np.minimum(needs - shares @ required, shares @ ~required - _SLACK)
    if not len(free) or (rest <= 0).all():
        return keep, np.zeros(len(needs))
    table = shares[:, free]
    amounts, prices = _relaxed(table, rest, cost[free], worth[free])
    keep[free] = _rounded(table, rest, amounts, prices @ table / cost[free])
    return keep, prices


def _relaxed(table: Array, needs: Array, cost: Array, worth: Array) -> tuple[Array, Array]:
    """Solve the linear programme. Windows far from the margin go in bundles, which keeps it small for any length."""
    from scipy.optimize import linprog

    amounts, prices = np.ones(len(cost)), np.zeros(len(needs))
    scale = 1 / np.abs(table).max(axis=1).clip(1e-12)
    for number in range(_PASSES):
        order, starts = _bundled(worth, amounts * (number > 0))
        columns, costs = np.add.reduceat(table[:, order], starts, axis=1), np.add.reduceat(cost[order], starts)
        solution = linprog(costs, -columns * scale[:, None], -needs * scale, bounds=(0, 1), options={"presolve": False})
        if solution.status != 0:
            break
        amounts[order] = np.repeat(solution.x, np.diff(starts, append=len(order)))
        prices = -solution.ineqlin.marginals * scale
        worth = prices @ table / cost
        lower_bound = prices @ needs - np.maximum(worth - 1, 0) @ cost
        if solution.fun - lower_bound < 1e-3 * solution.fun:
            break
    return amounts, prices


def _bundled(worth: Array, amounts: Array) -> tuple[Array, Array]:
    """An order of the windows and where each bundle starts in it. The last solution stays possible."""
    state = np.where(amounts > 1 - 1e-9, 2, np.where(amounts > 1e-9, 1, 0))
    order = np.lexsort((worth, state))
    singles = _SINGLE_COLUMNS * max(1, round(np.sqrt(len(worth) / 2000)))
    low, high = np.searchsorted(state[order], [1, 2])
    near = (
        np.arange(low - singles // 2, high + singles // 2, max(1, (high - low) // singles))
        if amounts.any()
        else np.linspace(0, len(worth), singles)
    )
    reach = np.geomspace(singles // 2, len(worth) + singles, _BUNDLES)
    starts = np.unique(np.concatenate([[0, low, high], near, low - reach, high + reach]).astype(int))
    return order, starts[(starts >= 0) & (starts < len(worth))]


def _rounded(table: Array, needs: Array, amounts: Array, worth: Array) -> Array:
    """Round up, then give back what the surplus allows, the least used and least worthy windows first."""
    keep = amounts > 1e-6
    surplus = table @ keep - needs
    kept = np.flatnonzero(keep)
    for window in kept[np.lexsort((worth[kept], amounts[kept].round(3)))][:2000]:
        if (table[:, window] <= np.maximum(surplus, 0)).all():
            keep[window], surplus = False, surplus - table[:, window]
    return keep
