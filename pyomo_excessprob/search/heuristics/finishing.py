"""The best recourse for an incumbent that has lasted with one that is only feasible."""

import math
import time

from ..state.incumbent import Plan
from ..tree.node import Node
from ..workspace import Workspace
from .heuristic import Heuristic

_LASTS, _SPENDS = 0.25, 0.1  # of the run so far


class Finishing(Heuristic):
    """A stopped run would otherwise report more than its plan costs."""

    name, share = "finishing", None

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._plan: Plan | None = None
        self._since = 0.0  # when that plan was first seen, or last worked on

    def applies(self, node: Node) -> bool:
        plan, now = self._run.incumbent.plan, self._workspace.schedule.elapsed
        if plan is None or plan.is_exact:
            return False
        if self._plan is None or (plan.point != self._plan.point).any():
            self._plan, self._since = plan, now
        return now - self._since > _LASTS * now + 1

    def search(self, node: Node) -> None:
        assert self._plan is not None
        self._since = self._workspace.schedule.elapsed
        candidate, box = self._evaluator.reopened(self._plan.point), self._problem.first_stage.box
        deadline = time.monotonic() + _SPENDS * self._since

        def is_late() -> bool:
            return time.monotonic() > deadline

        with self._run.limits.meanwhile(is_late):
            while not (candidate.is_over or self._problem.comm.any(is_late())):
                self._evaluator.advance(candidate, box, self._plan.source, math.inf)
