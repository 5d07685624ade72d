"""A part of the problem that the search has still to look at."""

from dataclasses import dataclass, field, replace
from typing import Any

from ...problem import Box, Indices, Mask, Vector
from .dual_state import DualState


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """The solution of the Benders master in a box, with some indicators kept."""

    objective: float  # under the master's objective; infinite if nothing is feasible
    point: Vector | None = None
    costs: Vector | None = None  # of all scenarios at the point, as far as the cuts know them
    reduced_costs: Vector | None = None
    levels: Vector | None = None  # as `Indicators` numbers them
    is_refined: bool = False  # solving the scenarios' LPs there has nothing to add


@dataclass(eq=False)
class Node:
    """A box of the first stage, and the indicators that are decided.

    A child shares its parent's arrays, so they are replaced and never changed in place.
    """

    box: Box
    bound: float
    lower_bounds: Vector  # under the cost of each of this rank's scenarios, anywhere in the box
    fixed_to_0: Mask
    fixed_to_1: Mask
    depth: int = 0
    visits: int = 0
    master_solution: MasterSolution | None = None
    # Probing: under the expected cost if an indicator is kept, and which of these are fresh.
    probing_bounds: dict[int, float] = field(default_factory=dict)
    probed: frozenset[int] = frozenset()
    shortfall: float = 0.0  # how far the LPs are below the true value, at the master's point
    dual: DualState | None = None
    disagreement: tuple[Vector, Vector] | None = None  # where to split, and each variable's score
    points: Vector | None = None  # once the box is listed, those still in the race
    point_bounds: Vector | None = None
    patterns: Indices | None = None  # with tabulated recourse, those that still matter
    origin: tuple[int, float, float] | None = None  # variable, how far it moved, parent's mean

    @property
    def undecided(self) -> Mask:
        return ~(self.fixed_to_0 | self.fixed_to_1)

    @property
    def master_point(self) -> Vector | None:
        return None if self.master_solution is None else self.master_solution.point

    def child(self, **changes: Any) -> "Node":
        fresh: dict[str, Any] = {"master_solution": None, "probed": frozenset(), "shortfall": 0.0}
        fresh |= {"disagreement": None, "origin": None, "visits": 0, "depth": self.depth + 1}
        return replace(self, **fresh | changes)


def with_set(mask: Mask, chosen: Any) -> Mask:
    """A copy in which the chosen entries are true."""
    mask = mask.copy()
    mask[chosen] = True
    return mask
