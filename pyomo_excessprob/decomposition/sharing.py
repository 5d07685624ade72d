"""Where only right-hand sides are random, one scenario's LP duals give a cut for them all."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ..problem import Indices, Problem, Program, Vector


@dataclass(frozen=True)
class Family:
    """Scenarios whose LPs differ only in their rows' bounds and their constant."""

    members: Indices
    rows: Indices  # whose bounds differ
    lower: Vector  # member, row; zero where there is no bound
    upper: Vector
    offsets: Vector

    def shifts(self, member: int, duals: Vector) -> Vector:
        """What each member adds to the constant of a cut with these duals from `member`."""
        worth = self.lower @ np.maximum(duals, 0) + self.upper @ np.minimum(duals, 0) + self.offsets
        return worth - worth[np.searchsorted(self.members, member)]


def find_families(problem: Problem, programs: list[Program]) -> list[Family | None]:
    """For each of this rank's scenarios, its family, if it has one."""
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for index, program in enumerate(programs):
        scenario, matrix = problem.scenarios[index], program.matrix
        arrays = (
            *(matrix.data, matrix.indices, matrix.indptr, program.cost),
            *(program.lower[scenario.is_recourse], program.upper[scenario.is_recourse]),
            *(np.isfinite(program.row_lower), np.isfinite(program.row_upper)),
            *(scenario.shared, problem.slots[index]),
        )
        key = tuple(hashlib.blake2b(array.tobytes(), digest_size=16).digest() for array in arrays)
        groups.setdefault(key, []).append(index)
    families: list[Family | None] = [None] * len(programs)
    for members in (group for group in groups.values() if len(group) > 1):
        lower = np.nan_to_num([programs[i].row_lower for i in members], posinf=0, neginf=0)
        upper = np.nan_to_num([programs[i].row_upper for i in members], posinf=0, neginf=0)
        rows = np.flatnonzero(((lower != lower[0]) | (upper != upper[0])).any(axis=0))
        offsets = np.array([programs[i].offset for i in members])
        family = Family(np.array(members), rows, lower[:, rows], upper[:, rows], offsets)
        for index in members:
            families[index] = family
    return families
