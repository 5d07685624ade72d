"""The last step of a search: from a plan within the gap, to the vertex beside it."""

import numpy as np

from ... import parameters
from ...problem import Box
from ..evaluation.evaluator import Evaluator
from .master import Master


def move_to_a_vertex(master: Master, evaluator: Evaluator, whole: Box) -> None:
    """In-out separation finds plans inside the region, with 29.98 and 0.004 for 30 and 0.

    These are plain Benders steps with the plan's integers fixed, and its indicators that are 0.
    """
    problem, plan, indicators = (
        evaluator.problem,
        evaluator.incumbent.plan,
        evaluator.objective.indicators,
    )
    integer = problem.first_stage.integer
    if plan is None or integer.all() or not evaluator.lps_suffice:
        return
    box = Box(*np.where(integer, plan.point, (whole.lower, whole.upper)))
    fixed_to_0 = ~indicators.exceeded(evaluator.objective.costs_of(plan.solutions)) & (
        indicators.switches < 0
    )
    for _ in range(
        int(
            np.clip(
                parameters.VERTEX_ENTRIES / max(problem.entries, 1), 1, parameters.VERTEX_MOST_STEPS
            )
        )
    ):
        found = master.ask(
            lambda lp: lp.solve(box, fixed_to_0, 0.0, levels=indicators.plan_thresholds)
        )
        if found.point is None or found.costs is None:
            return
        costs = master.separate(found.point, box, "vertex")
        if (costs <= found.costs + 1e-9 * (1 + abs(found.costs))).all():
            return
