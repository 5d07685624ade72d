"""Going on with the evaluations that a turn was too short for."""

import math
from dataclasses import dataclass

from ... import parameters
from ..evaluation.candidate import Unfinished
from ..evaluation.evaluator import Evaluator
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent


@dataclass(eq=False)
class Finishing(Heuristic):
    """One at a time: where the recourse is hard, many half-solved points give no good plan."""

    incumbent: Incumbent
    history: History
    schedule: Schedule
    evaluator: Evaluator
    name, share = "finishing", None

    def applies(self, node: Node) -> bool:
        """It has a large share while there is no plan, or much of the gap may be its recourse."""
        if not self.evaluator.unfinished:
            return False
        value, shares = self.incumbent.value, parameters.FINISHING_SHARES
        is_other, _, bound = min(map(self._rank, self.evaluator.unfinished.values()))
        is_rough = not is_other and value - bound > 0.2 * (value - self.history.bound)
        return self.schedule.allows(self.name, shares[bool(is_rough or value == math.inf)])

    def search(self, node: Node) -> None:
        self.evaluator.evaluate(**vars(min(self.evaluator.unfinished.values(), key=self._rank)))

    def _rank(self, unfinished: Unfinished) -> tuple[bool, int, float]:
        """The incumbent's point first, and then those that have come furthest."""
        plan, candidate = self.incumbent.plan, self.evaluator.candidate(unfinished.point)
        is_other = plan is None or bool((plan.point != unfinished.point).any())
        return is_other, -candidate.effort, candidate.bound
