"""The user's own big Ms, made no larger than the variables beside them need.

A solver calls z whole within 1e-6, so ``y <= 1e8 * z`` would let y reach 100 for free.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..parallel.communicator import Communicator
from ..problem import Box, Mask, Problem, Program, Scenarios, Vector
from ..problem.first_stage import propagate
from ..problem.program import STEEP
from ..risk import most_mean
from .needed_bounds import holding, needed_box

_WORTH = 2.0**7  # by which an entry has to shrink


def has_steep_entries(comm: Communicator, scenarios: Scenarios, ratio: float) -> bool:
    return comm.any(bool(scenarios.stacked.steep_entries(ratio).any()))


def tightened(
    problem: Problem, scenarios: Scenarios, keeps_every_plan: bool, caps: Vector | None = None
) -> Scenarios:
    """All ranks call this together. They get the same list back if no M can shrink.

    `caps` limit the scenarios' costs in the plans that are to be kept.
    """
    comm, shared = problem.comm, problem.scenarios.shared
    if not has_steep_entries(comm, scenarios, STEEP):
        return scenarios
    whole = capped = scenarios.stacked
    if caps is not None:
        rows = scenarios.sums_of(whole.cost.copy())
        rows.eliminate_zeros()
        capped = whole.with_rows(rows, -np.inf, caps - scenarios.offsets)
    slots, size = problem.slots.values, problem.first_stage.size

    def agree(old: Box, new: Box) -> Box:
        widest = np.full((2, size), -np.inf)
        np.maximum.at(widest[0], slots, -new.lower[shared])
        np.maximum.at(widest[1], slots, new.upper[shared])
        widest = np.max(comm.gather(widest), axis=0)
        # A variable that is an integer in one scenario is so in all.
        low, high = np.where(problem.first_stage.integer, np.ceil(widest), widest)[:, slots]
        lower, upper = new.lower.copy(), new.upper.copy()
        lower[shared] = np.maximum(old.lower[shared], -low)
        upper[shared] = np.minimum(old.upper[shared], high)
        return Box(lower, upper)

    box = needed_box(capped, scenarios, holding(shared) if keeps_every_plan else agree)
    tight = _with_smaller_ms(whole, box)
    if not comm.any(tight is not whole):
        return scenarios
    if not keeps_every_plan:  # outside the box, the new rows may cut off the best recourse
        lower, upper = tight.lower.copy(), tight.upper.copy()
        lower[shared], upper[shared] = box.lower[shared], box.upper[shared]
        tight = replace(tight, lower=lower, upper=upper)
    return _taken_apart(tight, scenarios)


def cost_caps(problem: Problem, value: float) -> Vector:
    """The most that each scenario can cost in a plan of that value."""
    scenarios, whole = problem.scenarios, problem.scenarios.stacked
    box = Box(whole.lower, whole.upper)
    box = propagate(whole, box) or box
    least = whole.cost * np.where(whole.cost > 0, box.lower, np.where(whole.cost < 0, box.upper, 0))
    owners = scenarios.of_columns(np.arange(whole.width))
    lower_bounds = np.bincount(owners, least, len(scenarios)) + scenarios.offsets
    counts = problem.probabilities > 0
    everyone = (
        np.concatenate(problem.comm.gather(x)) for x in (lower_bounds, problem.probabilities)
    )
    spare = most_mean(value, problem.mean_weight, problem.scenarios[0].measures, *everyone)
    spare -= problem.expected(np.where(counts, lower_bounds, 0.0))
    # A power of two, so that another run with another first plan has the same caps.
    spare = np.exp2(np.ceil(np.log2(1.01 * max(spare, 0.0) + 1e-6 * (1 + abs(value)))))
    caps = np.full(len(scenarios), np.inf)
    if spare < np.inf:
        caps[counts] = lower_bounds[counts] + spare / problem.probabilities[counts]
    return caps


def with_ms_of_at_most(scenarios: Scenarios, most: float) -> Scenarios:
    whole = scenarios.stacked
    switches, sizes = _Switches(whole), most * whole.least_entries()
    return _taken_apart(switches.resized(abs(switches.data) > sizes, sizes), scenarios)


def _with_smaller_ms(program: Program, box: Box) -> Program:
    """One step of such a variable from its tightest value need only make the row redundant."""
    switches, rows, columns = _Switches(program), program.entry_rows, program.matrix.indices
    data = switches.data
    highest = np.where(data > 0, box.upper[columns], box.lower[columns])
    others = data * np.where(switches.is_steep | (data == 0), 0.0, highest)
    needed = np.bincount(rows, others, program.height) - switches.slack
    # A power of two is clear of rounding errors, and is the same in many scenarios.
    enough = np.exp2(np.ceil(np.log2(np.maximum(1.001 * needed, 1.0))))[rows]
    return switches.resized(abs(data) >= _WORTH * enough, enough)


class _Switches:
    """A program's inequalities as ``data @ x <= end``, and their steep entries."""

    def __init__(self, program: Program):
        self._program, self._rows, columns = program, program.entry_rows, program.matrix.indices
        self._signs = signs = np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower)
        self.data = signs[self._rows] * program.matrix.data  # 0 in a row with two sides
        tightest = np.where(self.data > 0, program.upper[columns], program.lower[columns])
        self.is_steep = program.steep_entries() & (self.data != 0) & np.isfinite(tightest)
        self._tightest = np.where(self.is_steep, tightest, 0.0)
        ends = np.where(signs > 0, program.row_upper, np.where(signs < 0, -program.row_lower, 0.0))
        self.slack = ends - self._taken(self.data)  # with every switch at its tightest

    def _taken(self, data: Vector) -> Vector:
        return np.bincount(self._rows, data * self._tightest, self._program.height).astype(float)

    def resized(self, chosen: Mask, sizes: Vector) -> Program:
        """The chosen entries get these sizes, and their rows keep their room."""
        program, signs, chosen = self._program, self._signs, chosen & self.is_steep
        if not chosen.any():
            return program
        new = np.where(chosen, np.copysign(sizes, self.data), self.data)
        ends = self.slack + self._taken(new)
        changed = np.bincount(self._rows, chosen, program.height) > 0
        data = np.where(chosen, signs[self._rows] * new, program.matrix.data)
        entries = (data, program.matrix.indices, program.matrix.indptr)
        return replace(
            program,
            matrix=sparse.csr_array(entries, shape=program.matrix.shape),
            row_lower=np.where(changed & (signs < 0), -ends, program.row_lower),
            row_upper=np.where(changed & (signs > 0), ends, program.row_upper),
        )


def _taken_apart(whole: Program, scenarios: Scenarios) -> Scenarios:
    result, row, column = [], 0, 0
    for scenario in scenarios:
        old, entry = scenario.program, whole.matrix.indptr[row]
        rows, columns = slice(row, row + old.height), slice(column, column + old.width)
        entries = (
            whole.matrix.data[entry : entry + old.matrix.nnz],
            old.matrix.indices,
            old.matrix.indptr,
        )
        program = replace(
            old,
            matrix=sparse.csr_array(entries, shape=old.matrix.shape),
            row_lower=whole.row_lower[rows],
            row_upper=whole.row_upper[rows],
            lower=whole.lower[columns],
            upper=whole.upper[columns],
        )
        result.append(replace(scenario, program=program))
        row, column = rows.stop, columns.stop
    return Scenarios.of(result)
