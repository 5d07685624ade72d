"""From the user's scenarios to ones that a solver's tolerances suit, with the same optimum.

All ranks call each function that takes a `Problem` together.
"""

from dataclasses import replace

import numpy as np

from ..problem import Problem, Scenarios, Vector, assemble
from ..problem.program import HUGE, LARGE, STEEP
from ..tolerances import INTEGRALITY
from .precision import imprecise_entries
from .scaling import scaled
from .tightening import cost_caps, has_steep_entries, tightened, with_ms_of_at_most


def condition(given: Problem, keeps_every_plan: bool = False) -> Problem:
    """A model in ordinary units stays as it is.

    Without `keeps_every_plan`, first stages that another one beats in every scenario may go.
    """
    scenarios, units = scaled(given)
    return _with(replace(given, units=units), tightened(given, scenarios, keeps_every_plan))


def has_large_ms(problem: Problem) -> bool:
    return has_steep_entries(problem.comm, problem.scenarios, LARGE)


def integrality_tolerances(problem: Problem) -> Vector | float:
    """How far from whole each shared variable may be. In ``x <= 1e8 * z``, 1e-7 is not 0."""
    if not has_steep_entries(problem.comm, problem.scenarios, STEEP):
        return INTEGRALITY
    big_ms = np.ones(problem.paths.slots.shape)
    for row, scenario in zip(big_ms, problem.scenarios, strict=True):
        program, own = scenario.program, np.ones(scenario.program.width)
        ratios = abs(program.matrix.data) / program.least_entries()
        np.maximum.at(own, program.matrix.indices, ratios * program.steep_entries())
        own[[switch.column for switch in scenario.switches]] = 1.0  # indicators look after these
        row[: len(scenario.shared)] = own[scenario.shared]
    return INTEGRALITY / problem.highest(big_ms)


def clamped(problem: Problem, most: float) -> Problem:
    """A restriction: no M is more than so many times the smallest coefficient of its row."""
    return _with(problem, with_ms_of_at_most(problem.scenarios, most))


def narrowed(problem: Problem, value: float) -> Problem:
    """It keeps an optimum, if that is worth no more than the value."""
    return _with(problem, tightened(problem, problem.scenarios, False, cost_caps(problem, value)))


def _with(problem: Problem, scenarios: Scenarios) -> Problem:
    comm, given = problem.comm, problem.given
    if comm.any(scenarios is not problem.scenarios):
        problem = replace(assemble(scenarios, comm), original=given, units=problem.units)
    return replace(
        problem,
        imprecise=comm.concatenate(imprecise_entries(given, scenarios)),
        has_huge_ms=has_steep_entries(comm, scenarios, HUGE),
    )
