"""A run outside MPI: alone while that is quickest, and otherwise with helpers."""

import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ...parallel.child import LostError
from ...parallel.cores import Load
from ...problem import Scenario
from ...solvers import Solver
from ..session import Session, Terms
from .pool import Helpers

T = TypeVar("T")

_LARGE = 50_000  # nonzeros in all scenarios, from which a run is sure to outlast the helpers' start
_CALL, _HAND_OVER = 1.2, 2.0  # seconds alone, after which helpers are started, and take part
_SHARED = 0.25  # of the time, that must go into the scenarios' solves for helpers to be of use


class _Outgrown(Exception):
    """Ends the work of one process, so that several can take it up."""


class Lead:
    """Decides on the helpers, for a run of so many scenarios. With `most` 1 there are none."""

    def __init__(self, terms: Terms, count: int, most: int):
        self._terms, self._count = terms, count
        self._most = min(most, count, terms.options.cores or count) if sys.executable else 1
        self._load = Load() if self._most > 1 and terms.options.cores is None else None
        self._helpers: Helpers | None = None
        self._began = 0.0

    def look_at(self, solver: Solver, scenario: Scenario) -> None:
        """The first one. Helpers that will be needed load while the others are built."""
        self._solver = solver
        if self._load is None or self._count * scenario.program.matrix.nnz >= _LARGE:
            self._call_helpers()

    def _call_helpers(self) -> None:
        cores = min(self._most, self._load.idle_cores()) if self._load else self._most
        if cores > 1:
            self._helpers = Helpers(cores - 1, self._terms.options.solver_name, self._solver)

    def run(self, session: Session, work: Callable[[Session], T]) -> T:
        """`session` has all scenarios, and ends up with the plan's solutions."""
        if self._helpers is None and self._most > 1:
            self._began, self._load = time.monotonic(), Load()
            session.periodic.append(self)
            with suppress(_Outgrown):
                return work(session)
        if self._helpers is None or not self._helpers.able():
            return work(session)
        try:
            outcome, session.solutions = self._helpers.share(session, work)
        except LostError as error:
            session.mishaps.append(f"A helper process {error}, so the run went on with one core.")
            warnings.warn(session.mishaps[-1], stacklevel=2)
            self._helpers.close()
            self._helpers, session.periodic = None, []
            return work(session)
        return outcome

    def is_due(self) -> bool:
        if self._solver.counts.seconds < _SHARED * (time.monotonic() - self._began):
            return False
        if self._helpers is None:
            return self._load is not None and time.monotonic() >= self._began + _CALL
        now, limit = time.monotonic(), self._terms.options.time_limit
        is_worth = limit is None or self._terms.started + limit - now > 2 * (now - self._began)
        is_time = is_worth and now >= self._began + _HAND_OVER
        return is_time and self._helpers.have_loaded and bool(self._helpers.able())

    def attend(self) -> None:
        if self._helpers is not None:
            raise _Outgrown
        self._call_helpers()
        self._load = None

    def close(self) -> None:
        if self._helpers is not None:
            self._helpers.close()
