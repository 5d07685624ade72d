"""The last step under switches: from the edge of a limit's tolerance, back to its threshold."""

from dataclasses import replace

from ...extensive import ExtensiveForm
from ...problem import Program, Scenario, Vector
from ...solvers import Highs
from ..run import Run

_MOST_ENTRIES = 2_000_000


def keep_to_the_thresholds(run: Run) -> None:
    """A bound must allow the tolerance, so plans use it up, and order 8.999999 for 9."""
    problem, plan = run.problem, run.incumbent.plan
    if plan is None or not problem.scenarios[0].switches or problem.entries > _MOST_ENTRIES:
        return
    pairs = list(zip(problem.scenarios, plan.solutions, strict=True))
    levels = ((each.risk, s.level(each.risk, x)) for s, x in pairs for each in s.switches)
    if not problem.comm.any(any(risk.aim < level <= risk.limit for risk, level in levels)):
        return
    parts = [(s.without_names(), _near(s, x)) for s, x in pairs]
    if (solutions := problem.comm.on_root(parts, _solve)) is not None:
        own = solutions[problem.own]
        run.incumbent.prefer(problem.point_of(own), own, run.history.bound)


def _near(scenario: Scenario, solution: Vector) -> Program:
    """The same integers, all else close by, and each limit that is kept held to its threshold."""
    program = scenario.program
    reach = (1e-3 + 1e-6 * abs(solution)) * ~program.integer
    lower, upper = (
        (solution - reach).clip(program.lower),
        (solution + reach).clip(max=program.upper),
    )
    near = replace(program.relaxed(), lower=lower, upper=upper)
    for risk in (*(r for r in scenario.risks if r.matters), *(s.risk for s in scenario.switches)):
        if scenario.level(risk, solution) <= risk.limit:
            coefficients, offset = scenario.expression(risk)
            near = near.with_rows(coefficients[None], -float("inf"), risk.aim - offset)
    return near


def _solve(parts: list[tuple[Scenario, Program]]) -> list[Vector] | None:
    form = ExtensiveForm([scenario for scenario, _ in parts], [program for _, program in parts])
    values = Highs().load(form.program).solve().values
    return None if values is None else form.split(values)
