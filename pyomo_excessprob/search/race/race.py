"""The extensive form in a MILP solver, racing the search and trading plans with it."""

import math
import time
from typing import ClassVar

from ...result import Status, Stop
from ...runner.extensive_form.big_ms import SOURCE
from ..bounds.bounder import Bounder
from ..heuristics.polishing import accept
from ..schedule import Trend
from ..state.incumbent import Plan
from ..tree.node import Node
from ..workspace import Workspace
from . import process
from .solvers import Solvers
from .worker import Report

_MOST_ENTRIES = 20_000_000
_FEW_INTEGERS, _FEW_ENTRIES = 500, 30_000
_RESTART = 10.0  # seconds into a race, up to which it may start again
_TRIAL = 2.0  # seconds before that, in which a small one may well be over
_REST, _LONGEST_REST = 5, 5.0  # times as long as the search has worked; seconds
_LOOK = 0.03  # seconds between two exchanges
_IDLE = 0.02  # of their time, that the ranks may spend waiting for an exchange


class ExtensiveFormRace(Bounder):
    """It bounds all open nodes at once, from a process that the last rank hosts."""

    name = "extensive form"
    delay: ClassVar[float] = 1.0  # seconds that the search has to itself; see `_is_ready`
    sprint: ClassVar[float] = 0.5  # seconds that the search waits for a small one

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        problem, self._schedule = self._problem, workspace.schedule
        self._comm = problem.comm
        own = sum((s.program.integer & s.is_recourse).sum() for s in problem.scenarios)
        integers = self._comm.total(own) + problem.first_stage.integer.sum()
        # A small MILP is where a solver's presolve and cuts are hardest to beat.
        self._is_small = 0 < integers <= _FEW_INTEGERS and problem.entries <= _FEW_ENTRIES
        self._solvers: Solvers | None = None
        self._found: Report | None = None  # the solvers' best plan that is yet to be evaluated
        self._shared: Plan | None = None  # the last plan that both sides know
        self._bound = -math.inf
        self._first_value: float | None = None  # the incumbent's, when the last race began
        self._first_gap = math.inf
        self._began = self._started = self._schedule.elapsed  # the search, and the race
        self._next, self._rested, self._trend = 0.0, 0.0, Trend()
        if process.IS_SUPPORTED and problem.entries <= _MOST_ENTRIES and not problem.has_huge_ms:
            self._run.limits.periodic.append(self)

    @property
    def is_racing(self) -> bool:
        return self._solvers is not None

    def applies(self, node: Node) -> bool:
        return self._found is not None

    def bound(self, node: Node) -> None:
        found, self._found = self._found, None
        if found is not None and found.plan is not None:
            solutions = found.plan[self._problem.own]
            accept(self._run, self._workspace.evaluator, solutions, self.name)
            self._stop_if_closed()

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def attend(self) -> None:
        self._meet()
        self._trend.note(self._schedule.elapsed - self._began, self._gap_of_the_tree)
        if self._solvers is not None:
            self._exchange(self._solvers)
        is_stale = self.is_racing and self._has_stale_ms()
        if is_stale:
            self._end_race()
        if is_stale or (not self.is_racing and self._is_ready()):
            with self._schedule.turn(self.name):
                self._start()
        elif self._solvers is not None and self._comm.size > 1 and self._is_far_ahead():
            with self._schedule.turn(self.name):
                self._stand_back(self._solvers)
            self._next = time.monotonic() + _LOOK
        elif self._first_value is None:
            self._next = max(self._next, time.monotonic() + self._wait_for_special())

    def _meet(self) -> None:
        """Ranks wait here for each other's solves, so where those are long they meet less often."""
        arrived, pause = time.monotonic(), _LOOK
        self._schedule.tick()
        if not self._is_small:  # a small race may end the run at any moment
            waited = self._comm.total(time.monotonic() - arrived) / self._comm.size
            pause = max(_LOOK, min(waited / _IDLE, 0.5 + 0.1 * self._schedule.elapsed))
        self._next = time.monotonic() + pause

    def _has_stale_ms(self) -> bool:
        """They came from a plan far worse than today's, and little is lost by starting again."""
        assert self._first_value is not None
        age = self._schedule.elapsed - self._started
        is_early = self._is_small * _TRIAL <= age < _RESTART
        gain = self._first_value - self._run.incumbent.value
        is_better = gain > 0.4 * min(self._first_value - self._run.history.bound, self._first_gap)
        is_far = self._first_gap > 0.25 * abs(self._run.incumbent.value)
        has_ms = len(self._run.objective.indicators) > 0 and len(self._workspace.tree) > 0
        return is_early and is_better and is_far and has_ms

    def _is_ready(self) -> bool:
        """A race that left a gap is run again once the incumbent gives it better Ms."""
        tree, elapsed = self._workspace.tree, self._schedule.elapsed - self._began
        if not tree or self._found is not None or self._run.history.is_closed:
            return False
        if self._first_value is not None:
            return self._run.incumbent.cutoff < self._first_value - 0.3 * self._first_gap
        node = next(iter(tree))
        if self._is_special(node):
            return self._wait_for_special() <= 0
        # A plan may give it smaller Ms.
        awaits_plan = self._run.incumbent.plan is None and len(self._run.objective.indicators) > 0
        if self._is_small and not awaits_plan and elapsed >= 0.1 * self.delay:
            return True
        # The root's fixings are worth a wait, and more so the longer the solver needs to start.
        patience = min(0.5 + self._problem.entries / 10_000, 3 if node.depth else 4)
        is_closing = self.delay > 0 and self._trend.closes_within(2)
        return elapsed >= patience * self.delay and not is_closing

    @property
    def _gap_of_the_tree(self) -> float:
        return self._run.incumbent.cutoff - self._workspace.tree.bound

    def _is_special(self, node: Node) -> bool:
        """Enumeration and tables apply, and where they do they are far ahead."""
        is_listed = node.depth == 0 and node.points is not None
        return is_listed or len(node.box.lower) > self._problem.first_stage.size

    def _wait_for_special(self) -> float:
        """The seconds that those still have to themselves. The ranks need not meet until then."""
        tree = self._workspace.tree
        is_special = bool(tree) and self._is_special(next(iter(tree)))
        return self._began + 10 * self.delay - self._schedule.elapsed if is_special else 0.0

    def _start(self) -> None:
        incumbent, is_first = self._run.incumbent, self._first_value is None
        self._run.history.rests_on[SOURCE] = self._workspace.tree.source
        self._started = self._rested = self._schedule.elapsed
        self._first_value = min(incumbent.value, 1e60)
        self._first_gap = min(incumbent.value - self._run.history.bound, 1e50)
        self._solvers, self._bound, self._shared = (
            Solvers(self._workspace),
            -math.inf,
            incumbent.plan,
        )
        self._solvers.start([self._comm.size - 1])
        if is_first and self._is_small and self.sprint:
            self._take(self._solvers.sprint(self.sprint))
            self._stop_if_closed()
        self._solvers.pacer.set_share(self._share())

    def _exchange(self, solvers: Solvers) -> None:
        reports, is_alone = solvers.news(), len(solvers.hosts) == 1
        for report in reports:
            if report.plan is not None or report.bound > self._bound:
                with self._schedule.turn(self.name):
                    self._take(report)
        plan = self._run.incumbent.plan
        if any(report.is_last for report in reports):
            self._end_race()
        elif plan is not None and plan is not self._shared:
            self._shared = plan
            solvers.share(plan)
        self._stop_if_closed()
        if self.is_racing:
            solvers.pacer.set_share(self._share(), is_alone)

    def _take(self, report: Report) -> None:
        incumbent, history = self._run.incumbent, self._run.history
        self._bound = max(self._bound, report.bound)
        if report.plan is None:
            history.raise_bound(self._bound, SOURCE)
            return
        solutions = report.plan[self._problem.own]
        point = self._problem.point_of(solutions)
        incumbent.offer(point, solutions, self.name, is_exact=False)
        history.raise_bound(self._bound, SOURCE)
        if self._found is None or report.value < self._found.value:
            self._found = report
        # The solver's slack can tip its last plan over a threshold. Its first stage may still do.
        would_close = report.value - history.bound <= incumbent.tolerance_at(report.value)
        if would_close and not history.is_closed:
            self._run.suggestions.append((point, self.name))

    def _is_far_ahead(self) -> bool:
        """It is level or ahead on a small problem, and the search has a fair plan but is slow."""
        plan = self._run.incumbent.plan
        if plan is None or not self._is_small or self._run.suggestions:
            return False
        if self._trend.closes_within(3):
            return False
        gap = self._run.incumbent.cutoff - self._bound
        return gap < min(1.2 * self._gap_of_the_tree, 0.25 * abs(plan.value))

    def _stand_back(self, solvers: Solvers) -> None:
        """A second solver takes the search's core. Their times differ much by the seed."""
        if len(solvers.hosts) == 1:
            solvers.start([0])
            self._rested = self._schedule.elapsed
        now = self._schedule.elapsed
        until = now + min(_REST * (now - self._rested), _LONGEST_REST)
        while self.is_racing and self._schedule.elapsed < until:
            if self._comm.any(self._run.limits.is_ending()) or self._run.suggestions:
                break
            time.sleep(_LOOK)
            self._schedule.tick()
            self._exchange(solvers)
        self._rested = self._schedule.elapsed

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
        if self._trend.closes_within(1):
            return 0.0
        if self._is_special(next(iter(tree))):
            return 0.1
        if is_near:
            return 0.5
        return 0.35 if is_alone else 0.15

    def _end_race(self) -> None:
        if self._solvers is not None:
            self._solvers.end()
        self._solvers = None

    def stop(self) -> None:
        self._end_race()
        self._found, self._first_value = None, None
        self._began, self._next, self._trend = self._schedule.elapsed, 0.0, Trend()
