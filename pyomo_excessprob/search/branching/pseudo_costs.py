"""Choosing a fractional variable to branch on: pseudo-costs, begun by strong branching."""

import math

import numpy as np

from ... import parameters
from ...parallel.communicator import Communicator
from ...problem import Indices, Vector
from ...solvers import governor
from ...tolerances import INFINITE, UNKNOWN
from ..master import Master, MasterLP
from ..node import Node


class PseudoCosts:
    """How far the master's objective has risen for moving each variable down or up by one."""

    def __init__(self, master: Master, size: int):
        self._master = master
        self._seen = np.zeros((2, 2, size))
        self._sums, self._counts = self._seen
        self._pooled = self._seen.copy()

    def observe(self, variable: int, move: float, gain: float) -> None:
        if math.isfinite(gain):
            self._sums[int(move > 0), variable] += max(gain, 0.0) / abs(move)
            self._counts[int(move > 0), variable] += 1

    def pool(self, comm: Communicator) -> None:
        """Each rank learns what the others have observed since the last call."""
        self._seen[:] = self._pooled + comm.sum(self._seen - self._pooled)
        self._pooled = self._seen.copy()

    def choose(self, lp: MasterLP, node: Node, fractional: Indices) -> tuple[int, Vector]:
        """The best of these variables, and the gains to be expected below and above it."""
        assert node.master_solution is not None and node.master_solution.point is not None
        point, value = node.master_solution.point, node.master_solution.objective
        moves = np.array([np.floor(point), np.ceil(point)])[:, fractional] - point[fractional]
        usual = self._sums.sum() / self._counts.sum() if self._sums.any() else 1.0
        counts = self._counts[:, fractional]
        rates = np.where(counts > 0, self._sums[:, fractional] / np.maximum(counts, 1), usual)
        gains = rates * abs(moves)
        ranked = np.argsort(-_scores(gains), kind="stable")
        doubtful = ranked[counts.min(axis=0)[ranked] < parameters.RELIABLE_PSEUDO_COST][
            : parameters.STRONG_BRANCHING_CANDIDATES
        ]
        if len(doubtful):
            objectives = self._try(lp, node, fractional[doubtful].tolist())
            doubtful = doubtful[: objectives.shape[1]]
            gains[:, doubtful] = (
                np.minimum(objectives, min(self._master.cutoff(node), UNKNOWN)) - value
            )
            for place in doubtful.tolist():
                for move, gain in zip(moves[:, place], gains[:, place], strict=True):
                    self.observe(fractional[place], move, gain if gain < INFINITE else math.inf)
        best = int(_scores(gains).argmax())
        return int(fractional[best]), np.maximum(gains[:, best], 0.0)

    def _try(self, lp: MasterLP, node: Node, variables: list[int]) -> Vector:
        assert node.master_solution is not None and node.master_solution.point is not None
        accuracy, cutoff = self._master.accuracy(node.bound), self._master.cutoff(node)
        objectives = np.zeros((2, len(variables)))
        for place, variable in enumerate(variables):
            if place and governor().turn_is_over():
                return objectives[:, :place]
            below = math.floor(node.master_solution.point[variable])
            for side, box in enumerate(node.box.split(variable, below, below + 1)):
                objectives[side, place] = lp.solve(box, node.fixed_to_0, accuracy, cutoff).objective
        return objectives


def _scores(gains: Vector) -> Vector:
    return np.maximum(gains, 1e-6 * gains.max() + 1e-12).prod(axis=0)
