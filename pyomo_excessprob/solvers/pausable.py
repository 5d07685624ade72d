"""Solves that do a set amount of work, wait, and go on from where they were."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from . import work
from .governor import Governor, governed_by

T = TypeVar("T")


class _Cancelled(Exception):
    """It ends the task between two solves."""


class Pausable(Governor, Generic[T]):
    """Runs a task in a thread, which waits inside the solver's callback between two turns.

    The thread and its owner never run at once, so the task may read and write the owner's data.
    """

    def __init__(self, task: Callable[[], T], limits: Governor):
        self._limits, self.seed = limits, limits.seed
        self._go, self._back = threading.Semaphore(0), threading.Semaphore(0)
        self._granted = self._done = 0.0
        self._is_cancelled = self.has_ended = False
        self._error: BaseException | None = None
        self.result: T | None = None
        self._thread = threading.Thread(target=self._run, args=(task,), daemon=True)
        self._thread.start()

    def advance(self, units: float) -> None:
        """Returns once the task has done that much more work, or has ended. The caller pays."""
        before, self._granted = self._done, self._done + units
        self._go.release()
        self._back.acquire()
        work.spend(self._done - before)
        if self._error is not None:
            raise self._error

    def cancel(self) -> None:
        self._is_cancelled = True
        self._go.release()
        self._thread.join()

    def _run(self, task: Callable[[], T]) -> None:
        self._go.acquire()
        try:
            with governed_by(self):
                self.result = task()
        except _Cancelled:
            pass
        except BaseException as error:
            self._error = error
        self._done, self.has_ended = work.meter.done, True
        self._back.release()

    def seconds_left(self) -> float:
        return 0.0 if self._is_cancelled else self._limits.seconds_left()

    def before_a_solve(self) -> None:
        if self.stops_the_solve():
            raise _Cancelled

    def stops_the_solve(self) -> bool:
        is_spent = work.meter.done >= self._granted or self.seconds_left() <= 0
        if is_spent and not self._is_cancelled:
            self._done = work.meter.done
            self._back.release()
            self._go.acquire()
        return self._is_cancelled
