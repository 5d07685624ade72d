"""RENS: the extensive form, with each shared integer held next to its value in the LP."""

from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm
from ...problem import Box, Indices, Problem, Scenario, Vector
from ...solvers import Highs, Request
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..method import Heuristic
from ..node import Node
from ..tree.root import Root
from .submip import guessed_form


@dataclass(eq=False)
class Rens(Heuristic):
    """Under feasibility cuts the master takes long to come near that LP's point."""

    problem: Problem
    root: Root
    master: Master
    evaluator: Evaluator
    name, share = "RENS", None  # it runs once

    def __post_init__(self) -> None:
        problem = self.problem
        is_small = problem.entries <= parameters.RENS_MOST_ENTRIES and not problem.has_huge_ms
        self._is_left = is_small and bool(problem.first_stage.integer.any())

    def applies(self, node: Node) -> bool:
        is_wanted = self._is_left and node.depth == 0 and node.master_point is not None
        return is_wanted and self.master.has_feasibility_cuts()

    def search(self, node: Node) -> None:
        problem, self._is_left = self.problem, False
        parts = [
            (s.without_names(), at) for s, at in zip(problem.scenarios, problem.slots, strict=True)
        ]
        asked = Box(
            -problem.highest(-self.root.points),
            problem.highest(self.root.points),
        )
        # The other ranks also allow what the scenarios ask for alone.
        found = self._solve(problem.comm.concatenate(parts), asked if problem.comm.rank else None)
        for point in problem.comm.gather(found):
            if point is not None:
                self.evaluator.evaluate(
                    self.evaluator.snap(point, problem.first_stage.box), self.name
                )

    def _solve(self, parts: list[tuple[Scenario, Indices]], more: Box | None) -> Vector | None:
        scenarios, whole = [scenario for scenario, _ in parts], self.root.box

        def point_of(form: ExtensiveForm, values: Vector) -> Vector:
            point = np.zeros(len(whole.lower))
            for (scenario, slots), solution in zip(parts, form.split(values), strict=True):
                point[slots] = solution[scenario.shared]
            return point

        request = Request(
            parameters.RENS_WORK, rel_gap=0.005, lean=True, seed=self.problem.comm.rank
        )
        form = ExtensiveForm(scenarios, [scenario.program.relaxed() for scenario in scenarios])
        if (values := Highs().load(form.program).solve(request).values) is None:
            return None
        point = point_of(form, values)
        dearest = max(abs(s.cost(x)) for s, x in zip(scenarios, form.split(values), strict=True))
        low, high = (
            (point, point)
            if more is None
            else (np.minimum(point, more.lower), np.maximum(point, more.upper))
        )
        ends = np.floor(low + 1e-6), np.ceil(high - 1e-6)
        box = Box(*np.where(self.problem.first_stage.integer, ends, (whole.lower, whole.upper)))
        form = guessed_form(scenarios, [box.part(slots) for _, slots in parts], dearest)
        values = Highs().load(form.program).solve(request).values
        return None if values is None else point_of(form, values)
