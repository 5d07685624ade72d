"""Slamming: every variable goes to a high or low quantile of what the scenarios ask for alone."""

from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..evaluation.nearest import try_nearest
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent
from ..tree.dual_state import DualState
from ..tree.root import Root
from ..tree.states import ListedPoints, LivePatterns


@dataclass(eq=False)
class Slamming(Heuristic):
    """LPs underrate the capacity that an integer recourse needs, and so does the master's point."""

    problem: Problem
    incumbent: Incumbent
    schedule: Schedule
    root: Root
    evaluator: Evaluator
    name, share = "slamming", 0.08

    def __post_init__(self) -> None:
        self._points, self._levels = self.root.points, list(parameters.SLAMMING_QUANTILES)
        self._has_seen_the_dual = False

    def applies(self, node: Node) -> bool:
        if node.get(ListedPoints) or node.get(LivePatterns):
            return False
        dual = None if self._has_seen_the_dual else node.get(DualState)
        if dual is not None and not self.problem.comm.any(not dual.solved.all()):
            self._points, self._levels = dual.points, list(parameters.SLAMMING_QUANTILES)
            self._has_seen_the_dual = True
        is_needed = not self.evaluator.lps_suffice or self.incumbent.plan is None
        return is_needed and bool(self._levels)

    def search(self, node: Node) -> None:
        integer = self.problem.first_stage.integer
        while self._levels:
            level = self._levels.pop(0)
            point = _quantiles(self.problem, self._points, level)
            outward = np.ceil(point - 1e-6) if level > 0.5 else np.floor(point + 1e-6)
            point = np.where(integer, outward, point)
            try_nearest(self.evaluator, point, self.name)
            if not self.schedule.has_budget():
                return


def _quantiles(problem: Problem, points: Vector, level: float) -> Vector:
    """Of a local array: for each variable, over the scenarios that have it."""
    paths = problem.paths

    def compute(parts: list[tuple[np.ndarray, Vector]]) -> Vector:
        slots, values = (np.concatenate(each) for each in zip(*parts, strict=True))
        counts = np.bincount(slots, minlength=paths.size)
        places = counts.cumsum() - counts + np.round(level * (counts - 1)).astype(int)
        return values[np.lexsort((values, slots))][places]

    return problem.comm.on_root([(paths.slots[paths.has], points[paths.has])], compute)
