"""What the search, the extensive form and a report ask of a measure of risk."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, finite, nonnegative
from ..tolerances import NO_BOUND, UNKNOWN
from .rounding import with_rounding

Vector = NDArray[np.float64]


class Level(Enum):
    FREE = auto()  # a variable, at its best
    MEAN = auto()  # the expected cost


@dataclass(frozen=True, eq=False)
class Formulation:
    """A measure in linear terms: a level, and how the scenarios' costs may pass it.

    Either each unit of a scenario's excess has a price, or each scenario has an indicator that
    lets it exceed.
    """

    level: Level | Vector | float  # a number is fixed, and a variable level adds to the measure
    excess_prices: Vector | None = None
    indicator_prices: Vector | float = 0.0
    most_chance: float = math.inf  # of the scenarios whose indicator is set

    @property
    def level_price(self) -> float:
        return float(isinstance(self.level, Level))

    def best_level(self, costs: Vector, probabilities: Vector) -> float:
        """It rises with the costs, so lower bounds on them bound it."""
        if self.level is Level.MEAN:
            return float(probabilities @ costs)
        if self.level is not Level.FREE:
            return float(self.level)
        if self.excess_prices is None:
            return float(quantile(costs, probabilities, self.most_chance))
        return float(quantile(costs, self.excess_prices, 1.0))


class Measure(ABC):
    """A function of all scenarios' costs. The last axis of `costs` runs over the scenarios."""

    weight: float
    name: ClassVar[str]
    is_a_cost: ClassVar[bool] = (
        True  # or an amount of excess, which a profit has with the same sign
    )
    covers_the_mean: ClassVar[bool] = False  # `rising` is never below it
    takes_in_the_mean: ClassVar[bool] = False  # `rising` is the value plus the mean

    def __post_init__(self) -> None:
        self._set("weight", nonnegative(f"The weight of {type(self).__name__}", self.weight))

    def _set(self, field: str, value: float) -> None:
        object.__setattr__(self, field, value)

    def _set_alpha(self, alpha: Any) -> None:
        what = f"The level alpha of {type(self).__name__}"
        if not 0 < finite(what, alpha) < 1:
            raise InputError(f"{what} is {alpha:g}; give one between 0 and 1, such as 0.95.")
        self._set("alpha", float(alpha))

    @property
    @abstractmethod
    def label(self) -> str: ...

    @abstractmethod
    def value(self, costs: Vector, probabilities: Vector) -> Vector: ...

    def rising(self, costs: Vector, probabilities: Vector) -> Vector:
        """What the search minimises. It must rise with every cost."""
        return self.value(costs, probabilities)

    @abstractmethod
    def formulation(self, probabilities: Vector) -> Formulation:
        """Of `rising`."""

    def in_units(self, unit: float, worth: float = 1.0) -> Self:
        """With costs counted in `unit`, and the objective in `worth`. A unit of -1 mirrors it."""
        return replace(self, weight=self.weight * abs(unit) / worth)  # type: ignore[type-var]

    def interval(self, costs: Vector, confidence: float) -> list[float] | None:
        """From independent draws, if there is a sound one."""
        return None


def from_the_top(costs: Vector, masses: Vector) -> tuple[Vector, Vector]:
    """The costs in falling order, and the mass of each together with those before it."""
    if (masses == masses[0]).all():
        return np.sort(costs)[..., ::-1], np.broadcast_to(masses.cumsum(), costs.shape)
    order = np.argsort(-costs)
    return np.take_along_axis(costs, order, -1), masses[order].cumsum(axis=-1)


def quantile(costs: Vector, masses: Vector, most: float) -> Vector:
    """The lowest cost above which lies no more than this mass."""
    falling, above = from_the_top(costs, masses)
    allowed = np.minimum(with_rounding(most, masses), above[..., -1:] * (1 - 1e-12))
    passed = (above <= allowed).sum(axis=-1)
    return np.take_along_axis(falling, np.asarray(passed)[..., None], -1)[..., 0]


def weighted_sum(measures: Sequence[Measure], costs: Vector, probabilities: Vector) -> Vector:
    return sum((m.weight * m.rising(costs, probabilities) for m in measures), np.zeros(()))


def most_mean(
    value: float,
    mean_weight: float,
    measures: Sequence[Measure],
    lower_bounds: Vector,
    masses: Vector,
) -> float:
    """The highest expected cost of a plan with this value, whose costs are above these bounds."""
    weight = mean_weight + sum(m.weight for m in measures if m.covers_the_mean)
    others = [measure for measure in measures if not measure.covers_the_mean]
    least = float(weighted_sum(others, np.maximum(lower_bounds, NO_BOUND), masses))
    return (value - least) / weight if weight > 0 and least > -UNKNOWN else math.inf
