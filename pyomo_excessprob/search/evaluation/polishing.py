"""A better first stage for the same integer recourse, clear of the thresholds' edge."""

import math
from dataclasses import replace

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm
from ...problem import Box, Program, Scenario, Solutions, Vector
from ...solvers import Highs, work
from .candidate import Effort
from .evaluator import Evaluator


def accept(
    evaluator: Evaluator,
    solutions: Solutions,
    source: str,
    up_to: Effort = Effort.SHALLOW,
) -> None:
    """A MILP solver's plan. Its indicators can lie, and its recourse need not be the best."""
    point = evaluator.snap(evaluator.problem.point_of(solutions), evaluator.problem.first_stage.box)
    candidate = evaluator.evaluate(point, source, evaluator.incumbent.value + 1e-7, up_to)
    if evaluator.tipped is not None or candidate.bound == math.inf or not evaluator.lps_suffice:
        polish(evaluator, solutions, source, up_to)


def polish(
    evaluator: Evaluator,
    solutions: Solutions,
    source: str,
    up_to: Effort = Effort.SHALLOW,
) -> bool:
    """Returns whether a feasible plan came of it.

    The solutions need not agree on the first stage, nor be feasible together, nor meet the cap.
    """
    found = None if evaluator.problem.first_stage.integer.all() else polished(evaluator, solutions)
    candidate = found and evaluator.evaluate(found[0], source, evaluator.incumbent.value, up_to)
    evaluator.tipped = None
    return candidate is not None and candidate.bound < math.inf


def polished(evaluator: Evaluator, solutions: Solutions) -> tuple[Vector, float] | None:
    """The first stage, and the master's objective there with that recourse."""
    problem, first_stage = evaluator.problem, evaluator.problem.first_stage
    pairs = list(zip(problem.scenarios, solutions, strict=True))
    if problem.entries > parameters.MOST_GATHERED_ENTRIES:
        return None
    work.spend_on_scenarios(100 * len(pairs))
    points = np.array([problem.paths.padded(x[s.shared]) for s, x in pairs])
    agreed = first_stage.program.rounded(problem.average(points))
    held = _held_for_the_cap(evaluator, np.array([s.cost(x) for s, x in pairs]))
    span = _held_under_levels(evaluator, solutions)
    # First try to meet every threshold that is near, then only those that are met already.
    for generous in (True, False):
        parts = [
            (
                replace(s.without_names(), risks=()),
                _restricted(s, x, agreed[slots], generous, hold),
                slots,
            )
            for (s, x), slots, hold in zip(pairs, problem.slots, held, strict=True)
        ]
        found = problem.comm.on_root(parts, lambda all_: _solve(all_, evaluator, span))
        if found is not None:
            return first_stage.box.clip(first_stage.program.rounded(found[0])), found[1]
        near = any(
            r.plan_threshold < s.level(r, x) <= r.repair_limit for s, x in pairs for r in s.risks
        )
        if not problem.comm.any(near):
            break
    return None


def _held_under_levels(evaluator: Evaluator, solutions: Solutions) -> Box | None:
    """For the value at risk: the scenarios under it stay so, and the others go free."""
    indicators = evaluator.objective.indicators
    if not indicators.moving:
        return None
    costs = evaluator.objective.costs_of(solutions)
    is_free = costs > indicators.best_levels(costs)[1:].max()
    return Box(np.full(len(costs), -math.inf), np.where(is_free, math.inf, -math.inf))


def _held_for_the_cap(evaluator: Evaluator, costs: Vector) -> list[bool]:
    """All scenarios but those furthest past their threshold, as many as the cap lets go."""
    problem = evaluator.problem
    if evaluator.objective.cap is None:
        return [False] * len(costs)
    mine = [
        (s.risks[0].threshold - cost, s.probability)
        for s, cost in zip(problem.scenarios, costs, strict=True)
    ]
    room, probabilities = np.array(problem.comm.concatenate(mine)).T
    order = np.argsort(room, kind="stable")
    held = np.empty(len(order), dtype=bool)
    held[order] = probabilities[order].cumsum() > evaluator.objective.most_chance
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
    parts: list[tuple[Scenario, Program, np.ndarray]], evaluator: Evaluator, span: Box | None
) -> tuple[Vector, float] | None:
    objective, programs = evaluator.objective, [part[1] for part in parts]
    is_tied = not objective.is_the_cost or objective.prices.any()
    if is_tied:
        weight = evaluator.problem.mean_weight
        programs = [replace(p, cost=weight * p.cost, offset=weight * p.offset) for p in programs]
    form = ExtensiveForm([part[0] for part in parts], programs)
    form.tie(span=span)
    values = Highs().load(form.program).solve().values
    if values is None:
        return None
    point = np.zeros(evaluator.problem.first_stage.size)
    for (scenario, _, slots), solution in zip(parts, form.split(values), strict=True):
        point[slots] = solution[scenario.shared]
    value = float(form.program.cost @ values) + form.program.offset
    return point, value / objective.weight if is_tied else value
