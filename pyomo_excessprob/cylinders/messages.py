"""What travels through the windows between our hub and a spoke.

Scenario solutions go out in mpi-sppy's NONANTS_VALS, and the global bounds in its
BEST_OBJECTIVE_BOUNDS. A node's own bounds never travel: receivers would keep them for good.
"""

import enum
from typing import Any

import numpy as np

from ..parallel.communicator import Communicator
from ..problem import Problem, Vector


class OwnField(enum.IntEnum):
    PLAN = 7001  # the whole solution of each of the rank's scenarios, its columns by name;
    # then 1 if that recourse is proved best


def plan_length(problem: Problem) -> int:
    return 1 + int(problem.given.scenarios.column_starts[-1])


def pack_points(opt: Any, points: Vector) -> Vector:
    """A local array, in the user's units."""
    points = points * opt.session.problem.local_units
    return np.concatenate([p[places] for p, places in zip(points, opt.nonant_places, strict=True)])


def unpack_points(opt: Any, values: Vector, stride: int = 0) -> Vector:
    """A local array, NaN where mpi-sppy sends nothing. `stride` values follow each."""
    problem, start = opt.session.problem, 0
    points = np.where(problem.paths.has, np.nan, 0.0)
    for point, places in zip(points, opt.nonant_places, strict=True):
        point[places] = values[start : start + len(places)]
        start += len(places) + stride
    return points / problem.local_units


def read(cylinder: Any, field: int, origin: int, comm: Communicator) -> tuple[Vector, list[int]]:
    """This rank's values, and how often the field had been written when each rank read it."""
    buffer = cylinder.receive_buffers[cylinder._make_key(field, origin)]
    cylinder.get_receive_buffer(buffer, field, origin, synchronize=False)
    return buffer.value_array(), comm.gather(buffer.id())
