"""The moves of a local search in an integer first stage: steps, swaps, and pairs of those."""

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Program, Vector
from ...solvers import work
from ...tolerances import FEASIBILITY


class Moves:
    """Where there are too many, those are taken whose parts nearly cancel in the cuts.

    A move is a row of changes to the first stage.
    """

    def __init__(self, program: Program, box: Box, slopes: Vector, rng: np.random.Generator):
        """`slopes` has a sample of cuts in its rows."""
        self._program, self._box, self._rng = program, box, rng
        self._gram, self._columns = slopes.T @ slopes, program.matrix.T.tocsr()
        self._steps = np.vstack([np.eye(program.width), -np.eye(program.width)])

    def around(self, point: Vector) -> Vector:
        """All keep the first stage feasible."""
        most = parameters.LOCAL_SEARCH_MOVES
        steps = self._steps[np.append(point < self._box.upper, point > self._box.lower)]
        swaps = self._paired(point, steps, most)
        simple = np.vstack([steps[self._allows(point, steps)], swaps])
        if len(swaps) == most:
            return simple
        return np.vstack([simple, self._paired(point, simple, most)])

    def _paired(self, point: Vector, moves: Vector, most: int) -> Vector:
        products, touched = moves @ self._gram @ moves.T, abs(moves)
        sizes = products.diagonal()
        likeness = products / np.maximum(sizes[:, None] + sizes, 1e-300)  # -1/2 where they cancel
        likeness += parameters.LOCAL_SEARCH_NOISE * self._rng.random(likeness.shape)
        is_equation = self._program.row_lower == self._program.row_upper
        off = (moves @ self._columns) @ (is_equation * self._rng.random(len(is_equation)))
        is_apart = np.triu(touched @ touched.T == 0) & (abs(off[:, None] + off) < FEASIBILITY)
        first, second = np.nonzero(is_apart)
        best = np.argsort(likeness[first, second], kind="stable")[: 2 * most]
        work.spend_on_arrays((len(moves) + len(point)) * moves.size / 4 + 100 * likeness.size, 40)
        pairs = moves[first[best]] + moves[second[best]]
        return pairs[self._allows(point, pairs)][:most]

    def _allows(self, point: Vector, moves: Vector) -> Mask:
        program = self._program
        work.spend_on_arrays(len(moves) * (program.matrix.nnz + 4 * program.height), 30)
        levels = program.matrix @ (point + moves).T
        lower, upper = program.row_lower[:, None], program.row_upper[:, None]
        return ((levels >= lower - FEASIBILITY) & (levels <= upper + FEASIBILITY)).all(axis=0)
