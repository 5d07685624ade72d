"""The state of one run that all ranks agree on, and its link to other cylinders."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ...options import Options
from ...presolve.switches import restated
from ...problem import Box, Problem, Scenario, Switch, Vector
from ...risk import Risk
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
        self.limits = Limits(problem.comm, started, options)
        self.objective = Objective(problem)
        self.plan_check = PlanCheck(problem, self.limits)
        self.incumbent = Incumbent(problem, self.objective, options, self.plan_check)
        self.history = History(problem, self.incumbent, self.limits, observer or Observer())
        self.faults = Faults()
        self.suggestions: list[tuple[Vector, str]] = []  # first stages to evaluate, and sources
        self.spokes = spokes or Spokes()
        self.spokes.connect(self)

    def variant(self, change: Callable[[Scenario], Scenario]) -> "Run":
        """A silent run with another objective and no cap, under the same limits."""
        scenarios = self.problem.scenarios.map(change)
        problem = replace(self.problem, scenarios=scenarios)
        if scenarios[0].switches:  # their caps are rows of the first stage
            problem = restated(self.problem, scenarios)
        plain = replace(
            self.options, threshold=None, weight=None, max_probability=None, measures=()
        )
        return Run(problem, plain, self.limits.started)

    def note(self, text: str) -> None:
        self.history.observer.note(text)


def only_the_chances(scenario: Scenario, names: Collection[str]) -> Scenario:
    """With the sum of these blocks' probabilities as its objective, and no cap."""

    def alone(risk: Risk, counts: bool) -> Risk:
        return replace(risk, weight=float(counts and risk.name in names), cap=None, capped=False)

    return replace(
        scenario,
        mean_weight=0.0,
        measures=(),
        risks=tuple(alone(risk, risk.on_cost) for risk in scenario.risks),
        switches=tuple(
            Switch(s.column, alone(s.risk, not s.risk.on_cost)) for s in scenario.switches
        ),
    )


def without_objective(scenario: Scenario) -> Scenario:
    program = replace(scenario.program, cost=np.zeros(scenario.program.width), offset=0.0)
    return replace(only_the_chances(scenario, ()), program=program, risks=())
