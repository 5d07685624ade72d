"""A job under MPI, as a wheel of our hub and, if asked for, our spoke."""

import warnings
from typing import Any

from mpisppy import MPI
from mpisppy.spin_the_wheel import WheelSpinner

from ..parallel import Communicator
from ..quiet import no_clock_lines
from ..result import Result
from ..session import Job
from .vanilla import excessprob_hub, rounding_spoke


def spin(job: Job, world: Any) -> Result:
    """Ranks that can have no scenario wait, and get the result like the others."""
    everyone, names = Communicator(world), list(job.source.names)
    dictionaries = [excessprob_hub(None, None, None, names)]
    if job.options.rounding_spoke:
        dictionaries.append(rounding_spoke(None, None, None, names))
    for dictionary in dictionaries:
        dictionary["opt_kwargs"]["job"] = job
    working = len(dictionaries) * min(everyone.size // len(dictionaries), len(names))
    if working < everyone.size and everyone.rank == 0:
        warnings.warn(
            f"Only {working} of the {everyone.size} ranks have work: each cylinder takes the "
            f"same number, and at most one per scenario. Run with -n {working}.",
            stacklevel=2,
        )
    team = world.Split(0 if everyone.rank < working else MPI.UNDEFINED, everyone.rank)
    result: Any = None
    if everyone.rank < working:
        wheel = WheelSpinner(dictionaries[0], dictionaries[1:])
        with no_clock_lines():
            wheel.spin(team)
        result = wheel.spcomm.result if wheel.on_hub() else None
        # MPI has few communicators to give, and a program may solve many times.
        for comm in (wheel.spcomm.strata_comm, wheel.spcomm.cylinder_comm, team):
            comm.Free()
    everyone.rest_until_all_arrive()
    return everyone.from_root(lambda: result)
