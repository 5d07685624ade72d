"""A solve with its files, in one process or as a wheel of cylinders."""

import time

from .modeling import PyomoSource
from .parallel.mpi import failing_together, is_first_rank, mpi_world, wait_for_all
from .parallel.signals import stopping_gracefully
from .result import Result, Stop
from .runner.job import Job, run_on_all_ranks, warn_of_cores
from .runner.outputs import Outputs
from .runner.session import Session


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
        # mpi-sppy needs a Pyomo model of each scenario, so a hub over arrays runs without it.
        is_a_wheel = isinstance(job.source, PyomoSource) or job.options.rounding_spoke
        if world is None or job.options.EF or not is_a_wheel:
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
