"""From first stages on which the scenarios disagree, to candidates for them all."""

import math
from collections import Counter

import numpy as np
from scipy import sparse

from ..problem import Mask, Problem, Vector
from ..solvers import Highs, Request
from .evaluation import Evaluator
from .progress import Progress


def try_roundings(problem: Problem, evaluator: Evaluator, points: Vector, most: int = 1) -> None:
    """The paper's two heuristics, on one first stage per scenario."""
    for point in most_frequent(problem, points, most):
        try_nearest(problem, evaluator, point, "most frequent")
    try_nearest(problem, evaluator, problem.average(points), "rounded average")


def try_suggestions(progress: Progress, evaluator: Evaluator) -> None:
    while progress.suggestions:
        try_nearest(progress.problem, evaluator, progress.suggestions.pop(), "xhat spoke")


def most_frequent(problem: Problem, points: Vector, most: int) -> list[Vector]:
    """The likeliest choices in each tree node, put together."""
    candidates = [np.zeros(problem.first_stage.size) for _ in range(most)]
    start, spans = 0, []
    for names in problem.first_stage.nodes.values():
        spans.append(slice(start, start + len(names)))
        start += len(names)
    mine, known = [], np.nan_to_num(points, nan=math.inf)  # no NaN equals another
    for span in spans:
        votes: Counter[tuple[float, ...]] = Counter()
        for index in np.flatnonzero(problem.has[:, span].all(axis=1)):
            votes[tuple(known[index, span].tolist())] += problem.probabilities[index]
        mine.append(votes.most_common(most + 20))
    for span, lists in zip(spans, zip(*problem.comm.gather(mine), strict=True), strict=True):
        votes = Counter()
        for choice, probability in (pair for pairs in lists for pair in pairs):
            votes[choice] += probability
        ranked = votes.most_common(most)
        for place, candidate in enumerate(candidates):
            candidate[span] = ranked[min(place, len(ranked) - 1)][0]
    return [np.where(np.isinf(candidate), np.nan, candidate) for candidate in candidates]


def try_nearest(problem: Problem, evaluator: Evaluator, point: Vector, source: str) -> None:
    """Evaluate the point, rounded; if the first stage's rows forbid that, the nearest they allow.

    A NaN leaves its variable to those rows.
    """
    first_stage = problem.first_stage
    rounded: Vector | None = evaluator.snap(point, first_stage.box)
    if rounded is not None and not first_stage.allows(rounded[None])[0]:
        rounded = problem.comm.from_root(lambda: _nearest_allowed(problem, point))
    if rounded is not None:
        evaluator.evaluate(evaluator.snap(rounded, first_stage.box), source)


def _nearest_allowed(problem: Problem, point: Vector) -> Vector | None:
    program, size = problem.first_stage.program, len(point)
    unknown, point = np.isnan(point), np.nan_to_num(point)
    width = program.upper - program.lower
    scale = 1 / np.where(np.isfinite(width) & (width > 0), width, np.maximum(abs(point), 1.0))
    wide = program.with_columns(np.tile(scale * ~unknown, 2), 0.0, math.inf, False)
    unit = sparse.eye_array(size)
    nearest = wide.with_rows(sparse.hstack([unit, unit, -unit]), point, point)
    request = Request(seconds=1.0, rel_gap=0.05, lean=True)
    values = Highs().load(nearest).solve(request).values
    return None if values is None else values[:size]


def neighbours(point: Vector, integer: Mask, most: int = 2000) -> Vector:
    """The point with one integer moved by one, or with one raised and another lowered."""
    moves = np.eye(len(point))[integer]
    lowered = moves[point[integer] != 0][: most // max(len(moves), 1)]
    swaps = (moves[:, None] - lowered).reshape(-1, len(point))
    return point + np.vstack([moves, -moves, swaps[swaps.any(axis=1)]])
