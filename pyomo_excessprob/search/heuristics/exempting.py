"""Which scenarios go free of a cap: those that the master's point strains most."""

import math
from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..master import Master, MasterLP
from ..master.diving import dive
from ..method import Heuristic
from ..node import MasterSolution, Node
from ..schedule import Schedule
from ..state.objective import Objective

_MARGIN = 1e-6  # for a point that meets its cuts to the master's tolerance, and has no recourse


@dataclass(eq=False)
class Exempting(Heuristic):
    """With the switches held, the rest is a plain Benders problem. Its reduced costs then tell
    which scenarios to let go next.
    """

    problem: Problem
    objective: Objective
    schedule: Schedule
    master: Master
    evaluator: Evaluator
    name, share = "exempting", 0.25

    def __post_init__(self) -> None:
        switches = self.problem.scenarios[0].switches
        self._caps = [self.objective.most_under(each.risk.cap) for each in switches]
        self._start: Vector | None = None

    def applies(self, node: Node) -> bool:
        point = node.master_point
        return bool(self._caps) and point is not None and point is not self._start

    def search(self, node: Node) -> None:
        assert node.master_point is not None
        self._start, is_switch = node.master_point, self.problem.is_switch
        nobody, strain = is_switch & (node.box.lower > 0), self._start - 1e-9
        for share in (parameters.EXEMPTING_AT_FIRST, 1.0):
            free = self._freed(nobody, strain, share)
            if (found := self._best_with(node, free)) is not None:
                break
        while found is not None and found.reduced_costs is not None:
            more = self._freed(free, -found.reduced_costs - 1e-9, 0.5)
            if (more == free).all() or not self.schedule.has_budget():
                return
            free, found = more, self._best_with(node, more)

    def _freed(self, free: Mask, merits: Vector, share: float) -> Mask:
        """More of the switches with a merit, for this share of what is left of each cap."""
        free, probabilities = free.copy(), self.objective.probabilities
        for slots, cap in zip(self.problem.switch_slots.T, self._caps, strict=True):
            left = cap - probabilities @ free[slots]
            rates = np.where(free[slots], 0.0, merits[slots])
            ranked = np.argsort(-rates, kind="stable")[: (rates > 0).sum()]
            ranked = ranked[probabilities[ranked] <= left]
            count = max((probabilities[ranked].cumsum() <= share * left).sum(), 1)
            free[slots[ranked[:count]]] = True
        return free

    def _best_with(self, node: Node, free: Mask) -> MasterSolution | None:
        """The master's solution under these switches, once it is a plan."""
        master, problem, plan_thresholds = (
            self.master,
            self.problem,
            self.objective.indicators.plan_thresholds,
        )
        held = Box(*np.where(problem.is_switch, free, (node.box.lower, node.box.upper)))
        accuracy, integer = master.accuracy(node.bound), problem.first_stage.integer
        fixed_to_0, best = node.fixed_to_0 & (self.objective.indicators.switches < 0), None
        margin = 0.0

        def solve(lp: MasterLP) -> tuple[Box, MasterSolution]:
            with lp.inside(margin):
                return dive(lp, held, fixed_to_0, plan_thresholds, accuracy, integer)

        last: Vector | None = None
        for _ in range(parameters.EXEMPTING_MOST_ROUNDS):
            box, found = master.ask(solve)
            if found.point is None:
                return None
            if last is not None and np.allclose(found.point, last, rtol=1e-11, atol=1e-9):
                if margin:
                    break
                margin = _MARGIN
                continue
            last = found.point
            point = self.evaluator.snap(found.point, box)
            costs = master.separate(point, box, self.name)
            if (costs < math.inf).all():
                best = found
                if master.merit(point, costs, fixed_to_0)[0] <= found.objective + 3 * accuracy:
                    break
        if best is not None and best.point is not None:
            self.evaluator.evaluate(self.evaluator.snap(best.point, held), self.name)
        return best
