"""A box with few first stages: bound each by the cuts, and work on the lowest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...problem import Box, Mask, Vector
from ...problem.points import integer_points
from ...recourse.sweep import sweep
from ...solvers import Request
from ..evaluation.evaluator import Candidate, Effort
from ..tree.node import Node
from ..workspace import Workspace
from .bounder import Bounder

_ROOT_POINTS = 1 << 16
_NODE_POINTS = 1 << 9
_MOST_BOUNDS = 20_000_000  # points times scenarios, on one rank
_CROWD = 10
_FIRST_PLAN = 5.0  # seconds


@dataclass
class _Race:
    """The points of a node that can still win."""

    points: Vector
    lower_bounds: Vector  # point, scenario
    bounds: Vector
    rooted: Mask
    finished: Mask

    def drop(self, out: Mask) -> float:
        """Returns the lowest bound among those that leave."""
        lowest = self.bounds[out].min(initial=math.inf)
        if out.any():
            for name, array in vars(self).items():
                setattr(self, name, array[~out])
        return lowest


class Enumeration(Bounder):
    """At a single point the risk term needs no relaxing, so the cuts say far more than in an LP."""

    name = "enumeration"

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._evaluator, self._relaxations = workspace.evaluator, workspace.evaluator.relaxations
        self._strengthened: set[bytes] = set()
        self._rates: dict[str, float] = {}  # of each kind of step: bound gained a second

    def applies(self, node: Node) -> bool:
        """Lists the node's points, if they are few enough."""
        problem, program = self._problem, self._problem.first_stage.program
        if node.points is not None or node.visits > 1 or len(node.box.lower) > program.width:
            return node.points is not None
        held = problem.count // (1 if self._run.objective.measures else problem.comm.size)
        widest = max(held, 20 * (program.height + program.width), 1)
        most = min(_NODE_POINTS if node.depth else _ROOT_POINTS, _MOST_BOUNDS // widest)
        if self._workspace.has_ranges(node) or program.height * program.width > _MOST_BOUNDS:
            return False
        if node.depth and np.log2(node.box.width + 1).sum() > math.log2(most) + 4:
            return False
        rows = (program.matrix.toarray(), program.row_lower, program.row_upper)
        points = integer_points(node.box, program.integer, *rows, most)
        if points is not None:
            self._workspace.tree.keep_pruned(replace(node))
            node.points, node.master_solution = points, None
            if node.depth == 0:
                self._run.note(f"Enumerating all {len(points):,} first stages")
        return points is not None

    def bound(self, node: Node) -> list[Node]:
        """Work until the node is done, or no longer near the lowest of the tree."""
        tree, incumbent, race = self._workspace.tree, self._run.incumbent, self._line_up(node)
        while True:
            tree.settle(race.drop(race.finished | (race.bounds >= incumbent.cutoff)))
            node.points, node.point_bounds = race.points, race.bounds
            self._workspace.raise_bound(node, race.bounds.min(initial=math.inf))
            if node.bound == math.inf:
                return []
            if node.bound > 0.7 * tree.others + 0.3 * incumbent.value:
                return [node]
            self._offer(race.points, race.bounds)
            self._workspace.try_plans(node)
            self._advance(race, node.box, self.name)

    def search(self, points: Vector, source: str, has_time: Callable[[], bool]) -> bool:
        """Look for the best of any points. Returns whether it got through them."""
        node = self._workspace.root.node(self._run)
        node.points = points
        race = self._line_up(node)
        while True:
            race.drop(race.finished | (race.bounds >= self._run.incumbent.cutoff))
            if not len(race.points):
                return True
            self._advance(race, node.box, source)
            if not has_time():
                return False

    def _line_up(self, node: Node) -> _Race:
        assert node.points is not None
        allowed = self._problem.first_stage.allows(node.points)
        points, known = node.points[allowed], None
        lower_bounds = np.maximum(self._relaxations.pool.table(points), node.lower_bounds)
        self._relaxations.take_recent()
        if node.dual is not None:
            known = node.dual.bounds - self._problem.paths.at(points, node.dual.multipliers)
        bounds = np.maximum(self._bounds(lower_bounds, known), node.bound)
        if node.point_bounds is not None:
            bounds = np.maximum(bounds, node.point_bounds[allowed])
        return _Race(points, lower_bounds, bounds, *np.zeros((2, len(points)), dtype=bool))

    def _advance(self, race: _Race, box: Box, source: str) -> None:
        """One step for one point. Its cuts raise the other points too."""
        schedule, started = self._workspace.schedule, self._workspace.schedule.elapsed
        # Points whose root nodes are all solved show best where the optimum lies.
        horizon = min(self._run.incumbent.cutoff, race.bounds[race.rooted].min(initial=math.inf))
        before = np.minimum(race.bounds, horizon).sum() if horizon < math.inf else math.nan
        place = self._choose(race)
        candidate = self._evaluator.candidate(race.points[place], race.lower_bounds[place])
        is_rated, kind = not candidate.is_over and candidate.effort is Effort.ROOT, "root"
        is_rated = is_rated and horizon < math.inf
        if is_rated and self._wants_strengthening(race, candidate, horizon):
            kind = "strengthen"
            self._strengthen(candidate)
        elif not candidate.is_over:
            pause = horizon if is_rated and horizon > race.bounds[place] else math.inf
            self._evaluator.advance(candidate, box, source, pause=pause)
        race.bounds[place] = max(race.bounds[place], candidate.bound)
        race.rooted[place], race.finished[place] = candidate.effort > Effort.ROOT, candidate.is_over
        self._apply_cuts(race)
        if candidate.bound == math.inf:
            race.bounds[~self._problem.first_stage.allows(race.points)] = math.inf
        schedule.tick()
        if is_rated:
            gain = np.minimum(race.bounds, horizon).sum() - before
            rate = gain / max(schedule.elapsed - started, 1e-6)
            self._rates[kind] = (rate + self._rates.get(kind, rate)) / 2

    def _apply_cuts(self, race: _Race) -> None:
        for cuts in self._relaxations.take_recent():
            raised = self._problem.paths.at(race.points, cuts.slopes, cuts.scenarios)
            raised += cuts.constants
            if len(cuts.scenarios) == race.lower_bounds.shape[1]:
                np.maximum(race.lower_bounds, raised, out=race.lower_bounds)
            else:
                race.lower_bounds[:, cuts.scenarios] = np.maximum(
                    race.lower_bounds[:, cuts.scenarios], raised
                )
        race.bounds = np.maximum(race.bounds, self._bounds(race.lower_bounds))

    def _bounds(self, lower_bounds: Vector, known: Vector | None = None) -> Vector:
        return self._run.objective.total(self._run.objective.partial(lower_bounds, known))

    def _wants_strengthening(self, race: _Race, candidate: Candidate, horizon: float) -> bool:
        """Where the LPs leave many points in the race, for as long as it gains ground faster."""
        key = candidate.point.tobytes()
        own, other = (self._rates.get(kind, math.inf) for kind in ("strengthen", "root"))
        if key in self._strengthened or (race.bounds < horizon).sum() < _CROWD or own < other:
            return False
        self._strengthened.add(key)
        return True

    def _strengthen(self, candidate: Candidate) -> None:
        """Lagrangian cuts: the LP cuts' slopes as multipliers, and the MILP for their constants."""
        problem, relaxations, box = self._problem, self._relaxations, self._problem.first_stage.box
        slopes = relaxations.pool.best_at(candidate.point)[0].slopes

        def work(index: int) -> bool:
            slots, request = problem.slots[index], Request(nodes=1, lean=True)
            slope = slopes[index, : len(slots)]
            least = self._evaluator.subproblems[index].cheapest(box.part(slots), -slope, request)
            if math.isfinite(least):
                relaxations.keep(
                    np.array([index]),
                    slope,
                    np.array([least]),
                    candidate.point,
                    candidate.lower_bounds,
                )
            return True

        sweep(self._run, range(len(slopes)), work)
        relaxations.commit(candidate.point, candidate.lower_bounds)

    def _choose(self, race: _Race) -> int:
        """The lowest point; but when a first plan is overdue, the lowest that is nearly done."""
        overdue = min((self._run.options.time_limit or math.inf) / 4, _FIRST_PLAN)
        if self._run.incumbent.value == math.inf and self._workspace.schedule.elapsed > overdue:
            if race.rooted.any():
                return int(np.where(race.rooted, race.bounds, math.inf).argmin())
            for place in np.argsort(race.bounds, kind="stable"):
                if self._evaluator.knows(race.points[place]):
                    return int(place)
        return int(race.bounds.argmin())

    def _offer(self, points: Vector, bounds: Vector) -> None:
        """Give the spoke the most promising points, the best to the most scenarios."""
        problem, spokes = self._problem, self._run.spokes
        if spokes.rounds:
            best = np.argsort(bounds, kind="stable")[:3]
            places = problem.start + np.arange(len(problem.scenarios))
            chosen = best[np.minimum(places % 4 * 2 // 3, len(best) - 1)]
            spokes.offer(points[chosen[:, None], problem.paths.slots] * problem.paths.has)
