"""From first stages on which the scenarios disagree, to candidates for them all."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem import Box, Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..evaluation.nearest import try_nearest
from ..method import Heuristic
from ..node import Node
from ..state.run import Spokes
from ..tree.dual_state import DualState
from ..tree.states import ListedPoints, LivePatterns


@dataclass(eq=False)
class Rounding(Heuristic):
    """Of the scenarios' solutions in the dual, or else of the master's point.

    A rounding spoke takes the former over. The latter is too quick to be worth waiting for.
    """

    problem: Problem
    spokes: Spokes
    evaluator: Evaluator
    name, share = "rounding", 0.1

    def __post_init__(self) -> None:
        self._dual_points: Vector | None = None
        self._master_point: Vector | None = None

    def applies(self, node: Node) -> bool:
        point = node.master_point
        is_new_point = point is not None and point is not self._master_point
        return is_new_point or self._new_dual(node) is not None

    def _new_dual(self, node: Node) -> DualState | None:
        dual, is_taken = node.get(DualState), node.get(ListedPoints) or node.get(LivePatterns)
        is_new = dual is not None and dual.points is not self._dual_points
        is_whole = dual is not None and is_new and not self.problem.comm.any(not dual.solved.all())
        return dual if is_whole and not is_taken else None

    def search(self, node: Node) -> None:
        problem, spokes = self.problem, self.spokes
        if dual := self._new_dual(node):
            points = self._dual_points = dual.points
            if not spokes.rounds:
                try_roundings(problem, self.evaluator, points)
        else:
            assert node.master_point is not None
            self._master_point, points = node.master_point, problem.paths.local(node.master_point)
            try_nearest(self.evaluator, node.master_point, self.name)
        spokes.offer(points)


@dataclass(eq=False)
class Suggestions(Heuristic):
    """First stages from the user, from an earlier call, or from mpi-sppy's own spokes."""

    problem: Problem
    suggestions: list[tuple[Vector, str]]
    evaluator: Evaluator
    name, share = "suggestions", None

    def applies(self, node: Node) -> bool:
        return bool(self.suggestions)

    def search(self, node: Node) -> None:
        while suggestions := self.suggestions:
            point, source = suggestions.pop()
            try_nearest(self.evaluator, self._completed(point), source)

    def _completed(self, point: Vector) -> Vector:
        """What it leaves open gets the scenarios' mean choice, when each follows it alone."""
        is_open, box = np.isnan(point), self.problem.first_stage.box
        if not is_open.any():
            return point
        held = Box(*np.where(is_open, (box.lower, box.upper), self.evaluator.snap(point, box)))
        alone = self.evaluator.oracle.wait_and_see(held)
        return point if alone is None else np.where(is_open, self.problem.average(alone[1]), point)


def try_roundings(problem: Problem, evaluator: Evaluator, points: Vector, most: int = 1) -> None:
    """The paper's two heuristics, on a local array."""
    for point in most_frequent(problem, points, most):
        try_nearest(evaluator, point, "most frequent")
    try_nearest(evaluator, problem.average(points), "rounded average")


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
