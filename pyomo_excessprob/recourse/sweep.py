"""A pass over the scenarios on all ranks, which ends early once its outcome is known."""

import time
from collections.abc import Callable, Iterable
from enum import Enum, auto

from ..parallel.communicator import PendingSum
from ..problem import Vector
from ..search.state.objective import NO_BOUND
from ..search.state.run import Run

_LONG, _LOOK = 1.0, 0.05  # seconds; a long solve compares notes from inside, this often


class Sweep(Enum):
    DONE = auto()
    LOST = auto()  # stopped early: the bound reached the cutoff
    INFEASIBLE = auto()


def sweep(
    run: Run,
    order: Iterable[int],
    work: Callable[[int], bool],
    partial: Callable[[], Vector] | None = None,
    cutoff: float | None = None,
) -> Sweep:
    """Work through this rank's scenarios; `work` returns False for an infeasible one.

    `partial` is this rank's part of a bound, as `Objective.partial` gives it. The ranks compare
    notes without waiting for each other.
    """
    return _Pass(run, order, work, partial, cutoff).complete()


class _Pass:
    def __init__(
        self,
        run: Run,
        order: Iterable[int],
        work: Callable[[int], bool],
        partial: Callable[[], Vector] | None,
        cutoff: float | None,
    ):
        self._run, self._comm, self._queue = run, run.problem.comm, iter(order)
        self._work, self._partial, self._cutoff = work, partial, cutoff
        self._is_done = self._is_infeasible = self._is_stopping = False
        self._pending: PendingSum | None = None
        self._end: Sweep | Exception | None = None
        self._next_look = 0.0
        self._count = 0  # of the signals in a note

    def complete(self) -> Sweep:
        pause = 2e-7 * len(self._run.problem.scenarios)
        while self._end is None:
            if self._pending is None:
                self._advance(pause)
            elif self._is_done or self._is_stopping or self._pending.ready():
                self._receive(self._pending)
                continue
            else:
                self._advance(0.0)
            if self._pending is None and self._end is None:
                self._send()
        if isinstance(self._end, Exception):
            raise self._end
        return self._end

    def _advance(self, seconds: float) -> None:
        now = time.monotonic()
        until = now + seconds
        with self._run.limits.meanwhile(self._from_inside_a_solve):
            while not self._is_done and self._end is None:
                index, self._next_look = next(self._queue, None), now + _LONG
                self._is_infeasible = index is not None and not self._work(index)
                self._is_done = index is None or self._is_infeasible
                if (now := time.monotonic()) >= until:
                    return

    def _from_inside_a_solve(self) -> bool:
        """So checkpoints, the log and the race go on. Returns whether the pass is over."""
        if self._end is None and time.monotonic() >= self._next_look:
            try:
                if (pending := self._pending or self._send()).ready():
                    self._receive(pending)
            except Exception as error:  # it must not pass through the solver
                self._end = error
            self._next_look = time.monotonic() + _LOOK
        return self._end is not None

    def _send(self) -> PendingSum:
        mine = [NO_BOUND, 0.0] if self._partial is None else self._partial()
        signals = self._run.limits.signals()
        self._is_stopping = any(signals[:2])
        notes = [not self._is_done, self._is_infeasible, *signals, *mine]
        self._count = len(signals)
        self._pending = self._comm.start_sum(notes)
        return self._pending

    def _receive(self, pending: PendingSum) -> None:
        run, self._pending = self._run, None
        notes = self._comm.finish_sum(pending)
        (busy, rejected), signals, sums = (
            notes[:2],
            notes[2 : 2 + self._count],
            notes[2 + self._count :],
        )
        run.limits.react(signals)
        cutoff = run.incumbent.cutoff if self._cutoff is None else self._cutoff
        if rejected:
            self._end = Sweep.INFEASIBLE
        elif not busy:
            self._end = Sweep.DONE
        elif run.objective.of_sums(sums) >= cutoff:
            self._end = Sweep.LOST
