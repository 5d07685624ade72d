"""The proximal bundle method's next multipliers."""

import numpy as np

from ....problem import Problem, Vector
from ....solvers import work
from ....tolerances import INFINITE
from ...tree.dual_state import Bundle


def propose(
    problem: Problem, bundle: Bundle, centre: Vector, steps: Vector, accuracy: float
) -> tuple[Vector, Bundle]:
    """Maximise the model less ``|multipliers - centre|^2 / (2 steps)``, keeping their mean zero.

    The dual of that QP mixes each scenario's points so that the mixtures nearly agree. It is
    solved by accelerated projected gradient, which is spread over the ranks as the scenarios
    are, and cannot cycle. Stopping early only makes a step worse: bounds never rest on it.
    """
    filled, steps = bundle.filled, problem.paths.local(steps)
    priced = bundle.priced(centre)
    first = np.take_along_axis(bundle.points, priced.argmin(axis=1)[:, None, None], axis=1)
    # Measured from one of its points, a scenario's mixture has a far smaller curvature.
    points = (bundle.points - first) * filled[:, :, None]
    costs = np.where(filled, priced - priced.min(axis=1, keepdims=True), INFINITE)
    curvature = np.einsum("skn,skn,sn->s", points, points, steps)[:, None]
    rates = 1 / np.maximum(curvature, 1e-3 * accuracy)

    def pull(weights: Vector) -> Vector:
        mixed = first[:, 0] + (weights[:, None] @ points)[:, 0]
        return steps * problem.deviations(mixed)

    def gradient(change: Vector) -> Vector:
        return costs + (points @ change[:, :, None])[:, :, 0]

    weights = ahead = _onto_simplex(np.where(filled, bundle.weights, -1e9))
    for iteration in range(1, 301):
        work.spend_on_arrays(3 * points.size + 30 * weights.size, 40)
        moved = _onto_simplex(np.maximum(ahead - rates * gradient(pull(ahead)), -1e9))
        weights, ahead = moved, moved + (iteration - 1) / (iteration + 2) * (moved - weights)
        if iteration % 10 == 0:
            slopes = gradient(pull(weights))
            error = problem.expected((weights * slopes).sum(axis=1) - slopes.min(axis=1))
            if error <= max(
                accuracy, 0.2 * problem.expected(slopes.min(axis=1) + _gain(pull(weights), first))
            ):
                break
    multipliers = problem.deviations(centre + pull(weights))
    return multipliers, Bundle(bundle.points, bundle.values, weights, 0.7 * bundle.usage + weights)


def _gain(change: Vector, first: Vector) -> Vector:
    return (change * first[:, 0]).sum(axis=1)


def _onto_simplex(rows: Vector) -> Vector:
    ordered = -np.sort(-rows, axis=1)
    shifts = (np.cumsum(ordered, axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - shifts.max(axis=1, keepdims=True), 0.0)
