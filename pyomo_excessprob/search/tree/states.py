"""What a bounder leaves in a node for branching, the heuristics or a checkpoint to read."""

from dataclasses import dataclass

from ...problem import Indices, Vector
from ..node import MasterSolution, MethodState, Node


@dataclass(frozen=True, eq=False)
class ProbingBounds(MethodState):
    """For some indicators, a bound on the master's objective if that one is fixed to 0."""

    bounds: dict[int, float]
    fresh: frozenset[int] = frozenset()  # those that were probed at `solution`
    solution: MasterSolution | None = None
    is_inherited = True

    @classmethod
    def of(cls, node: Node) -> "ProbingBounds":
        """None is fresh once the master has another solution."""
        own = node.get(cls) or cls({})
        is_current = own.solution is node.master_solution
        return own if is_current else cls(own.bounds, frozenset(), node.master_solution)


@dataclass(frozen=True)
class Origin(MethodState):
    """The node comes from branching on the master's solution, and may go on that way."""

    variable: int = -1  # if it was branched on a variable, for the pseudo-costs
    move: float = 0.0
    objective: float = 0.0  # the parent's


@dataclass(frozen=True, eq=False)
class Disagreement(MethodState):
    """Where the scenarios' solutions in the dual suggest a split, and each variable's score."""

    centre: Vector
    scores: Vector


@dataclass(frozen=True, eq=False)
class ListedPoints(MethodState):
    """The first stages of an enumerated box that can still win, and a bound for each."""

    points: Vector
    bounds: Vector | None = None


@dataclass(frozen=True, eq=False)
class LivePatterns(MethodState):
    """With tabulated recourse, the patterns that can still be a part's best in the box."""

    patterns: Indices
    is_inherited = True
