"""The state that all ranks agree on: the best plan, the bound, and when to stop."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from ..interrupts import interrupted
from ..options import Options
from ..problem import Box, Problem, Vector
from ..result import HistoryEntry, Status, Stop
from ..risk import CostObjective
from ..solvers import Request

NO_FLOOR = -1e100  # minus infinity that survives being multiplied by zero
CAP_SLACK = 1e-9  # for the rounding in a sum of probabilities


def is_known(bound: float) -> bool:
    return bound > -1e50


class Sweep(Enum):
    DONE = auto()
    LOST = auto()  # stopped early: the bound reached the cutoff
    INFEASIBLE = auto()


@dataclass(frozen=True, eq=False)
class Plan:
    point: Vector
    value: float
    solutions: list[Vector]  # of this rank's scenarios
    source: str


class Observer:
    """Follows a run on its first rank. This one ignores what it is told."""

    def note(self, text: str) -> None: ...

    def update(self, entry: HistoryEntry) -> None:
        """The entry is in the sign of a cost."""


class Chore(Protocol):
    """Something to do now and then, in the middle of whatever the search is doing."""

    def is_due(self) -> bool: ...

    def exchange(self, progress: "Progress") -> None: ...


class Partner:
    """Another cylinder. This one stands for none."""

    rounds = False  # whether it tries roundings of what it is offered

    def offer(self, points: Vector) -> None:
        """One first stage for each of this rank's scenarios."""

    def has_quit(self) -> bool:
        """Asked on one rank alone, also from inside a solve."""
        return False

    def is_due(self) -> bool:
        return False

    def exchange(self, progress: "Progress") -> None:
        """All ranks call this together, when it is due on any."""


