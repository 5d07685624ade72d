"""The best plan so far, and the cutoff that follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...options import Options
from ...problem import Problem, Solutions, Vector
from .objective import Objective
from .plan_check import PlanCheck


@dataclass(frozen=True, eq=False)
class Plan:
    point: Vector
    value: float
    solutions: Solutions  # of this rank's scenarios
    source: str
    is_exact: bool = True  # or a better recourse to the same first stage may exist


class Incumbent:
    """The only way in is `offer`, which takes the value from solutions that pass the gate."""

    def __init__(
        self, problem: Problem, objective: Objective, options: Options, plan_check: PlanCheck
    ):
        self._problem, self._objective, self._options = problem, objective, options
        self._plan_check = plan_check
        self.plan: Plan | None = None
        self.safest: Plan | None = None  # of the plans that broke the cap
        self.least_chance = math.inf  # its probability
        self.external = math.inf  # the value of a plan that another cylinder holds
        self.on_change: Callable[[str], None] = lambda source: None
        self._efficient: list[tuple[float, Plan]] | None = None  # with their probabilities

    @property
    def value(self) -> float:
        return min(self.external, self.plan.value if self.plan else math.inf)

    def tolerance_at(self, value: float) -> float:
        """The gap that was asked for; floating point allows none below 1e-8."""
        return max(max(self._options.rel_gap, 1e-8) * abs(value), self._options.abs_gap, 1e-9)

    @property
    def cutoff(self) -> float:
        """What is bounded by this cannot win by more than the gap."""
        best = self.value
        # Under switches, a little of the gap is kept back for the move to the thresholds.
        share = 0.98 if self._problem.units.switches else 1 - 1e-6
        return best - share * self.tolerance_at(best) if best < math.inf else best

    def gap_at(self, bound: float) -> float:
        """How far the bound is from the cutoff. With no plan, a guess."""
        return self.cutoff - bound if self.value < math.inf else 0.05 * abs(bound) + 1e-6

    def offer(
        self, point: Vector, solutions: Solutions, source: str, is_exact: bool = True
    ) -> None:
        """Keep the plan if it is the best so far, and meets the cap."""
        first_stage, old = self._problem.first_stage, self.plan
        point = first_stage.box.clip(first_stage.program.rounded(point))
        is_proof = old and is_exact and not old.is_exact and (old.point == point).all()
        claimed, _ = self._objective.of_solutions(solutions)
        if claimed == math.inf:
            return
        if old and claimed >= old.value and not is_proof and self._efficient is None:
            return
        if (checked := self._plan_check.admit(point, solutions)) is None:
            return
        value, chance = self._objective.of_solutions(checked)
        if value == math.inf:
            return
        if value > claimed + 1e-6 * (1 + abs(claimed)):  # other integers may now do better
            is_exact = is_proof = False
        plan = Plan(point, value, checked, source, is_exact)
        if self._efficient is not None and is_exact:
            self._remember(chance, plan)
        if self._objective.capped(value, chance) == math.inf:
            if self.safest is None or (chance, value) < (self.least_chance, self.safest.value):
                self.safest, self.least_chance = plan, chance
            return
        if old is None or value < old.value or (is_proof and value == old.value):
            self.plan = plan
            self.on_change(source)
        elif is_proof:  # it leant on a solver's tolerance no more than any solution does
            self.plan = Plan(point, old.value, old.solutions, old.source)

    def prefer(self, point: Vector, solutions: Solutions, bound: float) -> None:
        """Take a plan that is a hair worse, unless that opens the gap to this bound."""
        old, checked = self.plan, self._plan_check.admit(point, solutions)
        if old is None or checked is None:
            return
        value = float(self._objective.capped(*self._objective.of_solutions(checked)))
        is_closed, stays_closed = (v - bound <= self.tolerance_at(v) for v in (old.value, value))
        if value <= old.value + 1e-5 * (1 + abs(old.value)) and stays_closed >= is_closed:
            self.plan = replace(old, point=point, value=value, solutions=checked)

    def keep_safer_plans(self) -> None:
        """From now on, also keep the plans that a lower cap may come to prefer."""
        self._efficient = []

    def _remember(self, chance: float, plan: Plan) -> None:
        known = self._efficient or []
        if not any(c <= chance and other.value <= plan.value for c, other in known):
            known = [(c, other) for c, other in known if c < chance or other.value < plan.value]
            self._efficient = [*known, (chance, plan)]

    def restart(self) -> None:
        """After the cap was lowered."""
        most = self._objective.most_chance
        self._efficient = [
            (chance, plan) for chance, plan in self._efficient or () if chance <= most
        ]
        self.plan = min((p for _, p in self._efficient), key=lambda p: p.value, default=None)
