"""The worst case."""

from dataclasses import dataclass

from .measure import Formulation, Level, Measure, Vector


@dataclass(frozen=True)
class WorstCase(Measure):
    """Adds ``weight`` times the highest cost of a scenario with a positive probability."""

    weight: float
    name = "worst_case"
    covers_the_mean = True

    @property
    def label(self) -> str:
        return "Worst case"

    def value(self, costs: Vector, probabilities: Vector) -> Vector:
        return costs[..., probabilities > 0].max(axis=-1)

    def formulation(self, probabilities: Vector) -> Formulation:
        # An excess costs as much as raising the level would.
        return Formulation(Level.FREE, excess_prices=(probabilities > 0).astype(float))
