"""One scenario's MILP: its Lagrangian subproblem (30), and its best recourse to a first stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import parameters
from ...extensive import with_indicators
from ...presolve.big_m import derive_big_m
from ...problem import Box, Program, Scenario, Vector
from ...recourse.milp import ScenarioMILP
from ...solvers import Outcome, Request, Solution, Solver
from ...tolerances import MILP_NOISE, NO_BOUND


@dataclass(frozen=True)
class Answer:
    bound: float  # proven; infinite if the scenario is infeasible
    lower_bound: float = NO_BOUND  # under the scenario's cost
    solution: Vector | None = None
    value: float = math.inf  # of the solution, without the multipliers' term
    unbounded: bool = False
    is_final: bool = True  # or the solver stopped at a limit on nodes, or with the run
    least: float = NO_BOUND  # in a Lagrangian subproblem, under the weighted cost and multipliers


@dataclass(frozen=True)
class _Case:
    """Which risks have their indicator fixed to 0, and which to 1."""

    fixed_to_0: frozenset[int] = frozenset()
    fixed_to_1: frozenset[int] = frozenset()


class Subproblem:
    """Needs no big M: it solves without a risk's row, and only if the solution breaks that row,
    compares that value plus the weight with a second solve that meets the threshold.
    """

    def __init__(self, scenario: Scenario, load: Callable[[Program], ScenarioMILP]):
        self.scenario = replace(scenario, risks=tuple(r for r in scenario.risks if r.weight > 0))
        self._load = load
        self._risks = self.scenario.risks
        self._width = scenario.program.width
        self._indicators: dict[int, int] = {}  # risk to column

    @classmethod
    def alone(cls, scenario: Scenario, solver: Solver) -> "Subproblem":
        """Without an oracle, so that its MILP goes when it does."""
        return cls(scenario, lambda program: ScenarioMILP(scenario, program, solver))

    def rounding_of(self, relaxed: Vector, point: Vector) -> Vector | None:
        """An LP's solution at this first stage as the MILP's, if it is one."""
        program = self.scenario.program
        whole = program.rounded(relaxed)
        if abs(whole - relaxed).max(initial=0.0) > 1e-10:
            return None
        whole[self.scenario.shared] = point
        return whole if program.admits(whole) else None

    @cached_property
    def _milp(self) -> ScenarioMILP:
        big_ms: list[float | None] = [None] * len(self._risks)
        if sum(not risk.on_cost for risk in self._risks) > parameters.FEW_OTHER_RISKS:
            for k, big_m in enumerate(derive_big_m(self.scenario)):
                if not self._risks[k].on_cost and big_m.value < math.inf:
                    big_ms[k] = big_m.value
                    self._indicators[k] = self._width + len(self._indicators)
        return self._load(with_indicators(self.scenario, big_ms))

    def lagrangian(
        self, box: Box, multipliers: Vector, lower_bound: float, request: Request
    ) -> Answer:
        """Minimise the scenario's value plus ``multipliers @ x`` over the box."""
        scale = self.scenario.mean_weight
        self._milp.prepare(box, scale, multipliers)
        return self._best_case(lower_bound, float(box.highest(multipliers)), request)[0]

    def recourse(self, point: Vector, lower_bound: float, request: Request) -> Answer:
        box, nothing = Box(point, point), np.zeros(len(point))
        if not self.scenario.cheapest_is_best:
            return self._recourse_among_terms(box, lower_bound, request)
        self._milp.prepare(box, 1.0, nothing)
        found = self._solve(_Case(), request)
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return _without_solution(found)
        lower_bound = max(lower_bound, found.bound + self.scenario.program.offset)
        answer = self.answer_for(self._cleaned(found.values, box), lower_bound)
        is_cut_short = request.nodes is not None and found.outcome is not Outcome.OPTIMAL
        return replace(answer, is_final=not is_cut_short)

    def cheapest(self, box: Box, multipliers: Vector, request: Request) -> float:
        """A bound under ``cost + multipliers @ x`` in the box."""
        self._milp.prepare(box, 1.0, multipliers)
        free = _Case(fixed_to_1=frozenset(self._indicators))
        costs = [self._risks[k].weight for k in self._indicators]
        return self._solve(free, request).bound - sum(costs) + self.scenario.program.offset

    def answer_for(self, solution: Vector | None, lower_bound: float) -> Answer:
        """For a first stage whose cheapest recourse costs at least `lower_bound`."""
        scenario = self.scenario
        bound = scenario.mean_weight * lower_bound
        bound += sum(r.weight for r in self._risks if r.on_cost and lower_bound > r.bound_threshold)
        if solution is None:
            return Answer(bound, lower_bound)
        value, cost = scenario.value(solution), scenario.cost(solution)
        is_exact = cost - lower_bound <= 1e-9 * (1 + abs(cost))
        return Answer(
            value if is_exact else min(bound, value), min(lower_bound, cost), solution, value
        )

    def _recourse_among_terms(self, box: Box, lower_bound: float, request: Request) -> Answer:
        scenario, nothing = self.scenario, np.zeros(len(box.lower))
        self._milp.prepare(box, scenario.mean_weight, nothing)
        answer, case = self._best_case(lower_bound, 0.0, request)
        if answer.solution is None:
            return answer
        # The cheapest recourse that meets the same thresholds, clear of their edge if it can be.
        self._milp.prepare(box, 1.0, nothing)
        options = []
        for for_a_plan in (True, False):
            found = self._solve(case, request, for_a_plan)
            if found.outcome is Outcome.UNBOUNDED:
                return _without_solution(found)
            if (solution := self._cleaned(found.values, box)) is not None:
                options.append(solution)
                if scenario.value(solution) <= answer.value + 1e-7 * (1 + abs(answer.value)):
                    break
        best = min(options or [answer.solution], key=scenario.value)
        return Answer(
            min(answer.bound, scenario.value(best)), lower_bound, best, scenario.value(best)
        )

    def _best_case(
        self, lower_bound: float, most_priced: float, request: Request
    ) -> tuple[Answer, _Case]:
        """`most_priced` bounds the multipliers' term. Also returns the best solution's case."""
        risks, scale = self._risks, self.scenario.mean_weight
        offset = scale * self.scenario.program.offset
        forced_to_1 = frozenset(
            k for k, r in enumerate(risks) if r.on_cost and lower_bound > r.bound_threshold
        )
        found = self._solve(_Case(fixed_to_1=forced_to_1), request)
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return replace(_without_solution(found), lower_bound=lower_bound), _Case()
        first = max(found.bound + offset, NO_BOUND)
        if scale > 0 and not self._indicators:
            lower_bound = max(lower_bound, (first - MILP_NOISE - most_priced) / scale)
        least = NO_BOUND if self._indicators else first - MILP_NOISE
        lowest, best, best_total, best_case = math.inf, Answer(NO_BOUND), math.inf, _Case()
        stack: list[tuple[_Case, Solution | None, float]] = [
            (_Case(fixed_to_1=forced_to_1), found, first)
        ]
        while stack:
            case, known, inherited = stack.pop()
            penalty = sum(risks[k].weight for k in case.fixed_to_1 if k not in self._indicators)
            if inherited + penalty >= best_total:
                lowest = min(lowest, inherited + penalty)
                continue
            found = known or self._solve(case, request)
            if found.outcome is Outcome.INFEASIBLE:
                continue
            bound = max(found.bound + offset, inherited)
            violated = []
            if found.values is not None:
                solution = self.scenario.program.rounded(found.values[: self._width])
                broken = self._broken(solution, case)
                violated = [k for k in broken if self._is_violated(k, case, found.values)]
                weights = sum(risks[k].weight for k in broken)
                total = self._milp.costs @ solution + offset + weights
                if total < best_total:
                    value = scale * self.scenario.cost(solution) + weights
                    best, best_total = Answer(NO_BOUND, solution=solution, value=value), total
                    best_case = _Case(frozenset(range(len(risks))) - set(broken), frozenset(broken))
            if not violated:
                lowest = min(lowest, bound + penalty)
                continue
            k = violated[0]
            if not (risks[k].on_cost and lower_bound > risks[k].bound_threshold):
                stack.append((replace(case, fixed_to_0=case.fixed_to_0 | {k}), None, bound))
            same = None if k in self._indicators else found
            stack.append((replace(case, fixed_to_1=case.fixed_to_1 | {k}), same, bound))
        return replace(best, bound=lowest, lower_bound=lower_bound, least=least), best_case

    def _broken(self, solution: Vector, case: _Case) -> list[int]:
        level = self.scenario.level
        risks = enumerate(self._risks)
        return [k for k, r in risks if k not in case.fixed_to_0 and level(r, solution) > r.limit]

    def _is_violated(self, k: int, case: _Case, values: Vector) -> bool:
        return k not in case.fixed_to_1 and (
            k not in self._indicators or values[self._indicators[k]] < 0.5
        )

    def _solve(self, case: _Case, request: Request, for_a_plan: bool = False) -> Solution:
        model = self._milp.model
        upper = np.full(len(self._risks), math.inf)
        for k, risk in enumerate(self._risks):
            level = (
                risk.plan_threshold if for_a_plan else risk.bound_threshold
            ) - self.scenario.expression(risk)[1]
            holds = k in case.fixed_to_0 or (k in self._indicators and k not in case.fixed_to_1)
            upper[k] = level if holds else math.inf
        rows = self.scenario.program.height + np.arange(len(upper), dtype=np.int32)
        model.set_row_bounds(rows, np.full(len(upper), -math.inf), upper)
        if self._indicators:
            model.set_bounds(
                np.array(list(self._indicators.values()), dtype=np.int32),
                np.array([float(k in case.fixed_to_1) for k in self._indicators]),
                np.array([float(k not in case.fixed_to_0) for k in self._indicators]),
            )
        return model.solve(request)

    def _cleaned(self, values: Vector | None, box: Box) -> Vector | None:
        """Whole integers, and continuous values that fit them rather than their fractions."""
        if values is None:
            return None
        program, values = self.scenario.program, values[: self._width]
        solution = program.rounded(values)
        free = self.scenario.is_recourse & ~program.integer
        if free.any() and abs(solution - values).max() > 1e-10:
            fixed = np.flatnonzero(program.integer & self.scenario.is_recourse).astype(np.int32)
            self._milp.model.set_bounds(fixed, solution[fixed], solution[fixed])
            again = self._milp.model.solve().values
            self._milp.model.set_bounds(fixed, program.lower[fixed], program.upper[fixed])
            if again is not None:
                solution = program.rounded(again[: self._width])
        solution[self.scenario.shared] = box.lower
        return solution


def _without_solution(found: Solution) -> Answer:
    if found.outcome is Outcome.INFEASIBLE:
        return Answer(math.inf)
    return Answer(NO_BOUND, unbounded=True)
