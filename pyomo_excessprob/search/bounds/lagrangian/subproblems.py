"""One evaluation of the dual function: every scenario's MILP, at given multipliers."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....problem import Vector
from ....recourse.cuts import Cuts
from ....recourse.sweep import Sweep, sweep
from ....recourse.tuning import Tuner
from ....solvers import Request
from ...state.objective import NO_BOUND
from ...tree.dual_state import DualState
from ...tree.node import Node, with_set
from ...workspace import Workspace


class DualFunction:
    def __init__(self, workspace: Workspace):
        self._workspace, self._run, self._problem = workspace, workspace.run, workspace.run.problem
        self._subproblems = workspace.evaluator.subproblems
        self._tuner = Tuner()

    def at(self, node: Node, state: DualState, fresh: bool = True) -> DualState | None:
        """Solve the subproblems at the state's multipliers. None if the node is done for.

        Unless `fresh`, the state's bounds and solutions belong to these same multipliers.
        """
        problem, run, box = self._problem, self._run, node.box
        count, paths = len(problem.scenarios), problem.paths
        lower_bounds, points = node.lower_bounds.copy(), state.points.copy()
        solutions, values = list(state.solutions), np.full(count, math.inf)
        least = np.full(count, NO_BOUND)
        bounds = run.objective.terms(lower_bounds) + paths.lowest(box, state.multipliers)
        bounds = np.maximum(bounds, NO_BOUND if fresh else state.bounds)
        order: Iterable[int] = range(count)
        if not fresh:
            inside = paths.inside(box, points)
            order = [i for i in order if not inside[i] or solutions[i] is None]
        best = run.incumbent.value
        slack = max(0.05 * run.incumbent.tolerance_at(best if best < math.inf else 0.0), 1e-9)

        def work(index: int) -> bool:
            scenario, slots = problem.scenarios[index], problem.slots[index]
            with self._tuner.trial() as lean:
                answer = self._subproblems[index].lagrangian(
                    box.part(slots),
                    state.multipliers[index, : len(slots)],
                    lower_bounds[index],
                    Request(lean=lean, abs_gap=slack),
                )
            if answer.bound == math.inf:
                run.faults.blockers[scenario.name] = None
                return False
            bounds[index], least[index] = max(bounds[index], answer.bound), answer.least
            lower_bounds[index], solutions[index] = answer.lower_bound, answer.solution
            if answer.solution is None and not answer.unbounded and not run.limits.is_ending():
                run.faults.failures[index] = box
            if answer.solution is not None:
                points[index, : len(slots)] = answer.solution[scenario.shared]
                values[index] = answer.value
            return True

        share = self.rest(node) / problem.comm.size
        outcome = sweep(
            run, order, work, lambda: np.array([problem.probabilities @ bounds + share, 0])
        )
        if outcome is Sweep.INFEASIBLE:
            node.bound = math.inf
            return None
        self._keep_cuts(node, state.multipliers, least)
        self._raise_lower_bounds(node, lower_bounds)
        self._workspace.raise_bound(node, problem.expected(bounds) + self.rest(node))
        if outcome is Sweep.LOST or node.bound == math.inf:
            return None
        bundle = state.bundle.plus(points, values)
        return replace(state, bounds=bounds, points=points, solutions=solutions, bundle=bundle)

    def rest(self, node: Node) -> float:
        """Under what is no sum over the scenarios: the measures, and the switches' prices."""
        objective = self._run.objective
        return objective.measured(node.lower_bounds) + objective.price_of(
            np.maximum(node.box.lower, 0.0)
        )

    def _keep_cuts(self, node: Node, multipliers: Vector, least: Vector) -> None:
        """Lagrangian cuts. Those of the root hold everywhere, and so they last."""
        weight = self._problem.mean_weight
        if node.depth == 0 and weight > 0 and len(known := np.flatnonzero(least > -1e50)):
            cuts = Cuts(known, -multipliers[known] / weight, least[known] / weight)
            self._workspace.evaluator.relaxations.pool.add(cuts)

    def _raise_lower_bounds(self, node: Node, lower_bounds: Vector) -> None:
        """A scenario that exceeds everywhere in the box is paid for."""
        objective = self._run.objective
        node.lower_bounds = np.maximum(node.lower_bounds, lower_bounds)
        everyone = np.concatenate(self._problem.comm.gather(node.lower_bounds))
        doomed = objective.indicators.doomed(everyone)
        node.fixed_to_1 = with_set(node.fixed_to_1, doomed)
        node.probing_bounds = {
            k: probed for k, probed in node.probing_bounds.items() if not doomed[k]
        }
        bound = math.inf if (doomed & node.fixed_to_0).any() else objective.bound(node.lower_bounds)
        self._workspace.raise_bound(node, bound)

    def find_lower_bounds(self, node: Node, state: DualState) -> None:
        """The dual prices neither a cap nor a measure, which both see the scenarios' lowest costs.

        For a cap, only the scenarios that exceed are asked whether they have to.
        """
        problem, run, lower_bounds = self._problem, self._run, node.lower_bounds.copy()
        doubtful = [
            index
            for index, (s, x) in enumerate(zip(problem.scenarios, state.solutions, strict=True))
            if s.measures
            or (
                lower_bounds[index] <= s.risks[0].bound_threshold
                and (x is None or s.excesses(x)[0])
            )
        ]

        def work(index: int) -> bool:
            box, request = node.box.part(problem.slots[index]), Request(lean=True)
            least = self._subproblems[index].cheapest(box, np.zeros(len(box.lower)), request)
            lower_bounds[index] = max(lower_bounds[index], min(least, -NO_BOUND))
            return True

        sweep(run, doubtful, work, lambda: run.objective.partial(lower_bounds))
        self._raise_lower_bounds(node, lower_bounds)
