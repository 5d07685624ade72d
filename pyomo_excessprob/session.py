"""One rank's share of a run: its scenarios, its solver, and the search over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from . import log
from .decomposition import (
    Observer,
    Partner,
    Plan,
    Progress,
    Search,
    solve_extensive_form,
    summarise,
)
from .errors import InputError
from .modeling import PyomoScenario
from .options import Options
from .parallel import Communicator
from .problem import Scenario, assemble
from .result import Result
from .solvers import make_solver, release_threads

Built = PyomoScenario | Scenario


class Source(Protocol):
    """Scenarios that can be built one at a time."""

    @property
    def names(self) -> Sequence[str]: ...

    def build(self, name: str) -> Built: ...


class Session:
    """All ranks of the communicator make one together, and meet the same bad input together."""

    def __init__(
        self, build: Callable[[], list[Built]], options: Options, comm: Communicator, started: float
    ):
        self.options, self.comm, self.started = options, comm, started
        self.plan: Plan | None = None
        failure: InputError | None = None
        try:
            self.solver = make_solver(options.solver_name, options.solver_options)
            self.built = build()
            scenarios = [options.annotate(matrices(each)) for each in self.built]
            self.solver.require_capacity(max((s.program for s in scenarios), key=lambda p: p.width))
        except InputError as error:
            failure = error
        for each in comm.gather(failure):
            if each is not None:
                raise each
        self.problem = assemble(scenarios, comm)
        if not options.EF:
            self.problem.require_two_stages()

    def progress(self, partner: Partner | None = None) -> Progress:
        observer = Observer()
        if self.options.verbose:
            lines = log.describe(self.problem, self.options.solver_name)
            if self.comm.rank == 0:
                observer = log.Log(self.problem.maximize)
            observer.note("\n".join(lines))
        return Progress(self.problem, self.options, self.started, observer, partner)

    def solve(self, partner: Partner | None = None) -> Result:
        progress = self.progress(partner)
        try:
            if self.options.EF:
                status = solve_extensive_form(progress, self.solver)
            else:
                status = Search(progress, self.solver).run()
            result = summarise(progress, status, self.solver)
        finally:
            release_threads()
        progress.observer.note(log.summary(result))
        self.plan = progress.incumbent
        return result

    def load(self, plan: Plan) -> None:
        """Put the plan into the Pyomo models."""
        for built, solution in zip(self.built, plan.solutions, strict=True):
            if isinstance(built, PyomoScenario):
                built.load(solution)

    def conclude(self, denouement: Callable[[int, str, Any], None] | None) -> None:
        """Load the plan, and show each scenario to the user's function. Without a plan, nothing."""
        if self.plan is None:
            return
        self.load(self.plan)
        for built in self.built if denouement else ():
            if denouement and isinstance(built, PyomoScenario):
                denouement(self.comm.rank, built.scenario.name, built.model)


def matrices(built: Built) -> Scenario:
    return built.scenario if isinstance(built, PyomoScenario) else built


@dataclass(frozen=True)
class Job:
    source: Source
    options: Options
    started: float
    denouement: Callable[[int, str, Any], None] | None = None
    # Called on the ranks that hold the plan, before the denouement, which may fail.
    on_result: Callable[[Session, Result], None] | None = None
