"""Cuts by block. A few for each block stand for all their combinations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..problem import Indices, Paths, Vector
from ..solvers import work
from .cuts import CutPool, Cuts, Highest


@dataclass(frozen=True, eq=False)
class Sums:
    """A scenario costs ``linear @ x + offset``, and what its blocks cost. There are two stages."""

    members: sparse.csr_array  # how often each scenario (rows) has each block
    paths: Paths  # of the blocks
    linear: Vector
    offsets: Vector

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        return cls(
            sparse.csr_array(sparse.block_diag([part.members for part in parts], format="csr")),
            Paths.joined([part.paths for part in parts]),
            np.concatenate([part.linear for part in parts]),
            np.concatenate([part.offsets for part in parts]),
        )

    def costs(self, point: Vector, of_blocks: Vector) -> Vector:
        return self.members @ of_blocks + self.linear @ point + self.offsets

    def cuts(self, scenarios: Indices, of_blocks: Cuts) -> Cuts:
        """From a cut for every block."""
        size, starts = self.paths.size, self.members.indptr
        counts = starts[scenarios + 1] - starts[scenarios]
        owners = np.repeat(np.arange(len(scenarios)), counts)
        entries = np.arange(len(owners)) + (starts[scenarios + 1] - counts.cumsum())[owners]
        blocks, times = self.members.indices[entries], self.members.data[entries]
        work.spend_on_arrays(10 * len(blocks) * self.paths.width, 20)
        places = (owners * size)[:, None] + self.paths.slots[blocks]
        slopes = np.bincount(
            places.ravel(),
            (times[:, None] * of_blocks.slopes[blocks]).ravel(),
            len(scenarios) * size,
        )
        constants = np.bincount(owners, times * of_blocks.constants[blocks], len(scenarios))
        return Cuts(
            scenarios,
            slopes.reshape(-1, size) + self.linear[scenarios],
            constants + self.offsets[scenarios],
        )


class BlockwisePool(CutPool):
    """A scenario's best cut is one of its own, or the sum of its blocks' best."""

    def __init__(self, paths: Paths, sums: Sums):
        super().__init__(paths)
        self.sums, self.blocks = sums, CutPool(sums.paths)

    def renew(self) -> None:
        super().renew()
        self.blocks.renew()

    def at(self, point: Vector) -> Highest:
        own, (parts, values) = super().at(point), self.blocks.best_at(point)
        summed = self.sums.costs(point, values)

        def cuts(scenarios: Indices) -> Cuts:
            whole, added = own.cuts(scenarios), self.sums.cuts(scenarios, parts)
            is_own = own.costs[scenarios] > summed[scenarios]
            slopes = np.where(is_own[:, None], whole.slopes, added.slopes)
            return Cuts(scenarios, slopes, np.where(is_own, whole.constants, added.constants))

        return Highest(np.maximum(own.costs, summed), cuts, (parts, values))

    def best_of(self, scenarios: Indices, point: Vector) -> tuple[Cuts, Vector]:
        highest = self.at(point)
        return highest.cuts(scenarios), highest.costs[scenarios]

    def bounds_at(self, point: Vector) -> Vector:
        """At a first stage."""
        summed = self.sums.costs(point, self.blocks.bounds_at(point))
        return np.maximum(super().bounds_at(point), summed)

    def table(self, points: Vector) -> Vector:
        sums, table = self.sums, super().table(points)
        step = 1 + 1_000_000 // sums.members.shape[1]  # points, so that this takes little room
        work.spend_on_arrays(2 * len(points) * sums.members.nnz, 30)
        for start in range(0, len(points), step):
            own, known = points[start : start + step], table[start : start + step]
            summed = (sums.members @ self.blocks.table(own).T).T + own @ sums.linear.T
            np.maximum(known, summed + sums.offsets, out=known)
        return table
