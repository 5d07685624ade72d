"""The best switches for a first stage: each scenario's ways to go, and a small MILP among them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ... import parameters
from ...extensive import ExtensiveForm, with_indicators
from ...options import Options
from ...problem import Box, Program, Scenario, Switch, Vector
from ...recourse.sweep import Sweep, sweep
from ...solvers import Highs, Outcome, Request
from ...tolerances import NO_BOUND
from ..limits import Limits
from ..state.objective import is_known
from .evaluator import Evaluator
from .subproblem import Answer


@dataclass(frozen=True, eq=False)
class _Way:
    switches: Vector  # those that its solution needs set
    lower_bound: float
    solution: Vector | None


class Chooser:
    """All ranks call each method together."""

    def __init__(self, evaluator: Evaluator, limits: Limits, options: Options):
        self._problem, self._objective = evaluator.problem, evaluator.objective
        self._evaluator, self._limits, self._options = evaluator, limits, options
        self.suits = (
            0 < len(self._problem.scenarios[0].switches) <= parameters.MOST_COMBINED_SWITCHES
        )
        self._bounds: dict[tuple[bytes, float | None], float] = {}

    def _key(self, point: Vector) -> tuple[bytes, float | None]:
        return (point[~self._problem.is_switch] + 0.0).tobytes(), self._objective.cap

    def knows(self, point: Vector) -> bool:
        return self._key(point) in self._bounds

    def choose(self, point: Vector, source: str) -> float:
        """Offer the best plan that differs from the point in its switches, and bound them all."""
        if not self.knows(point):
            self._bounds[self._key(point)] = self._choose(self._freest(point), source)
        return self._bounds[self._key(point)]

    def _freest(self, point: Vector) -> Vector:
        """With every switch set that the first stage's own rows do not hold at 0."""
        first_stage = self._problem.first_stage
        box = first_stage.tighten(first_stage.box) or first_stage.box
        return np.where(self._problem.is_switch, box.upper, point)

    def _choose(self, free: Vector, source: str) -> float:
        problem, objective = self._problem, self._objective
        lower_bounds = np.maximum(self._evaluator.oracle.pool.bounds_at(free), NO_BOUND)
        ways: list[list[_Way]] = [[] for _ in lower_bounds]

        def solve(index: int) -> bool:
            ways[index] = self._ways(index, free[problem.slots[index]], lower_bounds[index])
            lower_bounds[index] = min(
                (way.lower_bound for way in ways[index]), default=lower_bounds[index]
            )
            return bool(ways[index])

        cutoff = self._evaluator.cutoff(lambda: objective.partial(lower_bounds, lenient=True))
        outcome = sweep(problem.comm, range(len(ways)), solve, cutoff)
        if outcome is not Sweep.DONE:
            return math.inf if outcome is Sweep.INFEASIBLE else objective.bound(lower_bounds)
        if problem.comm.any(not all(is_known(way.lower_bound) for each in ways for way in each)):
            return NO_BOUND
        menus = [_menu(*pair) for pair in zip(problem.scenarios, ways, strict=True)]
        bound, picks = problem.comm.on_root(menus, self._pick)
        if picks is not None:
            solutions = [
                each[pick].solution for each, pick in zip(ways, picks[problem.own], strict=True)
            ]
            found = [solution for solution in solutions if solution is not None]
            if not problem.comm.any(len(found) < len(solutions)):
                self._evaluator.offer(problem.point_of(found), found, source)
        self._limits.check()
        return bound

    def _ways(self, index: int, free: Vector, lower_bound: float) -> list[_Way]:
        """Whatever switches are set, one of these needs no others, and costs no more."""
        scenario = self._problem.scenarios[index]
        count, ways = len(scenario.switches), []
        columns = [switch.column for switch in scenario.switches]
        stack, seen = [(free[-count:], lower_bound)], set()
        while stack:
            allowed, lower_bound = stack.pop()
            if allowed.tobytes() in seen:
                continue
            seen.add(allowed.tobytes())
            answer = self._recourse(index, np.append(free[:-count], allowed), lower_bound)
            if answer.bound == math.inf:
                continue
            solution, needed = answer.solution, np.zeros(count)
            if solution is not None:
                needed = solution[columns] = allowed * scenario.switches_for(solution)
            ways.append(_Way(needed, answer.lower_bound, solution))
            stack += [
                (allowed * (np.arange(count) != k), answer.lower_bound)
                for k in np.flatnonzero(needed)
            ]
        return ways

    def _recourse(self, index: int, own: Vector, lower_bound: float) -> Answer:
        subproblem = self._evaluator.milps.subproblem(index)
        lps = self._evaluator.oracle.lps
        found = lps.solve(index, own)
        if found.outcome is Outcome.INFEASIBLE:
            return Answer(math.inf)
        if found.outcome is Outcome.OPTIMAL:
            lower_bound, whole = (
                max(lower_bound, found.bound),
                subproblem.rounding_of(lps.solution(index), own),
            )
            if whole is not None:
                return subproblem.answer_for(whole, lower_bound)
        return subproblem.recourse(own, lower_bound, Request(lean=True))

    def _pick(self, menus: list[Scenario]) -> tuple[float, list[int] | None]:
        """On the first rank."""
        ends = np.array([_range(menu) for menu in menus])
        programs = [
            with_indicators(menu, [max(highest - risk.bound_threshold, 0.0) for risk in menu.risks])
            for menu, highest in zip(menus, ends[:, 1], strict=True)
        ]
        form = ExtensiveForm(menus, programs)
        form.tie(self._objective.cap, Box(*ends.T))
        options = self._options
        request = Request(rel_gap=0.1 * options.rel_gap, abs_gap=0.1 * options.abs_gap)
        found = Highs().load(form.program).solve(request)
        if found.values is None:
            return found.bound, None
        chosen = zip(menus, form.split(found.values), strict=True)
        return found.bound, [int(x[len(menu.switches) :].argmax()) for menu, x in chosen]


def _range(menu: Scenario) -> tuple[float, float]:
    costs = menu.program.cost[len(menu.switches) :] + menu.program.offset
    return costs.min(), costs.max()


def _menu(scenario: Scenario, ways: list[_Way]) -> Scenario:
    """A scenario that only picks one of its ways. Its first columns are its switches."""
    count, lower_bounds = len(scenario.switches), np.array([way.lower_bound for way in ways])
    needs = np.hstack([-np.eye(count), np.array([way.switches for way in ways]).T])
    one = np.append(np.zeros(count), np.ones(len(ways)))
    ends = np.append(np.zeros(count), 1.0)
    program = Program(
        np.append(np.zeros(count), lower_bounds - lower_bounds.min()),
        sparse.csr_array(np.vstack([needs, one])),
        ends,
        ends,
        np.zeros(len(one)),
        np.ones(len(one)),
        np.ones(len(one), dtype=bool),
        float(lower_bounds.min()),
    )
    return replace(
        scenario.without_names(),
        program=program,
        path=(),
        risks=tuple(risk for risk in scenario.risks if risk.matters),
        switches=tuple(
            Switch(k, replace(switch.risk, coefficients=None))
            for k, switch in enumerate(scenario.switches)
        ),
    )
