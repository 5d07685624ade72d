"""A sub-MIP: the extensive form of a few scenarios, on the values that solutions have shown."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm, with_indicators
from ...problem import Box, Indices, Problem, Program, Scenario, Vector
from ...solvers import Highs, Outcome, Request
from ...tolerances import INFINITE, LARGEST_M
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent
from ..tree.root import Root


@dataclass(eq=False)
class SubMIP(Heuristic):
    """Each call takes twice the scenarios of the last, and each rank takes other ones.

    After the first call, an integer variable is held to the range that it has had in the
    scenarios' own LPs, the master's points and earlier sub-MIPs. That is kernel search.
    """

    problem: Problem
    incumbent: Incumbent
    schedule: Schedule
    root: Root
    master: Master
    evaluator: Evaluator
    name, share, price = "sub-MIP", 0.15, 0.5

    def __post_init__(self) -> None:
        problem, points = self.problem, self.root.points
        fitting = int(parameters.SUBMIP_MOST_ENTRIES * problem.count / max(problem.entries, 1))
        self._most = min(problem.count, parameters.SUBMIP_MOST_SCENARIOS, max(fitting, 1))
        self._suits = problem.stages == 2 and bool(problem.first_stage.integer.any())
        self._seen = Box(-problem.highest(-points), problem.highest(points))
        self._calls = 0
        self._solved: Box | None = None  # the last kernel that was solved with all scenarios
        self._blockers: list[int] = []  # scenarios that had no recourse to a sub-MIP's plan

    def applies(self, node: Node) -> bool:
        if not self._suits or node.master_point is None:
            return False
        if node.depth == 0 and self._calls:
            self._include(node.master_point)
        is_whole = self._size == self.problem.count
        return not (is_whole and self._solved and self._solved.holds(node.master_point))

    def search(self, node: Node) -> None:
        self._round(node)
        if self._calls == 1 and self._blockers:
            self._round(node)

    def _round(self, node: Node) -> None:
        assert node.master_solution is not None and node.master_solution.point is not None
        problem, comm, plan = self.problem, self.problem.comm, self.incumbent.plan
        self._include(node.master_solution.point)
        if plan is not None and (~self._is_seen(plan.point)).sum() <= (self._seen.width > 0).sum():
            self._include(plan.point)
        costs = np.concatenate(comm.gather(self.root.lower_bounds))
        costs = np.maximum(
            costs, -math.inf if node.master_solution.costs is None else node.master_solution.costs
        )
        samples = [self._sample(costs, rank) for rank in range(comm.size)]
        wanted = {int(place) - problem.start for sample in samples for place in sample}
        mine = [
            (problem.start + index, scenario.without_names())
            for index, scenario in enumerate(problem.scenarios)
            if index in wanted
        ]
        scenarios = dict(comm.concatenate(mine))
        box = self._kernel()
        found, is_solved = self._solve([scenarios[k] for k in samples[comm.rank]], box, costs)
        self._solved = box if comm.any(is_solved) and self._size == problem.count else None
        self._calls += 1
        for point in comm.gather(found):
            if point is not None:
                self._try(self.evaluator.snap(point, problem.first_stage.box))

    def _is_seen(self, point: Vector) -> np.ndarray:
        return (point >= self._seen.lower - 1e-6) & (point <= self._seen.upper + 1e-6)

    def _include(self, point: Vector) -> None:
        self._seen = Box(np.minimum(self._seen.lower, point), np.maximum(self._seen.upper, point))

    @property
    def _size(self) -> int:
        """With incomplete recourse, a plan for a few scenarios seldom serves the others."""
        return self._most if self._blockers else min(3 * 2 ** min(self._calls, 10), self._most)

    def _kernel(self) -> Box:
        box, integer = self.root.box, self.problem.first_stage.integer
        ends = np.floor(self._seen.lower + 1e-6), np.ceil(self._seen.upper - 1e-6)
        return Box(*np.where(integer, ends, (box.lower, box.upper))) if self._calls else box

    def _sample(self, costs: Vector, rank: int) -> Indices:
        """Evenly through the distribution of the costs, leaning to its dear end."""
        size = self._size
        offset = (0.3 + 0.618 * (rank + self._calls * self.problem.comm.size)) % 1
        places = ((np.arange(size) + 0.5 * offset) / size * len(costs)).astype(int)
        return np.union1d(np.argsort(-costs, kind="stable")[places], self._blockers).astype(int)

    def _solve(
        self, scenarios: list[Scenario], box: Box, costs: Vector
    ) -> tuple[Vector | None, bool]:
        """The best first stage found, and whether the solver came to an end."""
        dearest = abs(costs[abs(costs) < INFINITE]).max(initial=1.0)
        scenarios = [replace(each, probability=1 / len(scenarios)) for each in scenarios]
        form = guessed_form(scenarios, [box] * len(scenarios), dearest)
        schedule = self.schedule
        # A small kernel with all scenarios soon gives a good plan, unless it is cut short.
        is_small = (box.width > 0).mean() < parameters.SUBMIP_SMALL_KERNEL
        is_urgent = is_small and schedule.is_far and self._size == self.problem.count
        work = (
            self.price
            + (parameters.SUBMIP_URGENT_GROWTH if is_urgent else parameters.SUBMIP_GROWTH)
            * schedule.elapsed
        )
        request = Request(
            min(work, self.price + 1.5 * schedule.budget),
            rel_gap=0.005,
            lean=True,  # a solver's own sub-MIPs cannot be stopped by work
            seed=self.problem.comm.rank,
        )
        found = Highs().load(form.program).solve(request)
        point = None if found.values is None else form.split(found.values)[0][scenarios[0].shared]
        return point, found.outcome is not Outcome.STOPPED

    def _try(self, point: Vector) -> None:
        self._include(point)
        costs = self.master.separate(point, self.root.box, self.name)
        if len(rejecting := np.flatnonzero(costs == math.inf)):
            self._blockers = [*self._blockers, *rejecting[:2].tolist()][-self._most :]
        else:
            self.evaluator.evaluate(point, self.name)


def guessed_form(scenarios: list[Scenario], boxes: list[Box], dearest: float) -> ExtensiveForm:
    """Its Ms are not proved. One that is too small only makes the neighbourhood smaller."""
    pairs = zip(scenarios, boxes, strict=True)
    form = ExtensiveForm(scenarios, [_program(scenario, box, dearest) for scenario, box in pairs])
    form.tie(span=Box(*np.outer([-dearest, 2 * dearest], np.ones(len(scenarios)))))
    return form


def _program(scenario: Scenario, box: Box, dearest: float) -> Program:
    lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
    lower[scenario.shared], upper[scenario.shared] = box.lower, box.upper
    # A few scenarios cannot tell whether a cap is met, so a price stands in for it.
    risks = tuple(replace(r, weight=r.weight + r.capped * dearest) for r in scenario.risks)
    big_ms = [
        min(dearest + abs(risk.threshold), LARGEST_M) if risk.on_cost and risk.weight > 0 else None
        for risk in risks
    ]
    program = replace(scenario.program, lower=lower, upper=upper)
    return with_indicators(replace(scenario, program=program, risks=risks), big_ms)
