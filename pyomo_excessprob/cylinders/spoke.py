"""The spoke: round the hub's scenario solutions, evaluate them exactly, return incumbents."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from mpisppy.cylinders.spoke import InnerBoundNonantSpoke
from mpisppy.cylinders.spwindow import Field

from ..errors import InputError
from ..parallel.communicator import Communicator
from ..parallel.signals import stopping_gracefully
from ..result import Status, Stop
from ..search.evaluation.evaluator import Evaluator
from ..search.evaluation.polishing import polish
from ..search.heuristics.rounding import try_roundings
from ..search.state.incumbent import Plan
from ..search.state.run import Run
from ..solvers import governed_by
from . import messages
from .heuristics import SpokeHeuristics
from .messages import OwnField
from .scenarios import ExcessProbabilityOpt, ending_the_job_on_failure

_PAUSE = 0.005  # seconds between looks at the hub; polling flat out would take a core


def require_equal_ranks(cylinder: Any) -> None:
    if cylinder.strata_comm is None:
        raise InputError(
            "The excess-probability hub and spoke need the same scenarios on matching ranks. "
            "Leave every rank_ratio at 1."
        )


class RoundingSpoke(InnerBoundNonantSpoke):
    """Serves our hub, and any other that publishes its scenario solutions, such as PH's."""

    converger_spoke_char = "R"

    def __init__(self, *arguments: Any, **keywords: Any):
        with ending_the_job_on_failure():
            super().__init__(*arguments, **keywords)
            require_equal_ranks(self)
            options = self.opt.session.options
            is_ours = issubclass(self.communicators[0]["opt_class"], ExcessProbabilityOpt)
            own_terms = {options.threshold, options.mean_weight, options.max_probability}
            if not is_ours and (own_terms != {None} or options.measures):
                raise InputError(
                    "This hub would not see a threshold, mean weight, cap or measure that only the "
                    "spoke is given, so their bounds would not match. Transform the "
                    "scenarios instead."
                )
        self._sent: Plan | None = None

    def register_send_fields(self) -> None:
        super().register_send_fields()
        self.register_send_field(OwnField.PLAN, messages.plan_length(self.opt.session.problem))

    def main(self) -> None:
        session = self.opt.session
        options = replace(
            session.options, rel_gap=0.0, work_limit=None
        )  # the hub decides what is good enough
        run = Run(session.problem, options, session.settings.started)
        hub = _TheHub(self, run)
        run.limits.periodic.append(hub)
        run.limits.is_called_off = hub.has_quit
        with ending_the_job_on_failure(), stopping_gracefully(passes_on=False):
            with self.opt.resources, suppress(Stop), governed_by(run.limits):
                self._round_for_ever(run, Evaluator(run, session.oracle))
            self.send_plan(run)
            while not self.got_kill_signal():
                time.sleep(_PAUSE)

    def _round_for_ever(self, run: Run, evaluator: Evaluator) -> None:
        seen, patience, is_unfinished, point = 0, 2.0, False, np.zeros(0)
        has_integers = run.problem.first_stage.integer.any()
        heuristics = SpokeHeuristics(run, evaluator) if has_integers else None
        while True:
            run.limits.deadline = math.inf
            run.limits.check()
            origin = self._nonant_len_receive_rank
            values, writes = messages.read(self, Field.NONANTS_VALS, origin, run.problem.comm)
            if min(writes) <= seen and not is_unfinished:
                if seen and heuristics is not None and heuristics.take_turns(point):
                    self.send_plan(run)
                else:
                    time.sleep(_PAUSE)
                continue
            seen, is_unfinished = min(writes), False
            # Early candidates are poor and can be hard. One that stays on offer is resumed.
            run.limits.deadline = time.monotonic() + patience
            points = messages.unpack_points(self.opt, values)
            point = np.nan_to_num(run.problem.average(points))
            try:
                try_roundings(run.problem, evaluator, points, 3)
                if evaluator.tipped is not None:
                    polish(evaluator, evaluator.tipped, "polishing")
            except Stop as stop:
                if stop.status is not Status.TIME_LIMIT:
                    raise
                patience, is_unfinished = 2 * patience, True
            self.send_plan(run)

    def send_plan(self, run: Run) -> None:
        plan, problem = run.incumbent.plan, run.problem
        if plan is None or plan is self._sent:
            return
        self._sent = plan
        buffer = self.send_buffers[OwnField.PLAN]
        buffer[:] = np.append(problem.by_name(plan.solutions), plan.is_exact)
        self.put_send_buffer(buffer, OwnField.PLAN)
        scale = (-1.0 if problem.maximize else 1.0) * problem.units.objective
        self.opt.session.adopt(plan)
        self.opt.local.load()
        for scenario, solution in zip(problem.scenarios, plan.solutions, strict=True):
            data = self.opt.local_scenarios[scenario.name]._mpisppy_data
            data.inner_bound = scale * scenario.value(solution)
        self.update_if_improving(scale * plan.value)


class _TheHub:
    def __init__(self, spoke: RoundingSpoke, run: Run):
        self._spoke, self._run = spoke, run
        self._next = self._next_look = 0.0
        self._has_quit = False

    def has_quit(self) -> bool:
        if not self._has_quit and time.monotonic() >= self._next_look:
            flag, _ = messages.read(self._spoke, Field.SHUTDOWN, 0, Communicator())
            self._has_quit, self._next_look = bool(flag[0] == 1), time.monotonic() + 0.2
        return self._has_quit

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def attend(self) -> None:
        run, started = self._run, time.monotonic()
        self._spoke.send_plan(run)
        bounds, _ = messages.read(self._spoke, Field.BEST_OBJECTIVE_BOUNDS, 0, run.problem.comm)
        best = (-1.0 if run.problem.maximize else 1.0) * bounds[1] / run.problem.units.objective
        run.incumbent.external = min(
            run.problem.comm.gather(math.inf if math.isnan(best) else float(best))
        )
        self._next = time.monotonic() + max(0.02, 5 * (time.monotonic() - started))
