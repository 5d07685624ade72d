"""Benders cuts: linear functions that lie under each scenario's cost, at every first stage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import parameters
from ..problem import Box, Indices, Paths, Vector
from ..solvers import work
from ..tolerances import NO_BOUND


@dataclass(frozen=True)
class Cuts:
    """``cost[scenario] >= constant + slope @ x`` along the scenario's path, with none twice.

    In a feasibility cut, zero takes the place of the cost.
    """

    scenarios: Indices
    slopes: Vector
    constants: Vector

    def shifted(self, start: int) -> "Cuts":
        return Cuts(self.scenarios + start, self.slopes, self.constants)

    def only(self, chosen: Indices) -> "Cuts":
        return Cuts(self.scenarios[chosen], self.slopes[chosen], self.constants[chosen])


@dataclass(frozen=True)
class Highest:
    """What a pool knows at a point."""

    costs: Vector  # the value of each scenario's highest cut
    cuts: Callable[[Indices], Cuts]  # those cuts, for the scenarios that are asked for
    of_blocks: tuple[Cuts, Vector] | None = None  # each block's highest cut, and its value


class CutPool:
    """When a scenario's share is full, the cut that went unused longest makes room."""

    def __init__(self, paths: Paths):
        self._paths, (count, width) = paths, paths.slots.shape
        self._capacity = int(
            np.clip(parameters.POOL_NUMBERS // (count * (width + 2)), 8, parameters.POOL_CUTS)
        )
        self._slopes: np.ndarray = np.zeros((2, count, width))
        self._constants = np.full((2, count), NO_BOUND)
        self._used: np.ndarray = np.zeros((2, count), dtype=np.int64)
        self._is_new = np.zeros((2, count), dtype=bool)
        self._everyone = np.arange(count)
        self._clock = 0

    @property
    def is_empty(self) -> bool:
        return self._clock == 0

    def add(self, cuts: Cuts) -> None:
        if len(self._used) < self._capacity and self._used[:, cuts.scenarios].all(axis=0).any():
            more = min(1 + len(self._used) // 4, self._capacity - len(self._used))
            self._slopes, self._used, self._is_new = (
                np.concatenate([each, np.zeros_like(each[:more])])
                for each in (self._slopes, self._used, self._is_new)
            )
            empty = np.full_like(self._constants[:more], NO_BOUND)
            self._constants = np.concatenate([self._constants, empty])
        self._clock += 1
        place = (self._used[:, cuts.scenarios].argmin(axis=0), cuts.scenarios)
        self._slopes[place], self._constants[place] = cuts.slopes, cuts.constants
        self._used[place], self._is_new[place] = self._clock, True

    def take_new(self) -> list[Cuts]:
        """Those that were added since the last call."""
        new = []
        for layer in np.flatnonzero(self._is_new.any(axis=1)):
            place = (layer, np.flatnonzero(self._is_new[layer]))
            new.append(Cuts(place[1], self._slopes[place], self._constants[place]))
        self._is_new[:] = False
        return new

    def renew(self) -> None:
        """All count as new again, for another master."""
        self._is_new = self._used > 0

    def at(self, point: Vector) -> "Highest":
        values = self._values(point)
        layers = values.argmax(axis=0)
        place = (layers, self._everyone)
        self._clock += 1
        self._used[place] = np.where(self._used[place] > 0, self._clock, 0)

        def cuts(scenarios: Indices) -> Cuts:
            own = (layers[scenarios], scenarios)
            return Cuts(scenarios, self._slopes[own], self._constants[own])

        return Highest(values[place], cuts)

    def best_at(self, point: Vector) -> tuple[Cuts, Vector]:
        """Each scenario's highest cut at the point, and its value there."""
        highest = self.at(point)
        return highest.cuts(self._everyone), highest.costs

    def best_of(self, scenarios: Indices, point: Vector) -> tuple[Cuts, Vector]:
        """The same for a few scenarios, without going through the others."""
        own, slopes = point[self._paths.slots[scenarios]], self._slopes[:, scenarios]
        values = self._constants[:, scenarios] + np.einsum("ksn,sn->ks", slopes, own)
        place = (values.argmax(axis=0), scenarios)
        return Cuts(scenarios, self._slopes[place], self._constants[place]), values.max(axis=0)

    def bounds_at(self, point: Vector) -> Vector:
        """The point is a first stage, or a local array with one for each scenario."""
        return self._values(point).max(axis=0)

    def _values(self, point: Vector) -> Vector:
        work.spend_on_arrays(self._slopes.size + 5 * self._constants.size, 10)
        if point.ndim == 1 and self._paths.is_flat:
            flat = self._slopes.reshape(self._constants.size, len(point))
            return self._constants + (flat @ point).reshape(self._constants.shape)
        local = self._paths.local(point) if point.ndim == 1 else point
        return self._constants + np.einsum("ksn,sn->ks", self._slopes, local)

    def sample(self, most: int, rng: np.random.Generator) -> Vector:
        """The slopes of some cuts, over the whole first stage."""
        layers, scenarios = np.nonzero(self._used)
        chosen = rng.permutation(len(layers))[:most]
        own = scenarios[chosen]
        return self._paths.matrix(self._slopes[layers[chosen], own], own).toarray()

    def table(self, points: Vector) -> Vector:
        """A lower bound for each point (rows) and scenario (columns)."""
        lower_bounds = np.full((len(points), len(self._everyone)), NO_BOUND)
        passes, calls = (3, 4) if self._paths.is_flat else (5 + self._paths.width / 2, 100)
        work.spend_on_arrays(passes * self._used.size * len(points), calls * len(self._used))
        for slopes, constants in zip(self._slopes, self._constants, strict=True):
            np.maximum(lower_bounds, self._paths.at(points, slopes) + constants, out=lower_bounds)
        return lower_bounds


def without_tiny(slopes: Vector, constants: Vector, box: Box) -> tuple[Vector, Vector]:
    """The LP would overlook a tiny slope, which a wide range makes count: take its worst."""
    tiny = (abs(slopes) < 1e-7) & (slopes != 0)
    if not tiny.any():
        return slopes, constants
    worst = np.where(slopes > 0, box.lower, box.upper)
    is_finite = np.isfinite(worst)
    constants = constants + (slopes * np.where(tiny & is_finite, worst, 0.0)).sum(axis=1)
    return np.where(tiny & (is_finite | (abs(slopes) < 1e-9)), 0.0, slopes), constants
