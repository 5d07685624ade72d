"""A box with few first stages: bound each by the cuts, and work on the lowest."""

import math
import time
from dataclasses import dataclass

import numpy as np

from ..problem import Box, Mask, Vector
from ..problem.points import integer_points
from .evaluation import Evaluator, Rung, Trial
from .heuristics import try_suggestions
from .node import Node
from .progress import Progress
from .tree import Tree

_ROOT_POINTS = 1 << 16
_NODE_POINTS = 1 << 9
_MOST_FLOORS = 20_000_000  # points times scenarios, on one rank
_CROWD = 10
_FIRST_PLAN = 30.0  # seconds


@dataclass
class _Race:
    """The points of a node that can still win."""

    points: Vector
    floors: Vector  # point, scenario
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


class Listing:
    """At a single point the risk term needs no relaxing, so the cuts say far more than in an LP."""

    def __init__(self, progress: Progress, evaluator: Evaluator):
        self._progress, self._problem, self._evaluator = progress, progress.problem, evaluator
        self._relaxations = evaluator.relaxations
        self._strengthened: set[bytes] = set()
        self._rates: dict[str, float] = {}  # of each kind of step: bound gained a second

    def list_points(self, node: Node) -> bool:
        """Whether the node's points are, or could now be, listed."""
        if node.points is None:
            problem, program = self._problem, self._problem.first_stage.program
            widest = max(problem.count // problem.comm.size, program.height, program.width, 1)
            most = min(_NODE_POINTS if node.depth else _ROOT_POINTS, _MOST_FLOORS // widest)
            if "listing" in self._progress.options._without:
                most = 1
            if node.depth and np.log2(node.box.width + 1).sum() > math.log2(most) + 4:
                return False
            rows = (program.matrix.toarray(), program.row_lower, program.row_upper)
            node.points = integer_points(node.box, program.integer, *rows, most)
        return node.points is not None

    def explore(self, node: Node, tree: Tree) -> None:
        """Work until the node is done, or no longer near the lowest of the tree."""
        progress = self._progress
        race = self._line_up(node)
        while True:
            tree.settle(race.drop(race.finished | (race.bounds >= progress.cutoff)))
            node.points, node.point_bounds = race.points, race.bounds
            node.bound = race.bounds.min(initial=math.inf)
            progress.raise_bound(tree.bound)
            if node.bound == math.inf or node.bound > 0.7 * tree.others + 0.3 * progress.best:
                return
            self._offer(race.points, race.bounds)
            try_suggestions(progress, self._evaluator)
            self._advance(race, node.box)

    def _line_up(self, node: Node) -> _Race:
        assert node.points is not None
        allowed = self._problem.first_stage.allows(node.points)
        points = node.points[allowed]
        floors = np.maximum(self._relaxations.pool.table(points), node.floors)
        self._relaxations.take_recent()
        known = None if node.dual is None else node.dual.bounds - points @ node.dual.multipliers.T
        bounds = np.maximum(self._bounds(floors, known), node.bound)
        if node.point_bounds is not None:
            bounds = np.maximum(bounds, node.point_bounds[allowed])
        return _Race(points, floors, bounds, *np.zeros((2, len(points)), dtype=bool))

    def _advance(self, race: _Race, box: Box) -> None:
        """One step for one point. Its cuts raise the other points too."""
        progress, started = self._progress, time.monotonic()
        # Points whose root nodes are all solved show best where the optimum lies.
        horizon = min(progress.cutoff, race.bounds[race.rooted].min(initial=math.inf))
        before = np.minimum(race.bounds, horizon).sum() if horizon < math.inf else math.nan
        place = self._choose(race)
        trial = self._evaluator.trial(race.points[place], race.floors[place])
        rung, kind = None if trial.is_over else trial.rung, "root"
        if (
            rung is Rung.ROOT
            and horizon < math.inf
            and self._wants_strengthening(race, trial, horizon)
        ):
            kind = "strengthen"
            self._strengthen(trial, horizon)
        elif not trial.is_over:
            pause = horizon if rung is Rung.ROOT and horizon > race.bounds[place] else math.inf
            self._evaluator.climb(trial, box, "listing", pause=pause)
        race.bounds[place] = max(race.bounds[place], trial.bound)
        race.rooted[place], race.finished[place] = trial.rung is Rung.MILP, trial.is_over
        self._apply_cuts(race)
        if trial.bound == math.inf:
            race.bounds[~self._problem.first_stage.allows(race.points)] = math.inf
        if rung is Rung.ROOT and horizon < math.inf:
            gain = np.minimum(race.bounds, horizon).sum() - before
            rate = gain / progress.agreed(time.monotonic() - started)
            self._rates[kind] = (rate + self._rates.get(kind, rate)) / 2

    def _apply_cuts(self, race: _Race) -> None:
        for cuts in self._relaxations.take_recent():
            raised = race.points @ cuts.slopes.T + cuts.constants
            if len(cuts.scenarios) == race.floors.shape[1]:
                np.maximum(race.floors, raised, out=race.floors)
            else:
                race.floors[:, cuts.scenarios] = np.maximum(race.floors[:, cuts.scenarios], raised)
        race.bounds = np.maximum(race.bounds, self._bounds(race.floors))

    def _bounds(self, floors: Vector, known: Vector | None = None) -> Vector:
        progress = self._progress
        return progress.bounds(progress.standing(self._relaxations.objective, floors, known))

    def _wants_strengthening(self, race: _Race, trial: Trial, horizon: float) -> bool:
        """Where the LPs leave many points in the race, for as long as it gains ground faster."""
        key = trial.point.tobytes()
        if key in self._strengthened or "dual" in self._progress.options._without:
            return False
        own, other = (self._rates.get(kind, math.inf) for kind in ("strengthen", "root"))
        if (race.bounds < horizon).sum() < _CROWD or own < other:
            return False
        self._strengthened.add(key)
        return True

    def _strengthen(self, trial: Trial, horizon: float) -> None:
        """Lagrangian cuts: the LP cuts' slopes as multipliers, and the MILP for their constants."""
        problem, relaxations, box = self._problem, self._relaxations, self._problem.first_stage.box
        slopes = relaxations.pool.best_at(trial.point).slopes

        def work(index: int) -> bool:
            slots, request = problem.slots[index], self._progress.request(only_root=True, lean=True)
            own = box.part(slots)
            least = self._evaluator.subproblems[index].cheapest(own, -slopes[index, slots], request)
            if math.isfinite(least):
                constants = np.array([least])
                relaxations.keep(
                    np.array([index]), slopes[index], constants, trial.point, trial.floors
                )
            return True

        self._progress.sweep(range(len(slopes)), work)
        relaxations.commit(trial.point, trial.floors)

    def _choose(self, race: _Race) -> int:
        """The lowest point; but when a first plan is overdue, the lowest that is nearly done."""
        progress = self._progress
        overdue = min((progress.options.time_limit or math.inf) / 4, _FIRST_PLAN)
        if progress.best == math.inf and progress.agreed(progress.seconds) > overdue:
            if race.rooted.any():
                return int(np.where(race.rooted, race.bounds, math.inf).argmin())
            for place in np.argsort(race.bounds, kind="stable"):
                if self._evaluator.knows(race.points[place]):
                    return int(place)
        return int(race.bounds.argmin())

    def _offer(self, points: Vector, bounds: Vector) -> None:
        """Give the spoke the most promising points, the best to the most scenarios."""
        if self._progress.partner.rounds:
            best = np.argsort(bounds, kind="stable")[:3]
            places = self._problem.start + np.arange(len(self._problem.scenarios))
            self._progress.partner.offer(
                points[best[np.minimum(places % 4 * 2 // 3, len(best) - 1)]]
            )
