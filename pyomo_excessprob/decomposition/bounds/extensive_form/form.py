"""The extensive form of a run's problem, with the smallest big Ms that spare its optimum."""

import math
import warnings
from dataclasses import replace

import numpy as np

from ....extensive import ExtensiveForm, derive_big_m, unbounded_error, with_indicators
from ....problem import Program, Scenario, Vector
from ....result import Status, Stop
from ....risk import Risk
from ....solvers import Highs, Outcome, Request, Solver
from ...heuristics.polishing import accept
from ...run import Run
from ...scenarios.evaluation import Evaluator
from .killable import solve_in_time

_AFFINE = 4000  # coefficients in all scenarios' affine rules, while other proofs are left to try
_SHARE = 0.2  # of the time left, for Ms that take LPs


def with_proved_ms(run: Run, solver: Solver) -> list[Program]:
    """Each scenario's term of the objective, with an indicator for each risk that matters."""
    scenarios = run.problem.scenarios
    weighted = [replace(s, risks=tuple(r for r in s.risks if r.matters)) for s in scenarios]
    caps, programs, affordable = None, [], _AFFINE / len(scenarios)
    hurry = run.limits.seconds + _SHARE * run.limits.seconds_left()
    for index, scenario in enumerate(weighted):
        is_late = bool(scenario.risks) and run.limits.seconds > hurry
        big_ms = [math.inf] if caps or is_late else _proved(scenario, largest_affine=affordable)
        if math.inf in big_ms:
            caps = caps or _cost_caps(weighted, solver, run)
            big_ms = [_from_the_cap(risk, caps[index]) for risk in scenario.risks]
            if math.inf in big_ms or run.limits.seconds < hurry:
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


def joined(run: Run, programs: list[Program]) -> ExtensiveForm:
    scenarios = run.problem.scenarios
    form = ExtensiveForm(scenarios, programs)
    if run.objective.cap is not None:
        form.cap_first_indicators([s.probability for s in scenarios], run.objective.most_chance)
    return form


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


def _cost_caps(scenarios: list[Scenario], solver: Solver, run: Run) -> list[float]:
    """The most that each scenario can cost in a plan that beats a known one.

    The others cost at least their LP's minimum. Such a cap spares the optimum, if not every plan.
    """
    mean_weight = scenarios[0].mean_weight
    if mean_weight == 0:
        return [math.inf] * len(scenarios)
    floors = np.array([Highs().load(s.program.relaxed()).solve().bound for s in scenarios])
    if np.isfinite(floors).all():
        run.history.raise_bound(run.objective.bound(floors))
    if run.incumbent.plan is None:
        neutral = ExtensiveForm(scenarios, [scenario.program for scenario in scenarios])
        found = solve_in_time(solver, neutral.program, Request(rel_gap=0.1), threads=1)
        is_unbounded = found.outcome is Outcome.UNBOUNDED
        if found.outcome is Outcome.INFEASIBLE or (is_unbounded and run.objective.cap is None):
            raise Stop(Status[found.outcome.name])
        if found.values is not None and not is_unbounded:
            offer_solution(run, neutral, found.values, "risk-neutral")
            if run.incumbent.plan is None:
                accept(run, Evaluator(run, solver), neutral.split(found.values), "risk-neutral")
        run.history.raise_bound(mean_weight * found.bound)
    best = run.incumbent.value
    if best == math.inf or not np.isfinite(floors).all():
        return [math.inf] * len(scenarios)
    spare = best / mean_weight - sum(
        s.probability * f for s, f in zip(scenarios, floors, strict=True)
    )
    spare += 1e-6 * (1 + abs(best / mean_weight))
    ends = zip(scenarios, floors.tolist(), strict=True)
    return [f + spare / s.probability if s.probability > 0 else math.inf for s, f in ends]
