"""Keeping what a run has found ready, in case a process is killed."""

import time
from collections.abc import Callable

from ..search.state.run import Run

_OFTEN = 0.5  # seconds


class Standby:
    """All ranks call `save` now and then, if the plan or the bound has moved."""

    def __init__(self, run: Run, save: Callable[[], None]):
        self._run, self._save = run, save
        self._next = time.monotonic() + _OFTEN
        self._known: object = None

    def is_due(self) -> bool:
        return time.monotonic() >= self._next and self._state != self._known

    def attend(self) -> None:
        started, self._known = time.monotonic(), self._state
        self._save()
        self._next = started + max(_OFTEN, 100 * (time.monotonic() - started))

    @property
    def _state(self) -> object:
        return self._run.incumbent.plan, self._run.history.bound
