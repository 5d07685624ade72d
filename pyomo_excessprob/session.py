"""One rank's share of a run: its scenarios, its solver, and the search over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from . import log
from .building import Built, Source, build_all, matrices, require_a_cost, require_use
from .conditioning import condition
from .decomposition import Limits, Observer, Plan, Run, Spokes, Standby, narrow, solve_problem
from .errors import InputError
from .interrupts import stopping_gracefully
from .modeling import PyomoScenario
from .options import Options
from .parallel import Communicator
from .problem import Scenario, assemble
from .result import Result, Stop
from .solvers import make_solver, release_threads
from .storage import require_writable
from .world import failing_together, mpi_world, on_some_ranks

T = TypeVar("T")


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
    keep: Callable[[Result], None] | None = None  # is told now and then what a stop would give
    has_a_plan: bool = False  # to evaluate, which need not be a good one


class Session:
    """All ranks of the communicator make one together, and meet the same bad input together."""

    def __init__(self, job: Job, names: Sequence[str], comm: Communicator):
        self.options, self.comm, self.started = job.options, comm, job.started
        self._keep = job.keep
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
        given = assemble(scenarios, comm)
        if not job.has_a_plan:
            require_use(self.built, comm)
        self.problem = condition(given, keeps_every_plan=job.has_a_plan)
        # For small costs the usual gap would pass any plan, so it shrinks with their unit.
        gap = self.options.abs_gap / max(self.problem.units.objective, 1.0)
        self.options = replace(self.options, abs_gap=gap)

    def _build(self, job: Job, names: Sequence[str]) -> list[Scenario]:
        options = job.options
        if options.checkpoint and self.comm.rank == 0:
            require_writable(options.checkpoint)
        if options.write_failed and self.comm.rank == 0:
            require_writable(Path(options.write_failed, "scenario.mps"), make_folders=True)
        self.solver = make_solver(options.solver_name, options.solver_options)
        limits = Limits(Communicator(), job.started, options.time_limit)
        self.built = build_all(job.source, names, limits)
        scenarios = [options.annotate(job.adapt(matrices(each))) for each in self.built]
        for built, scenario in zip(self.built, scenarios, strict=True):
            require_a_cost(built, scenario)
        self.solver.require_capacity(max((s.program for s in scenarios), key=lambda p: p.width))
        return scenarios

    def start(self, spokes: Spokes | None = None) -> Run:
        observer = Observer()
        if self.comm.any(self.options.verbose):
            lines = log.describe(self.problem.given, self.options.solver_name)
            if self.comm.rank == 0:
                observer = log.Log(self.problem.maximize)
            observer.note("\n".join(lines))
        return Run(self.problem, self.options, self.started, observer, spokes)

    def solve(self, spokes: Spokes | None = None) -> Result:
        self.problem, first = narrow(self.problem, self.options, self.started, self.solver)
        run = self.start(spokes)
        if self._keep is not None:
            run.limits.periodic.append(Standby(run, self.solver, self._keep))
        try:
            result = solve_problem(run, self.solver, first)
        finally:
            release_threads()
        run.note(log.summary(result))
        self.plan = run.incumbent.plan
        return result

    def load(self, plan: Plan) -> None:
        """Put the plan into the Pyomo models."""
        solutions = self.problem.units.to_users(plan.solutions)
        for built, solution in zip(self.built, solutions, strict=True):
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
