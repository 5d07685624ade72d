"""What the search has learnt, in the form that the extensive form takes."""

import math
from dataclasses import replace

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Vector
from ...tolerances import INFINITE
from ..evaluation.evaluator import Evaluator
from ..master import Master, MasterLP
from ..tree.open_nodes import Tree
from ..tree.root import Root
from .restricted_form import Part


def restricted_parts(
    tree: Tree, root: Root, master: Master, evaluator: Evaluator
) -> tuple[list[Part], float]:
    """This rank's scenarios, with all that the open nodes have in common, and the expected cost
    from which they are pruned.
    """
    nodes = list(tree)
    problem, indicators = evaluator.problem, evaluator.objective.indicators
    boxes = [node.box.first(problem.first_stage.size) for node in nodes]
    box = Box(np.min([b.lower for b in boxes], axis=0), np.max([b.upper for b in boxes], axis=0))
    fixed_to_0 = np.all([node.fixed_to_0 for node in nodes], axis=0)
    fixed_to_1 = np.all([node.fixed_to_1 for node in nodes], axis=0)
    caps, cutoff = (
        np.full(problem.count, math.inf),
        evaluator.objective.master_cutoff(evaluator.incumbent.value, fixed_to_1),
    )
    lower_bounds = np.concatenate(problem.comm.gather(root.lower_bounds))
    if not evaluator.objective.is_the_cost:
        caps, cutoff = (
            evaluator.objective.cost_caps(evaluator.incumbent.value, lower_bounds),
            math.inf,
        )
    elif not problem.comm.any(any(r.matters for s in problem.scenarios.kinds for r in s.risks)):
        cutoff = math.inf
    if cutoff < math.inf:
        caps = master.ask(lambda lp: _cost_caps(lp, box, fixed_to_0, cutoff))
    decided: list[list[set[int]]] = [[set(), set()] for _ in range(problem.count)]
    for k in np.flatnonzero((fixed_to_0 | fixed_to_1) & (indicators.terms >= 0)).tolist():
        decided[indicators.scenarios[k]][int(fixed_to_1[k])].add(int(indicators.terms[k]))
    parts = []
    for place, (scenario, slots) in enumerate(
        zip(problem.scenarios, problem.slots, strict=True), problem.start
    ):
        lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
        lower[scenario.shared], upper[scenario.shared] = box.lower[slots], box.upper[slots]
        program = replace(scenario.program, lower=lower, upper=upper)
        own = replace(scenario.without_names(), program=program)
        own_0, own_1 = map(frozenset, decided[place])
        parts.append(Part(own, own_0, own_1, caps[place], lower_bounds[place]))
    return parts, cutoff


def _cost_caps(lp: MasterLP, box: Box, fixed_to_0: Mask, cutoff: float) -> Vector:
    """The most that each scenario can cost while the expected cost stays under the cutoff.

    The master bounds what the scenarios outside its block cost, and the root's bounds those inside.
    """
    groups, lower_bounds, probabilities = lp.groups, lp.lower_bounds, lp.probabilities
    caps = np.full(len(lower_bounds), math.inf)
    for block in np.array_split(
        np.arange(groups.count), min(groups.count, parameters.RACE_CAP_LPS)
    ):
        inside = np.isin(groups.of, block) & (probabilities > 0)
        least = float(probabilities[inside] @ lower_bounds[inside]) + lp.least_without(
            box, fixed_to_0, block
        )
        spare = cutoff - least
        if spare < INFINITE:
            spare = max(spare, 0.0) + 1e-6 * (1 + abs(cutoff))
            caps[inside] = lower_bounds[inside] + spare / probabilities[inside]
    return caps
