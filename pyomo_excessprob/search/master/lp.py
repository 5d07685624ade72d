"""The master LP. A rank that holds one sees the cuts of all scenarios."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ... import parameters
from ...problem import Box, FirstStage, Indices, Mask, Paths, Vector
from ...recourse.cuts import CutPool, Cuts, Highest, without_tiny
from ...recourse.sums import BlockwisePool, Sums
from ...solvers import Outcome, Request, work
from ...tolerances import INFINITE, LP_NOISE, NO_BOUND
from ..node import MasterSolution
from ..state.objective import Objective
from ..tree.root import Root
from .blocks import BlockRows
from .groups import Groups
from .measures import MeasureRows
from .rows import CutLP, Source


class MasterLP:
    """Minimises the master's objective. It has no indicator columns, and so needs no big M: an
    indicator that is fixed to 0 puts an upper bound on its scenario's cuts.

    The columns are the first stage; the first-stage cost that all scenarios have in common, which
    keeps it out of every cut; and each group's mean cost. A scenario has rows of its own only
    while its upper bound binds. One that is a group by itself has its column bounded instead.
    """

    def __init__(
        self,
        first_stage: FirstStage,
        objective: Objective,
        root: Root,
        paths: Paths,
        probabilities: Vector,
        common: Vector,
        sums: Sums | None,
    ):
        """The root's lower bounds, the paths and the probabilities are those of all scenarios."""
        self._first_stage = first_stage
        self._indicators, self._root = objective.indicators, root
        self.paths, self.probabilities, self._common = paths, probabilities, common
        self.lower_bounds = root.lower_bounds
        wanted = int(np.clip(paths.size**2 / 30, parameters.FEWEST_GROUPS, parameters.MOST_GROUPS))
        self.groups = groups = Groups(paths, probabilities, 1 if sums else wanted)
        self.optimality = self.block_pool = CutPool(paths)
        self._sums, self._blocks, self._block_paths = sums, None, paths
        if sums is not None:
            self.optimality = BlockwisePool(paths, sums)
            self.block_pool, self._block_paths = self.optimality.blocks, sums.paths
            self._blocks = BlockRows(sums, probabilities, root.box)
        self.feasibility = CutPool(self._block_paths)
        self._group_cuts = CutPool(paths.only(groups.member))  # that have been rows
        known = np.flatnonzero(root.lower_bounds > NO_BOUND)
        self.optimality.add(
            Cuts(known, np.zeros((len(known), paths.width)), root.lower_bounds[known])
        )
        size = paths.size
        self._last: Vector | None = None  # the LP's last point
        self._held = np.zeros(0, dtype=np.intp)  # the scenarios that have an upper bound
        self._most_singles = 50 + 2 * size  # rows in one round; no vertex needs more
        self._variables = np.arange(size, dtype=np.int32)
        self._group_columns = size + 1 + np.arange(groups.count, dtype=np.int32)
        is_alone = (groups.sizes == 1) & (groups.scales == 1)
        self._columns = np.where(is_alone, self._group_columns, -1)[groups.of]
        self._scales = np.concatenate([np.ones(size + 1), groups.scales, [1.0]])  # by column, or -1
        self._box, self._upper_bounds = root.box, np.full(len(probabilities), math.inf)
        program = replace(self._first_stage.program.relaxed(), **vars(root.box))
        self._height = program.height
        self._prices = objective.prices / (objective.weight or 1.0)
        program = replace(program, cost=self._prices)
        prices = np.append(0.0, objective.cost_share * groups.prices)
        program = program.with_columns(prices, -math.inf, math.inf, False)
        program.lower[self._group_columns] = groups.scales * _as_bounds(
            groups.means @ root.lower_bounds
        )
        if common.any():
            row = np.concatenate([common, [-1.0], np.zeros(groups.count)])
            program = program.with_rows(row[None], 0.0, 0.0)
        self._measures = MeasureRows(objective, paths, groups, root.box)
        program = self._measures.added_to(program, root.lower_bounds, self._group_columns)
        if self._blocks is not None:
            program = self._blocks.added_to(program, self._group_columns, groups.prices)
        if root.least_objective > -math.inf:
            program = program.with_rows(program.cost[None], root.least_objective, math.inf)
        # A row for each of the levels; the first is `_upper_bounds`.
        self._all_upper_bounds = np.full(
            (1 + len(self._indicators.moving), len(probabilities)), math.inf
        )
        self._margin = 0.0  # by which the feasibility cuts hold, as one more upper bound
        self._lp = CutLP(program, self._all_upper_bounds.size + 1)

    def solve(
        self,
        box: Box,
        fixed_to_0: Mask,
        accuracy: float,
        cutoff: float = math.inf,
        levels: Vector | None = None,
    ) -> MasterSolution:
        """Take rows from the pool until the objective is within `accuracy` of what the pool knows.

        It stops without a point once the objective is known to reach the cutoff. `levels` replace
        the indicators' thresholds: the point may then be a plan, but the objective is no bound.
        """
        self._restrict(box, fixed_to_0, levels)
        self._lp.purge()
        cutoff += 1e-10 * (1 + abs(cutoff)) if cutoff < math.inf else 0.0
        result, last = MasterSolution(NO_BOUND), None
        for _ in range(parameters.MASTER_MOST_ROUNDS):
            work.spend_on_arrays(20 * self.paths.slots.size, 150)
            found = self._lp.solve(Request(cutoff=cutoff))
            value = max(found.bound, result.objective)
            if found.values is None or value >= cutoff:
                return MasterSolution(value)
            point = self._box.clip(found.values[: self.paths.size])
            self._last = point
            is_stuck, last = last is not None and np.array_equal(last, found.values), found.values
            if not is_stuck and self._add_remembered(found.values, accuracy):
                result = MasterSolution(value)
                continue
            highest = self.optimality.at(point)
            is_optimal = found.outcome is Outcome.OPTIMAL
            prices = self._lp.model.reduced_costs(self._variables) if is_optimal else None
            result = MasterSolution(
                value, point, highest.costs, prices, self._measures.levels(found.values)
            )
            if is_stuck or not self._add_violated(found.values, highest, accuracy):
                break
        return result

    @contextmanager
    def inside(self, margin: float) -> Iterator[None]:
        """Points stay so far within the feasibility cuts. The objective is then no bound."""
        self._margin = margin
        try:
            yield
        finally:
            self._margin = 0.0

    def dual_slopes(self, box: Box, fixed_to_0: Mask, accuracy: float) -> Vector | None:
        """The shares of the rows that hold the optimum, as slopes of each scenario's cost."""
        if self.solve(box, fixed_to_0, accuracy).point is None:
            return None
        if self._lp.solve(Request()).outcome is not Outcome.OPTIMAL:
            return None
        slopes = [np.zeros(paths.slots.shape) for paths in (self.paths, self._block_paths)]
        weights = self.probabilities, self._blocks.weights if self._blocks else self.probabilities
        duals = self._lp.model.duals()
        for dual, source in zip(duals.tolist(), self._lp.sources, strict=True):
            if dual > 0 and source is not None:
                of_blocks, cuts = source
                if mass := weights[of_blocks][cuts.scenarios].sum():
                    slopes[of_blocks][cuts.scenarios] += dual / mass * cuts.slopes
        if self._sums is None or self._blocks is None:
            return slopes[0]
        summed = (self._sums.members @ self._block_paths.matrix(slopes[1])).toarray()
        return slopes[0] + summed + duals[self._blocks.row] * self._sums.linear

    def least_without(self, box: Box, fixed_to_0: Mask, groups: Indices) -> float:
        """Under the part of the expected cost that is not from these groups."""
        self._restrict(box, fixed_to_0)
        columns, model = self._group_columns[groups], self._lp.model
        model.set_costs(columns, np.zeros(len(columns)))
        found = model.solve()
        model.set_costs(columns, self.groups.prices[groups])
        return found.bound if found.outcome is Outcome.OPTIMAL else -math.inf

    def price_of(self, scenario: int) -> float:
        """Of its upper bound, in the last solve."""
        return self._lp.price_of(scenario)

    def least_with(self, box: Box, fixed_to_0: Mask, slope: Vector) -> float:
        """Under the objective plus ``slope @ x``."""
        self._restrict(box, fixed_to_0)
        model = self._lp.model
        model.set_costs(self._variables, self._prices + slope)
        found = model.solve()
        model.set_costs(self._variables, self._prices)
        return found.bound if found.outcome is Outcome.OPTIMAL else -math.inf

    def _restrict(self, box: Box, fixed_to_0: Mask, levels: Vector | None = None) -> None:
        program, indicators, model = self._first_stage.program, self._indicators, self._lp.model
        if program.height > self._height:
            new = slice(self._height, None)
            self._lp.add_for_good(
                program.matrix[new], program.row_lower[new], program.row_upper[new]
            )
            self._height = program.height
        lower, upper = np.maximum(box.lower, program.lower), np.minimum(box.upper, program.upper)
        upper[indicators.switches[fixed_to_0 & (indicators.switches >= 0)]] = 0.0
        moved = self._variables[(lower != self._box.lower) | (upper != self._box.upper)]
        if len(moved):
            model.set_bounds(moved, lower[moved], upper[moved])
            self._box = Box(lower, upper)
        self._all_upper_bounds = np.full(self._all_upper_bounds.shape, math.inf)
        levels = indicators.thresholds if levels is None else levels
        places = (indicators.moves_with[fixed_to_0], indicators.scenarios[fixed_to_0])
        np.minimum.at(self._all_upper_bounds, places, levels[fixed_to_0])
        upper_bounds = self._all_upper_bounds[0]
        if len(
            changed := np.flatnonzero((upper_bounds != self._upper_bounds) & (self._columns >= 0))
        ):
            lower_bounds = _as_bounds(self.lower_bounds[changed])
            model.set_bounds(
                self._columns[changed].astype(np.int32), lower_bounds, upper_bounds[changed]
            )
        self._lp.set_upper_bounds(np.append(self._all_upper_bounds, -self._margin))
        newly_held, self._upper_bounds = (
            np.flatnonzero((upper_bounds < self._upper_bounds) & (self._columns < 0)),
            upper_bounds,
        )
        self._held = np.flatnonzero(upper_bounds < math.inf)
        # Without a row for it, the LP would walk back to its old optimum, and then out again.
        if self._last is not None and 0 < len(newly_held) <= parameters.MASTER_EAGER_ROWS:
            self._add(self.optimality.best_of(newly_held, self._last)[0], self._columns[newly_held])

    def _add_remembered(self, values: Vector, accuracy: float) -> bool:
        """Probing comes by the same places again and again, and a large pool is slow to search."""
        if (
            self._blocks
            or len(self._upper_bounds) < parameters.MASTER_MANY_SCENARIOS
            or not 0 < len(self._held) < parameters.MASTER_FEW_HELD * len(self._upper_bounds)
        ):
            return False
        point = values[: self.paths.size]
        cuts, costs = self.optimality.best_of(self._held, point)
        count = self._add_singles(cuts.only(self._over(self._held, costs)))
        cuts, means = self._group_cuts.best_at(point)
        if len(chosen := self.groups.short(values[self._group_columns], means, accuracy)):
            own = Cuts(self.groups.member[chosen], cuts.slopes[chosen], cuts.constants[chosen])
            count += self._add(own, self._group_columns[chosen], [None] * len(chosen))
        return count > 0

    def _over(self, scenarios: Indices, costs: Vector) -> Indices:
        """The places of those that are furthest over their upper bound."""
        excess = costs - self._upper_bounds[scenarios] - LP_NOISE - 1e-11 * abs(costs)
        over = np.flatnonzero(excess > 0)
        return over[np.argsort(-excess[over], kind="stable")[: self._most_singles]]

    def _add_singles(self, cuts: Cuts) -> int:
        return self._add(cuts, self._columns[cuts.scenarios]) if len(cuts.scenarios) else 0

    def _add_violated(self, values: Vector, highest: Highest, accuracy: float) -> bool:
        groups, costs, lp, count = self.groups, highest.costs, self._lp, 0
        if self._blocks is not None and highest.of_blocks is not None:
            count = self._blocks.add_violated(lp, values, *highest.of_blocks, accuracy / 2)
        chosen = groups.short(values[self._group_columns], groups.mean(costs), accuracy)
        if len(chosen := chosen[:0] if count else chosen):
            cuts = highest.cuts(np.arange(len(costs)))
            slopes, constants = groups.means @ cuts.slopes, groups.mean(cuts.constants)
            own = Cuts(groups.member[chosen], slopes[chosen], constants[chosen])
            self._group_cuts.add(replace(own, scenarios=chosen))
            sources = [(False, cuts.only(groups.members[group])) for group in chosen.tolist()]
            count += self._add(own, self._group_columns[chosen], sources)
        count += self._measures.add_violated(lp, values, highest, self._all_upper_bounds, accuracy)
        if len(held := self._held):
            has_a_row = np.bincount(chosen, minlength=groups.count)[groups.of[held]] > 0
            held = held[~has_a_row | (self._columns[held] < 0)]
            if len(over := held[self._over(held, costs[held])]):
                count += self._add_singles(highest.cuts(over))
        if not self.feasibility.is_empty:
            distances = self.feasibility.at(values[: self.paths.size])
            if len(outside := np.flatnonzero(distances.costs + self._margin > 0.5 * LP_NOISE)):
                count += self._add(distances.cuts(outside), None)
        return count > 0

    def _add(self, cuts: Cuts, columns: Indices | None, sources: Sequence[Source] = ()) -> int:
        """Rows ``column - slope @ x >= constant``. Feasibility cuts have no column.

        Where a column is -1, the scenario's upper bound takes its place.
        """
        paths = self._block_paths if columns is None else self.paths
        slots, size, count = paths.slots[cuts.scenarios], paths.size, len(cuts.constants)
        scales = np.ones(count) if columns is None else self._scales[columns]
        slopes, constants = scales[:, None] * cuts.slopes, scales * cuts.constants
        ends, places = np.zeros((count, 2)), np.full((count, 2), size)
        owners = np.full(count, self._all_upper_bounds.size)
        if columns is not None:
            owners = np.where(columns < 0, cuts.scenarios, -1)
            ends[:, 1], places[:, 1] = columns >= 0, columns
            if self._common.any():
                ends[:, 0] = -1.0 * (scales == 1)
                slopes = slopes + ends[:, :1] * self._common
        slopes, constants = without_tiny(slopes, constants, self._root.box.part(slots))
        sources = list(sources) or [
            None if owner >= 0 else (False, cuts.only(np.array([row])))
            for row, owner in enumerate(owners.tolist())
        ]
        for row in np.flatnonzero(scales < 1).tolist():
            if (source := sources[row]) is not None:
                sources[row] = (False, replace(source[1], slopes=scales[row] * source[1].slopes))
        entries, places = np.hstack([-slopes, ends]), np.hstack([slots, places])
        return self._lp.add_cuts(entries, places, constants, owners, sources)


def _as_bounds(lower_bounds: Vector) -> Vector:
    return np.where(lower_bounds > -INFINITE / 100, lower_bounds, -math.inf)
