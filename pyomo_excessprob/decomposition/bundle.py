"""The proximal bundle method's model of the dual, and its next multipliers."""

from dataclasses import dataclass

import numpy as np

from ..problem import Box, Mask, Problem, Vector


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

    def within(self, box: Box, has: Mask) -> "Bundle":
        inside = box.holds(np.where(has[:, None], self.points, box.clip(np.zeros(has.shape[1]))))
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
        return centre, problem.average((self.weights[:, None] @ abs(self.points - centre))[:, 0])


def propose(
    problem: Problem, bundle: Bundle, centre: Vector, steps: Vector, accuracy: float
) -> tuple[Vector, Bundle]:
    """Maximise the model less ``|multipliers - centre|^2 / (2 steps)``, keeping their mean zero.

    The dual of that QP mixes each scenario's points so that the mixtures nearly agree. It is
    solved by accelerated projected gradient, which is spread over the ranks as the scenarios
    are, and cannot cycle. Stopping early only makes a step worse: bounds never rest on it.
    """
    filled, has = bundle.filled, problem.has
    priced = bundle.priced(centre)
    first = np.take_along_axis(bundle.points, priced.argmin(axis=1)[:, None, None], axis=1)
    # Measured from one of its points, a scenario's mixture has a far smaller curvature.
    points = (bundle.points - first) * filled[:, :, None]
    costs = np.where(filled, priced - priced.min(axis=1, keepdims=True), 1e30)
    curvature = np.einsum("skn,skn,n->s", points, points, steps)[:, None]
    rates = 1 / np.maximum(curvature, 1e-3 * accuracy)

    def pull(weights: Vector) -> Vector:
        mixed = first[:, 0] + (weights[:, None] @ points)[:, 0]
        return steps * (mixed - problem.average(mixed)) * has

    def gradient(change: Vector) -> Vector:
        return costs + (points @ change[:, :, None])[:, :, 0]

    weights = ahead = _onto_simplex(np.where(filled, bundle.weights, -1e9))
    for iteration in range(1, 301):
        moved = _onto_simplex(np.maximum(ahead - rates * gradient(pull(ahead)), -1e9))
        weights, ahead = moved, moved + (iteration - 1) / (iteration + 2) * (moved - weights)
        if iteration % 10 == 0:
            slopes = gradient(pull(weights))
            error = problem.expected((weights * slopes).sum(axis=1) - slopes.min(axis=1))
            if error <= max(
                accuracy, 0.2 * problem.expected(slopes.min(axis=1) + _gain(pull(weights), first))
            ):
                break
    multipliers = centre + pull(weights)
    multipliers -= problem.average(multipliers) * has
    return multipliers, Bundle(bundle.points, bundle.values, weights, 0.7 * bundle.usage + weights)


def _gain(change: Vector, first: Vector) -> Vector:
    return (change * first[:, 0]).sum(axis=1)


def _onto_simplex(rows: Vector) -> Vector:
    ordered = -np.sort(-rows, axis=1)
    shifts = (np.cumsum(ordered, axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - shifts.max(axis=1, keepdims=True), 0.0)
