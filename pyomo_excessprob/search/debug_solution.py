"""A debug mode: nothing that the search concludes may be untrue of a plan that we were given."""

import math
from collections.abc import Mapping

import numpy as np

from ..recourse import RecourseOracle
from ..solvers import work
from ..tolerances import FEASIBILITY, REFUTATION
from .node import Node
from .state.run import Run
from .tree.open_nodes import Tree
from .tree.states import ListedPoints


class LostSolution(AssertionError):
    """A cut, reduction, fixing or pruning is wrong."""


class DebugSolution:
    """Any feasible plan will do, and an optimal one shows the most."""

    def __init__(
        self, run: Run, oracle: RecourseOracle, tree: Tree, given: Mapping[str, Mapping[str, float]]
    ):
        """`given` has each scenario's values by name, in the user's units."""
        problem, objective = run.problem, run.objective
        self._run, self._oracle, self._tree = run, oracle, tree
        named = [[given[s.name][name] for name in s.column_names] for s in problem.given.scenarios]
        solutions = problem.from_users([np.array(each, dtype=float) for each in named])
        pairs = list(zip(problem.scenarios, solutions, strict=True))
        # Presolve keeps some best plan, which need not be this one.
        self.applies = not problem.comm.any(not all(s.program.admits(x) for s, x in pairs))
        self._point = problem.first_stage.program.rounded(problem.point_of(solutions))
        self._value, self._chance = objective.of_solutions(solutions)
        costs = objective.costs_of(solutions)
        self._most = (costs + REFUTATION * (1 + abs(costs)))[problem.own]
        indicators = objective.indicators
        excess, noise = (
            indicators.excess(costs),
            REFUTATION * (1 + abs(costs[indicators.scenarios])),
        )
        is_switch = indicators.switches >= 0  # those are in the box
        self._over, self._under = (excess > noise) & ~is_switch, (excess < -noise) & ~is_switch
        self._planes: object = None

    def check(self) -> None:
        """All ranks call this together, between two steps of the search."""
        done = work.meter.done
        faults = self._run.problem.comm.concatenate([*self._of_the_oracle(), *self._of_the_tree()])
        work.meter.done = done
        if faults:
            raise LostSolution(f"{faults[0]}, by node {self._run.history.nodes}.")

    def _of_the_oracle(self) -> list[str]:
        oracle, point, faults = self._oracle, self._point, []
        if oracle.with_planes is not self._planes:
            self._planes = oracle.with_planes
            if (oracle.costs_with(oracle.with_planes, point) > self._most).any():
                faults.append("A strengthened recourse is dearer than the debug solution's")
        if (oracle.pool.bounds_at(point) > self._most).any():
            faults.append("An optimality cut is above the debug solution's cost")
        local = oracle.with_planes.paths.local(point)
        for cuts in oracle.feasibility_cuts:
            terms = cuts.slopes * local[cuts.scenarios]
            if (
                cuts.constants + terms.sum(axis=1) > FEASIBILITY * (10 + abs(terms).sum(axis=1))
            ).any():
                faults.append("A feasibility cut is violated by the debug solution")
        return faults

    def _of_the_tree(self) -> list[str]:
        value = float(self._run.objective.capped(self._value, self._chance))  # a frontier lowers it
        tree, most = self._tree, value + REFUTATION * (1 + abs(value))
        lowest = min((node.bound for node in tree if self._holds(node)), default=math.inf)
        if min(lowest, tree.settled) > most:
            return ["The debug solution is in no node whose bound it meets, and was not pruned"]
        bounds = self._run.history.bounds.items()
        return [
            f"The bound of {source} is above the debug solution"
            for source, bound in bounds
            if bound > most
        ]

    def _holds(self, node: Node) -> bool:
        point, listed = self._point, node.get(ListedPoints)
        box, slack = node.box.first(len(point)), FEASIBILITY * (1 + abs(point))
        if listed is not None and not (abs(listed.points - point) <= slack).all(axis=1).any():
            return False
        is_inside = (abs(box.clip(point) - point) <= slack).all()
        return bool(
            is_inside and not (node.fixed_to_0 & self._over | node.fixed_to_1 & self._under).any()
        )
