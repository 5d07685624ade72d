"""`solve`, and the choice between one process and a wheel of cylinders."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

from .modeling import PyomoSource
from .options import Keywords, Options
from .parallel.mpi import failing_together, is_first_rank, mpi_world, wait_for_all
from .parallel.signals import stopping_gracefully
from .result import Result, Stop
from .runner.job import Job, run_on_all_ranks, warn_of_cores
from .runner.outputs import Outputs
from .runner.session import Session
from .runner.solution_files import Files


def solve(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    scenario_denouement: Callable[[int, str, Any], None] | None = None,
    all_nodenames: Iterable[str] | None = None,
    json: str | os.PathLike[str] | None = None,
    solution_base_name: str | os.PathLike[str] | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Minimise ``mean_weight * E[cost] + weight * P(cost > threshold)``.

    Under ``mpiexec`` every rank makes this call, and every rank gets the same result.

    Args:
        scenario_creator: Returns an mpi-sppy scenario: transformed, only annotated, or plain.
        scenario_names: The names to call it with.
        scenario_creator_kwargs: Its further arguments.
        scenario_denouement: Called as in mpi-sppy, with the plan loaded in each scenario.
        all_nodenames: Accepted as in mpi-sppy, and not needed: the scenarios tell the tree.
        json: A file to write the result to.
        solution_base_name: Write mpi-sppy's solution files under this name.

    Keyword Args:
        threshold, weight: The risk term, for plain scenarios.
        mean_weight: Multiplies the expected cost. By default 1, or the transformation's.
        max_probability: A cap on the first block's probability. It needs no weight.
        measures: Further terms, such as ``[CVaR(alpha=0.95, weight=0.5)]``.
        solver_name: ``"highs"``, ``"gurobi"``, or Pyomo's name for another MILP solver.
        solver_options: A dictionary, or ``"key=value key=value"``.
        rel_gap, abs_gap: The gap to prove, 1e-4 and 1e-6. Either suffices.
        time_limit, node_limit, work_limit: When to stop with the best plan and bound so far.
        random_seed: For the solvers. With the same seed and cores, a run takes the same path.
        cores: How many to use outside MPI. By default the idle ones, unless the model is small.
        rounding_spoke: Under MPI, give half of the ranks to the rounding spoke.
        EF: Solve the extensive form instead.
        checkpoint: A file to save the search in, and to resume from if it is there.
        write_failed: A folder for the models of scenarios that the solver fails on.
        solver_log_dir: A folder for the solver's own logs.
        verbose: Print the log.

    Raises:
        InputError: A model or an option cannot be used.
    """
    source = PyomoSource.of(scenario_creator, scenario_names, scenario_creator_kwargs)
    job = Job(source, Options.of(options), time.monotonic(), scenario_denouement)
    return run_and_write(Outputs(job, json, Files(solution_base_name)))


def run_and_write(outputs: Outputs) -> Result:
    with stopping_gracefully():
        with outputs.standing_by():
            result = run(outputs.job)
        outputs.write(None, result)  # a run that was stopped while it was building has not yet
        wait_for_all()
    return result


def run(job: Job) -> Result:
    world = mpi_world()
    try:
        if world is None or job.options.EF:
            return run_on_all_ranks(
                job,
                Session.solve,
                lambda local, result: local.conclude(job, result),
                most_ranks=1 if job.options.EF else None,
            )
        with failing_together(world):
            from .cylinders.wheel import spin

            warn_of_cores(job, world)
            return spin(job, world)
    except Stop as stop:
        result = Result.empty(stop.status, time.monotonic() - job.started)
        if job.options.verbose and is_first_rank():
            print(result.message, flush=True)
        return result
