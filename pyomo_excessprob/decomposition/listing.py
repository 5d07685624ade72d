"""A box with few first stages: bound each by the cuts, and work on the lowest."""

import math

import numpy as np

from ..problem import Vector
from ..problem.points import integer_points
from .evaluation import Evaluator
from .node import Node
from .progress import Progress, Sweep

_ROOT_POINTS = 1 << 16
_NODE_POINTS = 1 << 9
_MOST_FLOORS = 20_000_000  # points times scenarios, on one rank


class Listing:
    """At a single point the risk term needs no relaxing, so the cuts say far more than in an LP."""

    def __init__(self, progress: Progress, evaluator: Evaluator):
        self._progress, self._problem, self._evaluator = progress, progress.problem, evaluator
        self._relaxations = evaluator.relaxations
        self._refined: set[bytes] = set()

    def list_points(self, node: Node) -> bool:
        """Whether the node's points are, or could now be, listed."""
        if node.points is None:
            problem, program = self._problem, self._problem.first_stage.program
            widest = max(problem.count // problem.comm.size, program.height, program.width, 1)
            most = min(_NODE_POINTS if node.depth else _ROOT_POINTS, _MOST_FLOORS // widest)
            if "listing" in self._progress.options._without:
                most = 1
            if node.depth and np.log2(node.box.width + 1).sum() > math.log2(most) + 4:
                return False
            rows = (program.matrix.toarray(), program.row_lower, program.row_upper)
            node.points = integer_points(node.box, program.integer, *rows, most)
        return node.points is not None

    def explore(self, node: Node, others: float, settled: float) -> float:
        """Work until the node is done or no longer the lowest; `others` and `settled` bound the rest.

        Returns the lowest bound of the points that were dropped.
        """
        assert node.points is not None
        problem, progress = self._problem, self._progress
        points = node.points[problem.first_stage.allows(node.points)]
        floors = np.maximum(self._relaxations.pool.table(points), node.floors)
        bounds = np.full(len(points), node.bound)
        if node.dual is not None:
            lagrangian = node.dual.bounds - points @ node.dual.multipliers.T
            bounds = np.maximum(bounds, self._mean(np.maximum(self._values(floors), lagrangian)))
        self._relaxations.take_recent()
        finished = np.zeros(len(points), dtype=bool)
        dropped = math.inf
        while True:
            bounds = np.maximum(bounds, self._mean(self._values(floors)))
            out = finished | (bounds >= progress.cutoff)
            dropped = min(dropped, bounds[out].min(initial=math.inf))
            if out.any():
                points, floors, bounds, finished = (
                    points[~out],
                    floors[~out],
                    bounds[~out],
                    finished[~out],
                )
            # If the run stops, the node must still account for the points dropped so far.
            node.points, node.bound = points, min(dropped, bounds.min(initial=math.inf))
            progress.raise_bound(min(node.bound, others, settled))
            if len(points) == 0 or (
                progress.incumbent and bounds.min() > others + 0.3 * (progress.best - others)
            ):
                node.bound = bounds.min(initial=math.inf)
                return dropped
            self._offer(points, bounds)
            lowest = self._choose(points, bounds)
            point = points[lowest]
            if point.tobytes() in self._refined or self._relaxations.is_exact:
                verdict = self._evaluator.evaluate(point, "listing", floors[lowest])
                bounds[lowest], finished[lowest] = max(bounds[lowest], verdict.bound), True
            else:
                self._refined.add(point.tobytes())
                outcome = self._relaxations.refine(point, node.box, floors[lowest].copy())
                if outcome is Sweep.INFEASIBLE:
                    bounds[lowest] = math.inf
            for cuts in self._relaxations.take_recent():
                columns = cuts.scenarios if len(cuts.scenarios) < floors.shape[1] else slice(None)
                raised = points @ cuts.slopes.T + cuts.constants
                floors[:, columns] = np.maximum(floors[:, columns], raised)
            if bounds[lowest] == math.inf:
                bounds[~problem.first_stage.allows(points)] = math.inf

    def _values(self, floors: Vector) -> Vector:
        return self._relaxations.objective(floors)

    def _mean(self, values: Vector) -> Vector:
        return self._problem.comm.sum(values @ self._problem.probabilities)

    def _choose(self, points: Vector, bounds: Vector) -> int:
        """The lowest point; but with time running out and no plan yet, one that is ready."""
        progress = self._progress
        limit = progress.options.time_limit
        if (
            limit is not None
            and not progress.incumbent
            and progress.agreed(progress.seconds) > limit / 4
        ):
            for index in np.argsort(bounds, kind="stable"):
                if points[index].tobytes() in self._refined:
                    return int(index)
        return int(bounds.argmin())

    def _offer(self, points: Vector, bounds: Vector) -> None:
        """Give the spoke the most promising points, the best to the most scenarios."""
        if self._progress.partner.rounds:
            best = np.argsort(bounds, kind="stable")[:3]
            places = self._problem.start + np.arange(len(self._problem.scenarios))
            self._progress.partner.offer(
                points[best[np.minimum(places % 4 * 2 // 3, len(best) - 1)]]
            )
