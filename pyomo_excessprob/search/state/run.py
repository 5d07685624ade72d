"""The state of one run that all ranks agree on, and its link to other cylinders."""

from dataclasses import dataclass, field

from ...options import Options
from ...problem import Box, Problem, Vector
from ..limits import Limits
from .history import History, Observer
from .incumbent import Incumbent
from .objective import Objective
from .plan_check import PlanCheck


class Spokes:
    """The other cylinders, as the search sees them. This one stands for none."""

    rounds = False  # whether one of them tries roundings of what it is offered

    def connect(self, run: "Run") -> None: ...

    def offer(self, points: Vector) -> None:
        """One first stage for each of this rank's scenarios, as a local array."""


@dataclass
class Faults:
    """What the result's message may have to explain."""

    blockers: dict[str, None] = field(default_factory=dict)  # scenarios that rejected a first stage
    failures: dict[int, Box] = field(default_factory=dict)  # the solver gave up on these, and where
    mishaps: list[str] = field(default_factory=list)  # as sentences
    is_adrift: bool = False  # the search has followed an unbounded variable too far


class Run:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        started: float,
        observer: Observer | None = None,
        spokes: Spokes | None = None,
    ):
        self.problem, self.options = problem, options
        self.limits = Limits(problem.comm, started, options.time_limit)
        self.objective = Objective(problem)
        self.plan_check = PlanCheck(problem, self.limits)
        self.incumbent = Incumbent(problem, self.objective, options, self.plan_check)
        self.history = History(problem, self.incumbent, self.limits, observer or Observer())
        self.faults = Faults()
        self.suggestions: list[tuple[Vector, str]] = []  # first stages to evaluate, and sources
        self.spokes = spokes or Spokes()
        self.spokes.connect(self)

    def note(self, text: str) -> None:
        self.history.observer.note(text)
