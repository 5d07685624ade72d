"""Cutting planes in each scenario's LP, which make its Benders cuts see the integer variables."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ... import parameters
from ...problem import Problem, Program, Vector
from ...recourse import RecourseOracle, Sweep, sweep
from ...solvers import Highs, within
from ...tolerances import INFINITE
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..method import PAUSED, Bounded, Bounder
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.root import Root

if TYPE_CHECKING:
    from ...solvers.scip_cuts import CutGenerator, Planes


@dataclass(eq=False)
class _Round:
    """One pass over the blocks: first a sample, and the rest if that promises enough."""

    multipliers: Vector
    planes: dict[int, tuple[sparse.csr_array, Vector]]  # by block, in its y and then its x
    sample: deque[int]
    rest: deque[int]
    gains: Vector  # in the sampled blocks' bounds
    share: float  # the sample's part of all blocks' weight
    is_first: bool
    work_before: float
    is_accepted: bool = False


@dataclass(eq=False)
class CuttingPlanes(Bounder):
    """Each scenario's MILP is cut at its root, under the multipliers of the master's optimum.

    That is a step of the Lagrangian dual, stopped before it branches. Its planes stay in the
    scenario's LP, so every later Benders cut is as strong as they are, in every node.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    schedule: Schedule
    root: Root
    master: Master
    oracle: RecourseOracle
    evaluator: Evaluator
    name = "cutting planes"

    def __post_init__(self) -> None:
        problem = self.problem
        has_integers = problem.comm.any(any(s.program.integer.any() for s in problem.scenarios))
        suits = has_integers and self.objective.weight > 0 and not problem.has_huge_ms
        self._rounds_left = parameters.PLANES_MOST_ROUNDS if suits else 0
        self._value, self._gap = -math.inf, 0.0  # of the root, before the last round
        self._put_off = math.inf  # the work until which a first round that promised little waits
        self._round: _Round | None = None
        sums = self.oracle.sums
        self._weights: Vector = (
            problem.probabilities if sums is None else problem.probabilities @ sums.members
        )

    @cached_property
    def _generator(self) -> "CutGenerator":
        from ...solvers.scip_cuts import CutGenerator

        return CutGenerator()

    def applies(self, node: Node) -> bool:
        found, point = node.master_solution, node.master_point
        if found is None or point is None:
            return False
        if self._round is not None or self.schedule.elapsed > self._put_off:
            return True
        if node.depth or not self._rounds_left:
            return False
        if self.evaluator.lps_suffice and self.master.is_integral(point):
            return False
        gain = (found.objective - self._value) * self.objective.weight
        gap = min(self._gap, gain + self.incumbent.gap_at(node.bound))
        return gain > parameters.WORTHY_ROUND * gap

    def bound(self, node: Node) -> Bounded:
        own = self._round = self._round or self._begin(node)
        if not own.is_accepted:
            if not self._go_through(own.sample, own):
                return PAUSED
            if not self._accepts(own):
                self._round = None
                return None
        if not self._go_through(own.rest, own):
            return PAUSED
        self.oracle.add_planes(own.planes, self._known())
        self._round = node.master_solution = None
        return [node]

    def _begin(self, node: Node) -> _Round:
        assert node.master_solution is not None
        comm, count = self.problem.comm, len(self._weights)
        is_first, self._put_off = self._value == -math.inf or self._put_off < math.inf, math.inf
        self._rounds_left = max(self._rounds_left - 1, 0)
        self._value, self._gap = node.master_solution.objective, self.incumbent.gap_at(node.bound)
        is_sampled = np.arange(count) % math.ceil(comm.total(count) / parameters.PLANES_SAMPLE) == 0
        multipliers = self.master.block_multipliers(self.root.node if node.depth else node)
        self.schedule.tick()
        return _Round(
            multipliers,
            {},
            deque(np.flatnonzero(is_sampled).tolist()),
            deque(np.flatnonzero(~is_sampled).tolist()),
            np.zeros(count),
            max(
                comm.total(float(self._weights[is_sampled].sum()))
                / comm.total(float(self._weights.sum())),
                1e-300,
            ),
            is_first,
            self.schedule.spent(self.name),
        )

    def _accepts(self, own: _Round) -> bool:
        """Much of a first round's gain shows only once the master has new multipliers."""
        self.schedule.tick()
        promise = (
            self.objective.weight * self.problem.comm.total(float(self._weights @ own.gains)) / own.share
        )
        price = (self.schedule.spent(self.name) - own.work_before) / own.share
        cheap = parameters.PLANES_CHEAP_ROUND
        cheap = 2 * cheap + 1.25 * self.schedule.elapsed if own.is_first else cheap
        own.is_accepted = price < cheap or promise >= parameters.WORTHY_ROUND * self._gap
        if not own.is_accepted:
            self._rounds_left, self._put_off = 0, 3 * price if own.is_first else math.inf
        return own.is_accepted

    def _go_through(self, waiting: deque[int], own: _Round) -> bool:
        """Returns whether the turn was enough."""
        blocks, first_stage = self.oracle.with_planes, self.problem.first_stage.program
        first_stage = replace(first_stage, **vars(self.root.box))

        def solve(block: int) -> bool:
            waiting.popleft()
            program, prices = (
                blocks.alone(block, first_stage),
                own.multipliers[block, blocks.paths.has[block]],
            )
            program.cost[program.width - len(prices) :] += prices
            with within(parameters.PLANES_WORK_A_SCENARIO):
                planes = self._generator.planes(program)
            if not own.is_accepted and planes.bound > -math.inf:
                plain = Highs().load(program.relaxed()).solve()
                own.gains[block] = max(planes.bound - max(plain.bound, -INFINITE), 0.0)
            own.planes[block] = _new_rows(program, planes)
            return True

        return sweep(self.problem.comm, list(waiting), solve, may_pause=True) is not Sweep.PAUSED

    def _known(self) -> tuple[Vector, Vector] | None:
        """The incumbent's first stage, and what it costs in this rank's scenarios."""
        if (plan := self.incumbent.plan) is None:
            return None
        pairs = zip(self.problem.scenarios, plan.solutions, strict=True)
        return plan.point, np.array([scenario.cost(solution) for scenario, solution in pairs])


def _new_rows(program: Program, planes: "Planes") -> tuple[sparse.csr_array, Vector]:
    known = _signatures(program.matrix, program.row_upper)
    known = np.append(known, _signatures(-program.matrix, -program.row_lower))
    new = ~np.isin(_signatures(planes.matrix, planes.upper), known)
    return planes.matrix[new], planes.upper[new] + 1e-9 * (1 + abs(planes.upper[new]))


def _signatures(matrix: np.ndarray, upper: Vector) -> Vector:
    """The same for rows that are multiples of each other, and hardly ever for others."""
    weights = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    sizes = np.maximum(abs(matrix) @ weights, 1e-300)
    return ((matrix @ np.sqrt(weights) + upper) / sizes).round(10)
