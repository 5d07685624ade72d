"""Algorithm 4.4: branch-and-bound over the first stage, with cheap bounds before dear ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..extensive import ExtensiveForm
from ..problem import Scenario, Vector
from ..result import Status
from ..solvers import Highs, Outcome, Solution, Solver
from . import whole
from .boxes import BoxSearch
from .evaluation import Evaluator
from .heuristics import neighbours, try_suggestions
from .listing import Listing
from .node import Node
from .pacing import Pacing
from .progress import NO_FLOOR, Plan, Progress, Stop
from .supplies import SupplySearch
from .tables import tabulate
from .tree import Tree

_PATIENCE = 1.0  # seconds of search before a small problem goes to the MILP solver whole
_FAR = 1e13  # a range that is unbounded beyond here cannot be closed by splitting it


class Search:
    """Every rank runs the same search on its own scenarios."""

    def __init__(self, progress: Progress, solver: Solver, remembers: bool = False):
        """One that `remembers` can go on under a lower cap."""
        self._remembers = remembers
        self.progress, self.problem, self._solver = progress, progress.problem, solver
        self.evaluator = Evaluator(progress, solver)
        self.evaluator.remembers = remembers
        progress.safer = [] if remembers else None
        self.tree = Tree(settled=-math.inf)  # until there is a root, nothing is proved
        self._without = progress.options._without
        self._pacing = Pacing(progress.comm)
        self._boxes = BoxSearch(progress, self.evaluator, self._pacing, self._report)
        self._listing = Listing(progress, self.evaluator)
        self._suits_whole = self._may_hand_over = False
        self._supplies: SupplySearch | None = None
        self._searched_near: Plan | None = None

    def run(self, resumed: Tree | None = None) -> Status:
        """`resumed` is the tree of an earlier run on the same problem."""
        self.tree = resumed or self.tree
        return self._run(lambda: self._plant(resumed))

    def _run(self, plant: Callable[[], None]) -> Status:
        progress, limit = self.progress, self.progress.options.node_limit
        last_node = progress.nodes + (math.inf if limit is None else limit)
        try:
            if not progress.is_closed:
                plant()
            while self.tree and not progress.is_closed:
                if progress.nodes >= last_node:
                    raise Stop(Status.NODE_LIMIT)
                self._step()
        except Stop as stop:
            if stop.status is Status.UNBOUNDED or not progress.is_closed:
                return stop.status
        if progress.is_closed:
            return Status.OPTIMAL
        nothing_left = self.tree.settled == math.inf and progress.incumbent is None
        return Status.INFEASIBLE if nothing_left else Status.STALLED

    def _report(self) -> None:
        self.progress.raise_bound(self.tree.bound)

    def run_under(self, cap: float) -> Status:
        """Go on under a lower cap. Cuts, evaluations, nodes and bounds all carry over."""
        self.progress.restart(cap)
        self.evaluator.reopen()
        self.tree = self.tree.reopened()
        self._may_hand_over = self._suits_whole
        return self._run(lambda: None)

    def _root(self) -> tuple[Node, Vector] | None:
        """The whole first stage, and each scenario's choice in its LP. None if infeasible."""
        problem, relaxations = self.problem, self.evaluator.relaxations
        before = self._pacing.elapsed()
        box = problem.first_stage.tighten(problem.first_stage.box)
        start = None if box is None else relaxations.start(box)
        # A MILP is that much dearer than its LP.
        self._boxes.dual_pass = 100 * (self._pacing.elapsed() - before)
        if box is None or start is None:
            return None
        floors, points, unbounded = start
        root = Node(box, problem.expected(relaxations.objective(floors)), floors)
        if unbounded and problem.mean_weight > 0 and not self._bound_the_mean(root):
            return None
        # Scenarios that look alike may well be, and then the first step of the dual is the last.
        if not unbounded and len(set(problem.comm.concatenate([*set(floors.tolist())][:2]))) == 1:
            self._boxes.dual_at_root = True
        return root, points

    def _tabulate(self, root: Node) -> SupplySearch | None:
        is_bounded = not self.problem.comm.any((root.floors == NO_FLOOR).any())
        if is_bounded and "tables" not in self._without and (table := tabulate(self.problem)):
            self.progress.observer.note("The recourse is small: solving it by table")
            self._supplies = SupplySearch(self.progress, table)
        return self._supplies

    def _plant(self, resumed: Tree | None) -> None:
        progress, start = self.progress, self._root()
        if start is None:
            self.tree = Tree()
            return
        root, points = start
        progress.raise_bound(root.bound)
        progress.partner.offer(points)
        if resumed:
            if any(self._is_tabled(node) for node in resumed):
                self._tabulate(root)
            nodes, tree = [self._adopted(node, root) for node in resumed], Tree(resumed.settled)
        else:
            nodes, tree = [root], Tree(remembers=self._remembers)
            self._prepare(root, points, tree)
        for node in nodes:
            tree.push(node)
        self.tree = tree
        is_boxed = nodes[0].points is None and not self._is_tabled(nodes[0])
        self._suits_whole = is_boxed and "whole" not in self._without and whole.is_small(progress)
        self._may_hand_over = self._suits_whole
        if self._may_hand_over and self._boxes.dual_at_root is None:
            self._boxes.dual_at_root = False

    def _prepare(self, root: Node, points: Vector, tree: Tree) -> None:
        if self._list(root, tree) and root.points is not None:
            self.progress.observer.note(f"Listing all {len(root.points):,} first stages")
        elif not self._boxes.dual_at_root and (supplies := self._tabulate(root)):
            root.box = supplies.widen(root.box)
        else:
            self._boxes.master.seed(root, root.box.clip(self.problem.average(points)))

    def _list(self, node: Node, tree: Tree) -> bool:
        before = replace(node)
        if is_listed := self._listing.list_points(node):
            tree.remember(before)
        return is_listed

    def _adopted(self, node: Node, root: Node) -> Node:
        box = node.box
        if self._is_tabled(node) and (self._supplies is None or not self._supplies.fits(box)):
            box = box.first(self.problem.first_stage.size)
        return replace(node, box=box, floors=root.floors)

    def _is_tabled(self, node: Node) -> bool:
        return len(node.box.lower) > self.problem.first_stage.size

    def _bound_the_mean(self, root: Node) -> bool:
        """A scenario that is unbounded alone may be held by the others: their joint LP tells."""
        problem = self.problem
        parts = [replace(scenario, column_names=()) for scenario in problem.scenarios]
        found = problem.comm.on_root(parts, _joint_lp)
        if found.outcome is Outcome.UNBOUNDED:
            if self.progress.cap is not None and self.progress.cap < 1:
                raise InputError(
                    "Without the cap the objective has no bound, and the search needs one. "
                    "Give bounds to the variables."
                )
            # Then the MILP is unbounded too, if it is feasible at all.
            status, _ = search_variant(self.progress, self._solver, _aimless)
            if status is Status.INFEASIBLE:
                return False
            raise Stop(Status.UNBOUNDED if status is Status.OPTIMAL else status)
        self._boxes.master.least = problem.mean_weight * found.bound
        root.bound = max(root.bound, self._boxes.master.least)
        return found.outcome is not Outcome.INFEASIBLE

    def _step(self) -> None:
        progress = self.progress
        progress.check()
        is_due = "patience" in self._without or self._pacing.elapsed() > _PATIENCE
        if self._may_hand_over and is_due and (progress.nodes or "patience" in self._without):
            self._may_hand_over = False
            whole.hand_over(progress, self.evaluator, self._solver)
            return
        try_suggestions(progress, self.evaluator)
        self._search_near_the_plan()
        node = self.tree.take()
        try:
            self.tree.replace_current(self._explore(node) if node.bound < progress.cutoff else [])
        finally:
            self._report()

    def _search_near_the_plan(self) -> None:
        """List the neighbours of a new plan: the cuts rule most out at once."""
        plan, first_stage = self.progress.incumbent, self.problem.first_stage
        suits = first_stage.integer.all() and first_stage.size <= 1000
        if plan is self._searched_near or plan is None or not suits or "listing" in self._without:
            return
        self._searched_near, lowest = plan, next(iter(self.tree))
        if (
            lowest.points is None
            and not self._is_tabled(lowest)
            and self._pacing.allows("near", 0.5)
        ):
            floors = np.full(len(self.problem.scenarios), NO_FLOOR)
            points = neighbours(plan.point, first_stage.integer)
            with self._pacing.timing("near"):
                node = Node(first_stage.box, -math.inf, floors, depth=1, points=points)
                self._listing.explore(node, Tree(settled=-math.inf))

    def _explore(self, node: Node) -> list[Node]:
        """Returns the nodes that take its place."""
        self.progress.nodes += 1
        if self._is_tabled(node) and self._supplies is not None:
            return [node.child(box) for box in self._supplies.explore(node)]
        box = self.problem.first_stage.tighten(node.box)
        if box is None:
            node.bound = math.inf
            return []
        node.box = box
        if np.abs(box.clip(np.zeros(len(box.lower))))[np.isinf(box.width)].max(initial=0) > _FAR:
            self.progress.is_adrift = True
            raise Stop(Status.STALLED)
        if self._list(node, self.tree):
            self._listing.explore(node, self.tree)
            return [node] if node.bound < math.inf else []
        return [node.child(box) for box in self._boxes.explore(node, self.tree)]


def search_variant(
    progress: Progress,
    solver: Solver,
    change: Callable[[Scenario], Scenario],
    seconds: float = math.inf,
) -> tuple[Status, Progress]:
    """A silent search with another objective, and no cap."""
    problem = replace(progress.problem, scenarios=[change(s) for s in progress.problem.scenarios])
    variant = Progress(problem, replace(progress.options, max_probability=None), progress.started)
    variant.deadline = min(variant.deadline, progress.started + progress.seconds + seconds)
    variant.blockers = progress.blockers
    return Search(variant, solver).run(), variant


def _aimless(scenario: Scenario) -> Scenario:
    program = replace(scenario.program, cost=np.zeros(scenario.program.width), offset=0.0)
    return replace(scenario, program=program, risks=())


def _joint_lp(scenarios: list[Scenario]) -> Solution:
    form = ExtensiveForm(scenarios, [scenario.program.relaxed() for scenario in scenarios])
    return replace(Highs().load(form.program).solve(), values=None)
