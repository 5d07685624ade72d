"""The upper semideviation of order one."""

from dataclasses import dataclass

import numpy as np

from .measure import Formulation, Level, Measure, Vector


@dataclass(frozen=True)
class Semideviation(Measure):
    """Adds ``weight * E[max(cost - E[cost], 0)]``. The weight is at most that of the mean."""

    weight: float
    name = "semideviation"
    is_a_cost = False
    covers_the_mean = takes_in_the_mean = True

    @property
    def label(self) -> str:
        return "Semideviation"

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        return self.rising(costs, probabilities) - costs @ probabilities

    def rising(self, costs: Vector, probabilities: Vector) -> Vector:
        """Alone, it would fall when a low cost rises."""
        return np.maximum(costs, np.asarray(costs @ probabilities)[..., None]) @ probabilities

    def formulation(self, probabilities: Vector) -> Formulation:
        return Formulation(Level.MEAN, excess_prices=probabilities)
