"""Cuts for all scenarios from the LPs of a few, where their duals can be shared."""

import numpy as np

from ... import parameters
from ...problem import Problem, Vector
from ...recourse import RecourseOracle
from ...tolerances import UNKNOWN
from ..node import Node
from .master import Master


class Sampling:
    def __init__(self, problem: Problem, oracle: RecourseOracle, master: Master):
        self._problem, self._oracle, self._master = problem, oracle, master
        self._suits = oracle.shares_cuts and problem.count >= parameters.SAMPLING_SCENARIOS
        self._rng = np.random.default_rng(problem.comm.rank)

    def has_cuts_at(self, point: Vector) -> bool:
        """Solve a sample there. Returns whether every scenario now has a cut."""
        return self._suits and not self._problem.comm.any(
            bool((self._solve(point) < -UNKNOWN).any())
        )

    def cuts_off(self, node: Node, point: Vector) -> bool:
        """Whether a sample raises the master's objective there enough to stand in for a round."""
        if not self._suits:
            return False
        before = self._merit(node, point, self._oracle.pool.bounds_at(point))
        gain = self._merit(node, point, self._solve(point)) - before
        return parameters.SAMPLING_GAIN * self._master.accuracy(node.bound) < gain < UNKNOWN

    def _solve(self, point: Vector) -> Vector:
        """The dearest scenario counts most in any measure of risk. Returns what the cuts show."""
        oracle, costs = self._oracle, self._oracle.pool.bounds_at(point)
        for index in (costs.argmax(), *self._rng.integers(len(costs), size=parameters.SAMPLE)):
            oracle.solve(int(index), point.copy(), point, costs)  # a copy gets no feasibility cut
        oracle.commit(point, costs)
        return costs

    def _merit(self, node: Node, point: Vector, costs: Vector) -> float:
        everyone = np.concatenate(self._problem.comm.gather(costs))
        return sum(self._master.merit(point, everyone, node.fixed_to_0))
