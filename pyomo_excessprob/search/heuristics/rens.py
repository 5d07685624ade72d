"""RENS: the risk-neutral extensive form, with each integer held near its values in the LP."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm
from ...problem import Problem, Scenario, Vector
from ...solvers import Highs, Request, governor, within
from ...solvers.mir import mir_cuts
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..method import Heuristic
from ..node import Node


@dataclass(eq=False)
class Rens(Heuristic):
    """Under feasibility cuts the master takes long to come near that LP's point."""

    problem: Problem
    master: Master
    evaluator: Evaluator
    name, share = "RENS", None  # it runs once

    def __post_init__(self) -> None:
        problem = self.problem
        is_small = problem.entries <= parameters.RENS_MOST_ENTRIES and not problem.has_huge_ms
        self._is_left = is_small and bool(problem.first_stage.integer.any())

    def applies(self, node: Node) -> bool:
        return self._is_left and node.master_point is not None and self.master.has_feasibility_cuts

    def search(self, node: Node) -> None:
        problem, self._is_left = self.problem, False
        found = problem.comm.on_root([s.without_names() for s in problem.scenarios], _solve)
        if found is not None:
            point = problem.point_of(found[problem.own])
            self.evaluator.evaluate(self.evaluator.snap(point, problem.first_stage.box), self.name)


def _solve(scenarios: list[Scenario]) -> list[Vector] | None:
    """Cutting planes move the LP's point, and all its places count."""
    form = ExtensiveForm(scenarios, [scenario.program for scenario in scenarios])
    program = form.program
    points: list[Vector] = []
    with within(parameters.RENS_LP_WORK):
        lp = Highs().load(program.relaxed())
        while len(points) < parameters.RENS_POINTS and (point := lp.solve().values) is not None:
            points.append(point)
            if governor().work_left() < 0.7 * parameters.RENS_LP_WORK:  # the MILP is hard enough
                break
            rows, upper, depths = mir_cuts(program, point)
            best = np.argsort(-depths, kind="stable")[: parameters.RENS_PLANES]
            rows, upper = rows[best], upper[best]
            lp.add_rows(rows.data, rows.indices, rows.indptr, upper - math.inf, upper)
    if not points:
        return None
    ends = np.floor(np.min(points, axis=0) + 1e-6), np.ceil(np.max(points, axis=0) - 1e-6)
    lower, upper = np.where(program.integer, ends, (program.lower, program.upper))
    near = Highs().load(replace(program, lower=lower, upper=upper))
    values = near.solve(Request(parameters.RENS_MILP_WORK, rel_gap=0.005)).values
    return None if values is None else form.split(values)
