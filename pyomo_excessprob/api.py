"""`solve`, and the choice between one process and a wheel of cylinders."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .errors import InputError
from .interrupts import stopping_gracefully
from .modeling import PyomoSource
from .options import Options
from .parallel import Communicator
from .result import Result
from .session import Job, Session
from .world import failing_together, mpi_world


def solve(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    scenario_denouement: Callable[[int, str, Any], None] | None = None,
    **options: Any,
) -> Result:
    """Minimise ``mean_weight * E[cost] + weight * P(cost > threshold)``.

    Under ``mpiexec`` every rank makes this call, and every rank gets the same result.

    Args:
        scenario_creator: Returns an mpi-sppy scenario: transformed, only annotated, or plain.
        scenario_names: The names to call it with.
        scenario_creator_kwargs: Its further arguments.
        scenario_denouement: Called as in mpi-sppy, with the plan loaded in each scenario.

    Keyword Args:
        threshold, weight: The risk term, for plain scenarios.
        mean_weight: Multiplies the expected cost. By default 1, or the transformation's.
        solver_name: ``"highs"`` or ``"gurobi"``.
        solver_options: A dictionary, or ``"key=value key=value"``.
        rel_gap, abs_gap: The gap to prove, 1e-4 and 1e-6. Either suffices.
        time_limit, node_limit: When to stop with the best plan and bound so far.
        rounding_spoke: Under MPI, give half of the ranks to the rounding spoke.
        EF: Solve the extensive form instead.
        verbose: Print the log.

    Raises:
        InputError: A model or an option cannot be used.
    """
    source = PyomoSource(scenario_creator, names_of(scenario_names), scenario_creator_kwargs or {})
    return run(Job(source, Options(**options), time.monotonic(), scenario_denouement))


def names_of(scenario_names: Iterable[str]) -> list[str]:
    if isinstance(scenario_names, str) or not isinstance(scenario_names, Iterable):
        raise InputError(f"scenario_names is {scenario_names!r}; give a list of names.")
    return list(scenario_names)


def run(job: Job) -> Result:
    world = mpi_world()
    with failing_together(world), stopping_gracefully():
        if world is None:
            return _run_here(job)
        if job.options.EF:
            return _run_on_first_rank(job, Communicator(world))
        from .cylinders.wheel import spin

        return spin(job, world)


def _run_here(job: Job) -> Result:
    source = job.source
    session = Session(
        lambda: [source.build(name) for name in source.names],
        job.options,
        Communicator(),
        job.started,
    )
    result = session.solve()
    if job.on_result:
        job.on_result(session, result)
    session.conclude(job.denouement)
    return result


def _run_on_first_rank(job: Job, comm: Communicator) -> Result:
    outcome: Result | InputError | None = None
    if comm.rank == 0:
        try:
            outcome = _run_here(job)
        except InputError as error:
            outcome = error
    comm.rest_until_all_arrive()
    outcome = comm.from_root(lambda: outcome)
    if not isinstance(outcome, Result):
        raise outcome or RuntimeError("The first rank returned nothing.")
    return outcome
