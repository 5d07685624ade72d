"""Cutting planes in each scenario's LP, which make its Benders cuts see the integer variables."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...problem import Program, Vector
from ...recourse.separation import Separator
from ...recourse.sweep import sweep
from ...solvers import Highs
from ..tree.node import Node
from ..workspace import Workspace
from .bounder import Bounder

if TYPE_CHECKING:
    from ...solvers.scip_cuts import CutGenerator, Planes

_SAMPLE = 6  # scenarios that are tried before a round is spent on all
_WORTH = 0.1  # of the gap, that a round has to close
_CHEAP = 0.5  # seconds, for a round that need not promise anything
_MOST_ROUNDS = 8
_SECONDS = 5.0  # for one scenario


class CuttingPlanes(Bounder):
    """Each scenario's MILP is cut at its root, under the multipliers of the master's optimum.

    That is a step of the Lagrangian dual, stopped before it branches. Its planes stay in the
    scenario's LP, so every later Benders cut is as strong as they are, in every node.
    """

    name = "cutting planes"

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        scenarios = self._problem.scenarios
        has_integers = self._problem.comm.any(any(s.program.integer.any() for s in scenarios))
        suits = has_integers and self._run.objective.weight > 0 and not self._problem.has_huge_ms
        self._rounds_left = _MOST_ROUNDS if suits else 0
        self._programs = [scenario.program for scenario in scenarios]  # with their planes
        self._mean, self._gap = -math.inf, 0.0  # of the root, before the last round
        self._put_off = math.inf  # the time until which a first round that promised little waits

    @cached_property
    def _generator(self) -> "CutGenerator":
        from ...solvers.scip_cuts import CutGenerator

        return CutGenerator()

    def applies(self, node: Node) -> bool:
        if node.master_point is not None and self._workspace.schedule.elapsed > self._put_off:
            return True
        if (
            node.depth
            or not self._rounds_left
            or node.master_solution is None
            or node.master_point is None
        ):
            return False
        if self._workspace.evaluator.lps_suffice and self._workspace.master.is_integral(
            node.master_point
        ):
            return False
        gain = (node.master_solution.objective - self._mean) * self._run.objective.weight
        return gain > _WORTH * min(self._gap, gain + self._run.incumbent.gap_at(node.bound))

    def bound(self, node: Node) -> list[Node] | None:
        problem, master, run = self._problem, self._workspace.master, self._run
        schedule = self._workspace.schedule
        assert node.master_solution is not None
        is_first, self._put_off = self._mean == -math.inf or self._put_off < math.inf, math.inf
        self._rounds_left = max(self._rounds_left - 1, 0)
        self._mean, self._gap = node.master_solution.objective, run.incumbent.gap_at(node.bound)
        root = self._workspace.root.node(run) if node.depth else node  # planes hold in its box
        multipliers = master.multipliers(root)
        count = len(problem.scenarios)
        is_sampled = np.arange(count) % math.ceil(problem.count / _SAMPLE) == 0
        gains, programs = np.zeros(count), list(self._programs)

        def work(index: int) -> bool:
            program, slots = programs[index], problem.slots[index]
            shared = problem.scenarios[index].shared
            cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
            cost[shared] += multipliers[index, : len(slots)]
            lower[shared], upper[shared] = root.box.lower[slots], root.box.upper[slots]
            priced = replace(program, cost=cost, lower=lower, upper=upper)
            planes = generator.planes(priced, _SECONDS)
            if is_sampled[index] and planes.bound > -math.inf:
                plain = Highs().load(priced.relaxed()).solve()
                gains[index] = max(planes.bound - max(plain.bound, -1e20), 0.0)
            programs[index] = self._with_planes(index, planes)
            return True

        generator = self._generator  # loading it is no part of a round's price
        schedule.tick()
        started = schedule.elapsed
        sweep(run, np.flatnonzero(is_sampled).tolist(), work)
        schedule.tick()
        share = max(problem.expected(1.0 * is_sampled), 1e-300)
        promise, price = problem.expected(gains) / share, (schedule.elapsed - started) / share
        # Much of a first round's gain shows only once the master has new multipliers.
        is_cheap = price < (2 * _CHEAP + 1.25 * schedule.elapsed if is_first else _CHEAP)
        if not is_cheap and promise * self._run.objective.weight < _WORTH * self._gap:
            self._rounds_left, self._put_off = 0, 3 * price if is_first else math.inf
            return None
        sweep(run, np.flatnonzero(~is_sampled).tolist(), work)
        self._programs = programs
        relaxations = self._workspace.evaluator.relaxations
        master.separator = Separator(
            run, self._for_separation(), relaxations.pool, self._workspace.solver
        )
        node.master_solution, node.probed = None, frozenset()
        return [node]

    def _with_planes(self, index: int, planes: "Planes") -> Program:
        """Those that are new. One that cuts off the incumbent shows a numerical fault."""
        program, plan = self._programs[index], self._run.incumbent.plan
        if plan is not None:
            excess = planes.matrix @ plan.solutions[index] - planes.upper
            if (excess > 1e-5 * (1 + abs(planes.upper))).any():
                return program
        known = _signatures(program.matrix, program.row_upper)
        known = np.append(known, _signatures(-program.matrix, -program.row_lower))
        new = ~np.isin(_signatures(planes.matrix, planes.upper), known)
        upper = planes.upper[new] + 1e-9 * (1 + abs(planes.upper[new]))
        return program.with_rows(planes.matrix[new], -math.inf, upper)

    def _for_separation(self) -> list[Program]:
        plain = self._workspace.evaluator.relaxations.separator.programs
        return [
            base.with_rows(
                own.matrix[s.program.height :], -math.inf, own.row_upper[s.program.height :]
            )
            for s, base, own in zip(self._problem.scenarios, plain, self._programs, strict=True)
        ]


def _signatures(matrix: np.ndarray, upper: Vector) -> Vector:
    """The same for rows that are multiples of each other, and hardly ever for others."""
    weights = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    sizes = np.maximum(abs(matrix) @ weights, 1e-300)
    return ((matrix @ np.sqrt(weights) + upper) / sizes).round(10)
