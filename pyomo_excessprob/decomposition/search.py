"""Algorithm 4.4: branch-and-bound over the first stage, with cheap bounds before dear ones."""

import heapq
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..extensive import ExtensiveForm
from ..problem import Box, Scenario, Vector
from ..result import Status
from ..solvers import Highs, Outcome, Solution, Solver
from . import whole
from .branching import Gains, split
from .dual import Dual, DualState
from .evaluation import Evaluator
from .heuristics import neighbours, try_nearest, try_roundings
from .listing import Listing
from .master import Master
from .node import Node
from .progress import NO_FLOOR, Plan, Progress, Stop
from .supplies import SupplySearch
from .tables import tabulate

_PATIENCE = 1.0  # seconds of search before a small problem goes to the MILP solver whole


class Search:
    """Every rank runs the same search on its own scenarios."""

    def __init__(self, progress: Progress, solver: Solver):
        self.progress, self.problem, self._solver = progress, progress.problem, solver
        self.evaluator = Evaluator(progress, solver)
        self._master = Master(progress, self.evaluator)
        self._dual = Dual(progress, self.evaluator)
        self._listing = Listing(progress, self.evaluator)
        self._supplies: SupplySearch | None = None
        self._without = progress.options._without
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count(step=-1)  # among equal bounds, the newest first
        self._settled = math.inf  # the lowest bound of all that is no longer open
        self._may_hand_over = False
        self._began = time.monotonic()
        self._dual_pass = 0.0  # seconds, a guess
        self._gains = Gains(self.problem.first_stage.size)
        self._spent = {"dual": 0.0, "heuristics": 0.0, "neighbours": 0.0}
        self._searched_near: Plan | None = None

    def run(self) -> Status:
        progress = self.progress
        try:
            self._start()
            while self._open and not progress.is_closed:
                self._step()
        except Stop as stop:
            if stop.status is Status.UNBOUNDED or not progress.is_closed:
                return stop.status
        if progress.is_closed:
            return Status.OPTIMAL
        nothing_left = self._settled == math.inf and progress.incumbent is None
        return Status.INFEASIBLE if nothing_left else Status.STALLED

    def _start(self) -> None:
        problem, progress = self.problem, self.progress
        box = problem.first_stage.tighten(problem.first_stage.box)
        start = None if box is None else self.evaluator.relaxations.start(box)
        self._dual_pass = 100 * (time.monotonic() - self._began)  # a MILP is dearer than its LP
        if box is None or start is None:
            return
        floors, points, unbounded = start
        root = Node(box, problem.expected(self.evaluator.relaxations.objective(floors)), floors)
        if unbounded and problem.mean_weight > 0 and not self._bound_the_mean(root):
            return
        progress.raise_bound(root.bound)
        progress.partner.offer(points)
        if self._listing.list_points(root):
            assert root.points is not None
            progress.observer.note(f"Listing all {len(root.points):,} first stages")
        elif not unbounded and "tables" not in self._without and (table := tabulate(problem)):
            progress.observer.note("The recourse is small: solving it by table")
            self._supplies = SupplySearch(progress, table)
            root.box = self._supplies.widen(box)
        else:
            self._master.seed(root, box.clip(problem.average(points)))
            self._may_hand_over = "whole" not in self._without and whole.is_small(progress)
        self._push(root)

    def _bound_the_mean(self, root: Node) -> bool:
        """A scenario that is unbounded alone may be held by the others. Only their joint LP tells."""
        problem = self.problem
        parts = [replace(scenario, column_names=()) for scenario in problem.scenarios]
        found = problem.comm.on_root(parts, _joint_lp)
        if found.outcome is Outcome.UNBOUNDED:
            # Then the MILP is unbounded too, if it is feasible at all.
            if self._find_any_plan():
                raise Stop(Status.UNBOUNDED)
            return False
        self._master.least = problem.mean_weight * found.bound
        root.bound = max(root.bound, self._master.least)
        return found.outcome is not Outcome.INFEASIBLE

    def _find_any_plan(self) -> bool:
        problem, progress = self.problem, self.progress
        scenarios = [replace(s, mean_weight=0.0, risks=()) for s in problem.scenarios]
        aimless = Progress(
            replace(problem, scenarios=scenarios), progress.options, progress.started
        )
        status = Search(aimless, self._solver).run()
        progress.blockers = aimless.blockers
        if status not in (Status.OPTIMAL, Status.INFEASIBLE):
            raise Stop(status)
        return status is Status.OPTIMAL

    def _push(self, node: Node) -> None:
        heapq.heappush(self._open, (node.bound, next(self._order), node))

    def _lowest(self) -> float:
        return min(self._settled, self._open[0][0] if self._open else math.inf)

    def _step(self) -> None:
        progress, limit = self.progress, self.progress.options.node_limit
        if limit is not None and progress.nodes >= limit:
            raise Stop(Status.NODE_LIMIT)
        progress.check()
        while progress.suggestions:
            try_nearest(self.problem, self.evaluator, progress.suggestions.pop(), "xhat spoke")
        is_due = "patience" in self._without or (progress.nodes and self._elapsed() > _PATIENCE)
        if self._may_hand_over and is_due:
            self._may_hand_over = False
            whole.hand_over(progress, self.evaluator, self._solver)
            return
        self._search_near_the_plan()
        node = heapq.heappop(self._open)[2]
        successors = [node]
        try:
            successors = self._explore(node) if node.bound < progress.cutoff else []
        finally:
            if not successors:
                self._settled = min(self._settled, node.bound)
            for successor in successors:
                self._push(successor)
            progress.raise_bound(self._lowest())

    def _search_near_the_plan(self) -> None:
        """List the neighbours of a new plan: the cuts rule most out at once."""
        plan, first_stage = self.progress.incumbent, self.problem.first_stage
        suits = self._supplies is None and first_stage.integer.all() and first_stage.size <= 1000
        if plan is self._searched_near or plan is None or not suits or "listing" in self._without:
            return
        if self._can_afford("neighbours", 0.5):
            self._searched_near = plan
            floors = np.full(len(self.problem.scenarios), NO_FLOOR)
            points = neighbours(plan.point, first_stage.integer)
            with self._timing("neighbours"):
                node = Node(first_stage.box, -math.inf, floors, depth=1, points=points)
                self._listing.explore(node, math.inf, -math.inf)

    def _explore(self, node: Node) -> list[Node]:
        """Returns the nodes that take its place. With none, its bound stays in the global bound."""
        self.progress.nodes += 1
        if self._supplies is not None:
            return [node.child(box) for box in self._supplies.explore(node)]
        box = self.problem.first_stage.tighten(node.box)
        if box is None:
            node.bound = math.inf
            return []
        node.box = box
        if self._listing.list_points(node):
            others = self._open[0][0] if self._open else math.inf
            dropped = self._listing.explore(node, others, self._settled)
            self._settled = min(self._settled, dropped)
            return [node] if node.bound < math.inf else []
        return [node.child(box) for box in self._bound_and_split(node)]

    def _bound_and_split(self, node: Node) -> Sequence[Box]:
        problem, progress, evaluator = self.problem, self.progress, self.evaluator
        integer, before = problem.first_stage.integer, node.bound
        point = self._master.tighten(node)
        self._gains.observe(node, min(node.bound, progress.best) - before)
        if node.bound >= progress.cutoff:
            return []
        lift = 0.0
        if self._master.is_integral(point):
            lift = evaluator.evaluate(evaluator.snap(point, node.box), "cuts").lift
        elif self._can_afford("heuristics", 0.2):
            with self._timing("heuristics"):
                self._round(np.tile(point, (len(problem.scenarios), 1)))
        self._settled = min(self._settled, self._master.fix_by_reduced_costs(node))
        scores = [self._gains.scores(point, integer)]
        if node.bound < progress.cutoff and self._wants_dual(node, lift):
            with self._timing("dual"):
                self._dual.ascend(node, self._master.slopes, self._use_solutions)
            if node.dual is not None and node.bound < progress.cutoff:
                centre, apart = self._dual.disagreement(node)
                if (apart > 1e-6).any():
                    point, scores = centre, [apart]
        if node.bound >= progress.cutoff or self._is_beyond_resolution(node):
            return []
        halves = split(node.box, integer, point, *scores, self._master.influence(node))
        node.centre = point
        is_point = not node.box.width.any()  # by now, for what was just fixed
        return [node.box] if is_point else halves or []

    def _wants_dual(self, node: Node, lift: float) -> bool:
        """Its steps go where the LPs are known to fall short, and elsewhere as time allows."""
        if "dual" in self._without or (self._may_hand_over and node.depth == 0):
            return False
        gap = min(self.progress.cutoff - node.bound, 1e50)
        has_ranges = (node.box.width[~self.problem.first_stage.integer] > 0).any()
        if "patience" in self._without or (has_ranges and lift > 0.1 * gap):
            return True
        if max(lift, self.evaluator.lift_of_plan) > 0.5 * gap:
            return has_ranges or self._can_afford("dual", 0.5, self._dual_pass)
        return self._can_afford("dual", 0.15, self._dual_pass)

    def _use_solutions(self, state: DualState) -> None:
        problem = self.problem
        agree = (
            not problem.average(abs(state.points - problem.average(state.points))).max(initial=0)
            > 1e-7
        )
        if agree:
            try_nearest(problem, self.evaluator, problem.average(state.points), "agreement")
        elif self._can_afford("heuristics", 0.2):
            with self._timing("heuristics"):
                self._round(state.points)
                solutions = [solution for solution in state.solutions if solution is not None]
                if not problem.comm.any(len(solutions) < len(state.solutions)):
                    self.evaluator.polish(solutions)

    def _round(self, points: Vector) -> None:
        if self.progress.partner.rounds:
            self.progress.partner.offer(points)
        else:
            try_roundings(self.problem, self.evaluator, points)

    def _is_beyond_resolution(self, node: Node) -> bool:
        """A gap as small as the solvers' tolerances cannot be closed by splitting ranges."""
        best, integer = self.progress.best, self.problem.first_stage.integer
        has_ranges = bool((node.box.width[~integer] > 0).any())
        return has_ranges and best - node.bound <= 1e-5 + 1e-7 * abs(best) < math.inf

    def _elapsed(self) -> float:
        return self.progress.agreed(time.monotonic() - self._began)

    def _can_afford(self, task: str, share: float, price: float = 0.0) -> bool:
        return self.progress.agreed(self._spent[task] + price) <= share * self._elapsed()

    @contextmanager
    def _timing(self, task: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._spent[task] += time.monotonic() - started


def _joint_lp(scenarios: list[Scenario]) -> Solution:
    form = ExtensiveForm(scenarios, [scenario.program.relaxed() for scenario in scenarios])
    return replace(Highs().load(form.program).solve(), values=None)
