"""The processes that solve the extensive form. A rank hosts one at most."""

import math
from dataclasses import replace

from ...errors import InputError
from ...result import Stop
from ...solvers import Highs, Request, is_native
from ..state.incumbent import Plan
from ..workspace import Workspace
from .pacing import Pacer
from .process import Worker
from .restricted_form import RestrictedForm
from .restriction import restricted_parts
from .worker import Report, Task, solve_restricted


class Solvers:
    """All ranks call each method together."""

    def __init__(self, workspace: Workspace):
        self._workspace, self._run = workspace, workspace.run
        self._comm = workspace.run.problem.comm
        self._worker: Worker | None = None
        self._task: Task | None = None
        self._settled = -math.inf  # under all plans that this rank's form leaves out
        self.hosts: list[int] = []
        self.pacer = Pacer(self._comm, self._run.limits)

    def start(self, hosts: list[int]) -> None:
        """Each gets what the search has learnt so far, and a seed of its own."""
        run, comm, options = self._run, self._comm, self._run.options
        value, plan = run.incumbent.value, run.incumbent.plan
        if comm.rank in hosts:
            self._worker = self.pacer.worker = Worker()  # it loads while the parts are made
            # The form has every plan that is neither settled nor worse than the incumbent.
            self._settled = min(self._workspace.tree.settled, value)
        # A little of the gap is kept back for moving the plan off a threshold's edge.
        request = Request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
        request = replace(request, cutoff=value + 1e-7 * (1 + abs(value)))
        request = replace(request, seed=comm.size - 1 - comm.rank)
        # Once the race is small and has a plan, one solver is enough to look for better ones.
        request = replace(request, proving=bool(self.hosts))
        solver = (options.solver_name, self._workspace.solver.given_options)
        solver = solver if is_native(options.solver_name) else ("highs", {})
        mine, room = restricted_parts(self._workspace)
        limits = (run.objective.cap, room)
        for host in hosts:
            parts = comm.collect(mine, host)
            start = comm.collect(plan.solutions if plan else [], host) or None
            if comm.rank == host and self._worker is not None:
                self._task = Task(parts, *limits, *solver, request, start)
                self._worker.send(self._task)
        self.hosts += hosts

    def sprint(self, seconds: float) -> Report:
        """The first host solves it too, while its process loads. That is enough for easy ones."""
        self.pacer.set_share(float(self._comm.size > 1))  # the other ranks only wait
        return self._comm.from_root(lambda: self._own_sprint(seconds), self.hosts[0])

    def _own_sprint(self, seconds: float) -> Report:
        task = self._task
        assert task is not None
        solver = self._workspace.solver if is_native(self._run.options.solver_name) else Highs()
        request = replace(task.request, seconds=seconds, proving=True)
        try:
            restricted = RestrictedForm(task.parts, task.cap, task.room, is_hurried=True)
            last = solve_restricted(restricted, solver, request, task.plan)
        except (InputError, Stop):  # the ranks meet a limit together, at their next check
            return Report()
        return Report(min(last.bound, self._settled), last.plan, value=last.value)

    def share(self, plan: Plan) -> None:
        for host in self.hosts:
            solutions = self._comm.collect(plan.solutions, host)
            if self._comm.rank == host and self._worker is not None:
                self._worker.send(solutions)

    def news(self) -> list[Report]:
        """From each, the best since it was last asked. The bounds hold for the whole problem."""
        return [self._comm.from_root(self._own_news, host) for host in self.hosts]

    def _own_news(self) -> Report:
        assert self._worker is not None
        reports = [self._worker.reports.get() for _ in range(self._worker.reports.qsize())]
        bound = max((report.bound for report in reports), default=-math.inf)
        return replace(
            next((report for report in reversed(reports) if report.plan is not None), Report()),
            bound=min(bound, self._settled),
            is_last=any(report.is_last for report in reports),
        )

    def end(self) -> None:
        self.pacer.end()
        if self._worker is not None:
            self._worker.end()
