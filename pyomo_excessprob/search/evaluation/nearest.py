"""From any point to the nearest first stage that the first stage's own rows allow."""

import math

import numpy as np
from scipy import sparse

from ...problem import Problem, Vector
from ...solvers import Highs, Request
from .evaluator import Evaluator


def try_nearest(evaluator: Evaluator, point: Vector, source: str) -> None:
    """Evaluate the point, rounded; if the first stage's rows forbid that, the nearest they allow.

    A NaN leaves its variable to those rows.
    """
    problem, first_stage = evaluator.problem, evaluator.problem.first_stage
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
    request = Request(work=1.0, rel_gap=0.05, lean=True)
    values = Highs().load(nearest).solve(request).values
    return None if values is None else values[:size]
