"""Going on with the evaluations that a turn was too short for."""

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
        """It has a large share while there is no plan, or the incumbent's point ranks first."""
        if not self.evaluator.unfinished:
            return False
        is_minor, is_other, *_ = min(map(self._rank, self.evaluator.unfinished.values()))
        is_urgent = self.incumbent.plan is None or not (is_minor or is_other)
        return self.schedule.allows(self.name, parameters.FINISHING_SHARES[is_urgent])

    def search(self, node: Node) -> None:
        self.evaluator.evaluate(**vars(min(self.evaluator.unfinished.values(), key=self._rank)))

    def _rank(self, unfinished: Unfinished) -> tuple[bool, bool, int, float]:
        """First come those that may close much of the gap. Among them the incumbent's point
        leads, and then those that have come furthest.
        """
        plan, candidate = self.incumbent.plan, self.evaluator.candidate(unfinished.point)
        if plan is None:
            return False, True, -candidate.effort, candidate.bound
        value = self.incumbent.value
        enough = parameters.FINISHING_PROMISE * (value - self.history.bound)
        is_minor = bool(value - candidate.bound <= enough)
        is_other = bool((plan.point != unfinished.point).any())
        return is_minor, is_other, -candidate.effort, candidate.bound
