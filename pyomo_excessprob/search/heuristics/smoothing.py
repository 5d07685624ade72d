"""A plan under a cap, from a smooth stand-in for it.

The cap asks that a quantile of the excess be at most zero. That quantile has a local optimum for
every choice of the scenarios that exceed. A mean of the quantiles around it has few, so a local
method gets far on it, and its plans are less fitted to the sample.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...problem import Problem, Vector
from ...solvers import work
from ...tolerances import UNKNOWN
from ..master import Master, MasterLP
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.objective import Objective
from ..tree.root import Root

_ROUNDS, _STEPS = 6, 60  # of new cuts, and of the local method between them
_MOST_VARIABLES, _FEWEST_SCENARIOS = 200, 100


@dataclass(eq=False)
class Smoothing(Heuristic):
    problem: Problem
    objective: Objective
    schedule: Schedule
    root: Root
    master: Master
    name, share = "smoothing", 0.25

    def __post_init__(self) -> None:
        self._point: Vector | None = None
        self._rounds, self._margin = 0, 0.0
        self._is_flat = not self.problem.comm.any(not self.problem.paths.is_flat)

    def applies(self, node: Node) -> bool:
        first_stage, cap = self.problem.first_stage, self.objective.cap
        if cap is None or not 0 < cap < 0.5 or self._rounds == _ROUNDS or node.master_point is None:
            return False
        is_smooth = self._is_flat and not first_stage.integer.any()
        is_smooth &= first_stage.size <= _MOST_VARIABLES and self.problem.count >= _FEWEST_SCENARIOS
        return is_smooth and bool(self.master.violated(node).any())

    def search(self, node: Node) -> None:
        """Each round's margin makes up for what the stand-in differed from the quantile."""
        assert node.master_point is not None
        while self._rounds < _ROUNDS:
            self._rounds += 1
            start = node.master_point if self._point is None else self._point
            self._point = self.master.ask(partial(self._descend, start=start))
            costs = self.master.separate(self._point, self.root.box, self.name)
            if not (abs(costs) < UNKNOWN).all():
                self._rounds = _ROUNDS
                return
            excess, weights, exact = self._tail(costs)
            self._margin = exact - weights @ excess + 1e-3 * excess.std()
            if not self.schedule.has_budget():
                return

    def _tail(self, costs: Vector) -> tuple[Vector, Vector, float]:
        """Each indicator's excess, its weight in the stand-in, and the quantile itself."""
        indicators, cap = self.objective.indicators, self.objective.most_chance
        excess, chances = indicators.excess(costs, for_a_plan=True), indicators.chances[:, 0]
        order = np.argsort(-excess, kind="stable")
        above, weights = chances[order].cumsum(), np.zeros(len(order))
        weights[order] = np.diff(np.clip(above / cap - 0.25, 0.0, 1.5), prepend=0.0) / 1.5
        held = order[(above > cap) & (chances[order] > 0)]
        return excess, weights, float(excess[held[0]]) if len(held) else 0.0

    def _descend(self, lp: MasterLP, start: Vector) -> Vector:
        """On the cuts. It looks for the safest point first, unless it has a safe one."""
        box, scenarios = self.root.box, self.objective.indicators.scenarios
        unit = np.where((box.width > 0) & (box.width < np.inf), box.width, 1 + abs(start))
        spread = float(lp.optimality.at(start).costs.std()) or 1.0

        @lru_cache(1)
        def figures(key: bytes) -> tuple[Vector, Vector]:
            """The mean cost and the stand-in, and their gradients, all scaled to about 1."""
            cuts, costs = lp.optimality.best_at(unit * np.frombuffer(key))
            work.spend_on_arrays(200 * len(costs) + 5 * cuts.slopes.size + len(unit) ** 3, 100)
            excess, weights, _ = self._tail(costs)
            both = np.array([lp.probabilities, np.bincount(scenarios, weights, len(costs))])
            values = np.array([lp.probabilities @ costs, weights @ excess + self._margin])
            return values / spread, both @ cuts.slopes * unit / spread

        def function(k: int, sign: float = 1.0) -> dict[str, Any]:
            return {
                "fun": lambda z: sign * figures(z.tobytes())[0][k],
                "jac": lambda z: sign * figures(z.tobytes())[1][k],
            }

        point = start / unit
        if function(1)["fun"](point) > 0.1:
            point = self._minimise(function(1), point, unit, [])
        cheap = self._minimise(function(0), point, unit, [function(1, -1.0) | {"type": "ineq"}])
        is_safe = function(1)["fun"](cheap) <= 1e-3
        return box.clip(unit * (cheap if is_safe else self._minimise(function(1), point, unit, [])))

    def _minimise(self, goal: dict[str, Any], start: Vector, unit: Vector, more: list[Any]) -> Any:
        from scipy.optimize import Bounds, LinearConstraint, minimize

        box, program = self.root.box, self.problem.first_stage.program
        if program.height:
            rows = program.matrix.toarray() * unit, program.row_lower, program.row_upper
            more = [*more, LinearConstraint(*rows)]
        bounds, options = Bounds(box.lower / unit, box.upper / unit), {"maxiter": _STEPS}
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                x0=start, method="SLSQP", bounds=bounds, constraints=more, options=options, **goal
            )
        return found.x if np.isfinite(found.x).all() else start
