"""Keeping what a run has found ready, in case a process is killed."""

import math
import time
from collections.abc import Callable

from ..search.state.incumbent import Plan
from ..search.state.run import Run

_OFTEN = 0.5  # seconds


class Standby:
    """All ranks call `save` now and then, if the plan or the bound has moved."""

    def __init__(self, run: Run, save: Callable[[], None]):
        self._run, self._save = run, save
        self._first = self._next = time.monotonic() + _OFTEN
        self._known: tuple[Plan | None, float] = (None, math.nan)

    def is_due(self) -> bool:
        """A first plan does not wait for the next time: without it a kill leaves none."""
        is_first_plan = self._known[0] is None and self._run.incumbent.plan is not None
        due = self._first if is_first_plan else self._next
        return time.monotonic() >= due and self._state != self._known

    def attend(self) -> None:
        started, self._known = time.monotonic(), self._state
        self._save()
        self._next = started + max(_OFTEN, 100 * (time.monotonic() - started))

    @property
    def _state(self) -> tuple[Plan | None, float]:
        return self._run.incumbent.plan, self._run.history.bound
