"""The Lagrangian dual of nonanticipativity (28), in one node."""

import math
from dataclasses import replace

import numpy as np

from ....problem import Box, Vector
from ...heuristics.rounding import try_nearest
from ...state.objective import is_known
from ...tree.dual_state import DualState
from ...tree.node import Node
from ...workspace import Workspace
from ..bounder import Bounder
from .bundle import propose
from .subproblems import DualFunction

_MOST_STEPS = 30
_DEARER = 100  # a scenario's MILP than its LP, as a first guess


class Lagrangian(Bounder):
    """Its steps go where the LPs are known to fall short, and elsewhere as time allows."""

    name = "Lagrangian dual"

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._function = DualFunction(workspace)
        self._step_seconds = _DEARER * workspace.schedule.spent("root")
        self._yield = 0.3  # the share of a node's gap that a step has lately closed
        self._success = 1.0  # falls while it does no better than the LPs

    def applies(self, node: Node) -> bool:
        workspace = self._workspace
        if node.master_solution is None:
            return True
        if workspace.evaluator.lps_suffice:
            return False
        if node.depth == 0 and workspace.root.is_uniform:
            return True  # with scenarios that are alike, the first step is the last
        share = self._share(node)
        return workspace.schedule.allows(self.name, share, self._step_seconds * (share <= 0.5))

    def _share(self, node: Node) -> float:
        """Of the time. It is all where nothing else can raise the bound."""
        gap = min(self._run.incumbent.cutoff - node.bound, 1e50)
        has_ranges = self._workspace.has_ranges(node)
        if node.master_solution is None or (has_ranges and node.shortfall > 0.1 * gap):
            return 1.0
        if max(node.shortfall, self._workspace.evaluator.integrality_gap) <= 0.5 * gap:
            return 0.15 * self._success
        return (1.0 if has_ranges else 0.5) * self._success

    def bound(self, node: Node) -> None:
        before = node.bound
        self._ascend(node)
        has_gained = node.bound > before + 0.02 * self._run.incumbent.gap_at(before)
        self._success = 1.0 if has_gained else max(self._success / 3, 0.1)
        if node.dual is None or not self._workspace.is_open(node):
            return
        value = self._problem.expected(node.dual.bounds) + self._function.rest(node)
        leads = value >= before - 1e-9 * abs(before)
        if leads or node.shortfall > 0 or node.master_solution is None:
            centre, apart = self._disagreement(node, node.dual)
            node.disagreement = (centre, apart) if (apart > 1e-6).any() else None

    def _ascend(self, node: Node) -> None:
        """Raise the node's bound for as long as the steps promise to prune it."""
        problem, incumbent, is_open = self._problem, self._run.incumbent, self._workspace.is_open
        state = self._inherited(node, node.dual) if node.dual else self._first(node)
        objective = self._run.objective
        if state is not None and (objective.cap is not None or objective.measures):
            self._function.find_lower_bounds(node, state)
        failures, rest = 0, self._function.rest(node)
        for _ in range(_MOST_STEPS):
            if state is None:
                return
            node.dual, value = state, problem.expected(state.bounds) + rest
            self._workspace.raise_bound(node, value)
            if not is_open(node) or not is_known(value):
                return
            self._use_solutions(node, state)
            state = node.dual = self._with_incumbent(state, node.box)
            lacks_model = problem.comm.any(not state.bundle.filled.any(axis=1).all())
            is_split = self._differ_in_integers(state)
            if not is_open(node) or lacks_model or failures >= 4:
                return
            if value < node.bound and not self._has_time(node):
                return
            if is_split and self._yield < 0.2:
                self._yield += 0.01  # so that it is tried again now and then
                return
            gap = incumbent.value - value if incumbent.value < math.inf else 0.05 * abs(value) + 1
            needed = min(incumbent.cutoff - value, gap)
            multipliers, state, promise = self._next(state, node.box, value - rest, gap)
            node.dual = state
            if promise < 0.3 * needed:
                return
            trial = self._function.at(node, replace(state, multipliers=multipliers))
            gain = needed if trial is None else problem.expected(trial.bounds) + rest - value
            if is_split:
                self._yield += (min(max(gain / needed, 0.0), 1.0) - self._yield) / 2
            failures = failures + 1 if gain < 0.1 * promise else 0
            factor = 2.0 if gain > 0.5 * promise else 1.0 if gain > 0 else 0.5
            if trial is not None:
                best, size = trial if gain > 0 else state, state.step_size * factor
                trial = node.dual = replace(best, bundle=trial.bundle, step_size=size)
            state = trial

    def _has_time(self, node: Node) -> bool:
        """For steps that have yet to catch up with the LPs."""
        self._workspace.schedule.tick()
        share = self._share(node)
        return (share == 1 and node.shortfall > 0) or self._workspace.schedule.allows(
            self.name, share / 3
        )

    def _use_solutions(self, node: Node, state: DualState) -> None:
        """Scenarios that agree have solved the node. Otherwise the heuristics may make a plan."""
        problem = self._problem
        if (problem.average(abs(problem.deviations(state.points))) <= 1e-7).all():
            centre = problem.average(state.points)
            try_nearest(problem, self._workspace.evaluator, centre, "agreement")
        if self._workspace.is_open(node):
            self._workspace.try_plans(node)

    def _differ_in_integers(self, state: DualState) -> bool:
        """Branching then gains much for little, so steps have to earn their place."""
        problem = self._problem
        apart = problem.average(abs(problem.deviations(state.points)))
        return bool((apart[problem.first_stage.integer] > 1e-6).any())

    def _disagreement(self, node: Node, state: DualState) -> tuple[Vector, Vector]:
        """The scenarios' mean first stage, and how much it matters that they differ from it."""
        problem = self._problem
        centre = problem.average(state.points)
        apart = problem.average(abs(problem.deviations(state.points)))
        if not problem.comm.any((state.bundle.weights.sum(axis=1) < 0.99).any()):
            centre, apart = state.bundle.deviation(problem)
        if problem.units.switches:  # the dual sets those it likes, and knows no cap
            own = problem.average(state.points)
            is_too_many = not problem.first_stage.allows(
                np.where(problem.is_switch, own, node.box.clip(centre))[None]
            )[0]
            is_priced = self._run.objective.prices > 0
            apart = np.where(problem.is_switch, own * (is_too_many | is_priced), apart)
        whole_range = problem.first_stage.box.width
        scale = np.where(np.isfinite(whole_range), whole_range, 1 + abs(centre))
        return node.box.clip(centre), apart / np.maximum(scale, 1e-9)

    def _first(self, node: Node) -> DualState | None:
        """Start from zero multipliers, or from those of the Benders cuts if they do better."""
        problem = self._problem
        state = self._function.at(node, DualState.unsolved(np.zeros(problem.paths.slots.shape)))
        if state is None or not self._workspace.is_open(node):
            return state
        value, point = problem.expected(state.bounds), node.master_point
        if value + self._function.rest(node) >= node.bound or point is None:
            return state
        multipliers = problem.mean_weight * self._workspace.master.multipliers(node)
        other = self._function.at(node, replace(state, multipliers=multipliers))
        if other is None or problem.expected(other.bounds) > value:
            return other
        return replace(state, bundle=other.bundle)

    def _inherited(self, node: Node, state: DualState) -> DualState | None:
        """A solution that lies in the child's box is still optimal there."""
        state = replace(state, bundle=state.bundle.within(node.box, self._problem.paths))
        return self._function.at(node, state, fresh=False)

    def _with_incumbent(self, state: DualState, box: Box) -> DualState:
        plan, problem = self._run.incumbent.plan, self._problem
        if plan is None or not box.holds(plan.point):
            return state
        pairs = zip(problem.scenarios, plan.solutions, strict=True)
        values = np.array([scenario.value(solution) for scenario, solution in pairs])
        return replace(state, bundle=state.bundle.plus(problem.paths.local(plan.point), values))

    def _next(
        self, state: DualState, box: Box, value: float, gap: float
    ) -> tuple[Vector, DualState, float]:
        """The next multipliers, and how much the model says that they gain."""
        problem = self._problem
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
