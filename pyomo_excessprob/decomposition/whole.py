"""The extensive form in the MILP solver: on request, or when the problem is small."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from ..problem import Vector
from ..result import Status
from ..solvers import Highs, LicenceError, Outcome, Request, Solver
from .evaluation import Evaluator
from .progress import Progress, Stop
from .whole_form import build_form, form_or_none

_FEW_SCENARIOS = 50
_FEW_ENTRIES = 100_000
_TRIAL = 15.0  # seconds before the solver has to show progress


def solve_extensive_form(progress: Progress, solver: Solver) -> Status:
    """For a single process."""
    evaluator = Evaluator(progress, solver)
    try:
        form = build_form(progress.problem.scenarios, solver, progress)
        program = form.program
        progress.observer.note(
            f"Extensive form: {program.width:,} variables, {program.height:,} rows"
        )

        def watch(bound: float, best: float) -> bool:
            progress.raise_bound(bound)
            _show(progress, best)
            return progress.is_ending()

        found = solver.load(program, threads=0).solve(_request(progress, watch))
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return Status[found.outcome.name]
        progress.raise_bound(found.bound)
        if found.values is not None:
            _accept(progress, evaluator, form.split(found.values))
        if progress.is_closed:
            return Status.OPTIMAL
        if found.outcome is not Outcome.OPTIMAL:
            progress.check()
    except Stop as stop:
        return stop.status
    return Status.STALLED


def is_small(progress: Progress) -> bool:
    """Few scenarios leave decomposition little to gain."""
    problem = progress.problem
    entries = problem.comm.total(sum(s.program.matrix.nnz for s in problem.scenarios))
    return problem.count <= _FEW_SCENARIOS and entries <= _FEW_ENTRIES


def hand_over(progress: Progress, evaluator: Evaluator, solver: Solver) -> None:
    """Let the MILP solver have the whole problem while it gains ground. The ranks race."""
    problem, comm = progress.problem, progress.comm
    scenarios = comm.concatenate(problem.scenarios)
    form = comm.from_root(lambda: form_or_none(scenarios, progress))
    if form is None:
        return
    progress.observer.note("The problem is small: handing it to the MILP solver whole")
    race = _Race(progress)
    request = replace(_request(progress, race.watch), seed=comm.rank)
    try:
        found = solver.load(form.program).solve(request)
    except LicenceError:
        found = Highs().load(form.program).solve(request)
    race.finish()
    results = comm.gather(found)
    # The search goes on to prove infeasibility itself, and names the scenarios.
    bound = max((result.bound for result in results if result.bound < math.inf), default=-math.inf)
    progress.raise_bound(bound)
    values = [result.values for result in results if result.values is not None]
    if values:
        solutions = form.split(min(values, key=lambda each: form.program.cost @ each))
        _accept(progress, evaluator, solutions[problem.start :][: len(problem.scenarios)])
    if not progress.is_closed:
        progress.check()
        progress.observer.note("The MILP solver did not close the gap: back to decomposition")


class _Race:
    """Stops every rank's solve when one has finished, or when all have slowed down."""

    def __init__(self, progress: Progress):
        self._progress, self._comm = progress, progress.comm
        self._started = self._posted = time.monotonic()
        self._next_review, self._last_gap = _TRIAL / 2, math.inf
        self._is_slow = False
        self._pending = self._comm.start_sum([0.0, 0.0])

    def _is_over(self) -> bool:
        finished, slow = self._pending.wait()
        return bool(finished or slow == self._comm.size)

    def watch(self, bound: float, best: float) -> bool:
        now = time.monotonic()
        if now < self._posted + 0.05:
            return False
        _show(self._progress, best, bound)
        if now - self._started > self._next_review:
            gap = best - bound
            is_near = gap < 3e-3 * abs(best) and best < math.inf
            is_trial = self._next_review < _TRIAL
            self._is_slow = not (is_trial or is_near or gap < 0.6 * self._last_gap)
            self._next_review, self._last_gap = 2 * self._next_review, gap
        if not self._pending.ready():
            return False
        if self._is_over():
            return True
        self._posted = now
        self._pending = self._comm.start_sum([self._progress.is_ending(), self._is_slow])
        return False

    def finish(self) -> None:
        while not self._is_over():
            self._pending = self._comm.start_sum([1.0, 0.0])


def _show(progress: Progress, best: float, bound: float = -math.inf) -> None:
    """The solver's incumbent is shown but not recorded: it has not been evaluated."""
    best, bound = min(best, progress.best), max(bound, progress.bound)
    progress.observer.update(
        replace(
            progress.entry(),
            objective=best if math.isfinite(best) else None,
            bound=bound if math.isfinite(bound) else None,
        )
    )


def _request(progress: Progress, watch: Callable[[float, float], bool]) -> Request:
    """A little of the gap is kept back for moving the plan off a threshold's edge."""
    options = progress.options
    request = progress.request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
    return replace(request, watch=watch)


def _accept(progress: Progress, evaluator: Evaluator, solutions: list[Vector]) -> None:
    """Indicators can lie, and a recourse need not be the best: evaluate the first stage."""
    problem = progress.problem
    point = problem.point_of(solutions)
    progress.must_finish = True
    try:
        # The solver leans on its tolerances, which polishing takes out.
        if not evaluator.polish(solutions, always=True, source="MILP solver"):
            point = evaluator.snap(point, problem.first_stage.box)
            evaluator.evaluate(point, "MILP solver", cutoff=progress.best)
    finally:
        progress.must_finish = False
