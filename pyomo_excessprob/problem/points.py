"""Listing the integer points of a small program."""

import numpy as np

from ..tolerances import FEASIBILITY
from .first_stage import Box
from .program import Mask, Vector


def integer_points(
    box: Box, integer: Mask, matrix: Vector, row_lower: Vector, row_upper: Vector, most: int
) -> Vector | None:
    """All points of the box that meet the rows, or None if there may be more than `most`."""
    free = np.flatnonzero(box.width > 0)
    if not integer[free].all() or (box.width >= most).any():
        return None
    # What the variables not yet chosen can still add to each row.
    spans = matrix[:, free] * box.width[free]
    least, greatest = np.minimum(spans, 0).sum(axis=1), np.maximum(spans, 0).sum(axis=1)
    points, levels = box.lower[None], (matrix @ box.lower)[None]
    for step in range(-1, len(free)):
        if step >= 0:
            variable, count = free[step], int(box.width[free[step]]) + 1
            if len(points) * count > 4 * most:
                return None
            offsets = np.tile(np.arange(count), len(points))
            points, levels = np.repeat(points, count, axis=0), np.repeat(levels, count, axis=0)
            points[:, variable] += offsets
            levels += offsets[:, None] * matrix[:, variable]
            least = least - np.minimum(spans[:, step], 0)
            greatest = greatest - np.maximum(spans[:, step], 0)
        possible = (levels + least <= row_upper + FEASIBILITY) & (
            levels + greatest >= row_lower - FEASIBILITY
        )
        kept = possible.all(axis=1)
        points, levels = points[kept], levels[kept]
    return points if len(points) <= most else None
