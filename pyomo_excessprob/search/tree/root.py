"""The whole problem as one node, with what the scenarios' LPs say when each is solved alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...extensive import ExtensiveForm, with_indicators
from ...problem import Box, Problem, Scenario, Vector
from ...recourse import RecourseOracle
from ...solvers import Highs, Outcome, Solution
from ..limits import Limits
from ..node import Node
from ..state.objective import Objective


@dataclass(frozen=True, eq=False)
class Root:
    box: Box
    lower_bounds: Vector  # under the cost of each of this rank's scenarios
    points: Vector  # where they are reached, as a local array
    node: Node  # a template: the search works on a copy
    least_objective: float  # of the master; only if some scenario has no lower bound
    is_uniform: bool  # the lower bounds are all the same, and so may the scenarios be


class UnboundedRelaxation(Exception):
    """The LP relaxation of the whole problem has no minimum."""


def find_root(
    problem: Problem, objective: Objective, limits: Limits, oracle: RecourseOracle
) -> Root | None:
    """None if nothing is feasible."""
    box = problem.first_stage.tighten(problem.first_stage.box)
    alone = None if box is None else oracle.wait_and_see(box)
    if box is None or alone is None:
        return None
    lower_bounds, points, is_unbounded = alone
    least = _least_objective(problem, objective, limits) if is_unbounded else -math.inf
    if least == math.inf:
        return None
    everyone = np.concatenate(problem.comm.gather(lower_bounds))
    forced = objective.indicators.forced_to_1(everyone, lenient=True)
    bound = max(objective.bound(lower_bounds), float(objective.weighted(least)))
    node = Node(box, bound, lower_bounds, np.zeros_like(forced), forced)
    is_uniform = not is_unbounded and bool((everyone == everyone[0]).all())
    return Root(box, lower_bounds, points, node, least, is_uniform)


def _least_objective(problem: Problem, objective: Objective, limits: Limits) -> float:
    """For a problem in which some scenario is unbounded alone."""
    if problem.mean_weight == 0 and not objective.measures:
        return -math.inf
    if objective.indicators.moving:
        raise InputError(
            "A scenario's cost has no lower bound when it is solved alone, and the value at risk "
            "needs one. Give bounds to the variables."
        )
    # A scenario that is unbounded alone may be held by the others: their joint LP tells.
    found = problem.comm.on_root([s.without_names() for s in problem.scenarios], _joint_lp)
    if found.outcome is Outcome.STOPPED:
        limits.check()
    if found.outcome is not Outcome.UNBOUNDED:
        return found.bound / objective.weight if objective.measures else found.bound
    if (objective.cap is not None and objective.cap < 1) or problem.scenarios[0].switches:
        raise InputError(
            "Without the cap the objective has no bound, and the search needs one. "
            "Give bounds to the variables."
        )
    raise UnboundedRelaxation


def _joint_lp(scenarios: list[Scenario]) -> Solution:
    if scenarios[0].measures:
        terms = [with_indicators(replace(s, risks=()), []).relaxed() for s in scenarios]
        form = ExtensiveForm(scenarios, terms)
        form.tie()
    else:
        form = ExtensiveForm(scenarios, [scenario.program.relaxed() for scenario in scenarios])
    return replace(Highs().load(form.program).solve(), values=None)
