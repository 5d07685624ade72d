"""The solve of the restricted extensive form, which pauses between the race's turns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError
from ...problem import Vector
from ...solvers import (
    CostScale,
    Governor,
    Highs,
    Outcome,
    Pausable,
    Request,
    Solver,
    is_native,
    make_solver,
    release_threads,
)
from .restricted_form import Part, RestrictedForm


@dataclass(frozen=True)
class Progress:
    """What a solve has found in one turn."""

    bound: float = -math.inf  # on the whole problem
    plan: list[Vector] | None = None  # each scenario's solution
    value: float = math.inf  # the plan's, as the solver sees it
    has_ended: bool = False


class RacingSolve:
    def __init__(
        self,
        parts: list[Part],
        cap: float | None,
        master_cutoff: float,
        others: float,
        request: Request,
        solver: tuple[str, Mapping[str, Any]],
        limits: Governor,
    ):
        """`others` bounds the plans that the form leaves out. `solver` is a name and options."""
        self._others, self._progress = others, Progress()
        self._suggestion: list[Vector] | None = None

        def task() -> None:
            try:
                with _own_solver(*solver) as own:
                    self._solve(RestrictedForm(parts, cap, master_cutoff), own, request)
            finally:
                release_threads()

        self._task = Pausable(task, limits)

    def suggest(self, solutions: list[Vector]) -> None:
        self._suggestion = solutions

    def advance(self, work: float) -> Progress:
        self._task.advance(work)
        found, self._progress = self._progress, Progress(self._progress.bound)
        return replace(found, bound=min(found.bound, self._others), has_ended=self._task.has_ended)

    def cancel(self) -> None:
        self._task.cancel()

    def _solve(self, restricted: RestrictedForm, solver: Solver, request: Request) -> None:
        program = restricted.form.program

        def watch(bound: float, best: float) -> bool:
            if self._progress.bound < bound < math.inf:
                self._progress = replace(self._progress, bound=bound)
            return False

        def keep(values: Vector) -> None:
            value = float(program.cost @ values) + program.offset
            self._progress = Progress(self._progress.bound, restricted.form.split(values), value)

        def fetch() -> Vector | None:
            solutions, self._suggestion = self._suggestion, None
            return None if solutions is None else restricted.values_of(solutions)

        if not CostScale(program).gives_bounds:
            return
        if (start := fetch()) is not None and program.admits(start):
            request = replace(request, start=start)
        found = solver.load(program).solve(
            replace(request, watch=watch, on_solution=keep, fetch_solution=fetch)
        )
        if found.values is not None and found.outcome is not Outcome.UNBOUNDED:
            keep(found.values)
        self._progress = replace(self._progress, bound=max(found.bound, self._progress.bound))


def _own_solver(name: str, options: Mapping[str, Any]) -> Solver:
    """It has to pause, which only the native ones can. The search may hold the last licence."""
    try:
        return make_solver(name, options) if is_native(name) else Highs()
    except InputError:
        return Highs()
