"""The MILPs of all scenarios in bulk, where they are many, small and alike."""

from collections.abc import Callable

import numpy as np

from ... import parameters
from ...problem import Box, Problem, Vector
from ...recourse import RecourseOracle, bulk
from ...solvers import governor


class AtOnce:
    """Each kind of question is given up the first time that bulk does not answer it cheaply."""

    def __init__(self, problem: Problem, oracle: RecourseOracle):
        scenarios, self._counts = problem.scenarios, oracle.solver.counts
        is_delicate = oracle.is_exact or problem.has_huge_ms or problem.imprecise
        is_plain = all(kind.cheapest_is_best and not kind.switches for kind in scenarios.kinds)
        is_small = scenarios.entry_counts.max() <= parameters.BULK_ENTRIES
        suits = problem.count >= parameters.BULK_SCENARIOS and problem.paths.is_flat
        found = list(bulk.families(scenarios)) if suits and is_plain and is_small else []
        is_whole = not is_delicate and [len(each.members) for each in found] == [len(scenarios)]
        self._family, self._offsets = found[0] if is_whole else None, scenarios.offsets
        self._failed: set[str] = set()

    @property
    def suits(self) -> bool:
        return self._family is not None

    def recourses(self, point: Vector) -> tuple[Vector, Vector] | None:
        """A row with each scenario's solution, and its cost, which is infinite if it has none."""
        found = self._ask("plan", lambda family: bulk.cheapest(family, point, self._counts))
        if found is None or self._family is None:
            return None
        first = self._family.tables["cost"][:, self._family.kind.shared] @ point
        return found[0], found[1] + first + self._offsets

    def least(self, box: Box, scale: float, multipliers: Vector) -> tuple[Vector, Vector] | None:
        """Likewise for ``scale * cost + multipliers @ x`` over the box."""
        arguments = box, scale, multipliers, self._counts
        found = self._ask("box", lambda family: bulk.least_in(family, *arguments))
        return found and (found[0], found[1] + scale * self._offsets)

    def _ask(
        self, kind: str, solve: Callable[[bulk.Family], tuple[Vector, Vector]]
    ) -> tuple[Vector, Vector] | None:
        if self._family is None or kind in self._failed:
            return None
        solutions, values = solve(self._family)
        if not np.isnan(values).any():
            return solutions, values
        if not governor().is_ending():
            self._failed.add(kind)
        return None
