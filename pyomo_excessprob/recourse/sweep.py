"""A pass over the scenarios on all ranks, which ends early once its outcome is known."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto

from .. import parameters
from ..parallel.communicator import Communicator, PendingSum
from ..problem import Vector
from ..solvers import governor, work


class Sweep(Enum):
    DONE = auto()
    CUT_OFF = auto()
    INFEASIBLE = auto()
    PAUSED = auto()  # the turn's budget is spent, and scenarios are left


@dataclass(frozen=True)
class Cutoff:
    """When a sweep may end early: `is_reached` gets the sum of all ranks' `partial`."""

    partial: Callable[[], Vector]
    is_reached: Callable[[Vector], bool]


def sweep(
    comm: Communicator,
    order: Iterable[int],
    solve: Callable[[int], bool],
    cutoff: Cutoff | None = None,
    may_pause: bool = False,
) -> Sweep:
    """Go through this rank's scenarios. `solve` returns False for an infeasible one."""
    return _Pass(comm, order, solve, cutoff, may_pause).complete()


class _Pass:
    """Each rank reports at set amounts of work, also from inside a solve, so runs repeat.

    A report is a non-blocking all-reduce that is read a few reports later, so ranks seldom wait.
    """

    def __init__(
        self,
        comm: Communicator,
        order: Iterable[int],
        solve: Callable[[int], bool],
        cutoff: Cutoff | None,
        may_pause: bool,
    ):
        self._comm, self._queue, self._solve, self._cutoff = comm, iter(order), solve, cutoff
        self._limits, self._may_pause = governor(), may_pause
        self._is_idle = self._is_infeasible = self._is_paused = False
        self._lag = parameters.SWEEP_LAG if comm.size > 1 else 0
        self._pending: deque[PendingSum] = deque()
        self._end: Sweep | Exception | None = None
        self._began = work.meter.done
        self._next_report = self._began + self._interval(0.0)

    def complete(self) -> Sweep:
        with self._limits.meanwhile(self._from_inside_a_solve):
            while self._end is None:
                if not self._is_idle:
                    self._advance()
                self._report()
        for pending in self._pending:
            self._comm.finish_sum(pending)
        if isinstance(self._end, Exception):
            raise self._end
        return self._end

    def _advance(self) -> None:
        index, is_first = next(self._queue, None), work.meter.done == self._began
        if index is not None and self._may_pause and not is_first:
            self._is_paused = self._limits.turn_is_over()
        if index is None or self._is_paused:
            self._is_idle = True
            return
        self._is_infeasible = not self._solve(index)
        work.spend_on_scenarios(4)
        self._is_idle = self._is_infeasible

    def _interval(self, so_far: float) -> float:
        """To the next report. They come often only while one could end the sweep."""
        if self._cutoff is None:
            return parameters.SWEEP_LONGEST_INTERVAL
        wanted = max(parameters.SWEEP_GROWTH * so_far, parameters.SWEEP_SHORTEST_INTERVAL)
        return min(wanted, parameters.SWEEP_LONGEST_INTERVAL)

    def _from_inside_a_solve(self) -> bool:
        """Returns whether the pass is over."""
        self._report()
        return self._end is not None

    def _report(self) -> None:
        def is_due() -> bool:
            is_stopped = self._is_idle or self._limits.is_ending()
            return self._end is None and (is_stopped or work.meter.done >= self._next_report)

        partial: Vector | list[float] | None = None
        while is_due():
            if partial is None:
                partial = self._cutoff.partial() if self._cutoff else []
            signals = self._limits.signals()
            state = [not self._is_idle, self._is_infeasible, self._is_paused]
            self._pending.append(self._comm.start_sum([*state, *signals, *partial]))
            self._next_report += self._interval(self._next_report - self._began)
            if not self._lag:
                self._next_report = max(self._next_report, work.meter.done + self._interval(0.0))
            if len(self._pending) > self._lag:
                self._read(self._comm.finish_sum(self._pending.popleft()), len(signals))

    def _read(self, sums: Vector, signals: int) -> None:
        busy, infeasible, paused = sums[:3].tolist()
        try:
            self._limits.react(sums[3 : 3 + signals])
        except Exception as error:  # it must not pass through a solver
            self._end = error
            return
        if infeasible:
            self._end = Sweep.INFEASIBLE
        elif not (busy or paused):
            self._end = Sweep.DONE
        elif self._cutoff and self._cutoff.is_reached(sums[3 + signals :]):
            self._end = Sweep.CUT_OFF
        elif not busy:
            self._end = Sweep.PAUSED
