"""From the solutions that a run leaves on its ranks, to results that can be asked for tables."""

import warnings
from collections.abc import Sequence
from typing import Any

from ..parallel.communicator import Communicator
from ..parallel.mpi import mpi_world
from ..problem import Vector
from ..result import Result
from ..runner.building import Source, matrices
from ..runner.memory import Memory
from .tables import BuiltScenarios, Tables

_MOST_SHARED = 20_000_000  # numbers, up to which every MPI rank gets all solutions


def attach_tables(results: Sequence[Result], source: Source, memory: Memory) -> None:
    """After a call, on all ranks together."""
    reported, comm = memory.take_stock(), Communicator(mpi_world())
    own = [dict(zip(memory.names, solutions, strict=False)) for solutions in reported]
    numbers = sum(len(x) for solutions in reported for x in solutions if x is not None)
    is_shared = comm.size > 1 and comm.total(numbers) <= _MOST_SHARED
    if is_shared:
        orders = (matrices(each).name_order for each in memory.built)
        own = _gathered(comm, own, dict(zip(memory.names, orders, strict=True)) if numbers else {})
    elif comm.size > 1 and comm.rank == 0:
        warnings.warn(
            f"The solutions have more than {_MOST_SHARED:,} numbers, so each rank's tables have "
            "only the scenarios that it has solved.",
            stacklevel=2,
        )
    scenarios = BuiltScenarios(source, dict(zip(memory.names, memory.built, strict=True)))
    for result, solutions in zip(results, own, strict=False):
        if solutions and result.scenarios:
            result._answer_from(Tables(scenarios, result.scenarios, solutions, is_shared))


def _gathered(
    comm: Communicator, own: list[dict[Any, Vector | None]], orders: dict[Any, Any]
) -> list[dict[Any, Vector | None]]:
    """Another process may order a scenario's columns differently, but not their names."""
    mine = [
        {name: None if x is None else x[orders[name]] for name, x in solutions.items()}
        for solutions in own
    ]
    everyone = [each for each in comm.gather(mine) if each]
    return [
        {name: x for part in parts for name, x in part.items()}
        for parts in zip(*everyone, strict=True)
    ]
