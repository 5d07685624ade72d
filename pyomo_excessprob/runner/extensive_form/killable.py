"""One solve of a large MILP, which HiGHS may not interrupt for many seconds while it presolves."""

import math
import sys
from contextlib import closing
from dataclasses import replace

from ... import parameters
from ...parallel.child import Child, LostError
from ...problem import Program
from ...solvers import Highs, Outcome, Request, Solution, Solver, governor, work
from .worker import Task

_LOOK = 0.05  # seconds


def solve_in_time(solver: Solver, program: Program, request: Request, threads: int) -> Solution:
    """A large one runs in a process that is killed when a limit says so."""
    solver.require_capacity([program])
    is_large = program.matrix.nnz >= parameters.EF_OWN_PROCESS and program.integer.any()
    if not (is_large and isinstance(solver, Highs) and sys.executable):
        return solver.load(program, threads).solve(request)
    limits, found, billed = governor(), Solution(Outcome.STOPPED), 0.0
    own = replace(request, watch=None, on_solution=None, seed=request.seed + limits.seed)
    solver.counts["MILP"] += 1
    with closing(Child("pyomo_excessprob.runner.extensive_form.worker")) as worker:
        worker.send(
            Task(program, solver.given_options, replace(own, work=limits.work_left()), threads)
        )
        while not limits.stops_the_solve():
            if isinstance(report := worker.receive(_LOOK), LostError):
                return replace(found, outcome=Outcome.FAILED)
            if report is not None:
                work.spend(report.work - billed)
                values = found.values if report.values is None else report.values
                outcome, billed = report.outcome or Outcome.STOPPED, report.work
                found = Solution(outcome, max(found.bound, report.bound), values)
                if report.outcome is not None:
                    break
                if report.values is not None and request.on_solution:
                    request.on_solution(report.values)
            if request.watch and request.watch(found.bound, math.inf):
                break
    return found
