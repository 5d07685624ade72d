"""Local search over which indicators are 0."""

import math
from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Problem, Vector
from ...solvers import governor
from ...tolerances import UNKNOWN
from ..evaluation.evaluator import Evaluator
from ..master import Master, MasterLP
from ..master.diving import dive
from ..method import Heuristic
from ..node import Node, with_set
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent, Plan
from ..state.objective import Objective
from ..tree.root import Root


@dataclass
class _Target:
    value: float  # as far as the cuts know it
    fixed_to_0: Mask
    point: Vector
    costs: Vector


@dataclass(eq=False)
class IndicatorSearch(Heuristic):
    """It ranks the scenarios by their slack under the threshold, asks the master how many of them
    are worth holding there, and steps towards the master's point for those.

    With integer recourse, each LP cost is raised by what it fell short at the incumbent.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    history: History
    schedule: Schedule
    root: Root
    master: Master
    evaluator: Evaluator
    name, share = "indicator search", 0.25

    def __post_init__(self) -> None:
        self._plan: Plan | None = None
        self._failures = 0
        self._centre = self._costs = self._shortfalls = np.zeros(0)
        self._margin, self._step = 0.0, 0.5
        self._integer, self._holds_integers = self.problem.first_stage.integer, False

    def applies(self, node: Node) -> bool:
        if node.master_point is None or not len(self.objective.indicators):
            return False
        if self.problem.scenarios[0].switches:
            return False
        plan = self.incumbent.plan
        if plan is None:
            return self.objective.cap is not None
        has_patience = self._failures < parameters.INDICATOR_SEARCH_PATIENCE
        return plan is not self._plan or has_patience or self._promises(node)

    def search(self, node: Node) -> None:
        assert node.master_point is not None
        if self._best is not self._plan or self.incumbent.plan is None:
            self._start_from(self._best, node.master_point)
        elif self._failures >= parameters.INDICATOR_SEARCH_PATIENCE // 3 and self._promises(node):
            self._start_in(node)
        while self._failures < parameters.INDICATOR_SEARCH_PATIENCE:
            self._advance(node)
            self._failures += 1
            if self._best is not self._plan:
                self._start_from(self._best, node.master_point)
            if not self.schedule.has_budget():
                return

    @property
    def _best(self) -> Plan | None:
        """Until a plan meets the cap, the one that comes nearest."""
        return self.incumbent.plan or self.incumbent.safest

    def _start_from(self, plan: Plan | None, otherwise: Vector) -> None:
        problem, box = self.problem, self.root.box
        self._plan, self._failures = plan, 0
        self._holds_integers = plan is not None and 0 < self._integer.sum() < len(self._integer)
        self._centre = otherwise if plan is None else plan.point
        if plan is None:
            self._costs = self.master.separate(self._centre, box, self.name)
        else:
            self._costs = self.objective.costs_of(plan.solutions)
        self._shortfalls = np.zeros(problem.count)
        if plan is not None and not self.evaluator.lps_suffice:
            relaxed = self.master.separate(self._centre, box, self.name)
            self._shortfalls = np.where(abs(relaxed) < UNKNOWN, self._costs - relaxed, 0.0)

    def _promises(self, node: Node) -> bool:
        """Whether, as far as the cuts know, its point would close much of the gap."""
        found, cutoff = node.master_solution, self.incumbent.cutoff
        if found is None or found.point is None or found.costs is None or not node.depth:
            return False
        value = self._value(found.point, found.costs + self._shortfalls)
        return cutoff - value > parameters.INDICATOR_SEARCH_PROMISE * (cutoff - self.history.bound)

    def _start_in(self, node: Node) -> None:
        """Branching has found out which scenarios are worth holding, and its point shows them."""
        assert node.master_solution is not None and node.master_solution.costs is not None
        assert node.master_point is not None
        self._centre, self._costs = node.master_point, node.master_solution.costs + self._shortfalls
        self._failures, self._holds_integers, self._margin, self._step = 0, False, 0.0, 1.0

    def _advance(self, node: Node) -> None:
        master, box, indicators = self.master, self.root.box, self.objective.indicators
        accuracy, integer = 0.2 * master.accuracy(self.history.bound), self._integer
        if self._holds_integers:
            box = Box(*np.where(integer, self._centre, (box.lower, box.upper)))
        target = master.ask(lambda lp: self._choose(lp, box, accuracy))
        if target is None:
            if self._margin == 0 and not self._holds_integers:
                self._failures = parameters.INDICATOR_SEARCH_PATIENCE
            self._holds_integers &= self._margin > 0
            self._margin = 0.0
            return
        step = self._step if self._holds_integers or not integer.any() else 1.0
        point = self.evaluator.snap(self._centre + step * (target.point - self._centre), box)
        costs = master.separate(point, box, self.name) + self._shortfalls
        if not (abs(costs) < UNKNOWN).all():
            return
        if not (abs(self._costs) < UNKNOWN).all():  # some scenario has no recourse at the centre
            self._centre, self._costs = point, costs
            return
        errors = costs - (self._costs + step * (target.costs - self._costs))
        self._margin = (
            max(errors[indicators.scenarios[target.fixed_to_0]].max(initial=0.0), 0.0) * 0.3
        )
        now = sum(master.merit(self._centre, self._costs, target.fixed_to_0))
        is_nearer = sum(master.merit(point, costs, target.fixed_to_0)) < now
        self._step = min(1.3 * self._step, 1.0) if is_nearer else max(0.7 * self._step, 0.1)
        self._holds_integers &= self._failures < parameters.INDICATOR_SEARCH_PATIENCE // 2
        if is_nearer and step < 1:
            self._centre, self._costs = point, costs
        if not self.evaluator.lps_suffice and self._value(point, costs) < self.incumbent.cutoff:
            self.evaluator.evaluate(point, self.name)

    def _choose(self, lp: MasterLP, box: Box, accuracy: float) -> _Target | None:
        """On the first rank. None if the cuts see nothing better than the incumbent."""
        indicators = self.objective.indicators
        excess = indicators.excess(self._costs)
        order, now = np.argsort(excess, kind="stable"), int((excess <= 0).sum())
        levels = indicators.plan_thresholds - self._shortfalls[indicators.scenarios] - self._margin
        nothing = np.zeros(len(order), dtype=bool)

        def target(count: int, integer: Mask) -> _Target | None:
            fixed_to_0 = with_set(nothing, order[:count])
            found = dive(lp, box, fixed_to_0, levels, accuracy, integer)[1]
            if found.point is None or found.costs is None:
                return None
            if self.master.fractional(found.point)[integer].any():
                return None
            costs = found.costs + self._shortfalls
            return _Target(self._value(found.point, costs), fixed_to_0, found.point, costs)

        integer = self._integer
        values: dict[int, float] = {}
        for direction in (1, -1):
            stride, count, worse = 1, now if direction > 0 else now - 1, 0
            while 0 <= count <= len(order) and worse < 2:
                if (found := target(count, np.zeros_like(integer))) is None and direction > 0:
                    break
                value = math.inf if found is None else found.value
                worse = worse + 1 if min(values.values(), default=math.inf) < value else 0
                values[count] = value
                if governor().turn_is_over():
                    break
                farther = int(np.clip(count + direction * stride, 0, len(order)))
                count, stride = -1 if farther == count else farther, 2 * stride
        cutoff = self.incumbent.cutoff
        ranked = sorted(
            (count for count in values if values[count] < cutoff), key=values.__getitem__
        )
        for count in ranked[:2]:
            if (found := target(count, integer)) and found.value < cutoff:
                return found
        return None

    def _value(self, point: Vector, costs: Vector) -> float:
        fixed_to_1 = self.objective.indicators.exceeded(costs, lenient=True)
        return self.objective.bound_from(
            self.objective.master_objective_at(point, costs), fixed_to_1
        )
