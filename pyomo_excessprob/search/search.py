"""A search from its root to its status."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from ..presolve.switches import restated
from ..problem import Scenario, Switch
from ..result import Status, Stop
from ..risk import Risk
from ..solvers import Solver, governed_by
from .bounds.bounder import Bounder
from .bounds.leaf import Leaf
from .branch_and_bound import BranchAndBound
from .evaluation.evaluator import Evaluator
from .evaluation.switch_choice import Chooser
from .heuristics.heuristic import Heuristic
from .master import Master
from .master.vertex import move_to_a_vertex
from .methods import METHODS
from .schedule import Schedule
from .state.run import Run
from .tree.node import Node
from .tree.open_nodes import Tree
from .tree.root import find_root
from .workspace import Workspace

_blas = cache(ThreadpoolController)  # finding the libraries takes a while


class Search:
    def __init__(
        self, run: Run, solver: Solver, for_lower_caps: bool = False, tree: Tree | None = None
    ):
        """`for_lower_caps` keeps what loses to the incumbent, so that `solve_under` can go on."""
        self.run, self._solver = run, solver
        self.tree = Tree(keeps_pruned=for_lower_caps) if tree is None else tree
        self.schedule = Schedule(run.problem.comm, run.incumbent, run.history)
        self._evaluator = Evaluator(run, solver)
        self._evaluator.keeps_beaten = for_lower_caps
        if for_lower_caps:
            run.incumbent.keep_safer_plans()
        self._search: BranchAndBound | None = None
        self._workspace: Workspace | None = None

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
        try:
            # BLAS's threads gain nothing on our products, and fight the other ranks for cores.
            with _blas().limit(limits=1, user_api="blas"), governed_by(self.run.limits):
                if not history.is_closed:
                    start()
                if self._search is not None:
                    self._search.run()
        except Stop as stop:
            if stop.status is Status.UNBOUNDED or not history.is_closed:
                return stop.status
        self._finish_the_plan()
        if history.is_closed:
            return Status.OPTIMAL
        nothing_left = self.tree.settled == math.inf and incumbent.plan is None
        return Status.INFEASIBLE if nothing_left else Status.STALLED

    def _start(self, resumed: bool) -> None:
        run, evaluator = self.run, self._evaluator
        with self.schedule.turn("root"):
            root = find_root(run, evaluator.relaxations, self._feasibility)
            if root is None:
                self.tree.start([])
                return
            node = root.node(run)
            run.history.raise_bound(node.bound, "the scenarios' LPs")
        run.spokes.offer(root.points)
        if not resumed:
            self.tree.start([node])
        for each in self.tree:
            each.lower_bounds = root.lower_bounds

        def try_plans(node: Node) -> None:
            self.schedule.tick()
            search.try_plans(node)

        master, chooser = Master(run, root, evaluator), Chooser(run, evaluator)
        space = self._workspace = Workspace(
            run, self._solver, self.schedule, self.tree, root, evaluator, chooser, master, try_plans
        )
        kinds = run.options._methods or METHODS
        methods = [kind(space) for kind in (*kinds, Leaf)]
        bounders = [method for method in methods if isinstance(method, Bounder)]
        heuristics = [method for method in methods if isinstance(method, Heuristic)]
        search = self._search = BranchAndBound(space, bounders, heuristics)

    def _finish_the_plan(self) -> None:
        """The gap is proved without this, so it gets no longer than the search took."""
        limits, deadline = self.run.limits, self.run.limits.deadline
        limits.deadline = min(deadline, limits.started + 2 * limits.seconds + 5)
        with suppress(Stop), governed_by(limits):
            if self._workspace is not None:
                move_to_a_vertex(self._workspace)
            if (plan := self.run.incumbent.plan) is not None and not plan.is_exact:
                self._evaluator.prove(plan.point, plan.source)
        limits.deadline = deadline

    def _feasibility(self) -> Status:
        return search_variant(self.run, self._solver, _without_objective)[0]


def search_variant(
    run: Run, solver: Solver, change: Callable[[Scenario], Scenario], seconds: float = math.inf
) -> tuple[Status, Run]:
    """A silent search with another objective, and no cap."""
    scenarios = [change(scenario) for scenario in run.problem.scenarios]
    problem = replace(run.problem, scenarios=scenarios)
    if scenarios[0].switches:  # their caps are rows of the first stage
        problem = restated(run.problem, scenarios)
    options = replace(run.options, threshold=None, weight=None, max_probability=None, measures=())
    variant = Run(problem, options, run.limits.started)
    limits = variant.limits
    limits.deadline = min(limits.deadline, limits.started + limits.seconds + seconds)
    variant.faults.blockers = run.faults.blockers
    return Search(variant, solver).solve(), variant


def only_the_chances(scenario: Scenario, names: Collection[str]) -> Scenario:
    """With the sum of these blocks' probabilities as its objective, and no cap."""

    def alone(risk: Risk, counts: bool) -> Risk:
        return replace(risk, weight=float(counts and risk.name in names), cap=None, capped=False)

    return replace(
        scenario,
        mean_weight=0.0,
        measures=(),
        risks=tuple(alone(risk, risk.on_cost) for risk in scenario.risks),
        switches=tuple(
            Switch(s.column, alone(s.risk, not s.risk.on_cost)) for s in scenario.switches
        ),
    )


def _without_objective(scenario: Scenario) -> Scenario:
    program = replace(scenario.program, cost=np.zeros(scenario.program.width), offset=0.0)
    return replace(only_the_chances(scenario, ()), program=program, risks=())
