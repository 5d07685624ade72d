"""From the solutions that a run leaves on its ranks, to results that can be asked for tables."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from ..parallel.communicator import Communicator
from ..parallel.mpi import mpi_world
from ..problem import Ragged
from ..result import Result
from ..runner.building import Share, Source, build
from ..runner.memory import Memory
from .tables import Solved, Tables

_MOST_SHARED = 20_000_000  # numbers, up to which every MPI rank gets all solutions


def attach_tables(results: Sequence[Result], source: Source, memory: Memory) -> None:
    """After a call, on all ranks together."""
    reported = [Ragged.of(solutions) for solutions in memory.take_stock()]
    comm, share = Communicator(mpi_world()), memory.share
    finders = [partial(Solved, share, each) if each and share else None for each in reported]
    if comm.size > 1 and comm.total(sum(len(each.values) for each in reported)) <= _MOST_SHARED:
        everyone = cache(partial(build, source))  # only when a table is asked for
        by_name = _gathered(comm, share, reported)
        finders = [partial(_from_names, everyone, each) if each else None for each in by_name]
    elif comm.size > 1 and comm.rank == 0:
        warnings.warn(
            f"The solutions have more than {_MOST_SHARED:,} numbers, so each rank's tables have "
            "only the scenarios that it has solved.",
            stacklevel=2,
        )
    for result, find in zip(results, finders, strict=False):
        if find and len(result._arrays):
            result._answer_from(Tables.of(result, find))


def _gathered(comm: Communicator, share: Share | None, reported: list[Ragged]) -> list[Ragged]:
    """Another process may order a scenario's columns differently, but not their names."""
    mine = [
        Ragged(each.values[share.scenarios.name_order], each.starts) if each and share else each
        for each in reported
    ]
    # The spoke's ranks, and those without work, have reported nothing.
    everyone = [each for each in comm.gather(mine) if each]
    return [Ragged.joined(parts) for parts in zip(*everyone, strict=True)]


def _from_names(everyone: Callable[[], Share], by_name: Ragged) -> Solved:
    share, values = everyone(), np.full(len(by_name.values), np.nan)
    if len(order := share.scenarios.name_order) == len(values):
        values[order] = by_name.values
    return Solved(share, Ragged(values, by_name.starts))
