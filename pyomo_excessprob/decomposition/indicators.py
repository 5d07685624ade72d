"""The paper's theta, for each scenario on any rank and each level that its cost may pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..problem import Indices, Mask, Problem, Vector
from ..risk import ExcessProbabilities, Formulation


@dataclass(frozen=True)
class Indicators:
    """A node may *keep* an indicator, which holds that cost to its level, or *pay* it.

    A block's threshold is fixed. The value at risk has a level that moves; these are numbered
    from 1, and a vector of *levels* starts with a 0 for the fixed ones.
    """

    scenarios: Indices  # positions among all scenarios
    terms: Indices  # positions among a scenario's risks, or -1
    moves_with: Indices  # among the levels
    ceilings: Vector  # above that level
    aims: Vector
    prices: Vector  # what paying adds to the objective
    chances: Vector  # and to the probability that is capped: a column for each of the levels
    moving: Sequence[Formulation]
    probabilities: Vector

    @classmethod
    def of(
        cls, problem: Problem, moving: Sequence[Formulation], probabilities: Vector
    ) -> "Indicators":
        """All ranks call this together."""
        own, mine = problem.probabilities, []
        forms = [
            ExcessProbabilities(term).formulation(own)
            for term in zip(*(s.risks for s in problem.scenarios), strict=True)
        ]
        for index, scenario in enumerate(problem.scenarios):
            for k, (risk, form) in enumerate(zip(scenario.risks, forms, strict=True)):
                if risk.on_cost and risk.matters and own[index] > 0:
                    price, chance = (
                        np.asarray(form.indicator_prices)[index],
                        own[index] * risk.capped,
                    )
                    mine.append(
                        (problem.start + index, k, 0, risk.ceiling, risk.aim, price, chance)
                    )
        rows = problem.comm.concatenate(mine)
        for level in range(1, len(moving) + 1):
            rows += [
                (s, -1, level, 0, 0, 0, probabilities[s])
                for s in np.flatnonzero(probabilities).tolist()
            ]
        table = np.reshape(np.array(rows, dtype=float), (-1, 7)).T.copy()
        scenarios, terms, levels = table[:3].astype(int)
        chances = table[6][:, None] * (levels[:, None] == np.arange(len(moving) + 1))
        return cls(
            scenarios, terms, levels, table[3], table[4], table[5], chances, moving, probabilities
        )

    def __len__(self) -> int:
        return len(self.scenarios)

    def best_levels(self, costs: Vector) -> Vector:
        return np.array(
            [0.0, *(form.best_level(costs, self.probabilities) for form in self.moving)]
        )

    def excess(self, costs: Vector, levels: Vector | None = None) -> Vector:
        """`costs` are of all scenarios. By default, a level that moves is at its best for them."""
        if not self.moving:
            return costs[self.scenarios] - self.ceilings
        levels = self.best_levels(costs) if levels is None else levels
        return costs[self.scenarios] - self.ceilings - levels[self.moves_with]

    def exceeded(self, costs: Vector, levels: Vector | None = None, lenient: bool = False) -> Mask:
        """`lenient` overlooks what may be an LP's slack."""
        sizes = np.where(self.moves_with > 0, abs(costs[self.scenarios]), abs(self.ceilings))
        return self.excess(costs, levels) > (1e-7 * (1 + sizes) if lenient else 0.0)

    def doomed(self, floors: Vector, lenient: bool = False) -> Mask:
        """Those that every plan with costs above the floors has to pay."""
        return self.exceeded(floors, np.append(0.0, np.full(len(self.moving), math.inf)), lenient)
