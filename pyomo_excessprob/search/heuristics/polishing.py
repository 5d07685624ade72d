"""A better first stage for the same integer recourse, clear of the thresholds' edge."""

import math
from dataclasses import replace

import numpy as np

from ...extensive import ExtensiveForm
from ...problem import Box, Program, Scenario, Vector
from ...solvers import Highs
from ..evaluation.evaluator import Effort, Evaluator
from ..state.run import Run
from ..tree.node import Node
from ..workspace import Workspace
from .heuristic import Heuristic

_MOST_ENTRIES = 2_000_000  # the LP is solved on one rank


class Polishing(Heuristic):
    """Of a plan that a solver's slack has tipped over a threshold, of a new incumbent, and of the
    scenarios' solutions in the dual.
    """

    name, share = "polishing", 0.15

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._plan: object = None
        self._dual_solutions: object = None

    def applies(self, node: Node) -> bool:
        if self._problem.first_stage.integer.all() or node.patterns is not None:
            return False
        if self._evaluator.tipped is not None:
            return True
        is_new_dual = node.dual is not None and node.dual.solutions is not self._dual_solutions
        is_new_plan = self._run.incumbent.plan is not self._plan
        return is_new_dual or (is_new_plan and not self._evaluator.lps_suffice)

    def search(self, node: Node) -> None:
        run, plan = self._run, self._run.incumbent.plan
        if self._evaluator.tipped is not None:
            polish(run, self._evaluator, self._evaluator.tipped, self.name)
        elif plan is not None and plan is not self._plan:
            self._plan, found = plan, _polished(run, plan.solutions)
            mean = run.objective.master_objective_at(
                plan.point, run.objective.costs_of(plan.solutions)
            )
            # An evaluation costs a MILP for each scenario.
            enough = min(
                0.01 * (plan.value - run.history.bound),
                0.1 * run.incumbent.tolerance_at(plan.value),
            )
            if found is not None and run.objective.weight * (mean - found[1]) > enough:
                self._evaluator.evaluate(found[0], self.name, plan.value)
        elif node.dual is not None:
            self._dual_solutions = node.dual.solutions
            solutions = [solution for solution in node.dual.solutions if solution is not None]
            if not self._problem.comm.any(len(solutions) < len(node.dual.solutions)):
                polish(run, self._evaluator, solutions, self.name)


def accept(
    run: Run,
    evaluator: Evaluator,
    solutions: list[Vector],
    source: str,
    up_to: Effort = Effort.SHALLOW,
) -> None:
    """A MILP solver's plan. Its indicators can lie, and its recourse need not be the best."""
    point = evaluator.snap(run.problem.point_of(solutions), run.problem.first_stage.box)
    candidate = evaluator.evaluate(point, source, run.incumbent.value + 1e-7, up_to)
    if evaluator.tipped is not None or candidate.bound == math.inf or not evaluator.lps_suffice:
        polish(run, evaluator, solutions, source, up_to)


def polish(
    run: Run,
    evaluator: Evaluator,
    solutions: list[Vector],
    source: str,
    up_to: Effort = Effort.SHALLOW,
) -> bool:
    """Returns whether a feasible plan came of it.

    The solutions need not agree on the first stage, nor be feasible together, nor meet the cap.
    """
    found = None if run.problem.first_stage.integer.all() else _polished(run, solutions)
    candidate = found and evaluator.evaluate(found[0], source, run.incumbent.value, up_to)
    evaluator.tipped = None
    return candidate is not None and candidate.bound < math.inf


