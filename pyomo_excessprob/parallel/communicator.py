"""The few collective operations that the search needs, on one process or on several."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..risk import Vector

T = TypeVar("T")


@dataclass
class PendingSum:
    """A sum over the ranks that is under way while they go on working."""

    total: Vector
    request: Any = None
    sent: Vector | None = None  # MPI reads it until the request completes

    def ready(self) -> bool:
        return self.request is None or bool(self.request.Test())


class Communicator:
    """The ranks that share the scenarios. Without mpi4py's communicator or its like, just one."""

    def __init__(self, mpi: Any = None):
        self._mpi = mpi
        self.is_mpi = hasattr(mpi, "Split")
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()

    def sum(self, values: ArrayLike) -> Vector:
        mine = np.ascontiguousarray(values, dtype=float)
        if self.size == 1:
            return mine
        total = np.empty_like(mine)
        self._mpi.Allreduce(mine, total)
        return total

    def total(self, value: float) -> float:
        return float(self.sum([value])[0])

    def any(self, flag: bool) -> bool:
        return self.total(flag) > 0

    def start_sum(self, values: ArrayLike) -> PendingSum:
        mine = np.array(values, dtype=float, order="C")
        self.keep_responsive()
        if self.size == 1:
            return PendingSum(mine)
        total = np.empty_like(mine)
        return PendingSum(total, self._mpi.Iallreduce(mine, total), mine)

    def finish_sum(self, pending: PendingSum) -> Vector:
        if pending.request is not None:
            pending.request.Wait()
        return pending.total

    def keep_responsive(self) -> None:
        """Some MPIs answer a read of our window only while we are inside an MPI call."""
        if self._mpi is not None:
            self._mpi.Iprobe()

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        return self._mpi.allgather(value)

    def concatenate(self, values: Sequence[T]) -> list[T]:
        return [value for part in self.gather(values) for value in part]

    def collect(self, values: Sequence[T], root: int = 0) -> list[T]:
        """All ranks' values on one rank. The others get none."""
        if self.size == 1:
            return list(values)
        return [value for part in self._mpi.gather(values, root) or () for value in part]

    def from_root(self, compute: Callable[[], T], root: int = 0) -> T:
        """Compute on one rank alone, so that all ranks get the very same answer."""
        if self.size == 1:
            return compute()
        value = compute() if self.rank == root else None
        return self._mpi.bcast(value, root)

    def on_root(self, values: list[T], compute: Callable[[list[T]], Any]) -> Any:
        """Compute from all ranks' values, which only the first rank gets to hold."""
        collected = self.collect(values)
        return self.from_root(lambda: compute(collected))

    def rest_until_all_arrive(self) -> None:
        """A barrier that leaves the core free, where MPI's own would spin."""
        if self.size > 1:
            request = self._mpi.Ibarrier()
            while not request.Test():
                time.sleep(0.005)
