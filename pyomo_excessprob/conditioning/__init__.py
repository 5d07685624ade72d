"""From the user's scenarios to ones that a solver's tolerances suit, with the same optimum.

All ranks call each function that takes a `Problem` together.
"""

from dataclasses import replace

from ..problem import Problem, Scenario, assemble
from ..problem.program import HUGE, LARGE
from .doubts import find_doubts
from .reach import needed_bounds
from .scaling import scale_alone, scaled
from .tightening import cost_caps, has_steep_entries, tightened, with_ms_of_at_most

__all__ = ["clamped", "condition", "has_large_ms", "narrowed", "needed_bounds", "scale_alone"]


def condition(given: Problem, keeps_every_plan: bool = False) -> Problem:
    """A model in ordinary units stays as it is.

    Without `keeps_every_plan`, first stages that another one beats in every scenario may go.
    """
    scenarios, units = scaled(given)
    return _with(replace(given, units=units), tightened(given, scenarios, keeps_every_plan))


def has_large_ms(problem: Problem) -> bool:
    return has_steep_entries(problem.comm, problem.scenarios, LARGE)


def clamped(problem: Problem, most: float) -> Problem:
    """A restriction: no M is more than so many times the smallest coefficient of its row."""
    return _with(problem, with_ms_of_at_most(problem.scenarios, most))


def narrowed(problem: Problem, value: float) -> Problem:
    """It keeps an optimum, if that is worth no more than the value."""
    return _with(problem, tightened(problem, problem.scenarios, False, cost_caps(problem, value)))


def _with(problem: Problem, scenarios: list[Scenario]) -> Problem:
    comm, given = problem.comm, problem.given
    if comm.any(scenarios is not problem.scenarios):
        problem = replace(assemble(scenarios, comm), original=given, units=problem.units)
    return replace(
        problem,
        doubts=comm.concatenate(find_doubts(given, scenarios)),
        has_huge_ms=has_steep_entries(comm, scenarios, HUGE),
    )
