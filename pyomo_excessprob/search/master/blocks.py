"""Blocks in the master: columns for their mean costs, under cuts that are short and few."""

import math
from dataclasses import replace

import numpy as np

from ... import parameters
from ...problem import Box, Indices, Program, Vector
from ...recourse.cuts import Cuts, without_tiny
from ...recourse.sums import Sums
from .groups import Groups
from .rows import CutLP


class BlockRows:
    """One row holds the expected cost above these columns."""

    def __init__(self, sums: Sums, probabilities: Vector, box: Box):
        self._sums, self._probabilities, self._box = sums, probabilities, box
        self.weights = probabilities @ sums.members
        paths = len(np.unique(np.where(sums.paths.has, sums.paths.slots, -1), axis=0))
        wanted = min(paths * math.ceil(sums.paths.width**2 / 30), parameters.MOST_GROUPS)
        self._groups = Groups(sums.paths, self.weights, wanted)
        self._columns = np.zeros(0, dtype=int)
        self.row = 0  # that one's place

    def added_to(self, program: Program, columns: Indices, prices: Vector) -> Program:
        """The expected cost is the sum of those columns at those prices."""
        sums, groups = self._sums, self._groups
        self._columns, self.row = program.width + np.arange(groups.count), program.height
        program = program.with_columns(np.zeros(groups.count), -math.inf, math.inf, False)
        row = np.zeros(program.width)
        row[: sums.paths.size] = -self._probabilities @ sums.linear
        row[columns], row[self._columns] = prices, -groups.prices
        return program.with_rows(row[None], self._probabilities @ sums.offsets, math.inf)

    def add_violated(
        self, lp: CutLP, values: Vector, cuts: Cuts, costs: Vector, accuracy: float
    ) -> int:
        """`cuts` has the best of each block."""
        groups = self._groups
        if not len(chosen := groups.short(values[self._columns], groups.mean(costs), accuracy)):
            return 0
        slots, scales = self._sums.paths.slots[groups.member[chosen]], groups.scales[chosen]
        slopes = scales[:, None] * (groups.means @ cuts.slopes)[chosen]
        constants = scales * groups.mean(cuts.constants)[chosen]
        slopes, constants = without_tiny(slopes, constants, self._box.part(slots))
        entries = np.column_stack([-slopes, np.ones(len(chosen))])
        places = np.column_stack([slots, self._columns[chosen]])
        parts = (cuts.only(groups.members[group]) for group in chosen.tolist())
        sources = [replace(c, slopes=s * c.slopes) for c, s in zip(parts, scales, strict=True)]
        return lp.add_cuts(
            entries, places, constants, np.full(len(chosen), -1), [(True, s) for s in sources]
        )
