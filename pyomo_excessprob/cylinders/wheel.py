"""A job under MPI, as a wheel of our hub and, if asked for, our spoke."""

import warnings
from dataclasses import replace
from typing import Any

from ..parallel.communicator import Communicator
from ..parallel.mpi import on_some_ranks
from ..result import Result
from ..runner.job import Job
from ..silence import no_clock_lines
from .vanilla import excessprob_hub, rounding_spoke


def spin(job: Job, world: Any) -> Result:
    """Ranks that can have no scenario wait, and get the result like the others."""
    everyone, names = Communicator(world), list(job.source.names)
    dictionaries = [excessprob_hub(None, None, None, names)]
    if job.options.rounding_spoke:
        dictionaries.append(rounding_spoke(None, None, None, names))
    working = len(dictionaries) * min(everyone.size // len(dictionaries), len(names))
    if working < everyone.size and everyone.rank == 0:
        warnings.warn(
            f"Only {working} of the {everyone.size} ranks have work: each cylinder takes the "
            f"same number, and at most one per scenario. Run with -n {working}.",
            stacklevel=2,
        )
    return on_some_ranks(world, working, lambda team: _spin_on(team, job, dictionaries))


def _spin_on(team: Any, job: Job, dictionaries: list[dict[str, Any]]) -> Any:
    from mpisppy.spin_the_wheel import WheelSpinner  # only now that mpi-sppy is loaded quietly

    for dictionary in dictionaries:
        dictionary["opt_kwargs"]["job"] = replace(job, team=Communicator(team))
    wheel = WheelSpinner(dictionaries[0], dictionaries[1:])
    with no_clock_lines():
        wheel.spin(team)
    # MPI has few communicators to give, and a program may solve many times.
    wheel.spcomm.strata_comm.Free()
    wheel.spcomm.cylinder_comm.Free()
    return wheel.spcomm.result if wheel.on_hub() else None
