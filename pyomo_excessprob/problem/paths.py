"""Where each scenario's shared variables lie in the first stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..tolerances import NO_BOUND
from .first_stage import Box
from .program import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays with a row per scenario are as wide as a path through the tree, not as the tree.

    Such an array is called *local*. A path that is shorter than the longest is padded with zeros.
    """

    slots: Indices
    has: Mask  # false for the padding
    size: int  # of the whole first stage

    @classmethod
    def packed(cls, slots: Indices, lengths: Indices, width: int, size: int) -> "Paths":
        """From one path's slots after another's."""
        has, padded = np.arange(width) < lengths[:, None], np.zeros((len(lengths), width), np.intp)
        padded[has] = slots
        return cls(padded, has, size)

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        slots, has = (
            np.concatenate(each) for each in zip(*((p.slots, p.has) for p in parts), strict=True)
        )
        return cls(slots, has, parts[0].size)

    @property
    def width(self) -> int:
        return int(self.slots.shape[1])

    @cached_property
    def is_flat(self) -> bool:
        """With two stages, every path is the whole first stage."""
        return self.width == self.size and bool(
            (self.slots == np.arange(self.size)).all() and self.has.all()
        )

    def only(self, chosen: Indices) -> "Paths":
        return Paths(self.slots[chosen], self.has[chosen], self.size)

    def local(self, point: Vector) -> Vector:
        return np.where(self.has, point[self.slots], 0.0)

    def padded(self, values: Vector) -> Vector:
        """One scenario's row of a local array."""
        return (
            values if len(values) == self.width else np.pad(values, (0, self.width - len(values)))
        )

    def total(self, local: Vector) -> Vector:
        """For each variable, the sum over the scenarios that have it."""
        return np.bincount(self.slots[self.has], local[self.has], self.size).astype(float)

    def inside(self, box: Box, local: Vector) -> Mask:
        """Which scenarios' points lie in the box. The last two axes are those of a local array."""
        return Box(self.local(box.lower), self.local(box.upper)).holds(local)

    def lowest(self, box: Box, slopes: Vector) -> Vector:
        """The minimum over the box of each scenario's linear function."""
        if self.is_flat:
            return box.lowest(slopes)
        lower, upper = (
            self.local(np.clip(end, NO_BOUND, -NO_BOUND)) for end in (box.lower, box.upper)
        )
        return (slopes * np.where(slopes > 0, lower, upper)).sum(axis=-1)

    def at(self, points: Vector, slopes: Vector, scenarios: Indices | None = None) -> Vector:
        """The scenarios' linear functions (columns) at each of the points (rows)."""
        return points @ (slopes if self.is_flat else self.matrix(slopes, scenarios)).T

    def matrix(self, slopes: Vector, scenarios: Indices | None = None) -> sparse.csr_array:
        """The scenarios' linear functions as rows over the whole first stage."""
        slots = self.slots if scenarios is None else self.slots[scenarios]
        used = slopes != 0
        starts = np.append(0, used.sum(axis=1).cumsum())
        return sparse.csr_array((slopes[used], slots[used], starts), shape=(len(slots), self.size))
