"""The master as all ranks see it: they send their cuts to its LP, and get its answers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...presolve import integrality_tolerances
from ...problem import Box, Mask, Paths, Vector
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
        self._feasibility_cuts = 0  # of the oracle's, that the LP has had
        self._oracle.pool.renew()

    @cached_property
    def _lp(self) -> MasterLP | None:
        problem, comm = self._problem, self._problem.comm
        slots, lower_bounds = (
            comm.collect(problem.slots),
            comm.collect(self._root.lower_bounds.tolist()),
        )
        common = np.zeros(problem.paths.size)
        if not comm.any(not problem.paths.is_flat):
            common = comm.from_root(lambda: (s := problem.scenarios[0]).program.cost[s.shared])
        probabilities, _ = self._objective.probabilities, self._objective.indicators
        if comm.rank:
            return None
        paths = Paths(slots, problem.paths.width, problem.paths.size)
        root = replace(self._root, lower_bounds=np.array(lower_bounds))
        return MasterLP(problem.first_stage, self._objective, root, paths, probabilities, common)

    def ask(self, question: Callable[[MasterLP], T]) -> T:
        """The question is put on the first rank, once the LP has every rank's cuts."""
        lp, start = self._lp, self._problem.start
        mine = [(cuts.shifted(start), False) for cuts in self._oracle.pool.take_new()]
        mine += [
            (cuts.shifted(start), True)
            for cuts in self._oracle.feasibility_cuts[self._feasibility_cuts :]
        ]
        self._feasibility_cuts = len(self._oracle.feasibility_cuts)
        news = self._problem.comm.collect(mine)

        def answer() -> T:
            assert lp is not None
            for cuts, is_feasibility in news:
                (lp.feasibility if is_feasibility else lp.optimality).add(cuts)
            return question(lp)

        return self._problem.comm.from_root(answer)

    def accuracy(self, bound: float) -> float:
        """An error in the master's objective that hardly matters to a node with this bound."""
        incumbent = self._incumbent
        bound = float(np.clip(bound, -1e12, 1e12))
        error = max(0.2 * incumbent.tolerance_at(bound), 0.03 * incumbent.gap_at(bound))
        return error / (self._objective.weight or 1.0)

    def cutoff(self, node: Node) -> float:
        """The master's objective from which the node is pruned."""
        return self._objective.master_cutoff(self._incumbent.cutoff, node.fixed_to_1)

    def solve(self, node: Node, for_a_plan: bool = False) -> MasterSolution:
        accuracy, cutoff = (
            0.2 * self.accuracy(node.bound),
            math.inf if for_a_plan else self.cutoff(node),
        )
        levels = self._objective.indicators.plan_thresholds if for_a_plan else None
        return self.ask(lambda lp: lp.solve(node.box, node.fixed_to_0, accuracy, cutoff, levels))

    def multipliers(self, node: Node) -> Vector:
        """For the scenarios' costs: with these, their LPs alone give the master's objective."""
        problem, accuracy = self._problem, 0.2 * self.accuracy(node.bound)
        slopes = self.ask(
            lambda lp: lp.dual_slopes(node.box, np.zeros_like(node.fixed_to_0), accuracy)
        )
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
        found = self._oracle.solve_all(problem.paths.local(point), with_planes=not is_plan)
        costs = np.concatenate(problem.comm.gather(found.costs))
        if is_plan and (abs(costs) < UNKNOWN).all() and problem.first_stage.allows(point[None])[0]:
            value = self._objective.bound(found.costs, lenient=True)
            if value < self._incumbent.value or self._incumbent.plan is None:
                evaluator.offer(point, [x for x in found.solutions if x is not None], source)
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
