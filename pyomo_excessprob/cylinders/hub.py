"""The hub: branch-and-bound and the Lagrangian dual, its ranks sharing the scenarios."""

import time
from typing import Any

from mpisppy.cylinders.hub import Hub
from mpisppy.cylinders.spoke import InnerBoundSpoke
from mpisppy.cylinders.spwindow import Field

from ..errors import InputError
from ..parallel.signals import stopping_gracefully
from ..problem import Vector
from ..result import Result
from ..search.state.run import Run, Spokes
from . import messages
from .messages import OwnField
from .scenarios import ending_the_job_on_failure
from .spoke import RoundingSpoke, require_equal_ranks


class ExcessProbabilityHub(Hub):
    """After the wheel has spun, `result` is the `Result` on the hub's ranks."""

    send_fields = (*Hub.send_fields, Field.NONANTS_VALS)
    receive_fields = (*Hub.receive_fields, Field.BEST_XHAT)
    _hub_algo_best_bound_provider = True

    def __init__(self, *arguments: Any, **keywords: Any):
        with ending_the_job_on_failure():
            super().__init__(*arguments, **keywords)
            require_equal_ranks(self)
            for spoke in self.communicators[1:]:
                if not issubclass(spoke["spcomm_class"], InnerBoundSpoke):
                    raise InputError(
                        f"{spoke['spcomm_class'].__name__} cannot serve the excess-probability "
                        "hub, whose multipliers hold in one node of its search only. "
                        "Leave it out; spokes that find incumbents do work."
                    )
            _require_same_problem(self)
        self.result: Result | None = None
        self._spokes = _Spokes(self)

    def register_receive_fields(self) -> None:
        super().register_receive_fields()
        length = messages.plan_length(self.opt.session.problem)
        for origin, spoke in enumerate(self.communicators):
            if issubclass(spoke["spcomm_class"], RoundingSpoke):
                self.register_recv_field(OwnField.PLAN, origin, length)

    def setup_hub(self) -> None:
        self.send_boundsout()

    def main(self) -> None:
        with ending_the_job_on_failure(), stopping_gracefully(passes_on=False), self.opt.resources:
            self.result = self.opt.session.solve(self._spokes if self.n_spokes else None)
            self.publish_bounds(self.result.bound, self.result.objective)

    def publish_bounds(self, bound: float | None, objective: float | None) -> None:
        if bound is not None:
            self.BestOuterBound = bound
        if objective is not None:
            # The hub holds every incumbent whole, so it is the one that writes the solution files.
            self.BestInnerBound, self.last_ib_idx = objective, 0
        self.send_boundsout()

    def sync(self) -> None:
        self.send_boundsout()

    def is_converged(self) -> bool:
        return self.result is not None

    def current_iteration(self) -> int:
        return self.result.nodes if self.result else 0

    def finalize(self) -> None:
        opt = self.opt
        with ending_the_job_on_failure():
            opt.local.conclude(opt.job, self.result)
        if opt.session.solutions:
            opt.update_best_solution_if_improving(self.BestInnerBound)
            opt.first_stage_solution_available = opt.tree_solution_available = True

    def hub_finalize(self) -> None:
        """The result stands: a bound that a spoke sends late has no plan in it."""


def _require_same_problem(hub: ExcessProbabilityHub) -> None:
    """The hub takes our spoke's plans as they are, so both must have solved for the same thing."""
    spokes = [d for d in hub.communicators if issubclass(d["spcomm_class"], RoundingSpoke)]
    given = [d["opt_kwargs"] for d in (hub.communicators[0], *spokes)]
    for key in ("threshold", "weight", "mean_weight", "max_probability", "measures", "fix"):
        values = [each["options"].get("excessprob", {}).get(key) for each in given]
        if any(value != values[0] for value in values):
            raise InputError(f"The hub and the spoke differ in {key}. Give both the same.")


class _Spokes(Spokes):
    """The spokes, as the search sees them."""

    def __init__(self, hub: ExcessProbabilityHub):
        self._hub = hub
        self._classes = [spoke["spcomm_class"] for spoke in hub.communicators]
        self.rounds = any(issubclass(kind, RoundingSpoke) for kind in self._classes)
        self._taken = [0] * len(self._classes)
        self._next = 0.0

    def connect(self, run: Run) -> None:
        self._run = run
        run.limits.periodic.append(self)

    def offer(self, points: Vector) -> None:
        buffer = self._hub.send_buffers[Field.NONANTS_VALS]
        buffer[:] = messages.pack_points(self._hub.opt, points)
        self._hub.put_send_buffer(buffer, Field.NONANTS_VALS)

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def attend(self) -> None:
        run, started = self._run, time.monotonic()
        for origin in range(1, len(self._classes)):
            self._take(origin)
        sign = -1.0 if run.problem.maximize else 1.0
        now = run.history.entry()
        self._hub.publish_bounds(*(end and sign * end for end in (now.bound, now.objective)))
        # Reading a busy rank's window can block, so that gets no more than a tenth of the time.
        self._next = time.monotonic() + max(0.02, 10 * (time.monotonic() - started))

    def _take(self, origin: int) -> None:
        hub, problem = self._hub, self._run.problem
        comm = problem.comm
        _, writes = messages.read(hub, Field.OBJECTIVE_INNER_BOUND, origin, comm)
        if min(writes) <= self._taken[origin]:
            return
        is_ours = issubclass(self._classes[origin], RoundingSpoke)
        values, writes = messages.read(
            hub, OwnField.PLAN if is_ours else Field.BEST_XHAT, origin, comm
        )
        if min(writes) < max(writes) or writes[0] <= self._taken[origin]:
            return  # caught between two writes: next time
        self._taken[origin] = writes[0]
        if is_ours:
            solutions = problem.from_names(values)
            point = problem.point_of(solutions)
            self._run.incumbent.offer(point, solutions, "spoke", bool(values[-1]))
        else:
            # Its value rests on indicators and solver gaps, so the search evaluates it anew.
            points = messages.unpack_points(hub.opt, values, stride=1)
            self._run.suggestions.append((problem.average(points), "xhat spoke"))
