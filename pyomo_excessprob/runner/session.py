"""One rank's share of a run: its scenarios' matrices, its solver, and the search over them."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..io import log
from ..options import Options
from ..parallel.communicator import Communicator
from ..presolve import condition
from ..presolve.switches import with_switches
from ..problem import Problem, Scenario, Vector, assemble
from ..result import HistoryEntry, Result, Status
from ..search.limits import Limits, Periodic
from ..search.state.history import Observer
from ..search.state.incumbent import Plan
from ..search.state.run import Run, Spokes
from ..solvers import Solver, governed_by, release_threads
from .driver import solve_problem
from .first_plan import narrow
from .standby import Standby
from .summary import snapshot

_PATIENCE = 1.0  # seconds


@dataclass(frozen=True)
class Terms:
    """What all ranks of a run are told."""

    options: Options
    started: float
    has_a_plan: bool = False  # to evaluate, which need not be a good one
    suggest: Callable[[Problem], Vector] | None = None  # a decision of the root, to try first


@dataclass(frozen=True)
class HeadStart:
    """What was found before helpers joined the run, or left it, in the user's units."""

    solutions: list[Vector] = field(default_factory=list)
    entries: list[HistoryEntry] = field(default_factory=list)

    def part(self, scenarios: slice) -> "HeadStart":
        return replace(self, solutions=self.solutions[scenarios])


def portion(count: int, rank: int, size: int) -> slice:
    """One rank's scenarios among all."""
    return slice(count * rank // size, count * (rank + 1) // size)


class Session:
    """All ranks of the communicator make one together, and meet the same bad input together."""

    def __init__(self, scenarios: list[Scenario], comm: Communicator, solver: Solver, terms: Terms):
        self.scenarios, self.comm, self.solver, self.terms = scenarios, comm, solver, terms
        self._began = time.monotonic()
        problem = assemble(scenarios, comm)
        self._stop_if_late()
        self.problem = condition(problem, keeps_every_plan=terms.has_a_plan)
        self._stop_if_late()
        # For small costs the usual gap would pass any plan, so it shrinks with their unit.
        gap = terms.options.abs_gap / max(self.problem.units.objective, 1.0)
        self.options = replace(terms.options, abs_gap=gap)
        self.solutions: list[Vector] = []  # of the plan, once there is one, in the user's units
        self.head_start = HeadStart()
        self.periodic: list[Periodic] = []
        self.keep: Callable[[Result], None] | None = None  # is told what a stop would give
        self.save: Callable[[HeadStart], None] | None = None  # and what one process would take up
        self.mishaps: list[str] = []  # for the result's message
        if folder := self.options.solver_log_dir:
            solver.log_to(os.path.join(folder, f"rank{comm.rank}.log"))

    def _stop_if_late(self) -> None:
        """A short preparation goes on regardless: the search then has at least a bound."""
        if self.comm.any(time.monotonic() > self._began + _PATIENCE):
            Limits(self.comm, self.terms.started, self.terms.options.time_limit).check()

    def start(self, spokes: Spokes | None = None) -> Run:
        observer = Observer()
        if self.comm.any(self.options.verbose):
            lines = log.describe(self.problem.given, self.options.solver_name)
            if self.comm.rank == 0:
                observer = log.Log(self.problem.maximize)
            observer.note("\n".join(["", lines[0]] if self.head_start.entries else lines))
        run = Run(self.problem, self.options, self.terms.started, observer, spokes)
        run.limits.periodic += self.periodic
        run.faults.mishaps += self.mishaps
        return run

    def switch(self) -> None:
        """From here on, the problem has the switches that it needs."""
        limits = Limits(self.comm, self.terms.started, self.options.time_limit)
        with governed_by(limits):
            self.problem = with_switches(self.problem)

    def solve(self, spokes: Spokes | None = None) -> Result:
        self.problem, first = narrow(self.problem, self.options, self.terms.started, self.solver)
        self.switch()
        run = self.start(spokes)
        if self.keep or self.save:
            run.limits.periodic.append(Standby(run, lambda: self._stand_by(run)))
        try:
            self._take_up(run)
            result = solve_problem(run, self.solver, first)
        finally:
            release_threads()
            self.adopt(run.incumbent.plan)
            self.head_start = HeadStart(self.solutions, [*run.history.entries, run.history.entry()])
        run.note(log.summary(result))
        return result

    def _stand_by(self, run: Run) -> None:
        if self.keep:
            self.keep(snapshot(run, Status.INTERRUPTED, self.solver))
        if self.save:
            self.adopt(run.incumbent.plan)
            entries = [*run.history.entries, run.history.entry()]
            self.save(HeadStart(self.comm.collect(self.solutions), entries))

    def _take_up(self, run: Run) -> None:
        problem, given = self.problem, self.head_start
        run.history.entries += given.entries
        if self.terms.suggest is not None:
            root, point = self.terms.suggest(problem), np.full(problem.first_stage.size, np.nan)
            point[: len(root)] = root
            run.suggestions.append((point, "xhat file"))
        if given.entries and (bound := given.entries[-1].bound) is not None:
            run.history.bounds["the run's first part"] = bound / problem.units.objective
        if given.solutions:
            solutions = problem.from_users(given.solutions)
            run.incumbent.offer(problem.point_of(solutions), solutions, "carried over", False)

    def adopt(self, plan: Plan | None) -> None:
        self.solutions = [] if plan is None else self.problem.units.to_users(plan.solutions)
