"""The extensive form of a run's problem, with the smallest big Ms that spare its optimum."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import parameters
from ...errors import InputError
from ...extensive import ExtensiveForm, has_moving_levels, with_indicators
from ...presolve.big_m import derive_big_m, highest_cost, unbounded_error
from ...problem import Box, Program, Scenario, Vector
from ...recourse import RecourseOracle
from ...result import Status, Stop
from ...risk import Risk
from ...search.evaluation.evaluator import Evaluator
from ...search.evaluation.polishing import accept
from ...search.state.run import Run
from ...solvers import Highs, Outcome, Request, Solver, work
from .killable import solve_in_time

SOURCE = "the extensive form"  # of its bounds, as the history names it


def with_proved_ms(run: Run, solver: Solver) -> list[Program]:
    """Each scenario's term of the objective, with an indicator for each risk that matters."""
    scenarios = run.problem.scenarios
    weighted = [replace(s, risks=tuple(r for r in s.risks if r.matters)) for s in scenarios]
    caps, programs, affordable = None, [], parameters.EF_AFFINE_ENTRIES / len(scenarios)
    hurry = work.meter.done + parameters.EF_WORK_FOR_MS
    for index, scenario in enumerate(weighted):
        is_late = bool(scenario.risks) and work.meter.done > hurry
        big_ms = [math.inf] if caps or is_late else _proved(scenario, largest_affine=affordable)
        if math.inf in big_ms:
            caps = caps or _cost_caps(weighted, solver, run)
            big_ms = [_from_the_cap(risk, caps[index]) for risk in scenario.risks]
            if math.inf in big_ms or work.meter.done < hurry:
                big_ms = _proved(scenario, caps[index], affordable)
        if math.inf in big_ms:
            big_ms = _proved(scenario)
        run.limits.raise_if_ending()
        for k, risk in enumerate(scenario.risks):
            if big_ms[k] == math.inf and risk.given_big_m is None:
                raise unbounded_error(scenario, risk)
            if big_ms[k] == math.inf and risk.given_big_m is not None:
                big_ms[k] = risk.given_big_m
                warnings.warn(
                    f"No big M can be proved for {risk.name}, so the bound holds only if the "
                    "bigM that you gave is large enough. Decomposition needs none.",
                    stacklevel=2,
                )
        programs.append(with_indicators(scenario, big_ms))
    return programs


def joined(run: Run, solver: Solver, programs: list[Program]) -> ExtensiveForm:
    scenarios = run.problem.scenarios
    form = ExtensiveForm(scenarios, programs)
    form.tie(run.objective.cap, _span(run, solver) if has_moving_levels(scenarios[0]) else None)
    return form


def _span(run: Run, solver: Solver) -> Box:
    """Of each scenario's cost, in some optimal plan."""
    scenarios, caps = run.problem.scenarios, None
    lower_bounds, upper_bounds = _lower_bounds(scenarios), np.zeros(len(scenarios))
    if (lower_bounds == math.inf).any():
        raise Stop(Status.INFEASIBLE)
    hurry = work.meter.done + parameters.EF_WORK_FOR_MS
    for index, (scenario, lower_bound) in enumerate(
        zip(scenarios, lower_bounds.tolist(), strict=True)
    ):
        may_derive = lower_bound > -math.inf and work.meter.done < hurry
        upper_bounds[index] = (
            highest_cost(scenario, lower_bound, parameters.EF_AFFINE_ENTRIES / len(scenarios))
            if may_derive
            else math.inf
        )
        if upper_bounds[index] == math.inf:
            caps = caps or _cost_caps(scenarios, solver, run)
            upper_bounds[index] = caps[index]
        if upper_bounds[index] == math.inf and lower_bound > -math.inf:
            upper_bounds[index] = highest_cost(scenario, lower_bound, math.inf)
        run.limits.raise_if_ending()
        if upper_bounds[index] - lower_bounds.min() == math.inf and scenario.probability > 0:
            raise InputError(
                f"No big M can be proved for the value at risk in scenario {scenario.name}. Give "
                "bounds to the variables that have a cost, or solve by decomposition."
            )
    return Box(lower_bounds, upper_bounds)


def _lower_bounds(scenarios: Sequence[Scenario]) -> Vector:
    return np.array([Highs().load(s.program.relaxed()).solve().bound for s in scenarios])


def offer_solution(run: Run, form: ExtensiveForm, values: Vector, source: str) -> None:
    solutions = form.split(values)
    run.incumbent.offer(run.problem.point_of(solutions), solutions, source, is_exact=False)


def _from_the_cap(risk: Risk, cap: float) -> float:
    return max(cap - risk.threshold, 0.0) if risk.on_cost else math.inf


def _proved(
    scenario: Scenario, cap: float = math.inf, largest_affine: float = math.inf
) -> list[float]:
    if not scenario.risks:
        return []
    if cap < math.inf:
        program = scenario.program
        capped = program.with_rows(program.cost[None], -np.inf, cap - program.offset)
        scenario = replace(scenario, program=capped)
    return [big_m.value for big_m in derive_big_m(scenario, largest_affine=largest_affine)]


def _cost_caps(scenarios: Sequence[Scenario], solver: Solver, run: Run) -> list[float]:
    """The most that each scenario can cost in a plan that beats a known one.

    The others cost at least their LP's minimum. Such a cap spares the optimum, if not every plan.
    """
    objective = run.objective
    if objective.cost_share * objective.weight == 0 and not objective.measures:
        return [math.inf] * len(scenarios)
    lower_bounds = _lower_bounds(scenarios)
    if np.isfinite(lower_bounds).all():
        run.history.raise_bound(run.objective.bound(lower_bounds), "the scenarios' LPs")
    if run.incumbent.plan is None:
        neutral = ExtensiveForm(scenarios, [scenario.program for scenario in scenarios])
        found = solve_in_time(solver, neutral.program, Request(rel_gap=0.1), threads=1)
        is_unbounded = found.outcome is Outcome.UNBOUNDED
        if found.outcome is Outcome.INFEASIBLE or (is_unbounded and objective.is_separable):
            raise Stop(Status[found.outcome.name])
        if found.values is not None and not is_unbounded:
            offer_solution(run, neutral, found.values, "risk-neutral")
            if run.incumbent.plan is None:
                accept(
                    Evaluator(run, RecourseOracle(run.problem, solver)),
                    neutral.split(found.values),
                    "risk-neutral",
                )
        if not objective.measures:
            run.history.raise_bound(run.problem.mean_weight * found.bound, "the risk-neutral form")
    return objective.cost_caps(run.incumbent.value, lower_bounds).tolist()
