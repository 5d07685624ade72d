"""Bounds on the variables that some best solution meets, though the user gave none."""

from collections.abc import Callable, Sequence

import numpy as np

from .. import parameters
from ..problem import Box, Mask, Program, Scenario, Vector
from ..problem.first_stage import propagate


def needed_box(
    whole: Program, scenarios: Sequence[Scenario], agree: Callable[[Box, Box], Box]
) -> Box:
    """Over the scenarios' stacked program. `agree` turns the old box and the proposed one into
    one in which the shared variables have moved only as far as all scenarios allow.

    A variable that raises the cost, and lowers no block's level, need go no higher than its rows
    can ask for. That is dual bound strengthening.
    """
    slopes = [np.array([s.program.cost, *(s.expression(r)[0] for r in s.risks)]) for s in scenarios]
    may_fall = np.concatenate([(each >= 0).all(axis=0) for each in slopes])
    may_rise = np.concatenate([(each <= 0).all(axis=0) for each in slopes])
    box = Box(whole.lower, whole.upper)
    for _ in range(parameters.NEEDED_BOUNDS_ROUNDS):
        box = propagate(whole, box) or box
        needed, allowed = _demands(whole, box)
        upper = np.clip(needed, box.lower, box.upper)
        box = agree(box, Box(box.lower, np.where(may_fall & (upper > -np.inf), upper, box.upper)))
        lower = np.clip(allowed, box.lower, box.upper)
        box = agree(box, Box(np.where(may_rise & (lower < np.inf), lower, box.lower), box.upper))
    return box


def needed_bounds(scenario: Scenario) -> Box:
    """Within which some best recourse to any first stage lies."""
    return needed_box(scenario.program, [scenario], holding(scenario.shared))


def cheapest_box(program: Program, is_recourse: Mask, strictly: bool = False) -> Box:
    """Within which some cheapest recourse to any first stage lies; if `strictly`, all of them.

    It is one pass of `needed_box`, by the cost alone, and leaves the first stage as it is.
    """
    given, agree = Box(program.lower, program.upper), holding(np.flatnonzero(~is_recourse))
    box = agree(given, propagate(program, given, rounds=1) or given)
    needed, allowed = (np.clip(ends, box.lower, box.upper) for ends in _demands(program, box))
    may_fall = (program.cost > 0 if strictly else program.cost >= 0) & (needed > -np.inf)
    may_rise = (program.cost < 0) & (allowed < np.inf)
    ends = np.where(may_rise, allowed, box.lower), np.where(may_fall, needed, box.upper)
    return agree(box, Box(*ends))


def _demands(program: Program, box: Box) -> tuple[Vector, Vector]:
    """For each variable, the value above which no row needs it higher, whatever the others are;
    and the value below which none needs it lower.
    """
    matrix, rows, columns = program.matrix, program.entry_rows, program.matrix.indices
    needed, allowed = np.full(program.width, -np.inf), np.full(program.width, np.inf)
    for data, ends in ((matrix.data, program.row_upper), (-matrix.data, -program.row_lower)):
        most = data * np.where(data > 0, box.upper[columns], box.lower[columns])
        endless = np.isinf(most)
        most[endless] = 0.0
        noise = 1e-14 * np.bincount(rows, abs(most), program.height)[rows]
        rest = np.bincount(rows, most, program.height)[rows] - most + noise
        rest[np.bincount(rows, endless, program.height)[rows] > endless] = np.inf
        binds = ends[rows] < np.inf
        safe = (np.where(binds, ends[rows], 0.0) - rest) / data
        np.maximum.at(needed, columns[binds & (data < 0)], safe[binds & (data < 0)])
        np.minimum.at(allowed, columns[binds & (data > 0)], safe[binds & (data > 0)])
    integer = program.integer
    return np.where(integer, np.ceil(needed), needed), np.where(integer, np.floor(allowed), allowed)


def holding(columns: np.ndarray) -> Callable[[Box, Box], Box]:
    """An `agree` under which these columns do not move."""

    def agree(old: Box, new: Box) -> Box:
        lower, upper = new.lower.copy(), new.upper.copy()
        lower[columns], upper[columns] = old.lower[columns], old.upper[columns]
        return Box(lower, upper)

    return agree
