"""The last step under switches: from the edge of a limit's tolerance, back to its threshold."""

from dataclasses import replace

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm
from ...problem import Program, Scenario, Vector
from ...solvers import Highs
from ..state.run import Run


def keep_to_the_thresholds(run: Run) -> None:
    """A bound must allow the tolerance, so plans use it up, and order 8.999999 for 9."""
    problem, plan = run.problem, run.incumbent.plan
    if (
        plan is None
        or not problem.scenarios[0].switches
        or problem.entries > parameters.MOST_GATHERED_ENTRIES
    ):
        return
    pairs = list(zip(problem.scenarios, plan.solutions, strict=True))
    levels = ((each.risk, s.level(each.risk, x)) for s, x in pairs for each in s.switches)
    if not problem.comm.any(
        any(risk.plan_threshold < level <= risk.limit for risk, level in levels)
    ):
        return
    parts = [(s.without_names(), _near(s, x)) for s, x in pairs]
    if (solutions := problem.comm.on_root(parts, _solve)) is not None:
        own = solutions[problem.own]
        run.incumbent.prefer(problem.point_of(own), own, run.history.bound)


def _near(scenario: Scenario, solution: Vector) -> Program:
    """The same integers, all else close by, and each limit that is met held to its threshold."""
    program = scenario.program
    radius = (1e-3 + 1e-6 * abs(solution)) * ~program.integer
    lower, upper = (
        (solution - radius).clip(program.lower),
        (solution + radius).clip(max=program.upper),
    )
    near = replace(program.relaxed(), lower=lower, upper=upper)
    for risk in (*(r for r in scenario.risks if r.matters), *(s.risk for s in scenario.switches)):
        if scenario.level(risk, solution) <= risk.limit:
            coefficients, offset = scenario.expression(risk)
            near = near.with_rows(coefficients[None], -float("inf"), risk.plan_threshold - offset)
    return near


def _solve(parts: list[tuple[Scenario, Program]]) -> list[Vector] | None:
    scenarios, programs = (list(each) for each in zip(*parts, strict=True))
    form = ExtensiveForm(scenarios, programs)
    if (values := Highs().load(form.program).solve().values) is None:
        return None
    # A scenario of little or no probability still gets its cheapest recourse.
    alike = ExtensiveForm([replace(s, probability=1.0) for s in scenarios], programs).program
    is_shared = np.zeros(alike.width, dtype=bool)
    for scenario, columns in zip(scenarios, form.columns, strict=True):
        is_shared[columns[scenario.shared]] = True
    if (rest := Highs().load(alike.with_fixed(is_shared, values)).solve().values) is not None:
        values[~is_shared] = rest
    return form.split(values)
