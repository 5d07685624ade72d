"""The Lagrangian dual of nonanticipativity (28), in one node."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..problem import Box, Vector
from .bundle import Bundle, propose
from .evaluation import Evaluator
from .node import Node
from .progress import NO_FLOOR, Progress, Sweep, is_known
from .tuning import Tuner

_MOST_STEPS = 30


@dataclass(frozen=True)
class DualState:
    """Multipliers (the paper's lambda) whose mean is zero, and what each scenario does at them."""

    multipliers: Vector
    bounds: Vector  # the solver's own, under each subproblem's minimum
    points: Vector
    solutions: list[Vector | None]
    bundle: Bundle
    boldness: float = 1.0  # scales the steps


class Dual:
    def __init__(self, progress: Progress, evaluator: Evaluator, report: Callable[[], None]):
        self._report = report
        self._progress, self._problem = progress, progress.problem
        self._evaluator = evaluator
        self._tuner = Tuner()
        self._yield = 0.3  # the share of a node's gap that a step has lately closed

    def ascend(self, node: Node, slopes: Vector, on_step: Callable[[DualState], None]) -> None:
        """Raise the node's bound for as long as the steps promise to prune it.

        `slopes` are those of the scenarios' cuts at the node's lowest point.
        """
        problem, progress = self._problem, self._progress
        state = self._inherited(node) if node.dual else self._first(node, slopes)
        if state is not None and progress.cap is not None:
            self._test_the_cap(node, state)
        failures = 0
        for _ in range(_MOST_STEPS):
            if state is None:
                return
            node.dual, value = state, problem.expected(state.bounds)
            if node.bound >= progress.cutoff or not is_known(value):
                return
            on_step(state)
            state = node.dual = self._with_incumbent(state, node.box)
            lacks_model = problem.comm.any(not state.bundle.filled.any(axis=1).all())
            is_split = self._differ_in_integers(state)
            if node.bound >= progress.cutoff or lacks_model or failures >= 4:
                return
            if is_split and self._yield < 0.2:
                self._yield += 0.01  # so that it is tried again now and then
                return
            gap = progress.best - value if progress.best < math.inf else 0.05 * abs(value) + 1
            needed = min(progress.cutoff - value, gap)
            multipliers, state, promise = self._next(state, node.box, value, gap)
            node.dual = state
            if promise < 0.3 * needed:
                return
            trial = self._solve(node, replace(state, multipliers=multipliers), fresh=True)
            gain = needed if trial is None else problem.expected(trial.bounds) - value
            if is_split:
                self._yield += (min(max(gain / needed, 0.0), 1.0) - self._yield) / 2
            failures = failures + 1 if gain < 0.1 * promise else 0
            factor = 2.0 if gain > 0.5 * promise else 1.0 if gain > 0 else 0.5
            if trial is not None:
                best = trial if gain > 0 else state
                trial = node.dual = replace(
                    best, bundle=trial.bundle, boldness=state.boldness * factor
                )
            state = trial

    def _test_the_cap(self, node: Node, state: DualState) -> None:
        """The dual does not price the cap. So ask each scenario that exceeds whether it has to."""
        problem, progress = self._problem, self._progress
        floors, objective = node.floors.copy(), self._evaluator.relaxations.objective
        doubtful = [
            index
            for index, (s, x) in enumerate(zip(problem.scenarios, state.solutions, strict=True))
            if floors[index] <= s.risks[0].ceiling and (x is None or s.excesses(x)[0])
        ]

        def work(index: int) -> bool:
            box, subproblem = (
                node.box.part(problem.slots[index]),
                self._evaluator.subproblems[index],
            )
            least = subproblem.cheapest(box, np.zeros(len(box.lower)), progress.request(lean=True))
            floors[index] = max(floors[index], min(least, -NO_FLOOR))
            return True

        progress.sweep(doubtful, work, lambda: progress.standing(objective, floors))
        node.floors = floors
        node.bound = max(node.bound, progress.judge(progress.standing(objective, floors)))

    def _differ_in_integers(self, state: DualState) -> bool:
        """Branching then gains much for little, so steps have to earn their place."""
        problem = self._problem
        apart = problem.average(abs(state.points - problem.average(state.points)))
        return bool((apart[problem.first_stage.integer] > 1e-6).any())

    def disagreement(self, node: Node) -> tuple[Vector, Vector]:
        """The scenarios' mean first stage, and how much it matters that they differ from it."""
        assert node.dual is not None
        problem, state = self._problem, node.dual
        centre = problem.average(state.points)
        apart = problem.average(abs(state.points - centre))
        if not problem.comm.any((state.bundle.weights.sum(axis=1) < 0.99).any()):
            centre, apart = state.bundle.deviation(problem)
        whole_range = problem.first_stage.box.width
        scale = np.where(np.isfinite(whole_range), whole_range, 1 + abs(centre))
        return node.box.clip(centre), apart / np.maximum(scale, 1e-9)

    def _first(self, node: Node, slopes: Vector) -> DualState | None:
        """Start from zero multipliers, or from those of the LP cuts if they do better."""
        problem = self._problem
        count, size = slopes.shape
        zeros = np.zeros((count, size))
        blank = DualState(
            zeros, zeros[:, :0].sum(axis=1), zeros, [None] * count, Bundle.empty(count, size)
        )
        state = self._solve(node, blank, fresh=True)
        if state is None or node.bound >= self._progress.cutoff:
            return state
        value = problem.expected(state.bounds)
        if value >= node.bound:
            return state
        multipliers = (problem.average(slopes) - slopes) * problem.has
        other = self._solve(node, replace(state, multipliers=multipliers), fresh=True)
        if other is None or problem.expected(other.bounds) > value:
            return other
        return replace(state, bundle=other.bundle)

    def _inherited(self, node: Node) -> DualState | None:
        """A solution that lies in the child's box is still optimal there."""
        assert node.dual is not None
        state = replace(node.dual, bundle=node.dual.bundle.within(node.box, self._problem.has))
        return self._solve(node, state, fresh=False)

    def _with_incumbent(self, state: DualState, box: Box) -> DualState:
        plan = self._progress.incumbent
        if plan is None or not box.holds(plan.point):
            return state
        pairs = zip(self._problem.scenarios, plan.solutions, strict=True)
        values = np.array([scenario.value(solution) for scenario, solution in pairs])
        return replace(state, bundle=state.bundle.plus(plan.point * self._problem.has, values))

    def _next(
        self, state: DualState, box: Box, value: float, gap: float
    ) -> tuple[Vector, DualState, float]:
        """The next multipliers, and how much the model says that they gain."""
        problem = self._problem
        # A variable without bounds keeps its multipliers, so no subproblem becomes unbounded.
        movable = np.isfinite(box.width) & (box.width > 0)
        scales = np.where(movable, 1 / np.where(movable, box.width, 1.0) ** 2, 0.0)
        apart = (state.points - problem.average(state.points)) * problem.has
        steps = scales * gap / max(problem.expected(apart**2 @ scales), 1e-3)
        for attempt in range(3):
            multipliers, bundle = propose(
                problem, state.bundle, state.multipliers, state.boldness * steps, 0.01 * gap
            )
            promise = problem.expected(bundle.priced(multipliers).min(axis=1)) - value
            state = replace(state, bundle=bundle)
            if promise >= 0.3 * gap or attempt == 2:
                break
            state = replace(state, boldness=min(3 * state.boldness, 100.0))
        return multipliers, state, promise

    def _solve(self, node: Node, state: DualState, fresh: bool) -> DualState | None:
        """Solve the subproblems at the state's multipliers. None if the node is done for.

        Unless `fresh`, the state's bounds and solutions belong to these same multipliers.
        """
        problem, progress, box = self._problem, self._progress, node.box
        count = len(problem.scenarios)
        floors, points = node.floors.copy(), state.points.copy()
        solutions, values = list(state.solutions), np.full(count, math.inf)
        bounds = self._evaluator.relaxations.objective(floors) + box.lowest(state.multipliers)
        bounds = np.maximum(bounds, NO_FLOOR if fresh else state.bounds)
        order: Iterable[int] = range(count)
        if not fresh:
            inside = box.holds(np.where(problem.has, points, box.clip(np.zeros(points.shape[1]))))
            order = [i for i in order if not inside[i] or solutions[i] is None]
        slack = 0.05 * progress.tolerance_at(progress.best if progress.best < math.inf else 0.0)

        def work(index: int) -> bool:
            scenario, slots = problem.scenarios[index], problem.slots[index]
            with self._tuner.trial() as lean:
                answer = self._evaluator.subproblems[index].lagrangian(
                    box.part(slots),
                    state.multipliers[index, slots],
                    floors[index],
                    progress.request(lean=lean, abs_gap=max(slack, 1e-9)),
                )
            if answer.bound == math.inf:
                progress.blockers[scenario.name] = None
                return False
            bounds[index] = max(bounds[index], answer.bound)
            floors[index], solutions[index] = answer.floor, answer.solution
            if answer.solution is None and not answer.unbounded and not progress.is_ending():
                progress.failures[index] = box
            if answer.solution is not None:
                points[index, slots] = answer.solution[scenario.shared]
                values[index] = answer.value
            return True

        outcome = progress.sweep(order, work, lambda: np.array([problem.probabilities @ bounds, 0]))
        if outcome is Sweep.INFEASIBLE:
            node.bound = math.inf
            return None
        node.floors = np.maximum(node.floors, floors)
        by_floors = progress.judge(
            progress.standing(self._evaluator.relaxations.objective, node.floors)
        )
        node.bound = max(node.bound, problem.expected(bounds), by_floors)
        self._report()
        if outcome is Sweep.LOST or node.bound == math.inf:
            return None
        bundle = state.bundle.plus(points, values)
        return replace(state, bounds=bounds, points=points, solutions=solutions, bundle=bundle)
