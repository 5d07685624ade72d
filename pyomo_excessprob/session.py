"""One rank's share of a run: its scenarios, its solver, and the search over them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from . import log
from .decomposition import Observer, Plan, Run, Spokes, solve_problem
from .errors import InputError
from .interrupts import interrupted, stopping_gracefully
from .modeling import PyomoScenario
from .options import Options
from .parallel import Communicator
from .problem import Scenario, assemble
from .result import Result, Status, Stop
from .solvers import make_solver, release_threads
from .storage import require_writable
from .world import failing_together, mpi_world, on_some_ranks

T = TypeVar("T")
Built = PyomoScenario | Scenario


class Source(Protocol):
    """Scenarios that can be built one at a time."""

    @property
    def names(self) -> Sequence[str]: ...

    def build(self, name: str) -> Built: ...


def matrices(built: Built) -> Scenario:
    return built.scenario if isinstance(built, PyomoScenario) else built


@dataclass(frozen=True)
class Job:
    source: Source
    options: Options
    started: float
    denouement: Callable[[int, str, Any], None] | None = None
    # Called on the ranks that hold the plan, before the denouement, which may fail.
    on_result: Callable[["Session", Result], None] | None = None
    adapt: Callable[[Scenario], Scenario] = lambda scenario: scenario  # before the options apply
    team: Communicator | None = None  # the ranks of all cylinders, if they are all ours


class Session:
    """All ranks of the communicator make one together, and meet the same bad input together."""

    def __init__(self, job: Job, names: Sequence[str], comm: Communicator):
        self.options, self.comm, self.started = job.options, comm, job.started
        self.plan: Plan | None = None
        self.built: list[Built] = []
        failure: Exception | None = None
        try:
            scenarios = self._build(job, names)
        except (InputError, Stop) as error:
            failure = error
        for each in (job.team or comm).gather(failure):
            if each is not None:
                raise each
        self.problem = assemble(scenarios, comm)

    def _build(self, job: Job, names: Sequence[str]) -> list[Scenario]:
        options = job.options
        if options.checkpoint and self.comm.rank == 0:
            require_writable(options.checkpoint)
        self.solver = make_solver(options.solver_name, options.solver_options)
        for name in names:
            self.built.append(job.source.build(name))
            # A stop that comes late in the building is better served by the search, with a bound.
            is_early = len(self.built) < len(names) and time.monotonic() > job.started + 2
            if is_early and interrupted():
                raise Stop(Status.INTERRUPTED)
            limit = options.time_limit
            if is_early and limit is not None and time.monotonic() > job.started + limit:
                raise Stop(Status.TIME_LIMIT)
        scenarios = [options.annotate(job.adapt(matrices(each))) for each in self.built]
        self.solver.require_capacity(max((s.program for s in scenarios), key=lambda p: p.width))
        return scenarios

    def start(self, spokes: Spokes | None = None) -> Run:
        observer = Observer()
        if self.comm.any(self.options.verbose):
            lines = log.describe(self.problem, self.options.solver_name)
            if self.comm.rank == 0:
                observer = log.Log(self.problem.maximize)
            observer.note("\n".join(lines))
        return Run(self.problem, self.options, self.started, observer, spokes)

    def solve(self, spokes: Spokes | None = None) -> Result:
        run = self.start(spokes)
        try:
            result = solve_problem(run, self.solver)
        finally:
            release_threads()
        run.note(log.summary(result))
        self.plan = run.incumbent.plan
        return result

    def load(self, plan: Plan) -> None:
        """Put the plan into the Pyomo models."""
        for built, solution in zip(self.built, plan.solutions, strict=True):
            if isinstance(built, PyomoScenario):
                built.load(solution)

    def conclude(self, job: Job, result: Result) -> None:
        """Hand the result on, load its plan, and show each scenario to the user's function."""
        if job.on_result:
            job.on_result(self, result)
        if self.plan is None:
            return
        self.load(self.plan)
        for built in self.built:
            if job.denouement and isinstance(built, PyomoScenario):
                job.denouement(self.comm.rank, built.scenario.name, built.model)


def share_out(job: Job, work: Callable[[Session], T], most_ranks: int | None = None) -> T:
    """Do the work with the scenarios spread over all ranks, and no wheel."""
    names, world = job.source.names, mpi_world()

    def on_team(team: Any) -> T:
        comm = Communicator(team)
        ends = [len(names) * rank // comm.size for rank in (comm.rank, comm.rank + 1)]
        try:
            return work(Session(job, names[ends[0] : ends[1]], comm))
        finally:
            release_threads()

    with failing_together(world), stopping_gracefully():
        if world is None:
            return on_team(None)
        return on_some_ranks(world, min(most_ranks or world.Get_size(), len(names)), on_team)
