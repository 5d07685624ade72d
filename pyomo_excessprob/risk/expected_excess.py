"""The expected excess over a threshold."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import finite
from . import intervals
from .measure import Formulation, Measure, Vector

_FEWEST = 50  # draws past the threshold, below which their mean is far from normal


@dataclass(frozen=True)
class ExpectedExcess(Measure):
    """Adds ``weight * E[max(cost - threshold, 0)]``."""

    threshold: float
    weight: float
    name = "expected_excess"
    is_a_cost = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("threshold", finite("The threshold of ExpectedExcess", self.threshold))

    @property
    def label(self) -> str:
        return f"Expected excess past {self.threshold:.10g}"

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        return np.maximum(costs - self.threshold, 0.0) @ probabilities

    def formulation(self, probabilities: Vector) -> Formulation:
        return Formulation(self.threshold, excess_prices=probabilities)

    def in_units(self, unit: float, worth: float = 1.0) -> Self:
        return replace(super().in_units(unit, worth), threshold=self.threshold / unit)

    def interval(self, costs: Vector, confidence: float) -> list[float] | None:
        excesses = np.maximum(costs - self.threshold, 0.0)
        return intervals.of_mean(excesses, confidence) if (excesses > 0).sum() >= _FEWEST else None
