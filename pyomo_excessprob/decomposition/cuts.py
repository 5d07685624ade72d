"""Linear functions that lie under each scenario's cost, at every first stage."""

from dataclasses import dataclass

import numpy as np

from ..problem import Box, Indices, Vector
from .progress import NO_FLOOR

_MOST_NUMBERS = 10_000_000
_MOST_CUTS = 256


@dataclass(frozen=True)
class Cuts:
    """``cost[scenario] >= constant + slope @ x``, with no scenario twice."""

    scenarios: Indices
    slopes: Vector
    constants: Vector


class CutPool:
    """When a scenario's share is full, the cut that went unused longest makes room."""

    def __init__(self, scenarios: int, variables: int):
        self._capacity = int(np.clip(_MOST_NUMBERS // (scenarios * (variables + 2)), 8, _MOST_CUTS))
        self._slopes = np.zeros((4, scenarios, variables))
        self._constants = np.full((4, scenarios), NO_FLOOR)
        self._used = np.zeros((4, scenarios), dtype=np.int64)
        self._everyone = np.arange(scenarios)
        self._clock = 0

    def add(self, cuts: Cuts) -> None:
        if len(self._used) < self._capacity and self._used[:, cuts.scenarios].all(axis=0).any():
            more = min(len(self._used) // 2, self._capacity - len(self._used))
            self._slopes = np.concatenate([self._slopes, np.zeros_like(self._slopes[:more])])
            self._used = np.concatenate([self._used, np.zeros_like(self._used[:more])])
            empty = np.full_like(self._constants[:more], NO_FLOOR)
            self._constants = np.concatenate([self._constants, empty])
        self._clock += 1
        place = (self._used[:, cuts.scenarios].argmin(axis=0), cuts.scenarios)
        self._slopes[place], self._constants[place] = cuts.slopes, cuts.constants
        self._used[place] = self._clock

    def best_at(self, point: Vector) -> Cuts:
        place = (self._times(point).argmax(axis=0), self._everyone)
        self._clock += 1
        self._used[place] = self._clock
        return Cuts(self._everyone, self._slopes[place], self._constants[place])

    def floors_at(self, point: Vector) -> Vector:
        return self._times(point).max(axis=0)

    def _times(self, point: Vector) -> Vector:
        flat = self._slopes.reshape(self._constants.size, len(point))
        return self._constants + (flat @ point).reshape(self._constants.shape)

    def floors_in(self, box: Box) -> Vector:
        flat = self._slopes.reshape(self._constants.size, len(box.lower))
        return (self._constants + box.lowest(flat).reshape(self._constants.shape)).max(axis=0)

    def table(self, points: Vector) -> Vector:
        """A floor for each point (rows) and scenario (columns)."""
        floors = np.full((len(points), len(self._everyone)), NO_FLOOR)
        for slopes, constants in zip(self._slopes, self._constants, strict=True):
            np.maximum(floors, points @ slopes.T + constants, out=floors)
        return floors
