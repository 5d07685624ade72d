"""The extensive form in the MILP solver, in place of the search."""

import math
from dataclasses import replace

from ....result import Status, Stop
from ....solvers import Outcome, Solver
from ...heuristics.polishing import accept
from ...run import Run
from ...scenarios.evaluation import Evaluator, Rung
from .form import build_form


def solve_extensive_form(run: Run, solver: Solver) -> Status:
    """For a single process."""
    history, limits, options = run.history, run.limits, run.options
    try:
        form = build_form(run, solver)
        program = form.program
        run.note(f"Extensive form: {program.width:,} variables, {program.height:,} rows")

        def watch(bound: float, best: float) -> bool:
            history.raise_bound(bound)
            # The solver's incumbent is shown but not recorded: it has not been evaluated.
            shown = best if math.isfinite(best) else None
            history.observer.update(replace(history.entry(), objective=shown))
            return limits.is_ending()

        # A little of the gap is kept back for moving the plan off a threshold's edge.
        request = limits.request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
        found = solver.load(program, threads=0).solve(replace(request, watch=watch))
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return Status[found.outcome.name]
        history.raise_bound(found.bound)
        if found.values is not None:
            limits.must_finish = True
            accept(run, Evaluator(run, solver), form.split(found.values), "MILP solver", Rung.MILP)
            limits.must_finish = False
        if history.is_closed:
            return Status.OPTIMAL
        if found.outcome is not Outcome.OPTIMAL:
            limits.check()
    except Stop as stop:
        return stop.status
    return Status.STALLED