def _polished(run: Run, solutions: list[Vector]) -> tuple[Vector, float] | None:
    """The first stage, and its mean with that recourse."""
    problem, first_stage = run.problem, run.problem.first_stage
    pairs = list(zip(problem.scenarios, solutions, strict=True))
    if problem.entries > _MOST_ENTRIES:
        return None
    points = np.array([problem.paths.padded(x[s.shared]) for s, x in pairs])
    agreed = first_stage.program.rounded(problem.average(points))
    held = _held_for_the_cap(run, np.array([s.cost(x) for s, x in pairs]))
    span = _held_under_levels(run, solutions)
    # First try to keep every threshold within reach, then only those that are kept already.
    for generous in (True, False):
        parts = [
            (
                replace(s.without_names(), risks=()),
                _restricted(s, x, agreed[slots], generous, hold),
                slots,
            )
            for (s, x), slots, hold in zip(pairs, problem.slots, held, strict=True)
        ]
        found = problem.comm.on_root(parts, lambda all_: _solve(all_, run, span))
        if found is not None:
            return first_stage.box.clip(first_stage.program.rounded(found[0])), found[1]
        near = any(
            r.plan_threshold < s.level(r, x) <= r.repair_limit for s, x in pairs for r in s.risks
        )
        if not problem.comm.any(near):
            break
    return None


def _held_under_levels(run: Run, solutions: list[Vector]) -> Box | None:
    """For the value at risk: the scenarios under it stay so, and the others go free."""
    indicators = run.objective.indicators
    if not indicators.moving:
        return None
    costs = run.objective.costs_of(solutions)
    is_free = costs > indicators.best_levels(costs)[1:].max()
    return Box(np.full(len(costs), -math.inf), np.where(is_free, math.inf, -math.inf))


def _held_for_the_cap(run: Run, costs: Vector) -> list[bool]:
    """All scenarios but those furthest past their threshold, as many as the cap lets go."""
    problem = run.problem
    if run.objective.cap is None:
        return [False] * len(costs)
    mine = [
        (s.risks[0].threshold - cost, s.probability)
        for s, cost in zip(problem.scenarios, costs, strict=True)
    ]
    room, probabilities = np.array(problem.comm.concatenate(mine)).T
    order = np.argsort(room, kind="stable")
    held = np.empty(len(order), dtype=bool)
    held[order] = probabilities[order].cumsum() > run.objective.most_chance
    return held[problem.own].tolist()


def _restricted(
    scenario: Scenario, solution: Vector, agreed: Vector, generous: bool, hold: bool
) -> Program:
    program, values = scenario.program, solution.copy()
    values[scenario.shared] = agreed
    program = replace(
        program.relaxed(),
        lower=np.where(program.integer, values, program.lower),
        upper=np.where(program.integer, values, program.upper),
    )
    rows, ends = [], []
    for risk in scenario.risks:
        level = scenario.level(risk, solution)
        is_held = risk.weight > 0 and level <= (risk.repair_limit if generous else risk.limit)
        if is_held or (risk.capped and hold):
            coefficients, offset = scenario.expression(risk)
            rows.append(coefficients)
            ends.append(
                (
                    risk.plan_threshold
                    if generous or level > risk.limit
                    else max(risk.plan_threshold, level)
                )
                - offset
            )
    return program.with_rows(np.array(rows), -np.inf, ends) if rows else program


def _solve(
    parts: list[tuple[Scenario, Program, np.ndarray]], run: Run, span: Box | None
) -> tuple[Vector, float] | None:
    objective, programs = run.objective, [part[1] for part in parts]
    is_tied = not objective.is_the_cost or objective.prices.any()
    if is_tied:
        weight = run.problem.mean_weight
        programs = [replace(p, cost=weight * p.cost, offset=weight * p.offset) for p in programs]
    form = ExtensiveForm([part[0] for part in parts], programs)
    form.tie(span=span)
    values = Highs().load(form.program).solve().values
    if values is None:
        return None
    point = np.zeros(run.problem.first_stage.size)
    for (scenario, _, slots), solution in zip(parts, form.split(values), strict=True):
        point[slots] = solution[scenario.shared]
    value = float(form.program.cost @ values) + form.program.offset
    return point, value / objective.weight if is_tied else value
