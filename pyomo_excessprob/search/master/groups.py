"""Scenarios in groups, each of which has one column in the master."""

import numpy as np
from scipy import sparse

from ... import parameters
from ...problem import Indices, Paths, Vector


class Groups:
    """More groups take fewer rounds of cuts, and make a larger LP. Rounds grow with the dimension.

    The members of a group share their path through the tree, so its cuts are as sparse as theirs.
    """

    def __init__(self, paths: Paths, probabilities: Vector):
        count = len(probabilities)
        wanted = int(np.clip(paths.size**2 / 30, parameters.FEWEST_GROUPS, parameters.MOST_GROUPS))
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
        shares = positive / np.bincount(self.of, positive)[self.of]
        self.members = np.split(np.argsort(self.of, kind="stable"), self.sizes.cumsum()[:-1])
        self.means = sparse.csr_array((shares, (self.of, np.arange(count))))  # times an array
