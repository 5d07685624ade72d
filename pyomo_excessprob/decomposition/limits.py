"""What ends a run, what every solver call is given, and what goes on beside the search."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from ..interrupts import interrupted
from ..parallel import Communicator
from ..problem import Vector
from ..result import Status, Stop
from ..solvers import Request


class Periodic(Protocol):
    """Work that is done now and then, in the middle of whatever the search is doing."""

    def is_due(self) -> bool:
        """Asked on each rank alone."""

    def attend(self) -> None:
        """All ranks call this together, when it is due on any."""


class Limits:
    """The time limit and the signals. `check` raises `Stop` on all ranks at once."""

    def __init__(self, comm: Communicator, started: float, seconds: float | None):
        self._comm, self.started = comm, started
        self.deadline = math.inf if seconds is None else started + seconds
        self.periodic: list[Periodic] = []
        self.is_called_off: Callable[[], bool] = lambda: False  # by another cylinder
        self.pause: Callable[[], None] = lambda: None  # lets another process have the core
        self.must_finish = False  # an exact evaluation is owed, whatever the limits say

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def request(self, **settings: Any) -> Request:
        """For a solve that ends with the run."""
        left = math.inf if self.must_finish else self.deadline - time.monotonic() + 0.05
        seconds = min(left, settings.pop("seconds", math.inf))
        return Request(seconds=seconds, watch=self._watch, **settings)

    def _watch(self, bound: float, best: float) -> bool:
        self._comm.keep_responsive()
        self.pause()
        return self._stops()[0]

    def _stops(self) -> list[bool]:
        if self.must_finish:
            return [False, False]
        return [interrupted() or self.is_called_off(), time.monotonic() >= self.deadline]

    def is_ending(self) -> bool:
        """As this rank sees it."""
        return any(self._stops())

    def raise_if_ending(self) -> None:
        """For code that one process runs alone."""
        self._stop_for(self._stops())

    def signals(self) -> list[bool]:
        """What this rank has to tell the others; `react` takes the sum over the ranks."""
        self.pause()
        return self._stops() + [not self.must_finish and task.is_due() for task in self.periodic]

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
