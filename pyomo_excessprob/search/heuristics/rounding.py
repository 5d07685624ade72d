"""From first stages on which the scenarios disagree, to candidates for them all."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from ...problem import Problem, Vector
from ...solvers import Highs, Request
from ..evaluation.evaluator import Evaluator
from ..tree.node import Node
from ..workspace import Workspace
from .heuristic import Heuristic


class Rounding(Heuristic):
    """Of the scenarios' solutions in the dual, or else of the master's point.

    The rounding spoke, if there is one, takes this work over.
    """

    name = "rounding"

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._dual_points: Vector | None = None
        self._master_point: Vector | None = None

    def applies(self, node: Node) -> bool:
        point = node.master_point
        return self._has_new_dual(node) or (point is not None and point is not self._master_point)

    def _has_new_dual(self, node: Node) -> bool:
        is_own = node.dual is not None and node.points is None and node.patterns is None
        return is_own and node.dual is not None and node.dual.points is not self._dual_points

    def search(self, node: Node) -> None:
        problem, spokes = self._problem, self._run.spokes
        if node.dual is not None and self._has_new_dual(node):
            points = self._dual_points = node.dual.points
            if not spokes.rounds:
                try_roundings(problem, self._evaluator, points)
        else:
            assert node.master_point is not None
            self._master_point, points = node.master_point, problem.paths.local(node.master_point)
            if not spokes.rounds:
                try_nearest(problem, self._evaluator, node.master_point, self.name)
        spokes.offer(points)


class Suggestions(Heuristic):
    """First stages from mpi-sppy's own spokes, from a file, or from the race."""

    name, share = "suggestions", None

    def applies(self, node: Node) -> bool:
        return bool(self._run.suggestions)

    def search(self, node: Node) -> None:
        while suggestions := self._run.suggestions:
            try_nearest(self._problem, self._evaluator, *suggestions.pop())


def try_roundings(problem: Problem, evaluator: Evaluator, points: Vector, most: int = 1) -> None:
    """The paper's two heuristics, on a local array."""
    for point in most_frequent(problem, points, most):
        try_nearest(problem, evaluator, point, "most frequent")
    try_nearest(problem, evaluator, problem.average(points), "rounded average")


def most_frequent(problem: Problem, points: Vector, most: int) -> list[Vector]:
    """The likeliest choices in each tree node, put together."""
    known = np.nan_to_num(points, nan=math.inf).tolist()  # no NaN equals another
    mine: defaultdict[int, Any] = defaultdict(Counter)  # by first slot
    for scenario, slots, point in zip(problem.scenarios, problem.slots, known, strict=True):
        start = 0
        for size in (len(node.columns) for node in scenario.path if len(node.columns)):
            choice = tuple(point[start : start + size])
            mine[int(slots[start])].update({choice: scenario.probability})
            start += size
    votes: defaultdict[int, Counter[tuple[float, ...]]] = defaultdict(Counter)
    for slot, best in problem.comm.concatenate(
        [(k, v.most_common(most + 20)) for k, v in mine.items()]
    ):
        votes[slot].update(dict(best))
    candidates = np.zeros((most, problem.first_stage.size))
    for slot, counter in votes.items():
        ranked = [choice for choice, _ in counter.most_common(most)]
        ranked += ranked[-1:] * (most - len(ranked))
        candidates[:, slot : slot + len(ranked[0])] = ranked
    return list(np.where(np.isinf(candidates), np.nan, candidates))


def try_nearest(problem: Problem, evaluator: Evaluator, point: Vector, source: str) -> None:
    """Evaluate the point, rounded; if the first stage's rows forbid that, the nearest they allow.

    A NaN leaves its variable to those rows.
    """
    first_stage = problem.first_stage
    rounded: Vector | None = evaluator.snap(point, first_stage.box)
    if rounded is not None and not first_stage.allows(rounded[None])[0]:
        rounded = problem.comm.from_root(lambda: _nearest_allowed(problem, point))
    if rounded is not None:
        evaluator.evaluate(evaluator.snap(rounded, first_stage.box), source)


def _nearest_allowed(problem: Problem, point: Vector) -> Vector | None:
    program, size = problem.first_stage.program, len(point)
    unknown, point = np.isnan(point), np.nan_to_num(point)
    width = program.upper - program.lower
    scale = 1 / np.where(np.isfinite(width) & (width > 0), width, np.maximum(abs(point), 1.0))
    wide = program.with_columns(np.tile(scale * ~unknown, 2), 0.0, math.inf, False)
    unit = sparse.eye_array(size)
    nearest = wide.with_rows(sparse.hstack([unit, unit, -unit]), point, point)
    request = Request(seconds=1.0, rel_gap=0.05, lean=True)
    values = Highs().load(nearest).solve(request).values
    return None if values is None else values[:size]
