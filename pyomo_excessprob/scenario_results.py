"""What each scenario makes of a plan: as records for users, and as arrays until they read them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .risk import Vector
from .scenario_names import joined_names

Mask = NDArray[np.bool_]


class Record:
    """Fields can be read as attributes, or by key as in the JSON."""

    def __getitem__(self, key: str) -> Any:
        if key not in vars(self):
            raise KeyError(key)
        return getattr(self, key)


@dataclass(frozen=True)
class ScenarioResult(Record):
    name: str
    probability: float
    cost: float | None  # None where an evaluated plan has no recourse
    exceeds: list[bool] = field(default_factory=list)  # for each risk


@dataclass(frozen=True, eq=False)
class ScenarioArrays:
    names: Sequence[Any]
    probabilities: Vector
    costs: Vector  # NaN for None
    exceeds: Mask  # a row for each scenario

    def __len__(self) -> int:
        return len(self.costs)

    @classmethod
    def of(cls, records: Sequence[ScenarioResult]) -> "ScenarioArrays":
        width = min((len(each.exceeds) for each in records), default=0)
        exceeds = np.array([each.exceeds[:width] for each in records], dtype=bool)
        return cls(
            [each.name for each in records],
            np.array([each.probability for each in records], dtype=float),
            np.array([each.cost for each in records], dtype=float),
            exceeds.reshape(len(records), width),
        )

    @classmethod
    def joined(cls, parts: Sequence["ScenarioArrays"]) -> "ScenarioArrays":
        arrays = zip(*((p.probabilities, p.costs, p.exceeds) for p in parts), strict=True)
        return cls(joined_names([part.names for part in parts]), *map(np.concatenate, arrays))

    def rows(self) -> Iterator[tuple[Any, float, float | None, list[bool]]]:
        """The fields of each record."""
        costs = [None if math.isnan(cost) else cost for cost in self.costs.tolist()]
        columns = self.names, self.probabilities.tolist(), costs, self.exceeds.tolist()
        return zip(*columns, strict=True)

    def chance_of(self, chosen: Mask) -> float:
        return min(math.fsum(self.probabilities[chosen]), 1.0)

    def mean_of(self, chosen: Mask | slice = slice(None)) -> float:
        """The sum of these scenarios' costs, each times its probability."""
        return math.fsum((self.probabilities * self.costs)[chosen])


class ListWhenRead:
    """A field that may be given `ScenarioArrays`, and is always read as a list of records."""

    def __get__(self, result: Any, owner: type) -> Any:
        if result is None:
            return self
        if isinstance(given := vars(result)["scenarios"], ScenarioArrays):
            vars(result)["scenarios"] = [ScenarioResult(*row) for row in given.rows()]
        return vars(result)["scenarios"]

    def __set__(self, result: Any, given: Any) -> None:
        vars(result)["scenarios"] = given
