"""Every scenario's best recourse for one plan of a two-stage problem."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..io.log import Progress
from ..problem import Indices, Mask, Ragged, Scenario, Vector
from ..recourse import bulk
from ..recourse.sweep import sweep
from ..search.evaluation.subproblem import Subproblem
from ..search.state.run import Run
from ..solvers import Request, Solver
from ..tolerances import FEASIBILITY, NO_BOUND


@dataclass
class Recourses:
    """Of this rank's scenarios."""

    solutions: Ragged  # NaN where there is none
    are_solved: Mask
    is_unbounded: bool = False
    failures: list[int] = field(default_factory=list)  # on which the solver failed


def recourses_for(run: Run, solver: Solver, point: Vector) -> Recourses:
    """All ranks call this together."""
    scenarios = run.problem.scenarios
    solutions, costs = _in_bulk(run, solver, point)
    progress = Progress(run.problem.count, run.options.verbose and run.problem.comm.rank == 0)
    found = Recourses(solutions, np.isfinite(costs))
    solutions.values[np.repeat(~found.are_solved, np.diff(solutions.starts))] = np.nan

    def solve(index: int) -> bool:
        scenario = scenarios[index]
        progress.tell(index * run.problem.count // len(scenarios))
        if not (is_within_bounds(scenario, point) and _meets_its_own_rows(scenario, point)):
            return True
        answer = Subproblem.alone(scenario, solver).recourse(point, NO_BOUND, Request())
        solution = answer.solution
        if solution is not None:
            solution = run.plan_check.admit_one(index, point, solution)
        if solution is not None:
            solutions[index][:], found.are_solved[index] = solution, True
        elif answer.bound < math.inf:
            found.failures.append(index)
        found.is_unbounded |= answer.unbounded
        return True

    sweep(run.problem.comm, np.flatnonzero(np.isnan(costs)).tolist(), solve)
    return found


def _in_bulk(run: Run, solver: Solver, point: Vector) -> tuple[Ragged, Vector]:
    """Also the costs of the recourse: infinite if there is none, and NaN if that is still open."""
    problem, scenarios = run.problem, run.problem.scenarios
    values, costs = np.zeros(scenarios.column_starts[-1]), np.full(len(scenarios), np.nan)
    # Of recourses that cost the same, bulk picks one by the other scenarios. An unpriced
    # expression could tell them apart, and its excesses would then be no independent trials.
    sees_ties = any((~term.on_cost & (term.weight == 0)).any() for term in scenarios.risks)
    is_delicate = sees_ties or problem.has_huge_ms or problem.imprecise
    families = [] if is_delicate else list(bulk.families(scenarios))

    def solve(place: int) -> bool:
        family = families[place]
        solutions, costs[family.members] = bulk.cheapest(family, point, solver.counts, solver)
        columns: Indices = scenarios.column_starts[family.members, None]
        values[columns + np.arange(solutions.shape[1])] = np.nan_to_num(solutions)
        return True

    sweep(problem.comm, range(len(families)), solve)
    checked, doubtful = run.plan_check.screen(point, scenarios.split(values))
    is_open = np.isin(np.arange(len(costs)), doubtful)
    for term in scenarios.risks:  # a dearer recourse may avoid the weight
        is_open |= ~term.on_cost & term.exceeded_by(checked)
    return checked, np.where(is_open & (costs < np.inf), np.nan, costs)


def is_within_bounds(scenario: Scenario, point: Vector) -> bool:
    columns, program = scenario.path[0].columns, scenario.program
    slack = FEASIBILITY + 1e-10 * abs(point)
    return not (
        (point < program.lower[columns] - slack) | (point > program.upper[columns] + slack)
    ).any()


def _meets_its_own_rows(scenario: Scenario, point: Vector) -> bool:
    """Those that no recourse can mend."""
    program, values = scenario.program, np.zeros(scenario.program.width)
    values[scenario.shared] = point
    return bool(program.rows_touching(scenario.is_recourse)[program.missed_rows(values)].all())
