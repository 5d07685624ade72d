"""Benders decomposition: the lowest expected cost in a node, and the indicators that it pays."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...problem import Vector
from ..master.stabilisation import InOut
from ..tree.node import Node
from ..workspace import Workspace
from .bounder import Bounder

_STALL = 12  # rounds at the root over which the bound has to move
_BETWEEN_PLANS = 1.0  # seconds


class Benders(Bounder):
    name = "Benders"

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._master, self._evaluator = workspace.master, workspace.evaluator
        self._is_started = False
        self._root_search: InOut | None = None
        self._yield = 1.0  # what a round of cuts has lately added to a node's bound, over its gap
        self._credit = 0.0
        self._next_plans = _BETWEEN_PLANS

    def applies(self, node: Node) -> bool:
        return node.master_solution is None or not (
            node.master_solution.is_refined or self._can_branch(node)
        )

    def bound(self, node: Node) -> None:
        master, in_out = self._master, InOut(self._run, self._master, node, self.name)
        if node.depth == 0 or not self._is_started:
            for guess in self._first_centres(node):
                if in_out.at(guess):
                    break
            self._is_started, self._root_search = True, in_out
        means: list[float] = []
        last: Vector | None = None
        while (point := self._solve(node, means)) is not None:
            is_settled = in_out.upper - means[-1] <= master.accuracy(node.bound)
            if self._can_branch(node):
                if is_settled or not self._wants_cuts(node, means):
                    return
            elif is_settled and not self._evaluator.lps_suffice:
                break
            is_new_plan = master.is_integral(point) and self._problem.first_stage.integer.any()
            if is_settled or is_new_plan or self._has_stalled(node, means):
                point = self._for_a_plan(node, point)
                if last is not None and np.allclose(point, last, rtol=1e-11, atol=1e-9):
                    break
                last = point
                in_out.at(point)
            else:
                in_out.towards(self._for_a_plan(node, point))
        if point is not None:
            self._conclude(node, point)

    def _first_centres(self, node: Node) -> Iterator[Vector]:
        """Where recourse is incomplete, more of everything is the likeliest to serve."""
        problem, box, points = self._problem, node.box, self._workspace.root.points
        if self._root_search is not None and self._root_search.centre is not None:
            yield self._root_search.centre
        if self._run.incumbent.plan is not None and self._is_started:
            yield self._run.incumbent.plan.point
        yield box.clip(problem.average(points))
        highest = box.clip(problem.highest(points))
        yield highest
        yield np.where(np.isfinite(box.upper), box.upper, highest)

    def _solve(self, node: Node, means: list[float]) -> Vector | None:
        """The master's point, if the node is still open."""
        self._run.limits.check()
        before, relaxed = node.bound, self._master.solve(node)
        node.master_solution = relaxed
        self._workspace.raise_bound(
            node, self._run.objective.bound_from(relaxed.objective, node.fixed_to_1)
        )
        if means and node.depth:
            gain = (relaxed.objective - means[-1]) * self._run.objective.weight
            gap = max(self._run.incumbent.gap_at(before), 1e-9)
            self._yield += 0.2 * (min(gain / gap, 1.0) - self._yield) if gain < math.inf else 0.1
        means.append(relaxed.objective)
        if node.depth == 0 and len(means) % 8 == 0:
            self._let_heuristics_in(node)
        return relaxed.point if self._workspace.is_open(node) else None

    def _let_heuristics_in(self, node: Node) -> None:
        """A root may take long, and the user is waiting for a plan."""
        schedule = self._workspace.schedule
        schedule.tick()
        is_wanted = self._problem.first_stage.integer.any() and schedule.elapsed > self._next_plans
        if is_wanted or self._run.incumbent.plan is None:
            self._workspace.try_plans(node)
            self._next_plans = schedule.elapsed + _BETWEEN_PLANS

    def _can_branch(self, node: Node) -> bool:
        point = node.master_point
        if point is None:
            return False
        return not self._master.is_integral(point) or bool(self._master.violated(node).any())

    def _wants_cuts(self, node: Node, means: list[float]) -> bool:
        """Below the root, rounds are as frequent as they have been useful."""
        if node.depth == 0:
            return not self._has_stalled(node, means)
        if len(means) > 1:
            gain = (means[-1] - means[-2]) * self._run.objective.weight
            return gain > 0.1 * self._run.incumbent.gap_at(node.bound)
        self._credit += min(max(10 * self._yield, 0.03), 1.0)
        is_due = self._credit >= 1
        self._credit -= is_due
        return is_due

    def _has_stalled(self, node: Node, means: list[float]) -> bool:
        gain = means[-1] - means[-_STALL] if len(means) >= 2 * _STALL else math.inf
        return gain <= 0.3 * self._master.accuracy(node.bound)

    def _for_a_plan(self, node: Node, point: Vector) -> Vector:
        """The bound's point lies a hair over the thresholds that it keeps, and is no plan."""
        if (
            node.fixed_to_0.any()
            and self._workspace.has_ranges(node)
            and self._master.is_integral(point)
        ):
            for_a_plan = self._master.solve(node, for_a_plan=True).point
            return point if for_a_plan is None else for_a_plan
        return point

    def _conclude(self, node: Node, point: Vector) -> None:
        """The LPs have no more to say. The recourse itself shows how far they fall short."""
        assert node.master_solution is not None
        node.master_solution, evaluator = (
            replace(node.master_solution, is_refined=True),
            self._evaluator,
        )
        if not evaluator.lps_suffice and not self._can_branch(node):
            point = evaluator.snap(self._for_a_plan(node, point), node.box)
            node.shortfall = evaluator.evaluate(point, self.name).integrality_gap
