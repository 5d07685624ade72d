"""The best recourse for an incumbent that has lasted with one that is only feasible."""

from dataclasses import dataclass

from ... import parameters
from ..evaluation.evaluator import Evaluator
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent, Plan


@dataclass(eq=False)
class Finishing(Heuristic):
    """A stopped run would otherwise report more than its plan costs."""

    incumbent: Incumbent
    schedule: Schedule
    evaluator: Evaluator
    name, share = "finishing", 0.1

    def __post_init__(self) -> None:
        self._plan: Plan | None = None
        self._since = 0.0  # when that plan was first seen, or last worked on

    def applies(self, node: Node) -> bool:
        plan, now = self.incumbent.plan, self.schedule.elapsed
        if plan is None or plan.is_exact:
            return False
        if self._plan is None or (plan.point != self._plan.point).any():
            self._plan, self._since = plan, now
        return now - self._since > parameters.FINISHING_WAIT * now + 1

    def search(self, node: Node) -> None:
        assert self._plan is not None
        self._since = self.schedule.elapsed
        self.evaluator.prove(self._plan.point, self._plan.source)
