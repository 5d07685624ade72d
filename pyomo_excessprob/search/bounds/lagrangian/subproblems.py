"""One evaluation of the dual function: every scenario's MILP, at given multipliers."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from .... import parameters
from ....problem import Mask, Vector
from ....recourse import Cutoff, Cuts, Sweep, sweep
from ....recourse.tuning import Tuner
from ....solvers import Request, governor, within
from ....tolerances import MILP_NOISE, NO_BOUND, UNKNOWN
from ...evaluation.evaluator import Evaluator
from ...node import Node, with_set
from ...schedule import Schedule
from ...state.run import Faults
from ...tree.dual_state import DualState
from ...tree.open_nodes import Tree
from ...tree.root import Root
from ...tree.states import ProbingBounds


class DualFunction:
    def __init__(
        self, evaluator: Evaluator, schedule: Schedule, tree: Tree, root: Root, faults: Faults
    ):
        self._evaluator, self._schedule, self._tree = evaluator, schedule, tree
        self._root, self._faults = root, faults
        self._problem, self._objective = evaluator.problem, evaluator.objective
        self._tuner = Tuner()

    def moved(self, state: DualState, multipliers: Vector) -> DualState:
        """The state at other multipliers, where every subproblem is yet to be solved."""
        unknown = np.full(len(state.bounds), NO_BOUND)
        return replace(state, multipliers=multipliers, bounds=unknown, solved=unknown > 0)

    def in_the_box(self, node: Node, state: DualState) -> DualState:
        """A parent's solution that lies in the child's box is still optimal there."""
        paths = self._problem.paths
        has_solution = np.array([solution is not None for solution in state.solutions])
        solved = state.solved & has_solution & paths.inside(node.box, state.points)
        return replace(state, bundle=state.bundle.within(node.box, paths), solved=solved)

    def solve(self, node: Node, state: DualState) -> tuple[DualState, Sweep]:
        """Solve the subproblems that the state lacks, as far as the turn allows."""
        problem, incumbent, box = self._problem, self._evaluator.incumbent, node.box
        count, lower_bounds = len(problem.scenarios), node.lower_bounds.copy()
        points, solutions, solved = state.points.copy(), list(state.solutions), state.solved.copy()
        values, least = np.full(count, math.inf), np.full(count, NO_BOUND)
        bounds = self._objective.terms(lower_bounds) + problem.paths.lowest(box, state.multipliers)
        bounds = np.maximum(bounds, state.bounds)
        best = incumbent.value if incumbent.value < math.inf else 0.0
        slack = max(0.05 * incumbent.tolerance_at(best), 1e-9)
        # Where the LPs cannot take its place, a subproblem has to be solved to its end.
        most = parameters.DUAL_TURNS_A_SOLVE * self._schedule.budget
        most = most if node.master_solution and box.width.any() else math.inf

        def solve(index: int) -> bool:
            scenario, slots = problem.scenarios[index], problem.slots[index]
            with self._tuner.trial() as lean, within(most):
                answer = self._evaluator.milps.subproblem(index).lagrangian(
                    box.part(slots),
                    state.multipliers[index, : len(slots)],
                    lower_bounds[index],
                    Request(lean=lean, abs_gap=slack),
                )
                is_cut_short = governor().work_left() <= 0
            if answer.bound == math.inf:
                self._faults.blockers[scenario.name] = None
                return False
            bounds[index], least[index] = max(bounds[index], answer.bound), answer.least
            lower_bounds[index], solutions[index] = answer.lower_bound, answer.solution
            solved[index] = True
            if answer.solution is not None:
                points[index, : len(slots)] = answer.solution[scenario.shared]
                values[index] = answer.value
            elif not (answer.unbounded or is_cut_short or governor().is_ending()):
                self._faults.failures[index] = box
            return True

        if in_bulk := self._evaluator.at_once.least(box, problem.mean_weight, state.multipliers):
            rows, totals = in_bulk
            done, own_values, own_lower_bounds = self._within_thresholds(node, state, rows, totals)
            bounds[done], least[done] = np.maximum(bounds, totals)[done], totals[done] - MILP_NOISE
            lower_bounds[done] = np.maximum(lower_bounds, own_lower_bounds)[done]
            values[done], solved[done] = own_values[done], True
            points[done] = rows[done][:, problem.scenarios[0].shared]
            for index in np.flatnonzero(done).tolist():
                solutions[index] = rows[index]
        share = self.rest(node) / problem.comm.size
        cutoff = Cutoff(
            lambda: np.array([problem.probabilities @ bounds + share]),
            lambda sums: bool(sums[0] >= incumbent.cutoff),
        )
        outcome = sweep(problem.comm, np.flatnonzero(~solved).tolist(), solve, cutoff, True)
        if outcome is Sweep.INFEASIBLE:
            node.bound = math.inf
            return state, outcome
        self._keep_cuts(node, state.multipliers, least)
        self._raise_lower_bounds(node, lower_bounds)
        self._tree.raise_bound(node, problem.expected(bounds) + self.rest(node))
        bundle = state.bundle.plus(points, values)
        found = DualState(state.multipliers, bounds, points, solutions, solved, bundle)
        return replace(found, step_size=state.step_size), outcome

    def _within_thresholds(
        self, node: Node, state: DualState, rows: Vector, totals: Vector
    ) -> tuple[Mask, Vector, Vector]:
        """Which of the cheapest solutions pay no weight, and so solve their subproblems.

        Also their values, and bounds under the scenarios' costs.
        """
        scenarios, scale = self._problem.scenarios, self._problem.mean_weight
        solutions, done = scenarios.split(rows.ravel()), np.isfinite(totals)
        for term in scenarios.risks:
            done &= ~((term.weight > 0) & term.exceeded_by(solutions))
        rest = totals - MILP_NOISE - node.box.highest(state.multipliers)
        lower_bounds = rest / scale if scale > 0 else np.full(len(rest), NO_BOUND)
        return done, scale * scenarios.costs(solutions), lower_bounds

    def rest(self, node: Node) -> float:
        """A bound on what is no sum over the scenarios: the measures, and the switches' prices."""
        prices = self._objective.price_of(np.maximum(node.box.lower, 0.0))
        return self._objective.measured(node.lower_bounds) + prices

    def _keep_cuts(self, node: Node, multipliers: Vector, least: Vector) -> None:
        """Lagrangian cuts. Those from the whole box hold everywhere, and so they last."""
        weight, is_whole = self._problem.mean_weight, node.box.covers(self._root.box)
        if is_whole and weight > 0 and len(known := np.flatnonzero(least > -UNKNOWN)):
            cuts = Cuts(known, -multipliers[known] / weight, least[known] / weight)
            self._evaluator.oracle.pool.add(cuts)

    def _raise_lower_bounds(self, node: Node, lower_bounds: Vector) -> None:
        """A scenario that exceeds everywhere in the box has its indicator fixed to 1."""
        objective, probed = self._objective, ProbingBounds.of(node)
        node.lower_bounds = np.maximum(node.lower_bounds, lower_bounds)
        everyone = np.concatenate(self._problem.comm.gather(node.lower_bounds))
        forced = objective.indicators.forced_to_1(everyone)
        node.fixed_to_1 = with_set(node.fixed_to_1, forced)
        node.put(replace(probed, bounds={k: b for k, b in probed.bounds.items() if not forced[k]}))
        is_empty = (forced & node.fixed_to_0).any()
        self._tree.raise_bound(node, math.inf if is_empty else objective.bound(node.lower_bounds))

    def in_need_of_a_lower_bound(self, node: Node, state: DualState) -> deque[int]:
        """The dual prices neither a cap nor a measure, which both see the scenarios' lowest costs.

        For a cap, only the scenarios that exceed are asked whether they have to.
        """
        triples = zip(self._problem.scenarios, state.solutions, node.lower_bounds, strict=True)
        return deque(
            index
            for index, (s, x, known) in enumerate(triples)
            if s.measures
            or (
                self._objective.cap is not None
                and known <= s.risks[0].bound_threshold
                and (x is None or s.excesses(x)[0])
            )
        )

    def find_lower_bounds(self, node: Node, waiting: deque[int]) -> Sweep:
        problem, lower_bounds = self._problem, node.lower_bounds.copy()

        if found := self._evaluator.at_once.least(
            node.box, 1.0, np.zeros(problem.paths.slots.shape)
        ):
            lower_bounds = np.maximum(lower_bounds, np.minimum(found[1], -NO_BOUND))
            waiting.clear()

        def solve(index: int) -> bool:
            box, request = node.box.part(problem.slots[waiting.popleft()]), Request(lean=True)
            nothing = np.zeros(len(box.lower))
            least = self._evaluator.milps.subproblem(index).cheapest(box, nothing, request)
            lower_bounds[index] = max(lower_bounds[index], min(least, -NO_BOUND))
            return True

        cutoff = self._evaluator.cutoff(lambda: self._objective.partial(lower_bounds))
        outcome = sweep(problem.comm, list(waiting), solve, cutoff, may_pause=True)
        self._raise_lower_bounds(node, lower_bounds)
        return outcome
