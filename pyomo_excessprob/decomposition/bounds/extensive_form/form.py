"""The extensive form of a run's problem, with the smallest big Ms that spare its optimum."""

import math
import warnings
from dataclasses import replace

import numpy as np

from ....extensive import ExtensiveForm, derive_big_m, unbounded_error, with_indicators
from ....problem import Scenario, Vector
from ....result import Status, Stop
from ....solvers import Highs, Outcome, Solver
from ...run import Run

_AFFINE = 4000  # coefficients in all scenarios' affine rules, while other proofs are left to try


def build_form(run: Run, solver: Solver) -> ExtensiveForm:
    scenarios = run.problem.scenarios
    weighted = [replace(s, risks=tuple(r for r in s.risks if r.matters)) for s in scenarios]
    caps, programs, affordable = None, [], _AFFINE / len(scenarios)
    for index, scenario in enumerate(weighted):
        run.limits.raise_if_ending()
        big_ms = [math.inf] if caps is not None else _proved(scenario, largest_affine=affordable)
        if math.inf in big_ms:
            caps = caps or _cost_caps(weighted, solver, run)
            big_ms = _proved(scenario, caps[index], affordable)
        if math.inf in big_ms:
            big_ms = _proved(scenario)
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
    form = ExtensiveForm(scenarios, programs)
    if run.objective.cap is not None:
        form.cap_first_indicators([s.probability for s in scenarios], run.objective.most_chance)
    return form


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
    mean_weight, best = scenarios[0].mean_weight, math.inf
    if mean_weight > 0 and run.objective.cap is None:
        neutral = ExtensiveForm(scenarios, [scenario.program for scenario in scenarios])
        found = solver.load(neutral.program).solve(run.limits.request(rel_gap=0.1))
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            raise Stop(Status[found.outcome.name])
        if found.values is not None:
            pairs = zip(scenarios, neutral.split(found.values), strict=True)
            best = sum(s.probability * _value_at_most(s, solution) for s, solution in pairs)
    floors = np.array([Highs().load(s.program.relaxed()).solve().bound for s in scenarios])
    if mean_weight == 0 or best == math.inf or not np.isfinite(floors).all():
        return [math.inf] * len(scenarios)
    spare = best / mean_weight - sum(
        s.probability * f for s, f in zip(scenarios, floors, strict=True)
    )
    spare += 1e-6 * (1 + abs(best / mean_weight))
    ends = zip(scenarios, floors.tolist(), strict=True)
    return [f + spare / s.probability if s.probability > 0 else math.inf for s, f in ends]


def _value_at_most(scenario: Scenario, solution: Vector) -> float:
    """A level near its threshold may be below it only by the solver's tolerance."""
    near = (r for r in scenario.risks if scenario.level(r, solution) > 2 * r.aim - r.reach)
    return scenario.mean_weight * scenario.cost(solution) + sum(risk.weight for risk in near)
