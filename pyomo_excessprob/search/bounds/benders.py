"""Benders decomposition: the master's bound in a node, with cuts from the scenarios' LPs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ... import parameters
from ...problem import Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..master.sampling import Sampling
from ..master.stabilisation import InOut
from ..method import PAUSED, Bounded, Bounder
from ..node import MethodState, Node
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.open_nodes import Tree
from ..tree.root import Root


@dataclass(eq=False)
class _Rounds(MethodState):
    """The rounds of cuts in one node, kept while they are paused."""

    in_out: InOut
    values: list[float] = field(default_factory=list)  # of the master, after each
    last_point: Vector | None = None


@dataclass(eq=False)
class Benders(Bounder):
    problem: Problem
    objective: Objective
    incumbent: Incumbent
    history: History
    schedule: Schedule
    tree: Tree
    root: Root
    master: Master
    evaluator: Evaluator
    name = "Benders"

    def __post_init__(self) -> None:
        self._root_search: InOut | None = None
        self._sampling = Sampling(self.problem, self.evaluator.oracle, self.master)
        self._last_round = 0  # the count of nodes then

    def applies(self, node: Node) -> bool:
        found = node.master_solution
        return found is None or not (found.is_converged or self._can_branch(node))

    def bound(self, node: Node) -> Bounded:
        rounds = node.get(_Rounds) or self._begin(node)
        node.drop(_Rounds)
        while (point := self._solve(node, rounds.values)) is not None:
            is_settled = rounds.in_out.upper - rounds.values[-1] <= self.master.accuracy(node.bound)
            if self._can_branch(node):
                if is_settled or not self._wants_cuts(node, rounds.values):
                    return None
            elif is_settled and not self.evaluator.lps_suffice:
                break
            if not self._add_cuts(node, point, rounds, is_settled):
                break
            if not self.schedule.has_budget() or self._awaits_a_plan(node, rounds):
                node.put(rounds)
                return PAUSED
        if point is not None:
            self._conclude(node, point)
        return None

    def _begin(self, node: Node) -> _Rounds:
        in_out = InOut(self.master, self.problem.first_stage, node, self.name)
        if node.depth == 0 or self._root_search is None:
            for guess in self._first_centres(node):
                if self._sampling.has_cuts_at(guess) or in_out.at(guess):
                    break
            self._root_search = in_out
        return _Rounds(in_out)

    def _first_centres(self, node: Node) -> Iterator[Vector]:
        """Where recourse is incomplete, more of everything is the likeliest to serve."""
        problem, box, points = self.problem, node.box, self.root.points
        if self._root_search is not None:
            if self._root_search.centre is not None:
                yield self._root_search.centre
            if self.incumbent.plan is not None:
                yield self.incumbent.plan.point
        yield box.clip(problem.average(points))
        highest = box.clip(problem.highest(points))
        yield highest
        yield np.where(np.isfinite(box.upper), box.upper, highest)

    def _solve(self, node: Node, values: list[float]) -> Vector | None:
        """The master's point, if the node is still open."""
        before = node.bound
        found = node.master_solution = self.master.solve(node)
        self.tree.raise_bound(node, self.objective.bound_from(found.objective, node.fixed_to_1))
        if values and node.depth:
            gain = (found.objective - values[-1]) * self.objective.weight
            gap = max(self.incumbent.gap_at(before), 1e-9)
            change = 0.2 * (min(gain / gap, 1.0) - self.master.cut_yield)
            self.master.cut_yield += change if gain < math.inf else 0.1
        values.append(found.objective)
        return found.point if self.tree.is_open(node) else None

    def _add_cuts(self, node: Node, point: Vector, rounds: _Rounds, is_settled: bool) -> bool:
        """False if the point has had its cuts already."""
        is_new_plan = self.master.is_integral(point) and self.problem.first_stage.integer.any()
        point = self._as_a_plan(node, point)
        if self._sampling.cuts_off(node, point):
            return True
        if not (is_settled or is_new_plan or self._has_stalled(node, rounds.values)):
            rounds.in_out.towards(point)
            return True
        last, rounds.last_point = rounds.last_point, point
        if last is not None and np.allclose(point, last, rtol=1e-11, atol=1e-9):
            return False
        rounds.in_out.at(point)
        return True

    def _awaits_a_plan(self, node: Node, rounds: _Rounds) -> bool:
        """A root may take long, and the user is waiting for the heuristics."""
        is_time = len(rounds.values) % parameters.BENDERS_ROUNDS_TO_A_PLAN == 0
        return is_time and node.depth == 0 and self.incumbent.plan is None

    def _can_branch(self, node: Node) -> bool:
        point = node.master_point
        if point is None:
            return False
        return not self.master.is_integral(point) or bool(self.master.violated(node).any())

    def _wants_cuts(self, node: Node, values: list[float]) -> bool:
        """Below the root, rounds are as frequent as they have been useful."""
        if node.depth == 0:
            return not self._has_stalled(node, values)
        if len(values) > 1:
            gain = (values[-1] - values[-2]) * self.objective.weight
            return gain > parameters.WORTHY_ROUND * self.incumbent.gap_at(node.bound)
        frequency = max(self.master.cut_yield / parameters.WORTHY_ROUND, parameters.RAREST_CUTS)
        if (self.history.nodes - self._last_round) * frequency < 1:
            return False
        self._last_round = self.history.nodes
        return True

    def _has_stalled(self, node: Node, values: list[float]) -> bool:
        span = parameters.BENDERS_STALL
        gain = values[-1] - values[-span] if len(values) >= 2 * span else math.inf
        return gain <= 0.3 * self.master.accuracy(node.bound)

    def _as_a_plan(self, node: Node, point: Vector) -> Vector:
        """The bound's point lies a hair over the thresholds that it must meet, and is no plan."""
        has_ranges = self.problem.first_stage.has_ranges(node.box)
        if node.fixed_to_0.any() and has_ranges and self.master.is_integral(point):
            inside = self.master.solve(node, for_a_plan=True).point
            return point if inside is None else inside
        return point

    def _conclude(self, node: Node, point: Vector) -> None:
        """The LPs give no more cuts. Evaluating the point shows their integrality gap."""
        assert node.master_solution is not None
        evaluator, gap = self.evaluator, 0.0
        if not evaluator.lps_suffice and not self._can_branch(node):
            point = evaluator.snap(self._as_a_plan(node, point), node.box)
            gap = evaluator.evaluate(point, self.name).integrality_gap
        node.master_solution = replace(node.master_solution, is_converged=True, integrality_gap=gap)
