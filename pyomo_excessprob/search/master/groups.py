"""Scenarios in groups, each of which has one column in the master."""

import numpy as np
from scipy import sparse

from ...problem import Indices, Paths, Vector
from ...tolerances import LP_NOISE


class Groups:
    """More groups take fewer rounds of cuts, and make a larger LP. Rounds grow with the dimension.

    The members of a group share their path through the tree, so its cuts are as sparse as theirs.
    """

    def __init__(self, paths: Paths, probabilities: Vector, wanted: int):
        """Each path gets at least one group, and about its share of those `wanted`."""
        count = len(probabilities)
        keys = np.where(paths.has, paths.slots, -1)
        _, path, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        path = path.ravel()
        parts = np.clip(sizes * wanted // count, 1, sizes)
        place = np.empty(count, dtype=int)  # among the scenarios of its path
        place[np.argsort(path, kind="stable")] = np.arange(count)
        place -= (sizes.cumsum() - sizes)[path]
        self.of: Indices = (parts.cumsum() - parts)[path] + place % parts[path]
        self.count = int(parts.sum())
        self.sizes = np.bincount(self.of)
        self.masses = np.bincount(self.of, probabilities).astype(float)
        # A rare group's column holds a fraction of its cost: its price would drown in tolerances.
        self.scales = np.clip(10 * self.count * self.masses, 1e-30, 1.0)
        self.prices = self.masses / self.scales
        self.member = np.unique(self.of, return_index=True)[1]  # one of each group
        positive = np.maximum(probabilities, 1e-200)
        shares = self._shares = positive / np.bincount(self.of, positive)[self.of]
        self.members = np.split(np.argsort(self.of, kind="stable"), self.sizes.cumsum()[:-1])
        self.means = sparse.csr_array((shares, (self.of, np.arange(count))))  # times an array

    def mean(self, values: Vector) -> Vector:
        return np.bincount(self.of, self._shares * values).astype(float, copy=False)

    def short(self, columns: Vector, means: Vector, accuracy: float) -> Indices:
        """The groups whose columns lie under these means, if that adds up to the accuracy."""
        short = means - columns / self.scales
        short = np.where(short > LP_NOISE / self.scales + 1e-11 * abs(means), short, 0.0)
        if not self.masses @ short > accuracy:
            return np.zeros(0, dtype=int)
        return np.flatnonzero(short > 0.2 * accuracy / self.masses.sum())
