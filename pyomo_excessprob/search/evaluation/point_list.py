"""The best of many first stages: the cuts bound them all, and the lowest is evaluated further."""

import math
from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Problem, Vector
from ...recourse import RecourseOracle
from ...solvers import work
from ..node import MethodState, Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.dual_state import DualState
from ..tree.states import ListedPoints
from .candidate import Effort
from .evaluator import Evaluator


@dataclass(eq=False)
class PointList(MethodState):
    """The points that can still win."""

    points: Vector
    lower_bounds: Vector  # on the cost, by point and scenario
    bounds: Vector  # on the objective
    rooted: Mask  # whether the root nodes of its scenarios' MILPs are solved
    finished: Mask

    def drop_losers(self, cutoff: float) -> float:
        """Returns the lowest bound among those that leave."""
        out = self.finished | (self.bounds >= cutoff)
        lowest = self.bounds[out].min(initial=math.inf)
        if out.any():
            for name, array in vars(self).items():
                setattr(self, name, array[~out])
        return lowest


class PointSearch:
    """At a single point the risk term needs no relaxing, so the cuts say far more than in an LP."""

    def __init__(self, evaluator: Evaluator, schedule: Schedule):
        self._evaluator, self._schedule = evaluator, schedule
        self._problem: Problem = evaluator.problem
        self._objective: Objective = evaluator.objective
        self._incumbent: Incumbent = evaluator.incumbent
        self._oracle: RecourseOracle = evaluator.oracle

    def line_up(self, node: Node, listed: ListedPoints) -> PointList:
        allowed = self._allows(listed.points)
        points, known = listed.points[allowed], None
        lower_bounds = np.maximum(self._oracle.pool.table(points), node.lower_bounds)
        self._oracle.take_recent()
        if dual := node.get(DualState):
            known = dual.bounds - self._problem.paths.at(points, dual.multipliers)
        bounds = np.maximum(self._bounds(lower_bounds, known), node.bound)
        if listed.bounds is not None:
            bounds = np.maximum(bounds, listed.bounds[allowed])
        return PointList(points, lower_bounds, bounds, *np.zeros((2, len(points)), dtype=bool))

    def advance(self, live: PointList, box: Box, source: str) -> None:
        """One step for one point. Its cuts raise the other points too."""
        # Points whose root nodes are all solved show best where the optimum lies.
        horizon = min(self._incumbent.cutoff, live.bounds[live.rooted].min(initial=math.inf))
        place = self._choose(live)
        candidate = self._evaluator.candidate(live.points[place], live.lower_bounds[place])
        if not candidate.is_over:
            may_pause = candidate.effort is Effort.ROOT and horizon > live.bounds[place]
            self._evaluator.advance(
                candidate, box, source, pause=horizon if may_pause else math.inf
            )
        live.bounds[place] = max(live.bounds[place], candidate.bound)
        live.rooted[place], live.finished[place] = candidate.effort > Effort.ROOT, candidate.is_over
        self._apply_cuts(live)
        if candidate.bound == math.inf:
            live.bounds[~self._allows(live.points)] = math.inf
        self._schedule.tick()

    def _allows(self, points: Vector) -> Mask:
        first_stage = self._problem.first_stage
        work.spend_on_arrays(len(points) * (first_stage.program.matrix.nnz + 5 * first_stage.size))
        return first_stage.allows(points)

    def _apply_cuts(self, live: PointList) -> None:
        known = live.lower_bounds
        for cuts in self._oracle.take_recent():
            raised = self._problem.paths.at(live.points, cuts.slopes, cuts.scenarios)
            raised += cuts.constants
            work.spend_on_arrays(4 * raised.size)
            if len(cuts.scenarios) == known.shape[1]:
                np.maximum(known, raised, out=known)
            else:
                known[:, cuts.scenarios] = np.maximum(known[:, cuts.scenarios], raised)
        live.bounds = np.maximum(live.bounds, self._bounds(known))

    def _bounds(self, lower_bounds: Vector, known: Vector | None = None) -> Vector:
        return self._objective.total(self._objective.partial(lower_bounds, known))

    def _choose(self, live: PointList) -> int:
        """The lowest point; but when a first plan is overdue, the lowest that is nearly done."""
        is_overdue = self._schedule.elapsed > parameters.ENUMERATION_FIRST_PLAN
        if is_overdue and self._incumbent.value == math.inf:
            if live.rooted.any():
                return int(np.where(live.rooted, live.bounds, math.inf).argmin())
            for place in np.argsort(live.bounds, kind="stable"):
                if self._evaluator.knows(live.points[place]):
                    return int(place)
        return int(live.bounds.argmin())
