"""A search from its root to its status."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .. import parameters
from ..problem import Scenario
from ..recourse import RecourseOracle
from ..result import Status, Stop
from ..solvers import Solver, governed_by
from .bounds.leaf import Leaf
from .bounds.probing import Probing
from .branch_and_bound import BranchAndBound
from .branching.rules import Branching
from .debug_solution import DebugSolution
from .evaluation.evaluator import Evaluator
from .evaluation.switch_choice import Chooser
from .heuristics.sub_mips import SubMips
from .master import Master
from .master.vertex import move_to_a_vertex
from .method import Bounder, Heuristic, build
from .methods import METHODS
from .race.race import Race
from .schedule import Schedule
from .state.run import Run, without_objective
from .subtrees import Subtrees
from .tree.open_nodes import Tree
from .tree.root import UnboundedRelaxation, find_root

_blas = cache(ThreadpoolController)  # finding the libraries takes a while


class Search:
    def __init__(self, run: Run, oracle: RecourseOracle, for_lower_caps: bool = False):
        """`for_lower_caps` keeps what loses to the incumbent, so that `solve_under` can go on."""
        self.run, self._oracle = run, oracle
        self.tree = Tree(run.incumbent, run.history, keeps_pruned=for_lower_caps)
        self.schedule = Schedule(run)
        self._evaluator = Evaluator(run, oracle)
        self._evaluator.keeps_beaten = for_lower_caps
        if for_lower_caps:
            run.incumbent.keep_safer_plans()
        self._search: BranchAndBound | None = None
        self._master: Master | None = None
        self._box = run.problem.first_stage.box  # the root's

    def solve(self, resumed: bool = False) -> Status:
        """If `resumed`, the tree holds the open nodes of an earlier run."""
        return self._conclude(lambda: self._start(resumed))

    def solve_under(self, cap: float) -> Status:
        """Go on under a lower cap. Cuts, evaluations, nodes and bounds all carry over."""
        self.run.objective.cap = cap
        self.run.incumbent.restart()
        self.run.history.entries = []
        self._evaluator.reopen()
        self.tree.reopen()
        return self._conclude(lambda: None)

    def _conclude(self, start: Callable[[], None]) -> Status:
        history, incumbent = self.run.history, self.run.incumbent
        # BLAS's threads gain nothing on our products, and fight the other ranks for cores.
        with _blas().limit(limits=1, user_api="blas"), governed_by(self.run.limits):
            try:
                if not history.is_closed:
                    start()
                if self._search is not None:
                    self._search.run(self.run.options.node_limit)
            except Stop as stop:
                if stop.status is Status.UNBOUNDED or not history.is_closed:
                    return stop.status
            self._finish_the_plan()
        if history.is_closed:
            return Status.OPTIMAL
        nothing_left = self.tree.settled == math.inf and incumbent.plan is None
        return Status.INFEASIBLE if nothing_left else Status.STALLED

    def _start(self, resumed: bool) -> None:
        run, oracle, evaluator = self.run, self._oracle, self._evaluator
        with self.schedule.turn("root"):
            try:
                root = find_root(run.problem, run.objective, run.limits, oracle)
            except UnboundedRelaxation:  # then the MILP is unbounded too, if it is feasible at all
                status = search_variant(run, oracle.solver, without_objective)[0]
                if status is not Status.INFEASIBLE:
                    raise Stop(Status.UNBOUNDED if status is Status.OPTIMAL else status) from None
                root = None
            if root is None:
                self.tree.start([])
                return
            run.history.raise_bound(root.node.bound, "the scenarios' LPs")
        self._box = root.box
        run.spokes.offer(root.points)
        if not resumed:
            self.tree.start([replace(root.node)])
        for node in self.tree:
            node.lower_bounds = root.lower_bounds
        self._master = Master(root, evaluator)
        parts: dict[str, Any] = vars(run) | {"tree": self.tree, "schedule": self.schedule}
        parts |= {"root": root, "oracle": oracle, "evaluator": evaluator, "master": self._master}
        parts["chooser"] = Chooser(evaluator, run.limits, run.options)
        methods: list[Any] = [
            build(kind, parts) for kind in (*(run.options._methods or METHODS), Leaf)
        ]
        parts["bounders"] = [method for method in methods if isinstance(method, Bounder)]
        parts["heuristics"] = [method for method in methods if isinstance(method, Heuristic)]
        parts["race"] = next((method for method in methods if isinstance(method, Race)), None)
        parts["sub_mips"] = next((m for m in methods if isinstance(m, SubMips)), None)
        parts["branching"] = build(Branching, parts)
        parts["probing"] = next((m for m in methods if isinstance(m, Probing)), None)
        parts["subtrees"] = build(Subtrees, parts)
        given = run.options._debug_solution
        debug = DebugSolution(run, oracle, self.tree, given) if given else None
        parts["debug_solution"] = debug if debug and debug.applies else None
        self._search = build(BranchAndBound, parts)

    def _finish_the_plan(self) -> None:
        """The gap is proved without this, so it gets little more work than the search took."""
        limits, most = self.run.limits, self.run.limits.most_work
        limits.allow_only(self.schedule.elapsed + parameters.WORK_TO_FINISH)
        with suppress(Stop):
            if self._master is not None:
                move_to_a_vertex(self._master, self._evaluator, self._box)
            if (plan := self.run.incumbent.plan) is not None and not plan.is_exact:
                self._evaluator.prove(plan.point, plan.source)
        limits.most_work = most


def search_variant(
    run: Run, solver: Solver, change: Callable[[Scenario], Scenario], work: float = math.inf
) -> tuple[Status, Run]:
    """A silent search with another objective, and no cap."""
    variant = run.variant(change)
    variant.limits.allow_only(work)
    oracle = RecourseOracle(variant.problem, solver)
    status = Search(variant, oracle).solve()
    run.faults.blockers |= variant.faults.blockers
    return status, variant
