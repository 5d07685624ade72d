"""Where only right-hand sides are random, one scenario's LP duals give a cut for them all."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..problem import Indices, Problem, Program, Vector


@dataclass(frozen=True)
class SharedCut:
    family: bytes
    slope: Vector
    prices: Vector  # of the rows' lower bounds, then of their upper bounds
    constant: float  # without what those bounds are worth, and without the offset


class Family:
    """This rank's share of scenarios whose LPs differ only in their rows' bounds and offset."""

    def __init__(self, key: bytes, members: list[int], programs: list[Program]):
        self.key = key
        self.members: Indices = np.array(members)
        ends = np.array([_ends(programs[index]) for index in members])
        self._first = ends[0].copy()
        self._random = np.flatnonzero((ends != self._first).any(axis=0))
        self._changes = (ends - self._first)[:, self._random]
        self._offsets = np.array([programs[index].offset for index in members])

    def share(self, program: Program, slope: Vector, constant: float, duals: Vector) -> SharedCut:
        prices = np.append(np.maximum(duals, 0), np.minimum(duals, 0))
        rest = constant - _ends(program) @ prices - program.offset
        return SharedCut(self.key, slope, prices, rest)

    def constants(self, cut: SharedCut) -> Vector:
        """The cut's constant for each member."""
        common = cut.constant + self._first @ cut.prices
        return common + self._changes @ cut.prices[self._random] + self._offsets


def _ends(program: Program) -> Vector:
    ends = np.append(program.row_lower, program.row_upper)
    return np.where(np.isfinite(ends), ends, 0.0)


def find_families(problem: Problem, programs: list[Program]) -> list[Family | None]:
    """For each of this rank's scenarios, its family, if it has relatives on any rank."""
    groups: dict[bytes, list[int]] = {}
    for index, program in enumerate(programs):
        scenario, matrix = problem.scenarios[index], program.matrix
        digest = hashlib.blake2b(digest_size=16)
        for array in (
            *(matrix.data, matrix.indices, matrix.indptr, program.cost),
            *(program.lower[scenario.is_recourse], program.upper[scenario.is_recourse]),
            *(np.isfinite(program.row_lower), np.isfinite(program.row_upper)),
            program.row_lower == program.row_upper,
            *(scenario.shared, problem.slots[index]),
        ):
            digest.update(b"%d:" % len(array) + array.tobytes())
        groups.setdefault(digest.digest(), []).append(index)
    mine = Counter({key: len(members) for key, members in groups.items()})
    sizes = sum(problem.comm.gather(mine), Counter[bytes]())
    families: list[Family | None] = [None] * len(programs)
    for key, members in groups.items():
        family = Family(key, members, programs) if sizes[key] > 1 else None
        for index in members:
            families[index] = family
    return families
