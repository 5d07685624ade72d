"""What ends a run and each of its solves, and what goes on beside the search."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from ..parallel.communicator import Communicator
from ..parallel.signals import interrupted_at
from ..problem import Vector
from ..result import Status, Stop
from ..solvers import Governor, governed_by

_OVERTIME = 1.0  # seconds


class Periodic(Protocol):
    """Work that is done now and then, in the middle of whatever the search is doing."""

    def is_due(self) -> bool:
        """Asked on each rank alone."""

    def attend(self) -> None:
        """All ranks call this together, when it is due on any."""


class Limits(Governor):
    """The time limit and the signals. `check` raises `Stop` on all ranks at once."""

    def __init__(self, comm: Communicator, started: float, seconds: float | None):
        self._comm, self.started = comm, started
        self.deadline = math.inf if seconds is None else started + seconds
        self.periodic: list[Periodic] = []
        self.is_called_off: Callable[[], bool] = lambda: False  # by another cylinder
        self.pause: Callable[[], None] = lambda: None  # lets another process have the core
        self._meanwhile: Callable[[], bool] | None = None
        self._is_abandoned = False
        self._grace = 0.0
        self._thread = threading.get_ident()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def seconds_left(self) -> float:
        """A little more, so that a solve which runs out finds the run at its end."""
        end = min(self.deadline, interrupted_at()) + self._grace
        return end - time.monotonic() + 0.05

    def stops_the_solve(self) -> bool:
        if threading.get_ident() != self._thread:  # one of the solver's own, which may not use MPI
            return self.seconds_left() < 0
        self._comm.keep_responsive()
        self.pause()
        if (task := self._meanwhile) is not None:
            self._meanwhile = None  # the task has solves of its own
            self._is_abandoned = task()
            self._meanwhile = task
        return self.is_ending()

    @contextmanager
    def meanwhile(self, task: Callable[[], bool]) -> Iterator[None]:
        """The task is called from inside the block's solves, and returns whether to stop them."""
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
        return [now >= interrupted_at() or self.is_called_off(), now >= self.deadline]

    def is_ending(self) -> bool:
        """Whether, as this rank sees it, a solve may have been cut short."""
        return self._is_abandoned or any(self._stops())

    def raise_if_ending(self) -> None:
        """For code that one process runs alone."""
        self._stop_for(self._stops())

    def signals(self) -> list[bool]:
        """What this rank has to tell the others; `react` takes the sum over the ranks."""
        self.pause()
        return self._stops() + [task.is_due() for task in self.periodic]

    def react(self, signals: Vector) -> None:
        self._stop_for(signals[:2].tolist())
        for task, is_due in zip(self.periodic, signals[2:], strict=True):
            if is_due:
                task.attend()

    def check(self) -> None:
        self._comm.keep_responsive()
        self.react(self._comm.sum(self.signals()))

    @staticmethod
    def _stop_for(stops: list[bool]) -> None:
        for stop, status in zip(stops, (Status.INTERRUPTED, Status.TIME_LIMIT), strict=True):
            if stop:
                raise Stop(status)
