"""Large neighbourhood search: small MILPs around the incumbent, other ones on each rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ... import parameters
from ...problem import Problem, Vector
from ...solvers import Pausable, release_threads, work
from ..evaluation.evaluator import Evaluator
from ..evaluation.polishing import accept
from ..limits import Limits
from ..master import Master
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent, Plan
from ..state.objective import Objective
from .neighbourhoods import Neighbourhoods


@dataclass(eq=False)
class SubMips(Heuristic):
    """It takes turns where the cuts value a move badly: with an incomplete or integer recourse.

    It also runs on the ranks that would else wait for the race.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    limits: Limits
    schedule: Schedule
    master: Master
    evaluator: Evaluator
    name, share = "sub-MIPs", 0.3

    def __post_init__(self) -> None:
        problem, self._is_continuous = self.problem, self.evaluator.oracle.is_exact
        rows = problem.comm.total(problem.scenarios.row_starts[-1])
        self._suits = (
            problem.entries <= parameters.SUB_MIP_MOST_ENTRIES
            and (rows <= parameters.SUB_MIP_MOST_ROWS or self._is_continuous)
            and (problem.first_stage.integer.any() or not self._is_continuous)
            and (problem.mean_weight > 0 or problem.scenarios[0].measures)
            and not (problem.has_huge_ms or problem.scenarios[0].switches)
            and not self.objective.indicators.moving
        )
        self._plan: Plan | None = None
        self._centre: list[Vector] = []  # all scenarios' solutions in this rank's best plan
        self._found: list[Vector] | None = None  # that the other ranks do not know yet
        self._paused: Pausable[list[Vector] | None] | None = None

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        comm = self.problem.comm
        scenarios = comm.concatenate([each.without_names() for each in self.problem.scenarios])
        rng = np.random.default_rng([self.limits.seed, comm.rank])
        return Neighbourhoods(scenarios, self._is_continuous, rng)

    def applies(self, node: Node) -> bool:
        has_room = self.schedule.allows(self.name, parameters.SUB_MIP_SHARE)
        is_needed = self.master.has_feasibility_cuts or (has_room and not self._is_continuous)
        return self._can_start and is_needed

    @property
    def _can_start(self) -> bool:
        """A short search is better off without them, unless its cuts say little."""
        is_due = self.schedule.elapsed >= parameters.SUB_MIP_DELAY
        is_wanted = is_due or self.master.has_feasibility_cuts
        return bool(self._suits) and self.incumbent.plan is not None and is_wanted

    def search(self, node: Node) -> None:
        with self._sharing_plans() as neighbourhoods:
            self._keep(neighbourhoods.improve(self._centre))
            while not (self.limits.turn_is_over() or self.limits.is_ending()):
                self._keep(neighbourhoods.improve(self._centre))

    @contextmanager
    def meanwhile(self, busy_rank: int, units: float) -> Iterator[None]:
        """While one rank does so much work in the block, the others do as much of this."""
        comm = self.problem.comm
        if comm.size == 1 or not self._can_start:
            yield
            return
        with self._sharing_plans() as neighbourhoods:
            end = work.meter.done + units * (comm.rank != busy_rank)
            while work.meter.done < end and not self.limits.is_ending():
                if self._paused is None:
                    task = partial(_in_a_thread, neighbourhoods, self._centre)
                    self._paused = Pausable(task, self.limits)
                self._paused.advance(end - work.meter.done)
                if self._paused.has_ended:
                    self._keep(self._paused.result)
                    self._paused = None
            yield

    def stop(self) -> None:
        if self._paused is not None:
            self._paused.cancel()
        self._paused = None

    def _keep(self, solutions: list[Vector] | None) -> None:
        if solutions is not None:
            self._centre = self._found = solutions

    @contextmanager
    def _sharing_plans(self) -> Iterator[Neighbourhoods]:
        """All ranks start the block from the incumbent, and offer what they have found in it."""
        problem, plan = self.problem, self.incumbent.plan
        if plan is not None and plan is not self._plan:
            self._plan, self._centre = plan, problem.comm.concatenate(plan.solutions)
        yield self._neighbourhoods
        found, self._found = problem.comm.gather(self._found), None
        for everyone in filter(None, found):
            solutions, self._plan = everyone[problem.own], None
            self.incumbent.offer(problem.point_of(solutions), solutions, self.name, is_exact=False)
        if (best := self.incumbent.plan) is not None and best is not plan:
            accept(self.evaluator, best.solutions, self.name)


def _in_a_thread(neighbourhoods: Neighbourhoods, solutions: list[Vector]) -> list[Vector] | None:
    try:
        return neighbourhoods.improve(solutions)
    finally:
        release_threads()
