"""The conditional value at risk, in the formulation of Rockafellar and Uryasev."""

from dataclasses import dataclass

import numpy as np

from . import intervals
from .measure import Formulation, Level, Measure, Vector, from_the_top, quantile

_FEWEST = 50  # draws in the tail, below which its mean is far from normal


@dataclass(frozen=True)
class CVaR(Measure):
    """Adds ``weight`` times the mean of the worst ``1 - alpha`` of the probability."""

    alpha: float
    weight: float
    name = "cvar"
    covers_the_mean = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_alpha(self.alpha)

    @property
    def label(self) -> str:
        return f"CVaR at {100 * self.alpha:g}%"

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        falling, above = from_the_top(costs, probabilities)
        shares = np.diff(np.minimum(above / (1 - self.alpha), 1.0), prepend=0.0)
        return np.where(shares > 1e-13, shares * falling, 0.0).sum(axis=-1)

    def formulation(self, probabilities: Vector) -> Formulation:
        return Formulation(Level.FREE, excess_prices=probabilities / (1 - self.alpha))

    def interval(self, costs: Vector, confidence: float) -> list[float] | None:
        tail = 1 - self.alpha
        if len(costs) * tail < _FEWEST - 1e-6:
            return None
        level = quantile(costs, np.full(len(costs), 1 / len(costs)), tail)
        return intervals.of_mean(level + np.maximum(costs - level, 0.0) / tail, confidence)
