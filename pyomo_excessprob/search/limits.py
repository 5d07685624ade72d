"""What ends a run, a solve and a method's turn. No other part of the search reads a clock."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from ..options import Options
from ..parallel.communicator import Communicator
from ..parallel.signals import interrupted_at
from ..problem import Vector
from ..result import Status, Stop
from ..solvers import Governor, governed_by, work

_OVERTIME = 1.0  # seconds, and units of work
_STOPS = (Status.INTERRUPTED, Status.TIME_LIMIT, Status.WORK_LIMIT)


class Periodic(Protocol):
    """A task beside the search, such as the log. It must leave the search's path as it is."""

    def is_due(self) -> bool:
        """Asked on each rank alone."""

    def attend(self) -> None:
        """All ranks call this together, when it is due on any."""


class Limits(Governor):
    """The limits on time and work, and the signals. `check` raises `Stop` on all ranks at once.

    Whenever the ranks meet, each moves its count of work up to the highest, as if it had waited.
    """

    def __init__(self, comm: Communicator, started: float, options: Options):
        self._comm, self.started, self.seed = comm, started, options.random_seed
        self.deadline = math.inf if options.time_limit is None else started + options.time_limit
        self.most_work = math.inf if options.work_limit is None else options.work_limit
        self._patience, self._work_limit = options._patience, self.most_work
        self._to_beat = math.inf, math.inf
        self.work = 0.0  # when the ranks last met, and so the same on all
        self.turn_end = math.inf  # in work
        self.periodic: list[Periodic] = []
        self.is_called_off: Callable[[], bool] = lambda: False  # by another cylinder
        self._meanwhile: Callable[[], bool] | None = None
        self._is_abandoned = False
        self._grace = 0.0
        self._thread = threading.get_ident()

    @property
    def seconds(self) -> float:
        """For the log and for saving. No decision of the search may rest on it."""
        return time.monotonic() - self.started

    def seconds_left(self) -> float:
        """A little more, so that a solve which runs out finds the run at its end."""
        end = min(self.deadline, interrupted_at()) + self._grace
        return end - time.monotonic() + 0.05

    def work_left(self) -> float:
        return self.most_work + self._grace - work.meter.done

    def allow_only(self, units: float) -> None:
        """Lower the limit on work to so much from now. All ranks call this together."""
        self.most_work = min(self.most_work, self.agree() + units)

    def note_progress(self, *distances: float) -> None:
        """A search with a patience earns more work each time that it halves its distance
        from the goal. That is the first of these that is finite.
        """
        now = next(((k, each) for k, each in enumerate(distances) if each < math.inf), None)
        if self._patience is not None and now is not None and now < self._to_beat:
            self._to_beat = now[0], 0.5 * now[1]
            self.most_work = min(self._work_limit, 1.5 * self.work + self._patience)

    def stops_the_solve(self) -> bool:
        if threading.get_ident() != self._thread:  # one of the solver's own, which may not use MPI
            return self.seconds_left() < 0
        self._comm.keep_responsive()
        if (task := self._meanwhile) is not None:
            self._meanwhile = None  # the task has solves of its own
            self._is_abandoned = task()
            self._meanwhile = task
        return self.is_ending()

    @contextmanager
    def meanwhile(self, task: Callable[[], bool]) -> Iterator[None]:
        outer, self._meanwhile = self._meanwhile, task
        try:
            yield
        finally:
            self._meanwhile, self._is_abandoned = outer, False

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """For solves that a plan is lost without. They may go on a little past the run's end."""
        before = self._grace, self._meanwhile, self._is_abandoned
        self._grace, self._meanwhile, self._is_abandoned = _OVERTIME, None, False
        try:
            with governed_by(self):
                yield
        finally:
            self._grace, self._meanwhile, self._is_abandoned = before

    def _stops(self) -> list[bool]:
        now = time.monotonic() - self._grace
        is_interrupted = now >= interrupted_at() or self.is_called_off()
        return [is_interrupted, now >= self.deadline, self.work_left() <= 0]

    def is_ending(self) -> bool:
        return self._is_abandoned or any(self._stops())

    def turn_is_over(self) -> bool:
        return work.meter.done >= self.turn_end

    def raise_if_ending(self) -> None:
        """For code that one process runs alone."""
        _stop_for(self._stops())

    def signals(self) -> list[float]:
        return [*self._own_work(), *self._stops(), *(task.is_due() for task in self.periodic)]

    def react(self, signals: Vector) -> None:
        ranks, values = self._comm.size, signals.tolist()
        self._move_up(max(values[:ranks]))
        _stop_for(values[ranks : ranks + len(_STOPS)])
        done = work.meter.done
        for task, is_due in zip(self.periodic, values[ranks + len(_STOPS) :], strict=True):
            if is_due:
                task.attend()
        work.meter.done = done  # when these are due depends on the clock

    def check(self) -> None:
        self._comm.keep_responsive()
        self.react(self._comm.sum(self.signals()))

    def agree(self) -> float:
        """The work so far. All ranks call this together."""
        self._move_up(float(self._comm.sum(self._own_work()).max()))
        return self.work

    def _own_work(self) -> list[float]:
        """In this rank's place, so that a sum over the ranks has the work of each."""
        places = [0.0] * self._comm.size
        places[self._comm.rank] = work.meter.done
        return places

    def _move_up(self, highest: float) -> None:
        self.work, work.meter.done = max(self.work, highest), max(work.meter.done, highest)


def _stop_for(stops: list[bool]) -> None:
    for stop, status in zip(stops, _STOPS, strict=True):
        if stop:
            raise Stop(status)
