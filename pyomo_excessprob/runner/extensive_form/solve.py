"""The extensive form in the MILP solver, in place of the search."""

import math
import threading
from contextlib import suppress
from dataclasses import replace

from ...extensive import ExtensiveForm
from ...problem import Vector
from ...recourse import RecourseOracle
from ...result import Status, Stop
from ...search.evaluation.candidate import Effort
from ...search.evaluation.evaluator import Evaluator
from ...search.evaluation.polishing import accept
from ...search.state.run import Run
from ...solvers import CostScale, Outcome, Request, Solution, Solver, work
from .big_ms import SOURCE, joined, offer_solution, with_proved_ms
from .killable import solve_in_time

_SOURCE = "MILP solver"
_LOOK = 0.1  # work between two looks at its plans, and seconds between the log's and checkpoint's


def solve_extensive_form(run: Run, oracle: RecourseOracle) -> Status | None:
    """For a single process. None if the solver's answer does not stand up to our checks."""
    history, solver = run.history, oracle.solver
    try:
        form = joined(run, solver, with_proved_ms(run, solver))
        if not CostScale(form.program).gives_bounds:
            return None
        run.note(f"Extensive form: {form.program.width:,} variables, {form.program.height:,} rows")
        found = _solve(run, solver, form)
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            is_refuted = found.outcome is Outcome.INFEASIBLE and run.incumbent.plan is not None
            return None if is_refuted else Status[found.outcome.name]
        if found.values is not None:
            offer_solution(run, form, found.values, _SOURCE)
        history.raise_bound(found.bound, SOURCE)
        if found.values is not None:
            with suppress(Stop), run.limits.overtime():
                accept(Evaluator(run, oracle), form.split(found.values), _SOURCE, Effort.MILP)
        if history.is_closed:
            return Status.OPTIMAL
        run.limits.check()
    except Stop as stop:
        return stop.status
    if found.outcome is Outcome.FAILED or SOURCE in history.refuted:
        return None
    if found.values is None:
        return Status.STALLED
    claimed = float(form.program.cost @ found.values) + form.program.offset
    return None if claimed - found.bound <= run.incumbent.tolerance_at(claimed) else Status.STALLED


def _solve(run: Run, solver: Solver, form: ExtensiveForm) -> Solution:
    """Its plans and bounds reach the run as they come, and so the log and the checkpoint."""
    options, plan, thread = run.options, run.incumbent.plan, threading.get_ident()
    news: list[Vector] = []
    next_look = next_check = 0.0

    def watch(bound: float, best: float) -> bool:
        nonlocal next_look, next_check
        if threading.get_ident() != thread:
            return False
        if work.meter.done >= next_look:
            before = run.limits.agree()
            if taken := len(news):
                offer_solution(run, form, news[taken - 1], _SOURCE)
                del news[:taken]
            if bound < math.inf:
                run.history.raise_bound(bound, SOURCE)
            next_look = before + max(_LOOK, 20 * (work.meter.done - before))
        if run.limits.seconds >= next_check:
            with suppress(Stop):
                run.limits.check()
            next_check = run.limits.seconds + _LOOK
        return False

    # A little of the gap is kept back for moving the plan off a threshold's edge.
    request = Request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
    request = replace(request, watch=watch, on_solution=news.append)
    if plan is not None:
        pairs = zip(run.problem.scenarios, plan.solutions, strict=True)
        start = form.join([s.with_excesses(x) for s, x in pairs])
        request = replace(request, start=start if form.program.admits(start) else None)
    return solve_in_time(solver, form.program, request, threads=options.cores or 0)
