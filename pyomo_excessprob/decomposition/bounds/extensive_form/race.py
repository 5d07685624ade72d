"""The extensive form in a MILP solver, racing the search and trading plans with it."""

import math
import time
from dataclasses import replace
from typing import ClassVar

from ....extensive.worker import Report, Task
from ....problem import Vector
from ....result import Status, Stop
from ....solvers import Request, is_native
from ...heuristics.polishing import accept
from ...incumbent import Plan
from ...node import Node
from ...schedule import Trend
from ...workspace import Workspace
from ..bounder import Bounder
from . import process
from .pacing import Pacer
from .process import Worker
from .restriction import restricted_parts

_MOST_ENTRIES = 20_000_000
_FEW_INTEGERS, _FEW_ENTRIES = 500, 30_000
_RESTART = 10.0  # seconds into a race, up to which it may start again
_LOOK = 0.03  # seconds between two exchanges


class ExtensiveFormRace(Bounder):
    """It bounds all open nodes at once, from a process that the last rank hosts."""

    name = "extensive form"
    delay: ClassVar[float] = 1.0  # seconds that the search has to itself; see `_is_ready`

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        problem, self._schedule = self._problem, workspace.schedule
        self._comm, self._host = problem.comm, problem.comm.size - 1
        own = sum((s.program.integer & s.is_recourse).sum() for s in problem.scenarios)
        integers = self._comm.total(own) + problem.first_stage.integer.sum()
        # A small MILP is where a solver's presolve and cuts are hardest to beat.
        self._is_small = 0 < integers <= _FEW_INTEGERS and problem.entries <= _FEW_ENTRIES
        self._worker: Worker | None = None  # on the host alone
        self._pacer: Pacer | None = None
        self._found: list[Vector] | None = None  # a plan of the solver's, yet to be evaluated
        self._shared: Plan | None = None  # the last plan that both sides know
        self._bound = self._settled = -math.inf
        self._first_value: float | None = None  # the incumbent's, when the last race began
        self._first_gap = math.inf
        self._began = self._started = self._schedule.elapsed  # the search, and the race
        self._next, self._trend = 0.0, Trend()
        if process.IS_SUPPORTED and problem.entries <= _MOST_ENTRIES:
            self._run.limits.periodic.append(self)

    @property
    def is_racing(self) -> bool:
        return self._pacer is not None

    def applies(self, node: Node) -> bool:
        return self._found is not None

    def bound(self, node: Node) -> None:
        solutions, self._found = self._found, None
        if solutions is not None:
            accept(self._run, self._workspace.evaluator, solutions, self.name)
            self._stop_if_closed()

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def attend(self) -> None:
        self._next = time.monotonic() + _LOOK
        self._schedule.tick()
        self._trend.note(self._schedule.elapsed - self._began, self._gap_of_the_tree)
        if self.is_racing:
            self._exchange()
        if self.is_racing and self._has_stale_ms():
            self._end_race()
        if not self.is_racing and self._is_ready():
            with self._schedule.turn(self.name):
                self._start()

    def _has_stale_ms(self) -> bool:
        """They came from a plan far worse than today's, and little is lost by starting again."""
        assert self._first_value is not None
        is_early = self._schedule.elapsed - self._started < _RESTART and self._found is None
        is_better = self._run.incumbent.value < self._first_value - 0.6 * self._first_gap
        is_far = self._first_gap > 0.25 * abs(self._run.incumbent.value)
        return is_early and is_better and is_far and len(self._run.objective.indicators) > 0

    def _is_ready(self) -> bool:
        """A race that left a gap is run again once the incumbent gives it better Ms."""
        tree, elapsed = self._workspace.tree, self._schedule.elapsed - self._began
        if not tree or self._found is not None or self._run.history.is_closed:
            return False
        if self._first_value is not None:
            return self._run.incumbent.cutoff < self._first_value - 0.3 * self._first_gap
        node = next(iter(tree))
        if self._is_special(node):
            return elapsed >= 10 * self.delay
        is_near = self._gap_of_the_tree < 0.1 * abs(tree.bound)
        if self._is_small and (is_near or not len(node.paid)) and elapsed >= 0.1 * self.delay:
            return True
        # The root's fixings are worth a wait, and more so the longer the solver needs to start.
        patience = min(0.5 + self._problem.entries / 10_000, 3 if node.depth else 4)
        return elapsed >= patience * self.delay and not (self.delay and self._trend.is_closing)

    @property
    def _gap_of_the_tree(self) -> float:
        return self._run.incumbent.cutoff - self._workspace.tree.bound

    def _is_special(self, node: Node) -> bool:
        """Enumeration and tables apply, and where they do they are far ahead."""
        is_listed = node.depth == 0 and node.points is not None
        return is_listed or len(node.box.lower) > self._problem.first_stage.size

    def _start(self) -> None:
        run, options, plan = self._run, self._run.options, self._run.incumbent.plan
        self._started, self._shared = self._schedule.elapsed, plan
        value = run.incumbent.value
        self._first_value = min(value, 1e60)
        self._first_gap = min(value - run.history.bound, 1e50)
        # The form has every plan that is neither settled nor worse than the incumbent.
        self._bound, self._settled = -math.inf, min(self._workspace.tree.settled, value)
        if self._comm.rank == self._host:
            self._worker = Worker()
        parts = self._comm.collect(restricted_parts(self._workspace), self._host)
        solutions = self._comm.collect(plan.solutions if plan else [], self._host)
        if self._worker is not None:
            # A little of the gap is kept back for moving the plan off a threshold's edge.
            request = Request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
            request = replace(request, cutoff=value + 1e-7 * (1 + abs(value)))
            solver = (options.solver_name, options.solver_options)
            solver = solver if is_native(options.solver_name) else ("highs", {})
            self._worker.send(
                Task(parts, run.objective.most_chance, *solver, request, solutions or None)
            )
        self._pacer = Pacer(self._comm, run.limits, self._worker)
        self._pacer.set_share(self._share())

    def _exchange(self) -> None:
        report = self._comm.from_root(self._news, self._host)
        if report.plan is not None or report.bound > self._bound:
            with self._schedule.turn(self.name):
                self._take(report)
        if report.is_last:
            self._end_race()
        elif (plan := self._run.incumbent.plan) is not self._shared and plan is not None:
            self._shared, solutions = plan, self._comm.collect(plan.solutions, self._host)
            if self._worker is not None:
                self._worker.send(solutions)
        self._stop_if_closed()
        if self._pacer is not None:
            self._pacer.set_share(self._share())

    def _take(self, report: Report) -> None:
        incumbent, problem = self._run.incumbent, self._problem
        if report.plan is not None:
            self._found, before = report.plan[problem.own], incumbent.plan
            incumbent.offer(problem.point_of(self._found), self._found, self.name, is_exact=False)
            if incumbent.plan is not before:
                self._shared = incumbent.plan
        self._bound = max(self._bound, min(report.bound, self._settled))
        self._run.history.raise_bound(self._bound)

    def _news(self) -> Report:
        assert self._worker is not None
        reports = [self._worker.reports.get() for _ in range(self._worker.reports.qsize())]
        return Report(
            max((report.bound for report in reports), default=-math.inf),
            next((report.plan for report in reversed(reports) if report.plan is not None), None),
            any(report.is_last for report in reports),
        )

    def _stop_if_closed(self) -> None:
        if self._run.history.is_closed:
            raise Stop(Status.OPTIMAL)

    def _share(self) -> float:
        """Of one core, by how the solver's gap compares with the tree's."""
        tree, is_alone = self._workspace.tree, self._comm.size == 1
        is_young = self._schedule.elapsed < 2 * self._started + 1
        is_near = is_young or self._run.incumbent.cutoff - self._bound < 1.5 * self._gap_of_the_tree
        if not tree or self._bound > tree.bound or (self._is_small and is_near):
            return 0.75 if is_alone else 1.0
        if self._is_special(next(iter(tree))) or self._trend.is_closing:
            return 0.1
        if is_near:
            return 0.5
        return 0.35 if is_alone else 0.15

    def _end_race(self) -> None:
        if self._pacer is not None:
            self._pacer.end()
        if self._worker is not None:
            self._worker.end()
        self._worker = self._pacer = None

    def stop(self) -> None:
        self._end_race()
        self._found, self._first_value = None, None
        self._began, self._trend = self._schedule.elapsed, Trend()
