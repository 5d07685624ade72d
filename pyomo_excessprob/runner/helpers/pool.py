"""The helper processes of one run, as the process that started them sees them."""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from ... import parameters
from ...parallel import spares
from ...parallel.child import Child, LostError
from ...parallel.cores import Load
from ...parallel.pipes import Pipes, RankLostError
from ...problem import Ragged, Scenario
from ...solvers import Solver
from ..session import HeadStart, Session, Settings, portion
from .worker import Findings, Task

T = TypeVar("T")

_FAREWELL = 1.0  # seconds for a helper to end by itself, and so to give its licence back


class Helpers:
    """They load while the scenarios are built. One that gets no solver or licence is left out."""

    def __init__(self, settings: Settings, scenarios: int, most: int):
        """With `most` 1 there are none."""
        self._options, self._scenarios = settings.options, scenarios
        self._most = min(most, self._options.cores or most) if sys.executable else 1
        self._load = Load() if self._most > 1 and self._options.cores is None else None
        self._key = os.urandom(32)
        self._all: list[Child] = []
        self._pipes: Pipes | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None  # of their sockets

    def start(self, solver: Solver, first: Scenario) -> None:
        """Choose the number of cores, once and for all, from the first scenario."""
        cores = self._most
        if self._load is not None:
            cores = min(cores, self._load.idle_cores()) if self._are_worth_it(first) else 1
        if cores > 1:
            self._folder = tempfile.TemporaryDirectory(prefix="excessprob-")
            self._all = [spares.take() for _ in range(cores - 1)]
            for place, helper in enumerate(self._all):
                address = None if sys.platform == "win32" else f"{self._folder.name}/{place}"
                helper.send((self._options.solver_name, solver.given_options, address, self._key))
        spares.dismiss()

    def _are_worth_it(self, first: Scenario) -> bool:
        """Whether the run is likely to outlast their start."""
        has_milps = (first.program.integer & first.is_recourse).any()
        least = parameters.HELPERS_FOR_MILPS if has_milps else parameters.HELPERS_FOR_LPS
        return bool(self._scenarios * first.program.matrix.nnz >= least)

    def run(self, whole: Session, work: Callable[[Session], T]) -> T:
        """`whole` has all scenarios, and ends up with what the ranks have found."""
        greetings = {helper: helper.receive() for helper in self._all}
        able = {
            h: address for h, address in greetings.items() if not isinstance(address, Exception)
        }
        if not able:
            return work(whole)
        try:
            outcome, findings = self._share(whole, work, able)
        except LostError as error:
            whole.mishaps.append(f"A helper process {error}, so the run went on with one core.")
            warnings.warn(whole.mishaps[-1], stacklevel=2)
            self.close()
            return work(whole)
        whole.solutions = Ragged.joined([each.solutions for each in findings])
        whole.are_cheapest = all(each.are_cheapest for each in findings)
        by_result = zip(*(each.reported for each in findings), strict=True)
        whole.reported = [Ragged.joined(parts) for parts in by_result]
        whole.cuts_of_helpers = [cuts for each in findings for cuts in each.cuts]
        return outcome

    def _share(
        self, whole: Session, work: Callable[[Session], T], able: dict[Child, Any]
    ) -> tuple[T, list[Findings]]:
        def save(found: HeadStart) -> None:
            whole.head_start = found

        tasks, size, addresses = [], len(able) + 1, list(able.values())
        for rank in range(size):
            own, known = portion(len(whole.scenarios), rank, size), whole.head_start
            cuts = known.cuts[rank : rank + 1]
            head_start = HeadStart(known.solutions[own], [], cuts, known.are_cheapest)
            tasks.append(
                Task(rank, addresses, whole.scenarios[own], whole.settings, work, head_start)
            )
        for helper, task in zip(able, tasks[1:], strict=True):
            helper.send(task)
        try:
            self._pipes = tasks[0].join(self._key)
            self._pipes.Ibarrier().Wait()
            self._remove_sockets()  # now, in case this process is killed
            outcome = tasks[0].do(self._pipes, whole.solver, save)
        except (RankLostError, EOFError, ConnectionError, FileNotFoundError):
            raise _cause_of_a_loss(list(able)) from None
        answers = [helper.receive() for helper in able]
        for text in dict.fromkeys(t for texts in answers if isinstance(texts, list) for t in texts):
            warnings.warn(text, stacklevel=2)
        return outcome

    def _remove_sockets(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def close(self) -> None:
        for helper in self._all:
            if self._pipes is None and helper.has_spoken:
                helper.send(None)
                helper.receive(_FAREWELL)
            helper.close()
        if self._pipes is not None:
            self._pipes.close()
        self._remove_sockets()
        self._all, self._pipes = [], None


def _cause_of_a_loss(helpers: list[Child]) -> Exception:
    for helper in helpers:
        helper.dismiss()
    said = [helper.receive() for helper in helpers]
    causes = [e for e in said if isinstance(e, Exception) and type(e) is not RankLostError]
    causes.sort(key=lambda cause: "with status 0," in str(cause))  # these were only dismissed
    return next(iter(causes), LostError("ended early"))
