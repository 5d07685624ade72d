"""The race: a MILP solver on the extensive form, which takes turns with the search."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from ... import parameters
from ...options import Options
from ...problem import Problem, Vector
from ...recourse import RecourseOracle
from ...solvers import Request
from ...tolerances import NO_BOUND, UNKNOWN
from ..evaluation.evaluator import Evaluator
from ..evaluation.polishing import accept
from ..limits import Limits
from ..master import Master
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent, Plan
from ..state.objective import Objective
from ..tree.open_nodes import Tree
from ..tree.root import Root
from .restriction import restricted_parts
from .solve import Progress, RacingSolve

SOURCE = "the extensive form"  # of its bounds, as the history names it

Meanwhile = Callable[[int, float], AbstractContextManager[None]]
"""What the other ranks do while the given one does so much work."""


@dataclass(eq=False)
class Race:
    """It bounds all open nodes at once, and trades plans with the search between turns."""

    problem: Problem
    options: Options
    limits: Limits
    objective: Objective
    incumbent: Incumbent
    history: History
    schedule: Schedule
    tree: Tree
    root: Root
    master: Master
    oracle: RecourseOracle
    evaluator: Evaluator
    name = "extensive form"

    def __post_init__(self) -> None:
        problem = self.problem
        own = problem.scenarios.each(lambda s: (s.program.integer & s.is_recourse).sum()).sum()
        self._integers = problem.comm.total(own) + int(problem.first_stage.integer.sum())
        self.suits = problem.entries <= parameters.RACE_MOST_ENTRIES and not problem.has_huge_ms
        self._solve: RacingSolve | None = None  # on the host
        self._host = problem.comm.size - 1  # the first rank has the most else to do
        self._is_racing = False
        self._bound = -math.inf
        self._shared: Plan | None = None  # the last plan that both sides know
        self._first_value: float | None = None  # the incumbent's, when the last race began
        self._first_gap = math.inf
        self._spent_before = 0.0  # on earlier races
        self._gaps: deque[tuple[float, float]] = deque()  # the tree's, with the work by then

    @property
    def _is_small(self) -> bool:
        """That is where a solver's presolve and cuts are hardest to beat. Under feasibility cuts
        Benders is slow, and so they are on a larger form too.
        """
        integers, entries = parameters.RACE_SMALL[self.master.has_feasibility_cuts]
        return 0 < self._integers <= integers and self.problem.entries <= entries

    def is_due(self) -> bool:
        if not self.suits or not self.tree or self.history.is_closed:
            return False
        if self._is_racing:
            return self.schedule.allows(self.name, self._share())
        if self._first_value is not None and not self._has_better_ms():
            return False
        # A plan gives it smaller Ms. And it cannot pause before its root LP is solved.
        price = parameters.RACE_WORK_AN_ENTRY * self.problem.entries
        if not self._is_small:
            is_affordable = self.schedule.allows(self.name, parameters.RACE_SHARE_BEHIND, price)
            return self._has_stalled() and is_affordable
        awaits_plan = self.incumbent.plan is None and len(self.objective.indicators) > 0
        return self.schedule.elapsed >= parameters.RACE_DELAY * (10 if awaits_plan else 1)

    def _has_stalled(self) -> bool:
        """Whether the later half of the work has left most of the tree's gap."""
        now, gap = self.schedule.elapsed, self.incumbent.cutoff - self.tree.bound
        self._gaps.append((now, gap))
        while len(self._gaps) > 1 and self._gaps[1][0] <= now / 2:
            self._gaps.popleft()
        then, earlier = self._gaps[0]
        return then <= now / 2 and gap >= parameters.RACE_STALLED * earlier

    def take_turn(self, meanwhile: Meanwhile | None) -> None:
        if self._is_racing and self._age < parameters.RACE_RESTART and self._has_stale_ms():
            self._end()
        if not self._is_racing:
            self._start()
        comm, plan, solve = self.problem.comm, self.incumbent.plan, self._solve
        if plan is not None and plan is not self._shared:
            self._shared, solutions = plan, comm.collect(plan.solutions, self._host)
            if solve is not None:
                solve.suggest(solutions)
        work = min(parameters.RACE_SLICE * (1 + 2 * self._age), self.schedule.budget)
        with meanwhile(self._host, work) if meanwhile else nullcontext():
            found = comm.from_root(lambda: solve.advance(work) if solve else Progress(), self._host)
        self._bound = max(self._bound, found.bound)
        if found.has_ended:
            self._end()
        if found.plan is not None:
            self._take(found.plan[self.problem.own])
        else:
            self.history.raise_bound(self._bound, SOURCE)
        self.limits.check()

    def _take(self, solutions: list[Vector]) -> None:
        point = self.problem.point_of(solutions)
        self.incumbent.offer(point, solutions, self.name, is_exact=False)
        self.history.raise_bound(self._bound, SOURCE)
        if not self.history.is_closed:  # its first stage may do better than its own recourse
            accept(self.evaluator, solutions, self.name)

    @property
    def _age(self) -> float:
        return self.schedule.spent(self.name) - self._spent_before

    @property
    def _is_on_trial(self) -> bool:
        return self._age < parameters.RACE_TRIAL[self.master.has_feasibility_cuts]

    def _has_better_ms(self) -> bool:
        """Whether the incumbent has gained much of the gap since the last race began."""
        assert self._first_value is not None
        gap = min(self._first_value - self.history.bound, self._first_gap)
        gain = self._first_value - self.incumbent.value
        return gain > max(parameters.RACE_BETTER_MS * gap, self.incumbent.tolerance_at(gain))

    def _has_stale_ms(self) -> bool:
        is_far = self._first_gap > parameters.WIDE_GAP * abs(self.incumbent.value)
        is_gaining = self.incumbent.plan is not None and self.incumbent.plan.source == self.name
        may_end_soon = is_gaining and self._is_small and self._is_on_trial
        has_ms = len(self.objective.indicators) > 0
        return has_ms and is_far and not may_end_soon and self._has_better_ms()

    def _share(self) -> float:
        """Of the work, by how the solver's gap compares with the tree's."""
        cutoff, own = self.incumbent.cutoff, self.tree.bound
        is_near = cutoff - self._bound < parameters.RACE_NEAR * (cutoff - own)
        has_a_chance = is_near or self._is_on_trial
        if self._bound > own or (self._is_small and has_a_chance):
            return parameters.RACE_SHARE_AHEAD
        return parameters.RACE_SHARE_NEAR if has_a_chance else parameters.RACE_SHARE_BEHIND

    def _start(self) -> None:
        comm, value, options = self.problem.comm, self.incumbent.value, self.options
        self._first_value = min(value, -NO_BOUND)
        self._first_gap = min(value - self.history.bound, UNKNOWN)
        self._is_racing, self._bound, self._shared = True, -math.inf, None
        self._spent_before = self.schedule.spent(self.name)
        self.history.rests_on[SOURCE] = self.tree.source
        mine, cutoff = restricted_parts(self.tree, self.root, self.master, self.evaluator)
        # A little of the gap is kept back for moving the plan off a threshold's edge.
        request = Request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
        request = replace(request, cutoff=value + 1e-7 * (1 + abs(value)))
        # The solver cannot pause in its own sub-MIPs, which take long on a large form.
        is_large = self.problem.entries > parameters.RACE_SMALL[0][1]
        request = replace(request, lean=is_large or not self._is_small)
        parts = comm.collect(mine, self._host)
        if comm.rank == self._host:
            # The form has every plan that is neither settled nor worse than the incumbent.
            others = min(self.tree.settled, value)
            solver = (options.solver_name, self.oracle.solver.given_options)
            self._solve = RacingSolve(
                parts, self.objective.cap, cutoff, others, request, solver, self.limits
            )

    def _end(self) -> None:
        if self._solve is not None:
            self._solve.cancel()
        self._solve, self._is_racing = None, False

    def stop(self) -> None:
        """The search has ended. It may go on later, under a lower cap."""
        self._end()
        self._first_value = None
