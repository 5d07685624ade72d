"""The objective and the cap over all ranks, as the search asks for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..problem import Indices, Mask, Problem, Vector
from ..risk import CostObjective

NO_FLOOR = -1e100  # minus infinity that survives being multiplied by zero
_CAP_SLACK = 1e-9  # for the rounding in a sum of probabilities


def is_known(bound: float) -> bool:
    return bound > -1e50


@dataclass(frozen=True)
class Indicators:
    """The paper's theta, for each scenario on any rank and each threshold on its cost.

    A node may *keep* an indicator, which holds that cost to the threshold, or *pay* it.
    """

    scenarios: Indices  # positions among all scenarios
    terms: Indices  # positions among a scenario's risks
    ceilings: Vector
    aims: Vector
    prices: Vector  # what paying adds to the objective
    chances: Vector  # and to the capped probability

    def __len__(self) -> int:
        return len(self.scenarios)

    def exceeded(self, costs: Vector, lenient: bool = False) -> Mask:
        """`costs` are of all scenarios. `lenient` overlooks what may be an LP's slack."""
        slack = 1e-7 * (1 + abs(self.ceilings)) if lenient else 0.0
        return costs[self.scenarios] > self.ceilings + slack


class Objective:
    """Turns lower bounds on the scenarios' costs into bounds on the objective.

    What breaks the cap on the probability has the value infinity.
    """

    def __init__(self, problem: Problem, cap: float | None):
        self._problem, self.cap = problem, cap
        risks = [scenario.risks for scenario in problem.scenarios]
        self.terms = CostObjective(problem.mean_weight, risks)
        # A plan just over a threshold is worth a look if polishing can bring it under.
        can_polish = not problem.first_stage.integer.all()
        self._lenient = CostObjective(problem.mean_weight, risks, lenient=can_polish)

    @property
    def is_separable(self) -> bool:
        """Whether it is a plain sum over the scenarios."""
        return self.cap is None

    @property
    def most_chance(self) -> float:
        return np.inf if self.cap is None else self.cap + _CAP_SLACK

    def partial(self, costs: Vector, known: Vector | None = None, lenient: bool = False) -> Vector:
        """This rank's part of the objective and of the capped probability.

        `known` bounds the scenarios' values directly. The last axis runs over the scenarios.
        """
        terms, probabilities = self.terms_if(lenient), self._problem.probabilities
        values = terms(costs) if known is None else np.maximum(terms(costs), known)
        value = values @ probabilities
        chance = 0 * value if terms.chance is None else terms.chance(costs) @ probabilities
        return np.array([value, chance])

    def terms_if(self, lenient: bool) -> CostObjective:
        return self._lenient if lenient else self.terms

    def total(self, partial: Vector) -> Vector:
        return self.capped(*self._problem.comm.sum(partial))

    def bound(self, costs: Vector, known: Vector | None = None, lenient: bool = False) -> float:
        return float(self.total(self.partial(costs, known, lenient)))

    def capped(self, value: Vector | float, chance: Vector | float) -> Vector:
        return np.where(chance > self.most_chance, np.inf, value)

    def of_solutions(self, solutions: list[Vector]) -> tuple[float, float]:
        """A plan's value, and its capped probability."""
        problem = self._problem
        pairs = list(zip(problem.scenarios, solutions, strict=True))
        values = [s.value(solution) for s, solution in pairs]
        excesses = [self.cap is not None and s.excesses(solution)[0] for s, solution in pairs]
        value, chance = problem.comm.sum(np.array([values, excesses]) @ problem.probabilities)
        return float(value), float(chance)

    def costs_of(self, solutions: list[Vector]) -> Vector:
        """Of all scenarios, from the solutions of this rank's."""
        pairs = zip(self._problem.scenarios, solutions, strict=True)
        return np.array(self._problem.comm.concatenate([s.cost(x) for s, x in pairs]))

    def paying(self, mean: float, paid: Mask) -> float:
        """The least objective with this expected cost, and these indicators paid."""
        indicators = self.indicators
        value = float(self.weighted(mean)) + indicators.prices @ paid
        return float(self.capped(value, indicators.chances @ paid))

    def weighted(self, means: Vector | float) -> Vector:
        """An infinite mean stands for no plan at all, even if it has no weight."""
        scaled = self._problem.mean_weight * np.clip(means, NO_FLOOR, -NO_FLOOR)
        return np.where(means == np.inf, np.inf, scaled)

    def room(self, value: float, paid: Mask) -> float:
        """The expected cost at which `paying` reaches the value."""
        weight = self._problem.mean_weight
        return float(value - self.indicators.prices @ paid) / weight if weight > 0 else np.inf

    @cached_property
    def indicators(self) -> Indicators:
        """All ranks ask for this together the first time."""
        problem = self._problem
        mine = [
            (place, k, r.ceiling, r.aim, s.probability * r.weight, s.probability * r.capped)
            for place, s in enumerate(problem.scenarios, start=problem.start)
            for k, r in enumerate(s.risks)
            if r.on_cost and r.matters and s.probability > 0
        ]
        scenarios, terms, *rest = np.reshape(problem.comm.concatenate(mine), (-1, 6)).T.copy()
        return Indicators(scenarios.astype(int), terms.astype(int), *rest)
