"""The LP of some blocks at a first stage. That only moves bounds, so it has no columns there."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import parameters
from ..problem import Box, Indices, Mask, Program, Vector
from ..solvers import Model, Outcome, Solver, work
from ..tolerances import LP_NOISE, NO_BOUND
from .blocks import Blocks, family_fields, first_equal

_PLAIN = 1e3  # the largest coefficient of a row that becomes a bound, whose tolerance it scales


@dataclass
class LPResults:
    """For each block."""

    costs: Vector  # infinite where infeasible, and `NO_BOUND` where not known
    slopes: Vector  # a local array
    values: Vector  # of all blocks' columns
    is_solved: Mask
    is_unbounded: bool = False  # any of them

    @classmethod
    def empty(cls, blocks: Blocks) -> "LPResults":
        costs, values = np.full(len(blocks), NO_BOUND), np.zeros(blocks.program.width)
        return cls(costs, np.zeros_like(blocks.linear), values, np.zeros(len(blocks), dtype=bool))


class LoadedLP:
    """An LP in the solver, which is told only the bounds that have moved. It keeps its basis."""

    def __init__(self, solver: Solver):
        self.solver = solver
        self.model: Model | None = None
        self._ends: tuple[Vector, ...] = ()
        self.user: BlockLP | None = None  # who has solved it last

    def load(self, program: Program) -> None:
        self.model = self.solver.load(program)
        self._ends = program.row_lower, program.row_upper, program.lower, program.upper

    def move_to(self, *ends: Vector) -> Model:
        assert self.model is not None
        for change, at in ((self.model.set_row_bounds, 0), (self.model.set_bounds, 2)):
            (lower, upper), (old_lower, old_upper) = ends[at : at + 2], self._ends[at : at + 2]
            if len(moved := np.flatnonzero((lower != old_lower) | (upper != old_upper))):
                change(moved.astype(np.int32), lower[moved], upper[moved])
        self._ends = ends
        return self.model


class BlockLP:
    """Several blocks are solved as one, since a call costs more than a small LP's pivots.

    A row with a single column in y is no row of the LP, but a bound on that column.
    """

    def __init__(self, blocks: Blocks, members: range, loaded: LoadedLP):
        """Blocks with the same matrix and costs may share `loaded`, and so a basis."""
        self._blocks, self.members, self._loaded = blocks, members, loaded
        self.own = slice(members.start, members.stop)
        self._rows, self._columns = rows, columns = blocks.rows(members), blocks.columns(members)
        matrix, links = blocks.program.matrix, blocks.technology
        starts = matrix.indptr[rows.start : rows.stop + 1]
        is_bound, firsts = np.diff(starts) == 1, np.ones(len(starts) - 1)
        firsts[is_bound] = matrix.data[starts[:-1][is_bound]]
        is_bound &= (abs(firsts) < _PLAIN) & (abs(firsts) > 1 / _PLAIN)
        self._inner, self._bounding = np.flatnonzero(~is_bound), np.flatnonzero(is_bound)
        self._bounded = matrix.indices[starts[self._bounding]] - columns.start
        self._factors = firsts[self._bounding]
        starts = links.indptr[rows.start : rows.stop + 1]
        self._links = links.data[starts[0] : starts[-1]]
        self._link_rows = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
        self._link_places = links.indices[starts[0] : starts[-1]]  # in the members' local array
        if len(members) > 1:
            owners = blocks.of_row[rows][self._link_rows] - members.start
            self._link_places = self._link_places + (owners * links.shape[1]).astype(np.int32)
        self._basis: object = None  # of its last solve, while another has used the LP since
        self.prices: tuple[Vector, Vector] | None = None  # of rows and columns, for one block

    @cached_property
    def singles(self) -> list["BlockLP"]:
        blocks, solver = self._blocks, self._loaded.solver
        return [BlockLP(blocks, range(k, k + 1), LoadedLP(solver)) for k in self.members]

    def solve(self, point: Vector, results: LPResults, box: Box | None = None) -> Outcome:
        """`point` has the members' rows of a local array. `box` replaces the bounds on y.

        Of several blocks, only an optimum is entered.
        """
        program, own, count = self._blocks.program, self.own, len(self.members)
        height = self._rows.stop - self._rows.start
        work.spend_on_arrays(
            10 * len(self._links) + 25 * (height + self._columns.stop - self._columns.start), 50
        )
        used = np.bincount(self._link_rows, self._links * point.ravel()[self._link_places], height)
        row_lower, row_upper = (
            program.row_lower[self._rows] - used,
            program.row_upper[self._rows] - used,
        )
        ends = row_lower[self._bounding] / self._factors, row_upper[self._bounding] / self._factors
        least, most = np.minimum(*ends), np.maximum(*ends)
        box = box or Box(program.lower[self._columns], program.upper[self._columns])
        lower, upper = box.lower.copy(), box.upper.copy()
        np.maximum.at(lower, self._bounded, least)
        np.minimum.at(upper, self._bounded, most)
        outcome = Outcome.INFEASIBLE
        if not (lower > upper + LP_NOISE / 2).any():
            model = self._model(row_lower, row_upper, lower, np.maximum(lower, upper))
            found = model.solve()
            outcome = found.outcome
        self._loaded.solver.counts["LP"] += count - 1
        if outcome is Outcome.OPTIMAL and found.values is not None:
            values = results.values[self._columns] = found.values + 0.0  # no -0.0
            duals = self._duals(model, least >= lower[self._bounded], most <= upper[self._bounded])
            slopes = np.bincount(
                self._link_places, self._links * duals[self._link_rows], point.size
            )
            linear, of_column = self._blocks.linear[own], self._blocks.of_column[self._columns]
            costs = np.bincount(of_column - own.start, program.cost[self._columns] * values, count)
            costs = costs + (linear * point).sum(axis=1) + self._blocks.offsets[own]
            results.costs[own] = np.maximum(costs - model.overlooked(values), NO_BOUND)
            results.slopes[own], results.is_solved[own] = linear - slopes.reshape(point.shape), True
        elif count == 1:
            results.costs[own] = math.inf if outcome is Outcome.INFEASIBLE else NO_BOUND
            results.is_solved[own] = False
            results.is_unbounded |= outcome is Outcome.UNBOUNDED
        return outcome

    def solve_each(self, points: Vector, results: LPResults) -> None:
        """At a local array. One block without an optimum must not cost the others theirs."""
        outcome = self.solve(points[self.own], results)
        if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED) and len(self.members) > 1:
            for single in self.singles:
                single.solve(points[single.own], results)

    def _model(self, row_lower: Vector, row_upper: Vector, lower: Vector, upper: Vector) -> Model:
        inner = self._inner
        if (loaded := self._loaded).model is None:
            # It has to be scaled for all blocks that may use it, whatever their bounds are.
            part = self._blocks.part(self.members).relaxed()
            part = replace(part, largest_number=self._blocks.largest_number)
            part = replace(part, row_lower=row_lower[inner], row_upper=row_upper[inner])
            loaded.load(replace(part, matrix=part.matrix[inner], upper=part.upper + math.inf))
        model = loaded.move_to(row_lower[inner], row_upper[inner], lower, upper)
        if (last := loaded.user) is not None and last is not self:
            last._basis = model.basis()
            if self._basis is not None:
                model.start_from(self._basis)
        loaded.user = self
        return model

    def _duals(self, model: Model, holds_up: Mask, holds_down: Mask) -> Vector:
        """Of all rows. A column's reduced cost goes to the last row that gives its active bound."""
        duals = np.zeros(self._rows.stop - self._rows.start)
        duals[self._inner] = model.duals()
        reduced = model.reduced_costs(np.arange(self._columns.stop - self._columns.start))
        own = reduced[self._bounded]
        active = np.flatnonzero(np.where(own > 0, holds_up, holds_down) & (own != 0))[::-1]
        columns, last = np.unique(self._bounded[active], return_index=True)
        active = active[last]
        duals[self._bounding[active]] = own[active] / self._factors[active]
        reduced[columns] = 0.0
        self.prices = (duals, reduced) if len(self.members) == 1 else None
        return duals


def batches_of(blocks: Blocks, solver: Solver) -> list[BlockLP]:
    rows = np.append(0, (np.diff(blocks.program.matrix.indptr) > 1).cumsum())[blocks.row_starts]
    sizes = np.maximum(blocks.column_starts[1:] - blocks.column_starts[:-1], 2 * np.diff(rows))
    ends: Indices = np.append(0, np.maximum(sizes, 1).cumsum())  # Gurobi makes two rows of a range
    batches, start, families = [], 0, first_equal(family_fields(blocks))
    loaded: defaultdict[bytes, LoadedLP] = defaultdict(lambda: LoadedLP(solver))
    while start < len(blocks):
        fits = int(np.searchsorted(ends, ends[start] + parameters.LARGEST_BATCH, "right")) - 1
        members = range(start, start := max(fits, start + 1))
        batches.append(BlockLP(blocks, members, loaded[families[members].tobytes()]))
    return batches
