"""The mean-risk objective, and the rule for excess.

Everything here is a cost to minimise; a profit arrives with its sign turned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def default_tolerance(threshold: Any) -> Any:
    """Takes a number, or a Pyomo expression of mutable parameters."""
    return 1e-6 + 1e-8 * abs(threshold)


@dataclass(frozen=True, eq=False)
class Risk:
    """One term ``weight * P(level > threshold)`` (the paper's rho and phi_0), in one scenario.

    The level is the scenario's cost, or ``coefficients @ columns + offset`` if those are given.
    """

    name: str
    threshold: float
    weight: float
    tolerance: float | None = None
    mirrored: bool = False  # the user's threshold is on a profit, and has the other sign
    coefficients: Vector | None = None
    offset: float = 0.0
    given_big_m: float | None = None
    capped: bool = False  # its probability may not pass a cap; only ever the first risk

    @property
    def matters(self) -> bool:
        """To the choice of plan, or it is only reported."""
        return self.weight > 0 or self.capped

    @property
    def on_cost(self) -> bool:
        return self.coefficients is None

    @property
    def limit(self) -> float:
        """The highest level that is no excess."""
        return self.threshold + (self._noise if self.tolerance is None else self.tolerance)

    @property
    def ceiling(self) -> float:
        """The limit as a bound must see it: rounding noise never counts as excess."""
        return max(self.limit, self.threshold + self._noise) + 0.1 * self._noise

    @property
    def aim(self) -> float:
        """The level to ask a solver for, so that its slack stays within the limit."""
        return self.threshold if self.tolerance is None else self.limit - self._noise

    @property
    def reach(self) -> float:
        """Up to this level, an excess may be only a solver's slack, and worth repairing."""
        return self.ceiling + 100 * self._noise

    @property
    def _noise(self) -> float:
        return default_tolerance(self.threshold)

    def exceeded_by(self, level: float) -> bool:
        return bool(level > self.limit)

    def in_units(self, unit: float, worth: float) -> "Risk":
        """With its level counted in `unit`, and the objective in `worth`."""
        if unit == 1:
            return replace(self, weight=self.weight / worth)
        return replace(
            self,
            threshold=self.threshold / unit,
            weight=self.weight / worth,
            tolerance=(self._noise if self.tolerance is None else self.tolerance) / unit,
            coefficients=None if self.coefficients is None else self.coefficients / unit,
            offset=self.offset / unit,
            given_big_m=None if self.given_big_m is None else self.given_big_m / unit,
        )


class CostObjective:
    """What each scenario adds to the objective at least, given a lower bound on its cost.

    The objective rises with every cost, so this turns bounds on costs into bounds on the
    objective with no big M. Terms on other expressions count as zero.
    """

    def __init__(self, mean_weight: float, risks: Sequence[Sequence[Risk]], lenient: bool = False):
        """`risks` has one sequence per scenario. `lenient` overlooks an excess within reach."""
        terms = [term for term in zip(*risks, strict=True) if any(risk.on_cost for risk in term)]
        self.mean_weight = mean_weight
        self.weights = [np.array([risk.weight * risk.on_cost for risk in term]) for term in terms]
        self.ceilings = [
            np.array([risk.reach if lenient else risk.ceiling for risk in term]) for term in terms
        ]

        self.chance: CostObjective | None = None  # the same, for the capped probability
        if any(risk.capped for risk in risks[0]):
            alone = [[replace(each[0], weight=1.0, capped=False)] for each in risks]
            self.chance = CostObjective(0.0, alone, lenient)

    def __call__(self, costs: Vector) -> Vector:
        """The last axis of `costs` runs over the scenarios."""
        values = self.mean_weight * costs
        for weights, ceilings in zip(self.weights, self.ceilings, strict=True):
            values += weights * (costs > ceilings)
        return values
