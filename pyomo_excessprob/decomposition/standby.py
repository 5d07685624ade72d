"""A result that is kept ready, for launchers that kill their ranks right after a signal."""

import time
from collections.abc import Callable

from ..result import Result, Status
from ..solvers import Solver
from .run import Run
from .summary import snapshot

_OFTEN = 0.5  # seconds


class Standby:
    """Now and then, it hands over the result that a signal would give."""

    def __init__(self, run: Run, solver: Solver, keep: Callable[[Result], None]):
        self._run, self._solver, self._keep = run, solver, keep
        self._next = time.monotonic() + _OFTEN
        self._known: object = None

    def is_due(self) -> bool:
        return time.monotonic() >= self._next and self._state != self._known

    def attend(self) -> None:
        started, self._known = time.monotonic(), self._state
        self._keep(snapshot(self._run, Status.INTERRUPTED, self._solver))
        self._next = started + max(_OFTEN, 100 * (time.monotonic() - started))

    @property
    def _state(self) -> object:
        return self._run.incumbent.plan, self._run.history.bound
