"""The heuristics that a spoke runs on its own cuts, while the hub has nothing new for it."""

import math
from dataclasses import replace
from typing import Any

from ..problem import Vector
from ..search.evaluation.evaluator import Evaluator
from ..search.heuristics.deterministic import Deterministic
from ..search.heuristics.finishing import Finishing
from ..search.heuristics.sub_mips import SubMips
from ..search.heuristics.tabu_search import TabuSearch
from ..search.master import Master
from ..search.method import Heuristic, build
from ..search.node import MasterSolution
from ..search.schedule import Schedule
from ..search.state.run import Run
from ..search.tree.root import UnboundedRelaxation, find_root


class SpokeHeuristics:
    def __init__(self, run: Run, evaluator: Evaluator):
        self._schedule = Schedule(run)
        self._heuristics: list[Heuristic] = []
        try:
            self._root = find_root(run.problem, run.objective, run.limits, evaluator.oracle)
        except UnboundedRelaxation:  # the hub says so
            self._root = None
        if self._root is not None:
            parts: dict[str, Any] = vars(run) | {"schedule": self._schedule, "root": self._root}
            parts |= {"evaluator": evaluator, "master": Master(self._root, evaluator)}
            kinds: list[type] = [Deterministic, SubMips, TabuSearch, Finishing]
            self._heuristics = [build(kind, parts) for kind in kinds]

    def take_turns(self, point: Vector) -> bool:
        """The hub's last point stands in for the master's. Returns whether any had work to do."""
        if self._root is None:
            return False
        node, has_worked = (
            replace(self._root.node, master_solution=MasterSolution(-math.inf, point)),
            False,
        )
        for heuristic in self._heuristics:
            if heuristic.applies(node):
                with self._schedule.turn(heuristic.name):
                    heuristic.search(node)
                has_worked = True
        return has_worked
