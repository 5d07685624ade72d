"""The extensive form in a MILP solver, racing the search and trading plans with it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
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
from .process import Worker
from .restriction import restricted_parts

_MOST_ENTRIES = 20_000_000
_SLICE = 0.1  # seconds
_LOOK = 0.03


class ExtensiveFormRace(Bounder):
    """It bounds all open nodes at once, from a process that the last rank hosts.

    That process gets its share of one core, and all the time that the host spends waiting.
    """

    name = "extensive form"
    delay: ClassVar[float] = 1.0  # seconds that the search has to itself; see `_is_ready`

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._comm, self._host = self._problem.comm, self._problem.comm.size - 1
        entries = self._comm.total(sum(s.program.matrix.nnz for s in self._problem.scenarios))
        self._entries = entries
        self._worker: Worker | None = None  # on the host alone
        self.is_racing = False
        self._found: list[Vector] | None = None  # a plan of the solver's, yet to be evaluated
        self._shared: Plan | None = None  # the last plan that both sides know
        self._bound = self._settled = -math.inf
        self._first_value: float | None = None  # the incumbent's, when the last race began
        self._first_gap = math.inf
        self._share, self._owed, self._looked, self._next = 0.0, 0.0, 0.0, 0.0
        self._began = self._started = workspace.schedule.elapsed
        self._trend = Trend()
        if process.IS_SUPPORTED and entries <= _MOST_ENTRIES:
            self._run.limits.periodic.append(self)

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
        self._workspace.schedule.tick()
        self._trend.note(self._workspace.schedule.elapsed - self._began, self._gap_of_the_tree)
        if self.is_racing:
            self._exchange()
        elif self._is_ready():
            with self._workspace.schedule.turn(self.name):
                self._start()

    def _is_ready(self) -> bool:
        """A race that left a gap is run again once the incumbent gives it better Ms."""
        tree, elapsed = self._workspace.tree, self._workspace.schedule.elapsed - self._began
        if not tree or self._found is not None or self._run.history.is_closed:
            return False
        if self._first_value is not None:
            return self._run.incumbent.cutoff < self._first_value - 0.3 * self._first_gap
        node = next(iter(tree))
        if self._is_special(node):
            return elapsed >= 10 * self.delay
        # The root's fixings are worth a wait, and more so the longer the solver needs to start.
        patience = min(0.5 + self._entries / 10_000, 3 if node.depth else 4)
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
        self._started = self._workspace.schedule.elapsed
        self._first_value = value = run.incumbent.value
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
            run.limits.pause = self._pace
        self.is_racing, self._shared, self._owed, self._looked = True, plan, 0.0, time.monotonic()
        self._comm.lend_core = self._lend_core
        self._set_share()

    def _exchange(self) -> None:
        run = self._run
        report = self._comm.from_root(self._news, self._host)
        if report.plan is not None or report.bound > self._bound:
            with self._workspace.schedule.turn(self.name):
                self._take(report)
        if report.is_last:
            self._end_race()
        elif (plan := run.incumbent.plan) is not self._shared and plan is not None:
            self._shared, solutions = plan, self._comm.collect(plan.solutions, self._host)
            if self._worker is not None:
                self._worker.send(solutions)
        self._stop_if_closed()
        self._set_share()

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

    def _set_share(self) -> None:
        tree = self._workspace.tree
        if not tree:
            return
        own, other = self._run.incumbent.cutoff - self._bound, self._gap_of_the_tree
        is_young = self._workspace.schedule.elapsed < 2 * self._started
        if self._bound > tree.bound:
            self._share = 1.0 if self._comm.size > 1 else 0.8
        elif self._is_special(next(iter(tree))) or self._trend.is_closing:
            self._share = 0.1
        elif own < 1.5 * other or is_young:
            self._share = 0.5
        else:
            self._share = 0.15 if self._comm.size > 1 else 0.35

    def _pace(self) -> None:
        """On the host. With one rank, the search and the solver take turns."""
        worker, now = self._worker, time.monotonic()
        if worker is None:
            return
        self._owed += self._share * (now - self._looked)
        self._looked = now
        behind = self._owed - worker.seconds
        if behind < -_SLICE:  # time that was spare is no loan
            self._owed = worker.seconds - _SLICE
        if self._comm.size > 1:
            worker.let_run(behind > (-0.5 * _SLICE if worker.is_running else 0.0))
            return
        if behind > _SLICE:
            worker.let_run(True)
            until = now + behind / (1 - self._share)
            while (
                time.monotonic() < until
                and not worker.has_ended
                and not self._run.limits.is_ending()
            ):
                time.sleep(0.01)
        worker.let_run(False)

    @contextmanager
    def _lend_core(self) -> Iterator[None]:
        worker = self._worker
        is_paused = worker is not None and not worker.is_running
        if worker is not None:
            worker.let_run(True)
        yield
        if worker is not None and is_paused:
            worker.let_run(False)

    def _end_race(self) -> None:
        if self._worker is not None:
            self._worker.end()
        self._worker, self.is_racing, self._comm.lend_core = None, False, None

    def stop(self) -> None:
        self._end_race()
        self._found, self._first_value, self._began = None, None, self._workspace.schedule.elapsed
        self._trend = Trend()
