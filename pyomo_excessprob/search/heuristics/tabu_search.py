"""Tabu search in an integer first stage. The stored cuts value all its moves at once."""

import math
from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Problem, Vector
from ...solvers import work
from ...tolerances import UNKNOWN
from ..evaluation.evaluator import Evaluator
from ..limits import Limits
from ..master import Master, MasterLP
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent, Plan
from ..state.objective import Objective
from ..tree.root import Root
from .moves import Moves


@dataclass(eq=False)
class TabuSearch(Heuristic):
    """Each rank walks its own way. A point that seems to win is evaluated, which adds its cuts.

    With integer recourse, each LP cost is raised by what it fell short at the incumbent.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    limits: Limits
    schedule: Schedule
    root: Root
    master: Master
    evaluator: Evaluator
    name, share = "tabu search", 0.2

    def __post_init__(self) -> None:
        first_stage = self.problem.first_stage
        self._rng = np.random.default_rng([self.limits.seed, self.problem.comm.rank])
        self._plan: Plan | None = None
        self._point = self._shortfalls = np.zeros(0)
        self._free_at, self._steps = np.zeros(first_stage.size), 0  # when a variable may move again

    def applies(self, node: Node) -> bool:
        has_a_start = node.master_solution is not None and self.incumbent.plan is not None
        first_stage, is_blind = self.problem.first_stage, self.master.has_feasibility_cuts
        is_small = first_stage.size <= parameters.LOCAL_SEARCH_MOST_VARIABLES
        suits = is_small and first_stage.integer.all() and not self.problem.scenarios[0].switches
        return has_a_start and not is_blind and bool(suits)

    def search(self, node: Node) -> None:
        while True:
            self._follow_the_incumbent()
            found = [each for each in self.master.ask_each(self._walk) if each is not None]
            if not found:
                return
            point = min(found, key=lambda each: each[0])[1]
            self.evaluator.evaluate(point, self.name)
            if not self.schedule.has_budget():
                return

    def _follow_the_incumbent(self) -> None:
        if (plan := self.incumbent.plan) is not None and plan is not self._plan:
            self._plan, self._point = plan, plan.point
            self._free_at[:] = 0
            self._shortfalls = np.zeros(self.problem.count)
            if not self.evaluator.lps_suffice:
                relaxed = self.master.separate(plan.point, self.root.box, self.name)
                costs = self.objective.costs_of(plan.solutions)
                self._shortfalls = np.where(abs(relaxed) < UNKNOWN, costs - relaxed, 0.0)

    def _walk(self, lp: MasterLP) -> tuple[float, Vector] | None:
        """On one rank, until a point that seems to win has no better neighbour."""
        sample = lp.block_pool.sample(parameters.LOCAL_SEARCH_SAMPLE, self._rng)
        moves = Moves(self.problem.first_stage.program, self.root.box, sample, self._rng)
        best, to_beat = None, self.incumbent.cutoff
        for _ in range(parameters.LOCAL_SEARCH_PATIENCE):
            if self.limits.turn_is_over() or self.limits.is_ending():
                break
            if not len(changes := moves.around(self._point)):
                break
            values = self._values(lp, self._point + changes)
            is_tabu = (changes != 0) @ (self._free_at > self._steps)
            values[is_tabu & (values >= to_beat)] = math.inf
            place = int(values.argmin())
            if best is not None and values[place] >= to_beat:
                break
            self._steps += 1
            if values[place] < math.inf:
                self._point = self._point + changes[place]
                tenure = self._rng.integers(*parameters.LOCAL_SEARCH_TENURE)
                self._free_at[changes[place] != 0] = self._steps + tenure
            if values[place] < to_beat and not self.evaluator.knows(self._point):
                best, to_beat = (values[place], self._point), values[place]
        return best

    def _values(self, lp: MasterLP, points: Vector) -> Vector:
        costs = lp.optimality.table(points) + self._shortfalls
        work.spend_on_arrays(8 * costs.size, 30)
        return self.objective.values_at(costs)
