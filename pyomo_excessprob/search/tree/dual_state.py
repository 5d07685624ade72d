"""What a node knows of the Lagrangian dual, and hands on to its children."""

from dataclasses import dataclass

import numpy as np

from ...problem import Box, Mask, Paths, Problem, Vector
from ...tolerances import NO_BOUND
from ..node import MethodState


@dataclass(frozen=True)
class Bundle:
    """For each scenario, first stages that it has chosen and what they cost it.

    Each bounds the scenario's dual function from above: ``value + multipliers @ point``.
    """

    points: Vector  # scenario, slot, variable
    values: Vector  # scenario, slot; infinite where the slot is empty
    weights: Vector  # of each slot in the last solution of the master problem
    usage: Vector  # fading sum of those weights

    @classmethod
    def empty(cls, scenarios: int, variables: int) -> "Bundle":
        shape = (scenarios, min(variables + 8, 24))
        zeros = np.zeros(shape)
        return cls(np.zeros((*shape, variables)), np.full(shape, np.inf), zeros, zeros)

    @property
    def filled(self) -> Mask:
        return np.isfinite(self.values)

    def within(self, box: Box, paths: Paths) -> "Bundle":
        inside = paths.inside(box, self.points.swapaxes(0, 1)).T
        values = np.where(inside, self.values, np.inf)
        return Bundle(self.points, values, self.weights * inside, self.usage)

    def plus(self, points: Vector, values: Vector) -> "Bundle":
        """One more point for each scenario with a finite value, in place of its least used."""
        same = self.filled & (abs(self.points - points[:, None]) <= 1e-9).all(axis=2)
        slots = np.where(same, -2.0, np.where(self.filled, self.usage, -1.0)).argmin(axis=1)
        rows = np.flatnonzero(np.isfinite(values))
        place = (rows, slots[rows])
        new = Bundle(self.points.copy(), self.values.copy(), self.weights, self.usage.copy())
        new.points[place], new.usage[place] = points[rows], 1.0
        new.values[place] = np.minimum(values[rows], np.where(same, self.values, np.inf)[place])
        return new

    def priced(self, multipliers: Vector) -> Vector:
        return self.values + (self.points @ multipliers[:, :, None])[:, :, 0]

    def deviation(self, problem: Problem) -> tuple[Vector, Vector]:
        """The mean of the weighted points, and their mean distance from it."""
        centre = problem.average((self.weights[:, None] @ self.points)[:, 0])
        apart = abs(self.points - problem.paths.local(centre)[:, None])
        return centre, problem.average((self.weights[:, None] @ apart)[:, 0])


@dataclass(frozen=True)
class DualState(MethodState):
    """Multipliers (the paper's lambda) whose mean is zero, and what each scenario does at them.

    The multipliers and the points are local arrays.
    """

    multipliers: Vector
    bounds: Vector  # the solver's own, under each subproblem's minimum
    points: Vector
    solutions: list[Vector | None]
    solved: Mask  # the subproblems that have been solved at these multipliers
    bundle: Bundle
    step_size: float = 1.0
    is_inherited = True

    @classmethod
    def unsolved(cls, multipliers: Vector) -> "DualState":
        count, width = multipliers.shape
        bounds, points = np.full(count, NO_BOUND), np.zeros((count, width))
        return cls(
            multipliers, bounds, points, [None] * count, bounds > 0, Bundle.empty(count, width)
        )