class Progress:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        started: float,
        observer: Observer | None = None,
        partner: Partner | None = None,
    ):
        self.problem, self.options, self.comm = problem, options, problem.comm
        self.observer = observer or Observer()
        self.partner = partner or Partner()
        self.incumbent: Plan | None = None
        self.safer: list[tuple[float, Plan]] | None = None  # by probability, for lower caps
        self.rival = math.inf  # the value of a plan that another cylinder holds
        self.bound = -math.inf
        self.cap = options.max_probability
        self.nodes = 0
        self.history: list[HistoryEntry] = []
        self.blockers: dict[str, None] = {}  # this rank's scenarios that rejected a first stage
        self.failures: dict[int, Box] = {}  # those that the solver gave up on, and where
        self.chores: list[Chore] = [self.partner]
        self.suggestions: list[Vector] = []  # first stages from others, yet to be evaluated
        self.started = started
        self.deadline = math.inf if options.time_limit is None else started + options.time_limit
        self.is_adrift = False  # the search has followed an unbounded variable too far
        self.must_finish = False  # an exact evaluation is owed, whatever the limits say

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def agreed(self, seconds: float) -> float:
        """Clocks differ between ranks, and decisions must not."""
        return self.comm.total(seconds) / self.comm.size

    @property
    def best(self) -> float:
        return min(self.rival, self.incumbent.value if self.incumbent else math.inf)

    def tolerance_at(self, value: float) -> float:
        """The gap that was asked for; floating point allows none below 1e-8."""
        return max(max(self.options.rel_gap, 1e-8) * abs(value), self.options.abs_gap, 1e-9)

    @property
    def cutoff(self) -> float:
        """What is bounded by this cannot win by more than the gap."""
        best = self.best
        return best - (1 - 1e-6) * self.tolerance_at(best) if best < math.inf else best

    @property
    def is_closed(self) -> bool:
        return self.incumbent is not None and self.bound >= self.cutoff

    def offer(self, point: Vector, solutions: list[Vector], source: str) -> None:
        """Keep the plan if it is the best so far, and meets the cap."""
        pairs = list(zip(self.problem.scenarios, solutions, strict=True))
        values = [s.value(solution) for s, solution in pairs]
        excesses = [self.cap is not None and s.excesses(solution)[0] for s, solution in pairs]
        value, chance = self.comm.sum(
            np.array([values, excesses]) @ self.problem.probabilities
        ).tolist()
        if self.safer is not None and not any(
            c <= chance and p.value <= value for c, p in self.safer
        ):
            self.safer.append((chance, Plan(point, value, solutions, source)))
        value = float(self._capped(value, chance))
        if value < (self.incumbent.value if self.incumbent else math.inf):
            self.incumbent = Plan(point, value, solutions, source)
            self.record(source, always=True)

    def restart(self, cap: float) -> None:
        """Under a lower cap, the bound still holds."""
        self.cap, self.incumbent, self.history = cap, None, []
        self.safer = [
            (chance, plan) for chance, plan in self.safer or () if chance <= cap + CAP_SLACK
        ]
        if self.safer:
            self.incumbent = min((plan for _, plan in self.safer), key=lambda plan: plan.value)

    def standing(
        self, objective: CostObjective, costs: Vector, known: Vector | None = None
    ) -> Vector:
        """This rank's part of the objective and of the capped probability, from floors under costs.

        `known` bounds the scenarios' values directly. The last axis runs over the scenarios.
        """
        values = objective(costs) if known is None else np.maximum(objective(costs), known)
        value = values @ self.problem.probabilities
        chance = (
            np.zeros_like(value)
            if objective.chance is None
            else objective.chance(costs) @ self.problem.probabilities
        )
        return np.array([value, chance])

    def bounds(self, standing: Vector) -> Vector:
        """Sums a `standing` over the ranks. What breaks the cap is infinite."""
        return self._capped(*self.comm.sum(standing))

    def judge(self, standing: Vector) -> float:
        return float(self.bounds(standing))

    def _capped(self, value: Vector, chance: Vector) -> Vector:
        return value if self.cap is None else np.where(chance > self.cap + CAP_SLACK, np.inf, value)

    def raise_bound(self, bound: float) -> None:
        if is_known(bound) and self.bound < min(bound, self.best) < math.inf:
            self.bound = min(bound, self.best)
            self.record()

    def entry(self, source: str | None = None) -> HistoryEntry:
        bound = min(self.bound, self.best) if math.isfinite(self.bound) else None
        value = self.incumbent.value if self.incumbent else None
        return HistoryEntry(self.seconds, self.nodes, bound, value, source)

    def record(self, source: str | None = None, always: bool = False) -> None:
        """The history thins out as time goes on."""
        if always or len(self.history) < 50 or self.seconds > 1.02 * self.history[-1].seconds:
            self.history.append(self.entry(source))
        self.observer.update(self.entry(source))

    def request(self, **settings: float | bool) -> Request:
        """For a solve that ends with the run."""
        left = math.inf if self.must_finish else self.deadline - time.monotonic() + 0.05
        return Request(seconds=left, watch=self._watch, **settings)  # type: ignore[arg-type]

    def _watch(self, bound: float, best: float) -> bool:
        self.comm.keep_responsive()
        return (interrupted() or self.partner.has_quit()) and not self.must_finish

    def signals(self) -> list[bool]:
        """What this rank has to tell the others; `react` takes the sum over the ranks."""
        signals = [interrupted() or self.partner.has_quit(), time.monotonic() >= self.deadline]
        return [not self.must_finish and s for s in signals + [c.is_due() for c in self.chores]]

    def is_ending(self) -> bool:
        return any(self.signals()[:2])

    def react(self, signals: Vector) -> None:
        if signals[0]:
            raise Stop(Status.INTERRUPTED)
        if signals[1]:
            raise Stop(Status.TIME_LIMIT)
        for chore, is_due in zip(self.chores, signals[2:], strict=True):
            if is_due:
                chore.exchange(self)
        self.observer.update(self.entry())

    def check(self) -> None:
        self.comm.keep_responsive()
        self.react(self.comm.sum(self.signals()))

    def sweep(
        self,
        order: Iterable[int],
        work: Callable[[int], bool],
        standing: Callable[[], Vector] | None = None,
        cutoff: float | None = None,
    ) -> Sweep:
        """Work through this rank's scenarios; `work` returns False for an infeasible one.

        The sweep ends early once the `standing` reaches the cutoff.
        The ranks compare notes without waiting for each other.
        """
        queue = iter(order)
        done = infeasible = False
        pause = 2e-7 * len(self.problem.scenarios)

        def advance(seconds: float) -> None:
            nonlocal done, infeasible
            until = time.monotonic() + seconds
            while not done:
                index = next(queue, None)
                infeasible = index is not None and not work(index)
                done = index is None or infeasible
                if time.monotonic() >= until:
                    return

        while True:
            advance(pause)
            mine = [NO_FLOOR, 0.0] if standing is None else standing()
            signals = self.signals()
            pending = self.comm.start_sum([not done, infeasible, *mine, *signals])
            while not done and not any(signals[:2]) and not pending.ready():
                advance(0.0)
            busy, rejected, value, chance, *rest = pending.wait()
            self.react(np.array(rest))
            if rejected:
                return Sweep.INFEASIBLE
            if not busy:
                return Sweep.DONE
            if self._capped(value, chance) >= (self.cutoff if cutoff is None else cutoff):
                return Sweep.LOST
