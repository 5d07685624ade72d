"""One solve of a large MILP, which HiGHS may not interrupt for many seconds while it presolves."""

import math
import queue
import time
from contextlib import suppress
from dataclasses import replace

from ...problem import Program
from ...search.race import process
from ...search.race.worker import PlainTask
from ...solvers import Highs, Outcome, Request, Solution, Solver, governor

_LARGE = 50_000  # nonzeros
_LOOK = 0.05  # seconds


def solve_in_time(solver: Solver, program: Program, request: Request, threads: int) -> Solution:
    """A large one runs in a process that is killed when a limit says so."""
    solver.require_capacity([program])
    is_large = program.matrix.nnz >= _LARGE and program.integer.any()
    if not (is_large and isinstance(solver, Highs) and process.IS_SUPPORTED):
        return solver.load(program, threads).solve(request)
    worker, limits, found = process.Worker(), governor(), Solution(Outcome.STOPPED)
    deadline = time.monotonic() + min(request.seconds, limits.seconds_left())
    plain = replace(request, watch=None, on_solution=None)
    worker.send(PlainTask(program, "highs", solver.given_options, plain, threads))
    solver.counts["MILP"] += 1
    try:
        while time.monotonic() < deadline and not limits.stops_the_solve():
            with suppress(queue.Empty):
                report = worker.reports.get(timeout=_LOOK)
                values = found.values if report.plan is None else report.plan[0]
                if report.is_last:
                    return Solution(report.outcome, max(found.bound, report.bound), values)
                found = Solution(Outcome.STOPPED, max(found.bound, report.bound), values)
                if report.plan is not None and request.on_solution:
                    request.on_solution(report.plan[0])
            if request.watch and request.watch(found.bound, math.inf):
                break
        return found
    finally:
        worker.end()
