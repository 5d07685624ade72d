"""The process that solves the extensive form beside a search. It talks in pickles over pipes."""

import math
import os
import pickle
import queue
import sys
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from ..problem import Vector
from ..solvers import Highs, LicenceError, Outcome, Request, make_solver
from .restricted import Part, RestrictedForm


@dataclass(frozen=True)
class Task:
    parts: list[Part]
    cap: float
    room: float
    solver_name: str
    solver_options: Mapping[str, Any]
    request: Request
    plan: list[Vector] | None  # each scenario's solution; better ones may follow


@dataclass(frozen=True)
class Report:
    bound: float = -math.inf
    plan: list[Vector] | None = None
    is_last: bool = False


def main() -> None:
    # Whatever a solver prints must not get between the pickles.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    _solve(inbox.get(), inbox, output)
    os._exit(0)


def _listen(inbox: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the search ends, however it ends."""
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _solve(task: Task, inbox: queue.SimpleQueue[Any], output: BinaryIO) -> None:
    restricted, told = RestrictedForm(task.parts, task.cap, task.room), -math.inf
    form = restricted.form

    def send(report: Report) -> None:
        pickle.dump(report, output)
        output.flush()

    def watch(bound: float, best: float) -> bool:
        nonlocal told
        if told < bound < math.inf:
            told = bound
            send(Report(bound))
        return False

    def fetch() -> Vector | None:
        plan = None
        while not inbox.empty():
            plan = inbox.get()
        return None if plan is None else restricted.values_of(plan)

    start = None if task.plan is None else restricted.values_of(task.plan)
    request = replace(
        task.request,
        start=start if start is not None and form.program.admits(start) else None,
        watch=watch,
        on_solution=lambda values: send(Report(plan=form.split(values))),
        fetch_solution=fetch,
    )
    try:
        found = make_solver(task.solver_name, task.solver_options).load(form.program).solve(request)
    except LicenceError:
        found = Highs().load(form.program).solve(request)
    has_plan = found.values is not None and found.outcome is not Outcome.UNBOUNDED
    plan = form.split(found.values) if has_plan and found.values is not None else None
    send(Report(found.bound, plan, is_last=True))
