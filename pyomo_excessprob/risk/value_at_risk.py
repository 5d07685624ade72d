"""The value at risk: a threshold that moves, under a cap on the probability of passing it."""

from dataclasses import dataclass

from . import intervals
from .measure import Formulation, Level, Measure, Vector, quantile
from .rounding import as_meant


@dataclass(frozen=True)
class ValueAtRisk(Measure):
    """Adds ``weight`` times the lowest ``t`` with ``P(cost <= t) >= alpha``."""

    alpha: float
    weight: float
    name = "value_at_risk"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_alpha(self.alpha)

    @property
    def label(self) -> str:
        return f"Value at risk at {100 * self.alpha:g}%"

    @property
    def _tail(self) -> float:
        return 1 - min(self.alpha, *as_meant([self.alpha]))

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        return quantile(costs, probabilities, self._tail)

    def formulation(self, probabilities: Vector) -> Formulation:
        return Formulation(Level.FREE, most_chance=self._tail)

    def interval(self, costs: Vector, confidence: float) -> list[float] | None:
        return intervals.of_quantile(costs, self.alpha, confidence)
