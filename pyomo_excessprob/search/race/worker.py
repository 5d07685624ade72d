"""The process that solves the extensive form beside a search, or where it has to be killable."""

import math
import os
import queue
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...extensive.form import ExtensiveForm
from ...parallel import child
from ...problem import Program, Vector
from ...solvers import CostScale, Highs, LicenceError, Outcome, Request, Solver, make_solver
from .restricted_form import Part, RestrictedForm


@dataclass(frozen=True)
class Task:
    parts: list[Part]
    cap: float | None
    room: float
    solver_name: str
    solver_options: Mapping[str, Any]
    request: Request
    plan: list[Vector] | None  # each scenario's solution; better ones may follow


@dataclass(frozen=True)
class PlainTask:
    """A program as it is. The plan in a report is then its one solution."""

    program: Program
    solver_name: str
    solver_options: Mapping[str, Any]
    request: Request
    threads: int


@dataclass(frozen=True)
class Report:
    bound: float = -math.inf
    plan: list[Vector] | None = None
    is_last: bool = False
    outcome: Outcome = Outcome.FAILED  # in the last
    value: float = math.inf  # the plan's, as the solver sees it


def main() -> None:
    inbox, send = child.connect()
    task = inbox.get()
    if isinstance(task, PlainTask):
        _solve_plain(task, send)
    else:
        _solve(task, inbox, send)
    os._exit(0)


def _reporting(
    request: Request, send: Callable[[Report], None], report_of: Callable[[Vector], Report]
) -> Request:
    told = -math.inf

    def watch(bound: float, best: float) -> bool:
        nonlocal told
        if told < bound < math.inf:
            told = bound
            send(Report(bound))
        return False

    return replace(request, watch=watch, on_solution=lambda x: send(report_of(x)))


def _plan_in(form: ExtensiveForm, values: Vector) -> Report:
    value = float(form.program.cost @ values) + form.program.offset
    return Report(plan=form.split(values), value=value)


def _solve_plain(task: PlainTask, send: Callable[[Report], None]) -> None:
    model = make_solver(task.solver_name, task.solver_options).load(task.program, task.threads)
    found = model.solve(_reporting(task.request, send, lambda values: Report(plan=[values])))
    send(Report(found.bound, None if found.values is None else [found.values], True, found.outcome))


def _solve(task: Task, inbox: queue.SimpleQueue[Any], send: Callable[[Report], None]) -> None:
    restricted = RestrictedForm(task.parts, task.cap, task.room)

    def fetch() -> Vector | None:
        plan = None
        while not inbox.empty():
            plan = inbox.get()
        return None if plan is None else restricted.values_of(plan)

    request = _reporting(task.request, send, lambda values: _plan_in(restricted.form, values))
    request = replace(request, fetch_solution=fetch)
    try:
        solver = make_solver(task.solver_name, task.solver_options)
    except LicenceError:  # the search may hold the last seat
        solver = Highs()
    send(solve_restricted(restricted, solver, request, task.plan))


def solve_restricted(
    restricted: RestrictedForm, solver: Solver, request: Request, plan: list[Vector] | None
) -> Report:
    """Returns the last report. The solver starts from the plan, if the form has it."""
    form, start = restricted.form, None if plan is None else restricted.values_of(plan)
    if not CostScale(form.program).gives_bounds:
        return Report(is_last=True)
    if start is not None and form.program.admits(start):
        request = replace(request, start=start)
    try:
        found = solver.load(form.program).solve(request)
    except LicenceError:
        found = Highs().load(form.program).solve(request)
    if found.values is None or found.outcome is Outcome.UNBOUNDED:
        return Report(found.bound, is_last=True)
    return replace(_plan_in(form, found.values), bound=found.bound, is_last=True)
