"""The process that solves a large extensive form, so that it can be killed at a limit."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...parallel import child
from ...problem import Program, Vector
from ...solvers import Highs, Outcome, Request, work


@dataclass(frozen=True)
class Task:
    program: Program
    solver_options: Mapping[str, Any]
    request: Request
    threads: int


@dataclass(frozen=True)
class Report:
    work: float  # so far
    bound: float = -math.inf
    values: Vector | None = None
    outcome: Outcome | None = None  # in the last


def main() -> None:
    inbox, send = child.connect()
    task, told = inbox.get(), -math.inf

    def watch(bound: float, best: float) -> bool:
        nonlocal told
        if told < bound < math.inf:
            told = bound
            send(Report(work.meter.done, bound))
        return False

    def tell(values: Vector) -> None:
        send(Report(work.meter.done, values=values))

    model = Highs(task.solver_options).load(task.program, task.threads)
    found = model.solve(replace(task.request, watch=watch, on_solution=tell))
    send(Report(work.meter.done, found.bound, found.values, found.outcome))
    os._exit(0)
