"""The master as all ranks see it: they send their cuts to its LP, and get its answers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ... import parameters
from ...presolve import integrality_tolerances
from ...problem import Box, Mask, Paths, Vector
from ...recourse.sums import Sums
from ...tolerances import UNKNOWN
from ..evaluation.evaluator import Evaluator
from ..node import MasterSolution, Node
from ..tree.root import Root
from .lp import MasterLP

T = TypeVar("T")


class Master:
    def __init__(self, root: Root, evaluator: Evaluator):
        self._problem, self._objective = evaluator.problem, evaluator.objective
        self._incumbent, self._oracle = evaluator.incumbent, evaluator.oracle
        self._root, self._evaluator = root, evaluator
        self._integrality = integrality_tolerances(self._problem)
        self.has_feasibility_cuts = False  # as of the last question
        self._feasibility_cuts = 0  # of the oracle's, that the LP has had
        self.cut_yield = (
            1.0  # what a round of cuts has lately added to a node's bound, over its gap
        )
        self._oracle.pool.renew()
        comm, count = self._problem.comm, len(self._oracle.with_planes)
        start = sum(comm.gather(count)[: comm.rank])
        numbers = self._problem.count * self._problem.paths.width
        self.holders = comm.size if numbers <= parameters.MOST_COPIED_NUMBERS else 1  # of an LP
        self._own_blocks = slice(start, start + count)

    @cached_property
    def _lp(self) -> MasterLP | None:
        problem, comm = self._problem, self._problem.comm
        share = comm.gather if self.holders > 1 else lambda value: comm.collect([value])
        paths, sums, lower_bounds = map(
            share, (problem.paths, self._oracle.sums, self._root.lower_bounds)
        )
        common = np.zeros(problem.paths.size)
        if not comm.any(not problem.paths.is_flat):
            common = comm.from_root(lambda: (s := problem.scenarios[0]).program.cost[s.shared])
        probabilities, _ = self._objective.probabilities, self._objective.indicators
        if comm.rank >= self.holders:
            return None
        root = replace(self._root, lower_bounds=np.concatenate(lower_bounds))
        joined = Sums.joined([each for each in sums if each]) if sums[0] else None
        return MasterLP(
            problem.first_stage,
            self._objective,
            root,
            Paths.joined(paths),
            probabilities,
            common,
            joined,
        )

    def ask(self, question: Callable[[MasterLP], T]) -> T:
        """The question is put on the first rank, and all get its answer."""
        lp = self._informed()
        return self._problem.comm.from_root(lambda: question(cast(MasterLP, lp)))

    def ask_each(self, question: Callable[[MasterLP], T]) -> list[T]:
        """It is put on every rank that holds an LP."""
        lp = self._informed()
        return self._problem.comm.concatenate([] if lp is None else [question(lp)])

    def _informed(self) -> MasterLP | None:
        """This rank's LP, once it has every rank's cuts."""
        lp, oracle, start = self._lp, self._oracle, self._own_blocks.start
        mine = [(0, cuts.shifted(self._problem.start)) for cuts in oracle.pool.take_new()]
        mine += [(1, cuts.shifted(start)) for cuts in oracle.block_pool.take_new()]
        mine += [
            (2, cuts.shifted(start)) for cuts in oracle.feasibility_cuts[self._feasibility_cuts :]
        ]
        self._feasibility_cuts = len(oracle.feasibility_cuts)
        comm = self._problem.comm
        news = comm.concatenate(mine) if self.holders > 1 else comm.collect(mine)
        if not self.has_feasibility_cuts:
            self.has_feasibility_cuts = comm.any(bool(oracle.feasibility_cuts))
        if lp is not None:
            for kind, cuts in news:
                (lp.optimality, lp.block_pool, lp.feasibility)[kind].add(cuts)
        return lp

    def accuracy(self, bound: float) -> float:
        """An error in the master's objective that hardly matters to a node with this bound."""
        incumbent = self._incumbent
        bound = min(max(bound, -1e12), 1e12)
        error = max(0.2 * incumbent.tolerance_at(bound), 0.03 * incumbent.gap_at(bound))
        return error / (self._objective.weight or 1.0)

    def cutoff(self, node: Node) -> float:
        """The master's objective from which the node is pruned."""
        return self._objective.master_cutoff(self._incumbent.cutoff, node.fixed_to_1)

    def solve(self, node: Node, for_a_plan: bool = False) -> MasterSolution:
        return self.ask(lambda lp: self.solve_in(lp, node, for_a_plan))

    def solve_in(self, lp: MasterLP, node: Node, for_a_plan: bool = False) -> MasterSolution:
        accuracy = 0.2 * self.accuracy(node.bound)
        cutoff = math.inf if for_a_plan else self.cutoff(node)
        levels = self._objective.indicators.plan_thresholds if for_a_plan else None
        return lp.solve(node.box, node.fixed_to_0, accuracy, cutoff, levels)

    def multipliers(self, node: Node) -> Vector:
        """For the scenarios' costs: with these, their LPs alone give the master's objective."""
        problem, accuracy = self._problem, 0.2 * self.accuracy(node.bound)
        nothing = np.zeros_like(node.fixed_to_0)
        slopes = self.ask(lambda lp: lp.dual_slopes(node.box, nothing, accuracy))
        if slopes is None:
            return np.zeros(problem.paths.slots.shape)
        return -problem.deviations(slopes[problem.own])

    def fractional(self, point: Vector) -> Mask:
        return self._problem.first_stage.integer & (abs(point - point.round()) > self._integrality)

    def is_integral(self, point: Vector) -> bool:
        return not self.fractional(point).any()

    def separate(self, point: Vector, box: Box, source: str) -> Vector:
        """Add the cuts of a point, and return the LP cost of every scenario there.

        Where the LPs are the recourse, an integral point is also a plan.
        """
        problem, evaluator = self._problem, self._evaluator
        is_plan = evaluator.lps_suffice and self.is_integral(point)
        point = evaluator.snap(point, box) if is_plan else point
        found = self._oracle.solve_all(point, with_planes=not is_plan)
        costs = np.concatenate(problem.comm.gather(found.costs))
        if is_plan and (abs(costs) < UNKNOWN).all() and problem.first_stage.allows(point[None])[0]:
            value = self._objective.bound(found.costs, lenient=True)
            if value < self._incumbent.value or self._incumbent.plan is None:
                evaluator.offer(point, found.solutions(), source)
        return costs

    @cached_property
    def _least_levels(self) -> Vector:
        lower_bounds = np.concatenate(self._problem.comm.gather(self._root.lower_bounds))
        return self._objective.indicators.best_levels(lower_bounds)

    def merit(self, point: Vector, costs: Vector, fixed_to_0: Mask) -> tuple[float, float]:
        """The master's objective at a point with these costs, and their excess where the
        indicator is fixed to 0.
        """
        objective, levels = self._objective, None
        indicators = objective.indicators
        if indicators.moving:
            levels, held = self._least_levels.copy(), fixed_to_0 & (indicators.moves_with > 0)
            np.maximum.at(levels, indicators.moves_with[held], costs[indicators.scenarios[held]])
        excess = np.maximum(indicators.excess(costs, levels), 0.0) @ fixed_to_0
        return objective.master_objective_at(point, costs, levels), float(excess)

    def violated(self, node: Node) -> Mask:
        """The undecided indicators that would have to be 1 at the master's point."""
        if node.master_solution is None or node.master_solution.costs is None:
            return np.zeros_like(node.fixed_to_0)
        return node.undecided & (self._objective.indicators.excess_in(node.master_solution) > 0)
