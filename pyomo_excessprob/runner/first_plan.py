"""Smaller Ms for the user's own rows, from the value of a first plan."""

from dataclasses import replace

from .. import parameters
from ..options import Options
from ..presolve import clamped, has_large_ms, narrowed
from ..presolve.switches import needs_switches
from ..problem import Problem
from ..recourse import RecourseOracle
from ..result import Status
from ..search.search import Search
from ..search.state.incumbent import Plan
from ..search.state.run import Run
from ..solvers import Solver


def narrow(
    problem: Problem, options: Options, started: float, solver: Solver
) -> tuple[Problem, Plan | None]:
    """All ranks call this together. Returns a problem with the same optimum, and a plan of it.

    No plan that beats a known one can spend without end, which bounds all that has a price.
    The known one comes from the model with small Ms, whose plans are plans of the real one.
    """
    has_no_mean = problem.mean_weight == 0 and not problem.scenarios[0].measures
    if has_no_mean or not has_large_ms(problem) or needs_switches(problem):
        return problem, None
    for most in parameters.TRIAL_MS:
        status, plan = _first_plan(clamped(problem, most), options, started, solver)
        if plan is not None:
            return narrowed(problem, plan.value), plan
        if status is not Status.INFEASIBLE:
            break
    return problem, None


def _first_plan(
    problem: Problem, options: Options, started: float, solver: Solver
) -> tuple[Status, Plan | None]:
    run = Run(problem, replace(options, rel_gap=0.5, node_limit=None), started)

    run.limits.allow_only(parameters.TRIAL_WORK)
    run.incumbent.on_change = lambda _: run.limits.allow_only(parameters.TRIAL_WORK_AFTER_A_PLAN)
    return Search(run, RecourseOracle(problem, solver)).solve(), run.incumbent.plan
