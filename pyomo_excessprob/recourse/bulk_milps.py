"""Many small MILPs with one matrix, by a branch-and-bound that takes each step in all at once."""

import numpy as np

from ..problem import Mask, Vector
from .bunching import Bunching, Data

_MOST_OPEN = 8  # nodes of one MILP, and
_DEEPEST = 24  # levels, beyond which it is left to a solver


def solve_all(lps: Bunching, data: Data, integer: Mask) -> tuple[Vector, Vector]:
    """As `Bunching.solve`. It gives up where the trees are large, or bases seldom fit."""
    count = len(data)
    solutions, best = np.full(data.cost.shape, np.nan), np.full(count, np.inf)
    owners, is_given_up = np.arange(count), np.zeros(count, dtype=bool)
    for _ in range(_DEEPEST):
        values, costs = lps.solve(data)
        is_given_up[owners[np.isnan(costs)]] = True
        fractions = np.where(integer, abs(values - np.round(values)), 0.0)
        is_whole = fractions.max(axis=1, initial=0.0) <= 1e-10
        np.fmin.at(best, owners[is_whole], costs[is_whole])
        wins = is_whole & (costs == best[owners])
        solutions[owners[wins]] = values[wins]
        is_open = ~is_whole & (costs + 1e-9 < best[owners])
        is_given_up |= 2 * np.bincount(owners[is_open], minlength=count) > _MOST_OPEN
        is_open &= ~is_given_up[owners]
        owners = np.repeat(owners[is_open], 2)
        if not len(owners) or 2 * lps.solves > count + 100:
            break
        data = _children(data[np.repeat(np.flatnonzero(is_open), 2)], values, fractions, is_open)
    is_given_up[owners] = True
    solutions[is_given_up], best[is_given_up] = np.nan, np.nan
    return solutions, best


def _children(twice: Data, values: Vector, fractions: Vector, is_open: Mask) -> Data:
    """`twice` has each open node twice. They are split at the most fractional variable."""
    columns = fractions[is_open].argmax(axis=1)
    down, levels = 2 * np.arange(len(columns)), np.floor(values[is_open, columns])
    twice.upper[down, columns], twice.lower[down + 1, columns] = levels, levels + 1
    return twice
