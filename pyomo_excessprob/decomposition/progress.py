"""The state that all ranks agree on: the best plan, the bound, and when to stop."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..interrupts import interrupted
from ..options import Options
from ..problem import Problem, Vector
from ..result import HistoryEntry, Status
from ..solvers import Request

NO_FLOOR = -1e100  # minus infinity that survives being multiplied by zero


def is_known(bound: float) -> bool:
    return bound > -1e50


class Stop(Exception):
    """Raised on all ranks at once."""

    def __init__(self, status: Status):
        self.status = status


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


class Partner:
    """Another cylinder. This one stands for none."""

    rounds = False  # whether it tries roundings of what it is offered

    def offer(self, points: Vector) -> None:
        """One first stage for each of this rank's scenarios."""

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
        self.rival = math.inf  # the value of a plan that another cylinder holds
        self.bound = -math.inf
        self.nodes = 0
        self.history: list[HistoryEntry] = []
        self.blockers: dict[str, None] = {}  # this rank's scenarios that rejected a first stage
        self.failures: dict[str, Vector] = {}  # those that the solver gave up on, and where
        self.suggestions: list[Vector] = []  # first stages from others, yet to be evaluated
        self.started = started
        self.deadline = math.inf if options.time_limit is None else started + options.time_limit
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

    def offer(self, point: Vector, solutions: list[Vector], source: str) -> float:
        """Keep the plan if it is the best so far. Returns its value."""
        pairs = zip(self.problem.scenarios, solutions, strict=True)
        value = self.problem.expected(np.array([s.value(solution) for s, solution in pairs]))
        if self.incumbent is None or value < self.incumbent.value:
            self.incumbent = Plan(point, value, solutions, source)
            self.record(source, always=True)
        return value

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
        return interrupted() and not self.must_finish

    def signals(self) -> list[bool]:
        """What this rank has to tell the others; `react` takes the sum over the ranks."""
        if self.must_finish:
            return [False, False, False]
        return [interrupted(), time.monotonic() >= self.deadline, self.partner.is_due()]

    def react(self, signals: Vector) -> None:
        if signals[0]:
            raise Stop(Status.INTERRUPTED)
        if signals[1]:
            raise Stop(Status.TIME_LIMIT)
        if signals[2]:
            self.partner.exchange(self)
        self.observer.update(self.entry())

    def check(self) -> None:
        self.comm.keep_responsive()
        self.react(self.comm.sum(self.signals()))

    def sweep(
        self,
        order: Iterable[int],
        work: Callable[[int], bool],
        floors: Callable[[], Vector] | None = None,
        cutoff: float | None = None,
    ) -> Sweep:
        """Work through this rank's scenarios; `work` returns False for an infeasible one.

        `floors` bounds each scenario's value, and the sweep ends once their mean reaches the
        cutoff. The ranks compare notes without waiting for each other.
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
            mean = NO_FLOOR if floors is None else self.problem.probabilities @ floors()
            signals = self.signals()
            pending = self.comm.start_sum([not done, infeasible, mean, *signals])
            while not done and not any(signals[:2]) and not pending.ready():
                advance(0.0)
            busy, rejected, mean, *rest = pending.wait()
            self.react(np.array(rest))
            if rejected:
                return Sweep.INFEASIBLE
            if not busy:
                return Sweep.DONE
            if mean >= (self.cutoff if cutoff is None else cutoff):
                return Sweep.LOST
