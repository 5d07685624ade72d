"""What is known of a first stage while it is being evaluated."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

from ...problem import Vector
from .subproblem import Answer


class Effort(IntEnum):
    """What is to be solved next."""

    LP = 0
    DIVE = 1  # in the LP, for a quick plan
    ROOT = 2
    SHALLOW = 3  # a small tree, so that one hard MILP does not hold up a plan
    MILP = 4


@dataclass(eq=False)
class Candidate:
    """A first stage that is partly evaluated. It can pause, and go on later."""

    point: Vector
    lower_bounds: Vector  # under each scenario's cost, from cuts and LPs
    effort: Effort = Effort.LP
    is_over: bool = False
    bound: float = -math.inf  # under the first stage's value
    integrality_gap: float = 0.0  # how much of the bound the LPs could not show
    lps: int = 0  # solved so far
    tried: set[int] = field(default_factory=set)  # the scenarios that have had this effort
    answers: dict[int, Answer] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Unfinished:
    """An evaluation that goes on in a later turn."""

    point: Vector
    source: str
    cutoff: float | None
    up_to: Effort
