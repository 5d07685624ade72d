"""The whole problem as one node, with what the scenarios' LPs say when each is solved alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...extensive import ExtensiveForm, with_indicators
from ...problem import Box, Scenario, Vector
from ...recourse.relaxations import Relaxations
from ...result import Status, Stop
from ...solvers import Highs, Outcome, Solution
from ..state.run import Run
from .node import Node


@dataclass(frozen=True, eq=False)
class Root:
    box: Box
    lower_bounds: Vector  # under the cost of each of this rank's scenarios
    points: Vector  # where they are reached, as a local array
    least_objective: float = -math.inf  # only if some floor is missing
    is_uniform: bool = False  # the floors are all the same, and so may the scenarios be

    def node(self, run: Run) -> Node:
        objective = run.objective
        bound = max(
            objective.bound(self.lower_bounds), float(objective.weighted(self.least_objective))
        )
        everyone = np.concatenate(run.problem.comm.gather(self.lower_bounds))
        doomed = objective.indicators.doomed(everyone, lenient=True)
        return Node(self.box, bound, self.lower_bounds, np.zeros_like(doomed), doomed)


def find_root(run: Run, relaxations: Relaxations, feasibility: Callable[[], Status]) -> Root | None:
    """None if nothing is feasible. `feasibility` searches the problem without its objective."""
    problem = run.problem
    box = problem.first_stage.tighten(problem.first_stage.box)
    alone = None if box is None else relaxations.wait_and_see(box)
    if box is None or alone is None:
        return None
    lower_bounds, points, is_unbounded = alone
    if not is_unbounded:
        distinct = set(problem.comm.concatenate([*set(lower_bounds.tolist())][:2]))
        return Root(box, lower_bounds, points, is_uniform=len(distinct) == 1)
    objective = run.objective
    if problem.mean_weight == 0 and not objective.measures:
        return Root(box, lower_bounds, points)
    if objective.indicators.moving:
        raise InputError(
            "A scenario's cost has no lower bound when it is solved alone, and the value at risk "
            "needs one. Give bounds to the variables."
        )
    # A scenario that is unbounded alone may be held by the others: their joint LP tells.
    found = problem.comm.on_root([s.without_names() for s in problem.scenarios], _joint_lp)
    if found.outcome is Outcome.STOPPED:
        run.limits.check()
    if found.outcome is not Outcome.UNBOUNDED:
        is_infeasible = found.outcome is Outcome.INFEASIBLE
        least = found.bound / objective.weight if objective.measures else found.bound
        return None if is_infeasible else Root(box, lower_bounds, points, least)
    if (objective.cap is not None and objective.cap < 1) or problem.scenarios[0].switches:
        raise InputError(
            "Without the cap the objective has no bound, and the search needs one. "
            "Give bounds to the variables."
        )
    # Then the MILP is unbounded too, if it is feasible at all.
    if (status := feasibility()) is Status.INFEASIBLE:
        return None
    raise Stop(Status.UNBOUNDED if status is Status.OPTIMAL else status)


def _joint_lp(scenarios: list[Scenario]) -> Solution:
    if scenarios[0].measures:
        terms = [with_indicators(replace(s, risks=()), []).relaxed() for s in scenarios]
        form = ExtensiveForm(scenarios, terms)
        form.tie()
    else:
        form = ExtensiveForm(scenarios, [scenario.program.relaxed() for scenario in scenarios])
    return replace(Highs().load(form.program).solve(), values=None)
