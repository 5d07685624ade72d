"""A node of the branch-and-bound tree."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

from ..problem import Box, Mask, Vector


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """The solution of the Benders master in a box, with some indicators fixed to 0."""

    objective: float  # a lower bound on the master's; infinite if nothing is feasible
    point: Vector | None = None
    costs: Vector | None = None  # of all scenarios at the point, as far as the cuts know them
    reduced_costs: Vector | None = None
    levels: Vector | None = None  # as `Indicators` numbers them
    is_converged: bool = False  # the scenarios' LPs give no more cuts there
    integrality_gap: float = 0.0  # how far those LPs are below the point's true value


class MethodState:
    """What a method keeps in a node. Its class is its key."""

    is_inherited: ClassVar[bool] = False  # by the node's children


State = TypeVar("State", bound=MethodState)


@dataclass(eq=False)
class Node:
    """A box of the first stage, and the indicators that are fixed.

    A child shares its parent's arrays and states, so they are replaced and never changed in place.
    """

    box: Box
    bound: float
    lower_bounds: Vector  # on the cost of each of this rank's scenarios, anywhere in the box
    fixed_to_0: Mask
    fixed_to_1: Mask
    depth: int = 0
    visits: int = 0
    master_solution: MasterSolution | None = None
    states: dict[type, Any] = field(default_factory=dict)

    @property
    def undecided(self) -> Mask:
        return ~(self.fixed_to_0 | self.fixed_to_1)

    @property
    def master_point(self) -> Vector | None:
        return None if self.master_solution is None else self.master_solution.point

    def get(self, kind: type[State]) -> State | None:
        return self.states.get(kind)

    def put(self, state: MethodState) -> None:
        self.states = self.states | {type(state): state}

    def drop(self, kind: type[MethodState]) -> None:
        self.states = {key: state for key, state in self.states.items() if key is not kind}

    def child(self, *states: MethodState, **changes: Any) -> "Node":
        inherited = [state for state in self.states.values() if state.is_inherited]
        fresh: dict[str, Any] = {"master_solution": None, "visits": 0, "depth": self.depth + 1}
        fresh["states"] = {type(state): state for state in (*inherited, *states)}
        return replace(self, **fresh | changes)


def with_set(mask: Mask, chosen: Any) -> Mask:
    """A copy in which the chosen entries are true."""
    mask = mask.copy()
    mask[chosen] = True
    return mask
