"""The Lagrangian dual of nonanticipativity (28), in one node."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .... import parameters
from ....problem import Box, Problem, Vector
from ....recourse import Sweep
from ....tolerances import UNKNOWN
from ...evaluation.evaluator import Evaluator
from ...evaluation.nearest import try_nearest
from ...master import Master
from ...method import PAUSED, Bounded, Bounder
from ...node import Node
from ...schedule import Schedule
from ...state.incumbent import Incumbent
from ...state.objective import Objective, is_known
from ...state.run import Faults
from ...tree.dual_state import DualState
from ...tree.open_nodes import Tree
from ...tree.root import Root
from ...tree.states import Disagreement
from .bundle import propose
from .subproblems import DualFunction

Solving = Generator[None, None, DualState | None]
"""Yields where the turn ends. It returns None if the node is closed."""


@dataclass(eq=False)
class Lagrangian(Bounder):
    """Its steps go where the LPs are known to fall short, and elsewhere for a share of the work.

    If it is left off in the middle of a step, the node's children go on with that step.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    faults: Faults
    schedule: Schedule
    tree: Tree
    root: Root
    master: Master
    evaluator: Evaluator
    name = "Lagrangian dual"

    def __post_init__(self) -> None:
        parts = (self.evaluator, self.schedule, self.tree, self.root, self.faults)
        self._function = DualFunction(*parts)
        self._step_work = parameters.MILP_OVER_LP * self.schedule.spent("root")
        self._yield = 0.3  # the share of a node's gap that a step has lately closed
        self._success = 1.0  # falls while it does no better than the LPs
        self._ascent: tuple[float, Iterator[None]] | None = None  # with the bound before it

    def applies(self, node: Node) -> bool:
        self._ascent = None
        if node.master_solution is None:
            return True
        if self.evaluator.lps_suffice:
            return False
        if node.depth == 0 and self.root.is_uniform:
            return True  # with scenarios that are alike, the first step is the last
        share = self._share(node)
        return self.schedule.allows(self.name, share, self._step_work * (share <= 0.5))

    def _share(self, node: Node) -> float:
        """Of the work. It is all where nothing else can raise the bound."""
        found, gap = node.master_solution, min(self.incumbent.cutoff - node.bound, UNKNOWN)
        has_ranges = self.problem.first_stage.has_ranges(node.box)
        if found is None or (has_ranges and found.integrality_gap > 0.1 * gap):
            return 1.0
        if max(found.integrality_gap, self.evaluator.integrality_gap) <= 0.5 * gap:
            return parameters.DUAL_SHARE * self._success
        return 0.5 * self._success

    def bound(self, node: Node) -> Bounded:
        if self._ascent is None:
            self._ascent = node.bound, self._ascend(node)
        if next(self._ascent[1], True) is None:
            return PAUSED
        self._conclude(node)
        return None

    def goes_on(self, node: Node) -> bool:
        is_alike = node.depth == 0 and self.root.is_uniform
        if is_alike or self.schedule.allows(self.name, self._share(node)):
            return True
        self._conclude(node)
        return False

    def _conclude(self, node: Node) -> None:
        assert self._ascent is not None
        before, state, found = self._ascent[0], node.get(DualState), node.master_solution
        has_gained = node.bound > before + 0.02 * self.incumbent.gap_at(before)
        self._success = 1.0 if has_gained else max(self._success / 3, parameters.DUAL_LEAST_SUCCESS)
        if state is None or not self.tree.is_open(node) or self._lacks_solves(state):
            return
        value = self.problem.expected(state.bounds) + self._function.rest(node)
        if value >= before - 1e-9 * abs(before) or found is None or found.integrality_gap > 0:
            centre, apart = self._disagreement(node, state)
            if (apart > 1e-6).any():
                node.put(Disagreement(centre, apart))

    def _lacks_solves(self, state: DualState) -> bool:
        return self.problem.comm.any(not state.solved.all())

    def _ascend(self, node: Node) -> Iterator[None]:
        """Raise the node's bound for as long as the steps promise to prune it."""
        problem, incumbent, is_open = self.problem, self.incumbent, self.tree.is_open
        state = yield from self._start(node)
        failures, rest = 0, self._function.rest(node)
        for _ in range(parameters.DUAL_MOST_STEPS):
            if state is None:
                return
            node.put(state)
            value = problem.expected(state.bounds) + rest
            self.tree.raise_bound(node, value)
            if not is_open(node) or not is_known(value):
                return
            self._try_if_they_agree(state)
            yield  # the heuristics may make a plan of its solutions
            if self.evaluator.is_in_bulk and np.count_nonzero(node.box.width) <= 2:
                return  # a node then costs less than a step, and few of them cover such a box
            node.put(state := self._with_incumbent(state, node.box))
            lacks_model = problem.comm.any(not state.bundle.filled.any(axis=1).all())
            is_split = self._differ_in_integers(state)
            if not is_open(node) or lacks_model or failures >= parameters.DUAL_MOST_FAILURES:
                return
            if value < node.bound and not self._may_catch_up(node):
                return
            if is_split and self._yield < 0.2:
                self._yield += 0.01  # so that it is tried again now and then
                return
            gap = incumbent.value - value if incumbent.value < math.inf else 0.05 * abs(value) + 1
            needed = min(incumbent.cutoff - value, gap)
            multipliers, state, promise = self._next(state, node.box, value - rest, gap)
            node.put(state)
            if promise < 0.3 * needed:
                return
            trial = yield from self._solved(node, self._function.moved(state, multipliers))
            gain = needed if trial is None else problem.expected(trial.bounds) + rest - value
            if is_split:
                self._yield += (min(max(gain / needed, 0.0), 1.0) - self._yield) / 2
            failures = failures + 1 if gain < 0.1 * promise else 0
            factor = 2.0 if gain > 0.5 * promise else 1.0 if gain > 0 else 0.5
            if trial is not None:
                best, size = trial if gain > 0 else state, state.step_size * factor
                node.put(trial := replace(best, bundle=trial.bundle, step_size=size))
            state = trial

    def _solved(self, node: Node, state: DualState, is_kept: bool = False) -> Solving:
        """With all of its subproblems. If it `is_kept`, the node has it at each pause."""
        while True:
            state, outcome = self._function.solve(node, state)
            if outcome is not Sweep.PAUSED:
                return state if outcome is Sweep.DONE and node.bound < math.inf else None
            if is_kept:
                node.put(state)
            yield

    def _start(self, node: Node) -> Solving:
        if inherited := node.get(DualState):
            state = yield from self._solved(node, self._function.in_the_box(node, inherited), True)
        else:
            state = yield from self._first(node)
        if state is not None and (self.objective.cap is not None or self.objective.measures):
            node.put(state)
            waiting = self._function.in_need_of_a_lower_bound(node, state)
            while self._function.find_lower_bounds(node, waiting) is Sweep.PAUSED:
                yield
        return state

    def _first(self, node: Node) -> Solving:
        """Start from zero multipliers, or from those of the Benders cuts if they do better."""
        problem = self.problem
        unsolved = DualState.unsolved(np.zeros(problem.paths.slots.shape))
        state = yield from self._solved(node, unsolved, is_kept=True)
        if state is None or not self.tree.is_open(node):
            return state
        node.put(state)
        value = problem.expected(state.bounds)
        if value + self._function.rest(node) >= node.bound or node.master_point is None:
            return state
        multipliers = problem.mean_weight * self.master.multipliers(node)
        other = yield from self._solved(node, self._function.moved(state, multipliers), True)
        if other is None or problem.expected(other.bounds) > value:
            return other
        return replace(state, bundle=other.bundle)

    def _may_catch_up(self, node: Node) -> bool:
        """For steps whose bound is still below the LPs'."""
        share, found = self._share(node), node.master_solution
        is_needed = share == 1 and found is not None and found.integrality_gap > 0
        return is_needed or self.schedule.allows(self.name, share / 3)

    def _try_if_they_agree(self, state: DualState) -> None:
        """Scenarios that agree on the first stage have solved the node."""
        problem = self.problem
        if (problem.average(abs(problem.deviations(state.points))) <= 1e-7).all():
            try_nearest(self.evaluator, problem.average(state.points), "agreement")

    def _differ_in_integers(self, state: DualState) -> bool:
        """Branching then gains much for little, so steps have to earn their place."""
        problem = self.problem
        apart = problem.average(abs(problem.deviations(state.points)))
        return bool((apart[problem.first_stage.integer] > 1e-6).any())

    def _disagreement(self, node: Node, state: DualState) -> tuple[Vector, Vector]:
        """The scenarios' mean first stage, and how much it matters that they differ from it."""
        problem = self.problem
        centre = problem.average(state.points)
        apart = problem.average(abs(problem.deviations(state.points)))
        if not problem.comm.any((state.bundle.weights.sum(axis=1) < 0.99).any()):
            centre, apart = state.bundle.deviation(problem)
        if problem.units.switches:  # the dual sets those it likes, and knows no cap
            own = problem.average(state.points)
            is_too_many = not problem.first_stage.allows(
                np.where(problem.is_switch, own, node.box.clip(centre))[None]
            )[0]
            is_priced = self.objective.prices > 0
            apart = np.where(problem.is_switch, own * (is_too_many | is_priced), apart)
        whole_range = problem.first_stage.box.width
        scale = np.where(np.isfinite(whole_range), whole_range, 1 + abs(centre))
        return node.box.clip(centre), apart / np.maximum(scale, 1e-9)

    def _with_incumbent(self, state: DualState, box: Box) -> DualState:
        plan, problem = self.incumbent.plan, self.problem
        if plan is None or not box.holds(plan.point):
            return state
        pairs = zip(problem.scenarios, plan.solutions, strict=True)
        values = np.array([scenario.value(solution) for scenario, solution in pairs])
        return replace(state, bundle=state.bundle.plus(problem.paths.local(plan.point), values))

    def _next(
        self, state: DualState, box: Box, value: float, gap: float
    ) -> tuple[Vector, DualState, float]:
        """The next multipliers, and how much the model says that they gain."""
        problem = self.problem
        # A variable without bounds keeps its multipliers, so no subproblem becomes unbounded.
        movable = np.isfinite(box.width) & (box.width > 0)
        scales = np.where(movable, 1 / np.where(movable, box.width, 1.0) ** 2, 0.0)
        spread = (problem.deviations(state.points) ** 2 * problem.paths.local(scales)).sum(axis=1)
        steps = scales * gap / max(problem.expected(spread), 1e-3)
        for attempt in range(3):
            multipliers, bundle = propose(
                problem, state.bundle, state.multipliers, state.step_size * steps, 0.01 * gap
            )
            promise = problem.expected(bundle.priced(multipliers).min(axis=1)) - value
            state = replace(state, bundle=bundle)
            if promise >= 0.3 * gap or attempt == 2:
                break
            state = replace(state, step_size=min(3 * state.step_size, 100.0))
        return multipliers, state, promise
