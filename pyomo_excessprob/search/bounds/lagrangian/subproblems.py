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
from ...state.objective import NO_FLOOR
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
        floors, points = node.floors.copy(), state.points.copy()
        solutions, values = list(state.solutions), np.full(count, math.inf)
        least = np.full(count, NO_FLOOR)
        bounds = run.objective.terms(floors) + paths.lowest(box, state.multipliers)
        bounds = np.maximum(bounds, NO_FLOOR if fresh else state.bounds)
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
                    floors[index],
                    Request(lean=lean, abs_gap=slack),
                )
            if answer.bound == math.inf:
                run.faults.blockers[scenario.name] = None
                return False
            bounds[index], least[index] = max(bounds[index], answer.bound), answer.least
            floors[index], solutions[index] = answer.floor, answer.solution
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
        self._raise_floors(node, floors)
        self._workspace.raise_bound(node, problem.expected(bounds) + self.rest(node))
        if outcome is Sweep.LOST or node.bound == math.inf:
            return None
        bundle = state.bundle.plus(points, values)
        return replace(state, bounds=bounds, points=points, solutions=solutions, bundle=bundle)

    def rest(self, node: Node) -> float:
        """Under what is no sum over the scenarios: the measures, and the switches' prices."""
        objective = self._run.objective
        return objective.measured(node.floors) + objective.price_of(np.maximum(node.box.lower, 0.0))

    def _keep_cuts(self, node: Node, multipliers: Vector, least: Vector) -> None:
        """Lagrangian cuts. Those of the root hold everywhere, and so they last."""
        weight = self._problem.mean_weight
        if node.depth == 0 and weight > 0 and len(known := np.flatnonzero(least > -1e50)):
            cuts = Cuts(known, -multipliers[known] / weight, least[known] / weight)
            self._workspace.evaluator.relaxations.pool.add(cuts)

    def _raise_floors(self, node: Node, floors: Vector) -> None:
        """A scenario that exceeds everywhere in the box is paid for."""
        objective = self._run.objective
        node.floors = np.maximum(node.floors, floors)
        everyone = np.concatenate(self._problem.comm.gather(node.floors))
        doomed = objective.indicators.doomed(everyone)
        node.paid = with_set(node.paid, doomed)
        node.lifts = {k: lift for k, lift in node.lifts.items() if not doomed[k]}
        bound = math.inf if (doomed & node.kept).any() else objective.bound(node.floors)
        self._workspace.raise_bound(node, bound)

    def find_floors(self, node: Node, state: DualState) -> None:
        """The dual prices neither a cap nor a measure, which both see the scenarios' lowest costs.

        For a cap, only the scenarios that exceed are asked whether they have to.
        """
        problem, run, floors = self._problem, self._run, node.floors.copy()
        doubtful = [
            index
            for index, (s, x) in enumerate(zip(problem.scenarios, state.solutions, strict=True))
            if s.measures
            or (floors[index] <= s.risks[0].ceiling and (x is None or s.excesses(x)[0]))
        ]

        def work(index: int) -> bool:
            box, request = node.box.part(problem.slots[index]), Request(lean=True)
            least = self._subproblems[index].cheapest(box, np.zeros(len(box.lower)), request)
            floors[index] = max(floors[index], min(least, -NO_FLOOR))
            return True

        sweep(run, doubtful, work, lambda: run.objective.partial(floors))
        self._raise_floors(node, floors)
