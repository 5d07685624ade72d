"""Slamming: every variable goes to a high or low quantile of what the scenarios ask for alone."""

import numpy as np

from ...problem import Problem, Vector
from ..tree.node import Node
from ..workspace import Workspace
from .heuristic import Heuristic
from .rounding import try_nearest

_LEVELS = (0.9, 0.75, 1.0, 0.1)


class Slamming(Heuristic):
    """LPs underrate the capacity that an integer recourse needs, and so does the master's point."""

    name, share = "slamming", 0.08

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._points, self._levels = workspace.root.points, list(_LEVELS)
        self._has_seen_the_dual = False

    def applies(self, node: Node) -> bool:
        if node.points is not None or node.patterns is not None:
            return False
        if node.dual is not None and not self._has_seen_the_dual:
            self._points, self._levels = node.dual.points, list(_LEVELS)
            self._has_seen_the_dual = True
        is_needed = not self._evaluator.lps_suffice or self._run.incumbent.plan is None
        return is_needed and bool(self._levels)

    def search(self, node: Node) -> None:
        integer = self._problem.first_stage.integer
        while self._levels:
            level = self._levels.pop(0)
            point = _quantiles(self._problem, self._points, level)
            outward = np.ceil(point - 1e-6) if level > 0.5 else np.floor(point + 1e-6)
            point = np.where(integer, outward, point)
            try_nearest(self._problem, self._evaluator, point, self.name)
            if not self.has_time():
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
