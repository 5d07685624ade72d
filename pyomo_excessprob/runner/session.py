"""One rank's share of a run: its scenarios' matrices, its solver, and the search over them."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..io import log
from ..options import Options
from ..parallel.communicator import Communicator
from ..presolve import condition
from ..presolve.switches import with_switches
from ..problem import Problem, Ragged, Scenario, Scenarios, Solutions, Vector, assemble
from ..recourse import RecourseOracle
from ..recourse.stored import Scope, StoredCuts
from ..result import HistoryEntry, Result, Status
from ..search.limits import Limits
from ..search.state.history import Observer
from ..search.state.incumbent import Plan
from ..search.state.run import Run, Spokes
from ..solvers import Solver, governed_by, release_threads, work
from .driver import solve_problem
from .first_plan import narrow
from .standby import Standby
from .summary import snapshot

_PATIENCE = 1.0  # seconds

Suggestion = Callable[[Problem], tuple[Vector, str]]
"""Gives a decision of the root to try first, and its source for the history."""


@dataclass(frozen=True)
class Settings:
    """What all ranks of a run are told."""

    options: Options
    started: float
    has_a_plan: bool = False  # to evaluate, which need not be a good one
    suggest: Suggestion | None = None
    keeps_cuts: bool = False  # for a later call


@dataclass(frozen=True)
class HeadStart:
    """What an earlier call has found, or this run before it lost a helper."""

    solutions: Solutions = ()  # in the user's units
    entries: list[HistoryEntry] = field(default_factory=list)  # only of this very run
    cuts: list[StoredCuts] = field(default_factory=list)  # of each rank in this process's charge
    are_cheapest: bool = False  # the solutions, for their first stage


def portion(count: int, rank: int, size: int) -> slice:
    """One rank's scenarios among all."""
    return slice(count * rank // size, count * (rank + 1) // size)


class Session:
    """All ranks of the communicator make one together, and meet the same bad input together."""

    def __init__(
        self, scenarios: Iterable[Scenario], comm: Communicator, solver: Solver, settings: Settings
    ):
        self.scenarios = Scenarios.of(scenarios)
        self.comm, self.solver, self.settings = comm, solver, settings
        self._began, work.meter.done = time.monotonic(), 0.0
        work.spend_on_scenarios(30 * len(self.scenarios.batches) + len(self.scenarios))
        problem = assemble(self.scenarios, comm)
        self._stop_if_late()
        self.problem = condition(problem, keeps_every_plan=settings.has_a_plan)
        self._stop_if_late()
        # For small costs the usual gap would pass any plan, so it shrinks with their unit.
        gap = settings.options.abs_gap / max(self.problem.units.objective, 1.0)
        self.options = replace(settings.options, abs_gap=gap)
        self.solutions: Solutions = ()  # of the plan, once there is one, in the user's units
        self.are_cheapest = False  # those solutions, for their first stage
        self.reported: list[Solutions] = []  # behind each result; NaN stands for no recourse
        self.head_start = HeadStart()
        self.cuts_of_helpers: list[StoredCuts] = []  # if they did the work, with this rank's first
        self.scope: Scope | None = None  # of the oracle's cuts, while they are worth keeping
        self._oracle: tuple[Problem, RecourseOracle] | None = None
        self.keep: Callable[[Result], None] | None = None  # is told what a stop would give
        self.save: Callable[[HeadStart], None] | None = None  # and what one process would take up
        self.mishaps: list[str] = []  # for the result's message
        if folder := self.options.solver_log_dir:
            solver.log_to(os.path.join(folder, f"rank{comm.rank}.log"))

    def _stop_if_late(self) -> None:
        """A short preparation goes on regardless: the search then has at least a bound."""
        if self.comm.any(time.monotonic() > self._began + _PATIENCE):
            Limits(self.comm, self.settings.started, self.settings.options).check()

    def start(self, spokes: Spokes | None = None) -> Run:
        observer = Observer()
        if self.comm.any(self.options.verbose):
            lines = log.describe(self.problem.given, self.options.solver_name)
            if self.comm.rank == 0:
                observer = log.Log(self.problem.maximize)
            observer.note("\n".join(["", lines[0]] if self.head_start.entries else lines))
        run = Run(self.problem, self.options, self.settings.started, observer, spokes)
        run.faults.mishaps += self.mishaps
        return run

    def switch(self) -> None:
        """From here on, the problem has the switches that it needs."""
        limits = Limits(self.comm, self.settings.started, self.options)
        with governed_by(limits):
            self.problem = with_switches(self.problem)

    @property
    def oracle(self) -> RecourseOracle:
        """For the problem as it now stands. It keeps its cuts from one search to the next."""
        if self._oracle is None or self._oracle[0] is not self.problem:
            self._oracle = self.problem, self._new_oracle()
        return self._oracle[1]

    def _new_oracle(self) -> RecourseOracle:
        problem, stored = self.problem, next(iter(self.head_start.cuts), None)
        if not self.settings.keeps_cuts:
            return RecourseOracle(problem, self.solver)
        scope = self.scope = Scope.of(problem)
        if self.comm.any(stored is None or not stored.scope.covers(scope)) or stored is None:
            return RecourseOracle(problem, self.solver)
        if self.comm.any(not scope.covers(stored.scope)):  # then the wider one's cuts stay
            self.scope = None
        return stored.oracle(problem, self.solver)

    def stored_cuts(self) -> list[StoredCuts]:
        """After the work. None if there is nothing new to keep."""
        if self._oracle is None or self.scope is None:
            return self.cuts_of_helpers
        return [StoredCuts(self.scope, self._oracle[0].first_stage, self._oracle[1].learnt)]

    def solve(self, spokes: Spokes | None = None) -> Result:
        self.problem, first = narrow(self.problem, self.options, self.settings.started, self.solver)
        self.switch()
        run = self.start(spokes)
        if self.keep or self.save:
            run.limits.periodic.append(Standby(run, lambda: self._stand_by(run)))
        try:
            self.take_up(run)
            result = solve_problem(run, self.oracle, first)
        finally:
            release_threads()
            self.adopt(run.incumbent.plan)
        self.reported = [self.solutions]
        run.note(log.summary(result))
        return result

    def _stand_by(self, run: Run) -> None:
        if self.keep:
            self.keep(snapshot(run, Status.INTERRUPTED, self.solver))
        if self.save:
            self.adopt(run.incumbent.plan)
            entries = [*run.history.entries, run.history.entry()]
            self.save(HeadStart(Ragged.joined(self.comm.collect([self.solutions])), entries))

    def take_up(self, run: Run) -> None:
        problem, given = self.problem, self.head_start
        run.history.entries += given.entries
        if self.settings.suggest is not None:
            root, source = self.settings.suggest(problem)
            point = np.full(problem.first_stage.size, np.nan)
            point[: len(root)] = root
            run.suggestions.append((point, source))
        if given.entries and (bound := given.entries[-1].bound) is not None:
            run.history.bounds["the run's first part"] = bound / problem.units.objective
        if not self.comm.any(not given.solutions):
            solutions = problem.from_users(given.solutions)
            point = problem.point_of(solutions)
            if problem.first_stage.allows(point[None])[0]:
                is_exact = not self.comm.any(not (given.are_cheapest and self._takes_the_cheapest))
                run.incumbent.offer(point, solutions, "carried over", is_exact)
            if run.incumbent.plan is None:  # with another recourse, or moved a little, it may do
                run.suggestions.append((point, "carried over"))

    def adopt(self, plan: Plan | None) -> None:
        self.solutions = [] if plan is None else self.problem.units.to_users(plan.solutions)
        self.are_cheapest = plan is not None and plan.is_exact and self._takes_the_cheapest

    @property
    def _takes_the_cheapest(self) -> bool:
        """Whether the objective makes that the best recourse in this rank's scenarios."""
        problem = self.problem
        is_plain = all(s.cheapest_is_best and not s.switches for s in problem.scenarios.kinds)
        return is_plain and problem.stages == 2 and problem.mean_weight > 0
