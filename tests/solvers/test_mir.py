"""Rounding cuts hold at every integer solution, and keep the optimum of seeded models."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from site_models import GOALS, draw, record, yields

from pyomo_excessprob.problem import Program
from pyomo_excessprob.recourse import RecourseOracle
from pyomo_excessprob.solvers.mir import mir_cuts


def mixed_program(rng):
    """Three integers, and a continuous variable that may be free or bounded by one of them."""
    matrix = rng.choice([0, 1, -1, 2, -3, 5, 0.7], (4, 4))
    matrix[:2, 3] = -1, 1  # so that the rows hold it on both sides
    matrix[2] = [-2.5, 0, 0, 1] if rng.random() < 0.5 else [0, 2, 0, 0]
    upper = rng.integers(0, 30, 4) / 4
    lower = upper - rng.choice([np.inf, np.inf, 0, 6], 4)
    lower[2] = -np.inf
    bounds = np.append(rng.integers(-2, 1, 3), rng.choice([0, -1.5, -np.inf]))
    bounds = bounds, np.append(rng.integers(1, 4, 3), rng.choice([4.5, np.inf]))
    rows = sparse.csr_array(matrix), lower, upper
    return Program(rng.normal(size=4), *rows, *bounds, np.arange(4) < 3)


def corners(matrix, ends, program):
    """Each integer point, with the continuous variable at each end of what the rows leave it."""
    ranges = (np.arange(program.lower[j], program.upper[j] + 1) for j in range(3))
    for whole in product(*ranges):
        room, own = ends - matrix[:, :3] @ whole, matrix[:, 3]
        least = max(program.lower[3], *(room[own < 0] / own[own < 0]))
        most = min(program.upper[3], *(room[own > 0] / own[own > 0]))
        if least <= most + 1e-12 and (room[own == 0] >= -1e-12).all():
            yield from ((*whole, least), (*whole, most))


def test_no_cut_removes_an_integer_solution():
    count = 0
    for seed in range(60):
        program = mixed_program(np.random.default_rng(seed))
        matrix = np.vstack([program.matrix.toarray(), -program.matrix.toarray()])
        ends = np.append(program.row_upper, -program.row_lower)
        matrix, ends = matrix[ends < np.inf], ends[ends < np.inf]
        bounds = np.column_stack([program.lower, program.upper])
        point = linprog(program.cost, matrix, ends, bounds=bounds).x
        if point is None or not (solutions := list(corners(matrix, ends, program))):
            continue
        cuts, upper, _ = mir_cuts(program, point)
        assert (cuts @ point > upper).all(), seed
        assert (cuts @ np.transpose(solutions) <= upper[:, None] + 1e-9).all(), seed
        count += len(upper)
    assert count >= 25


@pytest.mark.parametrize("goal", GOALS)
def test_planes(goal, monkeypatch):
    calls = record(monkeypatch, RecourseOracle, "add_planes")
    draw(yields, goal, 1).check("planes")
    assert any(has_added for _, has_added in calls)
