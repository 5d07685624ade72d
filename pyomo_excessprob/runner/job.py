"""A job from its source to its end: building the scenarios, and spreading the work over ranks."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..files import require_writable
from ..modeling import PyomoSource
from ..options import Options
from ..parallel.communicator import Communicator
from ..parallel.launcher import is_launched
from ..parallel.mpi import failing_together, mpi_world, on_some_ranks
from ..parallel.signals import stopping_gracefully
from ..problem import Scenario
from ..result import Result, Stop
from ..search.limits import Limits
from ..solvers import Solver, make_solver, release_threads
from .building import (
    Share,
    Source,
    build,
    check_sense,
    require_a_cost,
    watching_alike,
)
from .memory import Memory
from .session import Session, Settings, Suggestion, portion

T = TypeVar("T")

# Seconds a scenario, to check a last plan, load it and write it.
_WRAP_UP_A_MODEL, _WRAP_UP_A_ROW = 1e-4, 1e-5


@dataclass(frozen=True)
class Job:
    source: Source
    options: Options
    started: float
    denouement: Callable[[int, str, Any], None] | None = None
    # Called on the ranks that hold the plan, before the denouement, which may fail.
    on_result: Callable[["LocalScenarios", Result], None] | None = None
    adapt: Callable[[Scenario], Scenario] = lambda scenario: scenario  # before the options apply
    amend: Callable[[Scenario], Scenario] = lambda scenario: scenario  # and after
    team: Communicator | None = None  # the ranks of all cylinders, if they are all ours
    keep: Callable[[Result], None] | None = None  # is told now and then what a stop would give
    has_a_plan: bool = False  # to evaluate, which need not be a good one
    is_a_sample: bool = False  # then all scenarios count alike, whatever the source says
    suggest: Suggestion | None = None
    memory: Memory = field(default_factory=Memory)

    @property
    def settings(self) -> Settings:
        """The search ends early enough to leave time for the result of every scenario."""
        rate = _WRAP_UP_A_MODEL if isinstance(self.source, PyomoSource) else _WRAP_UP_A_ROW
        options, kept_back = self.options, rate * len(self.source.names)
        if (limit := options.time_limit) is not None:
            options = replace(options, time_limit=max(limit - kept_back, 0.8 * limit))
        return Settings(
            options, self.started, self.has_a_plan, self.suggest, self.memory.keeps_cuts
        )


@dataclass(frozen=True)
class LocalScenarios:
    """The scenarios that one process has built, and its session on them."""

    share: Share
    session: Session

    def load(self) -> None:
        """Put the plan, if there is one, into the Pyomo models."""
        for model, solution in zip(self.share.models, self.session.solutions, strict=False):
            model.load(solution)

    def conclude(self, job: Job, result: Result) -> None:
        """Hand the result on, load its plan, and show each scenario to the user's function."""
        if job.on_result:
            job.on_result(self, result)
        self.load()
        if job.denouement and self.session.solutions:
            for each in self.share.models:
                job.denouement(self.session.comm.rank, each.scenario.name, each.model)


def build_local(
    job: Job,
    own: slice,
    comm: Communicator,
    stack: ExitStack,
    on_first: Callable[[Solver, Scenario], None] = lambda *_: None,
) -> LocalScenarios:
    """All ranks call this together. The solver is closed with the stack."""
    with _failing_alike(job.team or comm):
        if comm.rank == 0:
            _require_paths(job.options)
        solver = stack.enter_context(
            make_solver(job.options.solver_name, job.options.solver_options)
        )
        limits = Limits(Communicator(), job.started, replace(job.settings.options, work_limit=None))
        if (share := job.memory.share) is not None and share.own == own:
            on_first(solver, share.scenarios[0])
        else:
            share = build(job.source, own, limits, partial(on_first, solver))
            job.memory.begin(share)
    scenarios = watching_alike(share.scenarios, comm)
    if job.is_a_sample:
        scenarios = scenarios.with_probabilities(np.full(len(scenarios), 1 / len(job.source.names)))
    with _failing_alike(job.team or comm):
        scenarios = scenarios.map(lambda s: job.amend(job.options.annotate(job.adapt(s))))
        require_a_cost(share, scenarios)
        solver.require_capacity([kind.program for kind in scenarios.kinds])
    session = Session(scenarios, comm, solver, job.settings)
    session.keep = job.keep
    job.memory.follow(session)
    check_sense(share.models, session.problem, job.has_a_plan)
    return LocalScenarios(share, session)


@contextmanager
def _failing_alike(comm: Communicator) -> Iterator[None]:
    """Bad input or a stop that one rank meets in the block is raised on all."""
    failure: Exception | None = None
    try:
        yield
    except (InputError, Stop) as error:
        failure = error
    for met in comm.gather(failure):
        if met is not None:
            raise met


def _require_paths(options: Options) -> None:
    if options.checkpoint:
        require_writable(options.checkpoint)
    for folder in filter(None, (options.write_failed, options.solver_log_dir)):
        require_writable(Path(folder, "file"), make_folders=True)


def run_on_all_ranks(
    job: Job,
    work: Callable[[Session], T],
    then: Callable[[LocalScenarios, T], None] = lambda *_: None,
    most_ranks: int | None = None,
) -> T:
    """Do the work with the scenarios spread over all ranks, and no wheel.

    Helper processes get the work as a pickle. `then` runs where the scenarios were built.
    """
    names, world = job.source.names, mpi_world()
    most = min(most_ranks or len(names), len(names))

    def on_team(team: Any) -> T:
        comm = Communicator(team)
        with ExitStack() as stack:
            local = build_local(job, portion(len(names), comm.rank, comm.size), comm, stack)
            outcome = work(local.session)
        then(local, outcome)
        return outcome

    with failing_together(world), stopping_gracefully():
        try:
            if world is not None:
                warn_of_cores(job, world)
                return on_some_ranks(world, min(most, world.Get_size()), on_team)
            if most == 1 or job.options.cores == 1 or (is_launched() and not job.options.cores):
                return on_team(None)
            return _with_helpers(job, work, then, most)
        finally:
            release_threads()


def _with_helpers(
    job: Job, work: Callable[[Session], T], then: Callable[[LocalScenarios, T], None], most: int
) -> T:
    from .helpers.pool import Helpers

    names = job.source.names
    with ExitStack() as stack:
        helpers = stack.enter_context(closing(Helpers(job.settings, len(names), most)))
        local = build_local(job, slice(0, len(names)), Communicator(), stack, helpers.start)
        outcome = helpers.run(local.session, work)
    then(local, outcome)
    return outcome


def warn_of_cores(job: Job, world: Any) -> None:
    if (job.options.cores or 1) > 1 and not job.options.EF and world.Get_rank() == 0:
        warnings.warn("Under MPI each rank takes one core, so cores has no effect.", stacklevel=2)
