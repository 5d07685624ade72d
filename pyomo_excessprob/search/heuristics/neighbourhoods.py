"""RINS on the extensive form: each integer may move from a plan's value to its value in an LP."""

import math
from dataclasses import replace

import numpy as np

from ... import parameters
from ...extensive import ExtensiveForm, with_indicators
from ...presolve.strengthening import with_stronger_rows
from ...problem import Program, Scenario, Vector
from ...solvers import Highs, Request, work

# Of HiGHS's heuristics, these pay here. Its own RINS and RENS take seconds, and cannot be stopped.
_ROOT_HEURISTICS = {
    "mip_heuristic_run_feasibility_jump": True,
    "mip_heuristic_run_root_reduced_cost": True,
}


class Neighbourhoods:
    """On one rank, which holds all scenarios. A threshold that the plan meets stays met.

    With a continuous recourse the LP has only a few scenarios, so it is quick and varies.
    """

    def __init__(self, scenarios: list[Scenario], samples: bool, rng: np.random.Generator):
        work.spend_on_scenarios(100 * len(scenarios))
        self._scenarios, self._rng = scenarios, rng
        self._programs = [_with_free_thresholds(scenario) for scenario in scenarios]
        fits = parameters.SUB_MIP_SAMPLE_ROWS // max(self._programs[0].height, 1)
        self._sample_size = max(fits, 2) if samples else len(scenarios)
        self._last: list[Vector] | None = None

    def improve(self, solutions: list[Vector]) -> list[Vector] | None:
        """A better plan from one random neighbourhood of this one, if there is any."""
        is_new, self._last = solutions is not self._last, solutions
        form = self._form(list(range(len(solutions))), solutions)
        program, start = form.program, form.join(solutions)
        is_plain_rins = is_new and self._sample_size >= len(solutions)
        guide = self._guide(form, start, solutions, 0.0 if is_plain_rins else self._rng.random())
        if guide is None:
            return None
        ends = np.minimum(start, np.floor(guide + 1e-6)), np.maximum(start, np.ceil(guide - 1e-6))
        lower, upper = np.where(program.integer, ends, (program.lower, program.upper))
        free = lower < upper
        if not program.integer[free].any():
            return None
        near = replace(program, lower=lower, upper=upper).with_fixed(~free, start)
        request = Request(parameters.SUB_MIP_WORK, rel_gap=1e-3, start=start[free], lean=True)
        nodes = max(parameters.SUB_MIP_NODES // int(near.integer.sum()), 1)
        values = Highs(_ROOT_HEURISTICS).load(near).solve(replace(request, nodes=nodes)).values
        before = float(near.cost @ start[free])
        if values is None or near.cost @ values > before - 1e-6 * (1 + abs(before)):
            return None
        start[free] = values
        return form.split(start)

    def _guide(
        self, whole: ExtensiveForm, start: Vector, solutions: list[Vector], held: float
    ) -> Vector | None:
        """The LP's solution, in which a share of the plan's shared integers may not fall."""
        sample = sorted(self._rng.permutation(len(solutions))[: self._sample_size].tolist())
        form = whole if len(sample) == len(solutions) else self._form(sample, solutions)
        program, values = form.program, form.join([solutions[index] for index in sample])
        is_held = np.zeros(program.width, dtype=bool)
        for index, columns in zip(sample, form.columns, strict=True):
            is_held[columns[self._scenarios[index].shared]] = True
        is_held &= program.integer & (self._rng.random(program.width) < held)
        lp = replace(program, lower=np.where(is_held, values, program.lower)).relaxed()
        found = Highs().load(lp).solve(Request(parameters.SUB_MIP_LP_WORK)).values
        if found is None:
            return None
        guide = start.copy()
        for index, columns in zip(sample, form.columns, strict=True):
            guide[whole.columns[index]] = found[columns]
        return guide

    def _form(self, chosen: list[int], solutions: list[Vector]) -> ExtensiveForm:
        work.spend_on_scenarios(40 * len(chosen))
        scenarios = [self._scenarios[index] for index in chosen]
        mass = math.fsum(scenario.probability for scenario in scenarios) or 1.0
        form = ExtensiveForm(
            [replace(s, probability=s.probability / mass) for s in scenarios],
            [_held(self._scenarios[i], self._programs[i], solutions[i]) for i in chosen],
        )
        form.tie()
        return form


def _with_free_thresholds(scenario: Scenario) -> Program:
    """Its last rows, one for each risk, have no bounds yet."""
    if scenario.cheapest_is_best:
        stronger = with_stronger_rows(scenario.program, scenario.is_recourse)
        scenario = replace(scenario, program=stronger)
    return with_indicators(scenario, [None] * len(scenario.risks))


def _held(scenario: Scenario, program: Program, solution: Vector) -> Program:
    upper = program.row_upper.copy()
    for row, risk in enumerate(scenario.risks, program.height - len(scenario.risks)):
        level = scenario.level(risk, solution)
        if risk.matters and not risk.exceeded_by(level):
            upper[row] = max(risk.plan_threshold, level) - scenario.expression(risk)[1]
    return replace(program, row_upper=upper)
