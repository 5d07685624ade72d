"""The probability of excess, and the one rule for what exceeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .measure import Formulation, Measure, Vector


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
    cap: float | None = None  # on its probability
    capped: bool = False  # the cap needs no switch: this is the first risk, and on the cost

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
    def bound_threshold(self) -> float:
        """The limit as a bound must see it: rounding noise never counts as excess."""
        return max(self.limit, self.threshold + self._noise) + 0.1 * self._noise

    @property
    def plan_threshold(self) -> float:
        """The level to ask a solver for, so that its slack stays within the limit."""
        return self.threshold if self.tolerance is None else self.limit - self._noise

    @property
    def held_to(self) -> float:
        """The end of its row under a switch: within the limit, by less than a solver can tell."""
        return self.limit - (5e-8 if self.threshold else min(5e-8, 0.05 * self.limit))

    @property
    def repair_limit(self) -> float:
        """Up to this level, an excess may be only a solver's slack, and worth repairing."""
        return self.bound_threshold + 100 * self._noise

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


class RiskArrays:
    """One term in many scenarios: the fields of `Risk`, each with an entry for every scenario."""

    def __init__(self, risks: Sequence[Risk], counts: Sequence[int]):
        """Each risk stands for so many scenarios."""

        def each(name: str) -> Any:
            return np.repeat([getattr(risk, name) for risk in risks], counts)

        self.weight, self.offset, self.limit = map(each, ("weight", "offset", "limit"))
        self.on_cost, self.matters, self.capped = map(each, ("on_cost", "matters", "capped"))
        self.bound_threshold, self.plan_threshold = each("bound_threshold"), each("plan_threshold")
        self.threshold, self.repair_limit = each("threshold"), each("repair_limit")


class ExcessProbabilities(Measure):
    """One block over some scenarios. Its weight is in the value, since each may have its own."""

    name, label, weight = "excess_probability", "Probability of excess", 1.0
    is_a_cost = False

    def __init__(self, term: RiskArrays, lenient: bool = False, weighted: bool = True):
        """`lenient` overlooks an excess within reach. Another expression counts as zero."""
        self._weights = (term.weight if weighted else 1.0) * term.on_cost
        self._thresholds = term.repair_limit if lenient else term.bound_threshold

    def each(self, costs: Vector) -> Vector:
        """Unlike the other measures it is a sum over the scenarios, which the dual relies on."""
        return self._weights * (costs > self._thresholds)

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        return self.each(costs) @ probabilities

    def formulation(self, probabilities: Vector) -> Formulation:
        return Formulation(self._thresholds, indicator_prices=probabilities * self._weights)


class CostObjective:
    """What each scenario adds to the mean and the blocks at least, given a bound under its cost.

    They rise with every cost, so this needs no big M.
    """

    def __init__(self, mean_weight: float, terms: Sequence[RiskArrays], lenient: bool = False):
        self._mean_weight = mean_weight
        self._blocks = [ExcessProbabilities(term, lenient) for term in terms if term.on_cost.any()]
        self.chance: ExcessProbabilities | None = None  # the probability that is capped
        if terms and terms[0].capped[0]:
            self.chance = ExcessProbabilities(terms[0], lenient, weighted=False)

    def __call__(self, costs: Vector) -> Vector:
        """The last axis of `costs` runs over the scenarios."""
        values = self._mean_weight * costs
        for block in self._blocks:
            values += block.each(costs)
        return values
