"""A part of the first stage that the search has still to look at."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..problem import Box, Indices, Vector

if TYPE_CHECKING:
    from .dual import DualState
    from .master_lp import MasterRows


@dataclass(eq=False)
class Node:
    """A child shares its parent's arrays, so they are replaced and never changed in place."""

    box: Box
    bound: float
    floors: Vector  # under the cost of each of this rank's scenarios, anywhere in the box
    depth: int = 0
    rows: "MasterRows | None" = None
    dual: "DualState | None" = None
    points: Vector | None = None  # once the box is listed, those still in the race
    point_bounds: Vector | None = None
    patterns: Indices | None = None  # with tabulated recourse, those that still matter
    centre: Vector | None = None  # the point at which it, or until then its parent, was split

    def child(self, box: Box) -> "Node":
        return replace(self, box=box, depth=self.depth + 1)
