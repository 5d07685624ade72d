"""The extensive form of what a search has left open."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import parameters
from ...extensive.form import ExtensiveForm, has_moving_levels, with_indicators
from ...presolve.big_m import derive_big_m, highest_cost
from ...presolve.recourse_rules import Relaxation
from ...presolve.strengthening import with_stronger_rows
from ...problem import Box, Program, Scenario, Vector
from ...solvers import governor, work
from ...tolerances import LARGEST_M


@dataclass(frozen=True)
class Part:
    """A scenario, and what holds for it in every plan that can still win."""

    scenario: Scenario
    fixed_to_0: frozenset[int]  # positions among its risks
    fixed_to_1: frozenset[int]
    cost_cap: float
    lower_bound: float  # under its cost


class RestrictedForm:
    """An indicator for which no M is proved is left out, so the bound holds in any case."""

    def __init__(self, parts: list[Part], cap: float | None, cutoff: float):
        """`cap` is on the first risk's probability, and `cutoff` on the expected cost."""
        self._parts = parts
        scenarios, programs, spare = (
            [part.scenario for part in parts],
            [],
            parameters.RACE_WORK_FOR_MS,
        )
        spending = _most_spent_first(parts, cutoff)
        for done, part in enumerate(parts):
            governor().before_a_solve()
            started = work.meter.done
            is_affordable = parameters.RACE_WORK_FOR_MS - spare <= parameters.RACE_WORK_FOR_MS * (
                done + 1
            ) / len(parts)
            work.spend_on_scenarios(100)
            programs.append(_program(part, _big_ms(part, is_affordable, spending)))
            spare -= (work.meter.done - started) * is_affordable
        if spending < math.inf:
            row = np.zeros((1, programs[0].width))
            row[0, scenarios[0].shared] = scenarios[0].program.cost[scenarios[0].shared]
            programs[0] = programs[0].with_rows(row, -np.inf, spending)
        self.form = ExtensiveForm(scenarios, programs)
        self.form.tie(cap, _span(parts) if has_moving_levels(scenarios[0]) else None)

    def values_of(self, solutions: list[Vector]) -> Vector:
        """A plan in the form's columns."""
        return self.form.join(
            [
                np.append(
                    x,
                    [
                        k in part.fixed_to_1 or over
                        for k, over in enumerate(part.scenario.excesses(x))
                    ],
                )
                for part, x in zip(self._parts, solutions, strict=True)
            ]
        )


def _span(parts: list[Part]) -> Box:
    upper_bounds, until = [], work.meter.done + 4 * parameters.RACE_WORK_FOR_MS
    for part in parts:
        may_derive = part.lower_bound > -LARGEST_M and (
            work.meter.done < until or part.cost_cap == math.inf
        )
        derived = highest_cost(part.scenario, part.lower_bound, 200) if may_derive else math.inf
        upper_bounds.append(min(part.cost_cap, derived))
    return Box(np.array([part.lower_bound for part in parts]), np.array(upper_bounds))


def _most_spent_first(parts: list[Part], cutoff: float) -> float:
    """On a first stage that costs the same in all scenarios, by a plan that does not lose.

    Each scenario adds at least its cheapest recourse. So spending more raises the mean, and puts
    one scenario after another over its threshold.
    """
    scenarios = [part.scenario for part in parts]
    costs = {s.program.cost[s.shared].tobytes() if len(s.path) == 1 else None for s in scenarios}
    work = sum(parameters.ENTRIES_A_CALL + scenario.program.matrix.nnz for scenario in scenarios)
    if (
        cutoff == math.inf
        or len(costs) > 1
        or None in costs
        or work > parameters.RACE_SPENDING_ENTRIES
    ):
        return math.inf
    steps = []  # the spending past which an indicator is 1, and what that takes off the cutoff
    summed = abs(cutoff)  # for the rounding error
    for part, scenario in zip(parts, scenarios, strict=True):
        program = scenario.program
        least = program.offset - Relaxation(program).highest(-program.cost * scenario.is_recourse)
        if least == -math.inf:
            return math.inf
        cutoff -= scenario.probability * least
        summed += scenario.probability * abs(least)
        steps += [
            (
                risk.bound_threshold - least,
                scenario.probability * risk.weight / scenario.mean_weight,
            )
            for k, risk in enumerate(scenario.risks)
            if risk.on_cost and k not in part.fixed_to_1
        ]
    for spending, price in sorted(steps):
        if spending < cutoff:
            cutoff = max(cutoff - price, spending)
    return cutoff + 1e-6 * (1 + abs(cutoff)) + 1e-14 * summed


def _big_ms(part: Part, may_derive: bool, spending: float) -> list[float]:
    scenario, program = part.scenario, part.scenario.program
    big_ms = [
        max(part.cost_cap - r.bound_threshold, 0.0) if r.on_cost else math.inf
        for r in scenario.risks
    ]
    needed = [
        k
        for k, r in enumerate(scenario.risks)
        if r.matters and k not in part.fixed_to_0 | part.fixed_to_1
    ]
    if any(may_derive or big_ms[k] == math.inf for k in needed):
        if part.cost_cap < math.inf:
            capped = program.with_rows(program.cost[None], -np.inf, part.cost_cap - program.offset)
            capped = capped.with_rows(program.cost[None] * ~scenario.is_recourse, -np.inf, spending)
            scenario = replace(scenario, program=capped)
        derived = derive_big_m(scenario, largest_affine=0 if part.cost_cap < math.inf else 200)
        big_ms = [min(own, other.value) for own, other in zip(big_ms, derived, strict=True)]
    return [
        0.0 if k in part.fixed_to_0 else m if k in needed else math.inf
        for k, m in enumerate(big_ms)
    ]


def _program(part: Part, big_ms: list[float]) -> Program:
    own = part.scenario.program
    free = np.flatnonzero(np.array(big_ms) > LARGEST_M)
    program = with_indicators(part.scenario, [0.0 if m > LARGEST_M else m for m in big_ms])
    program.row_upper[own.height + free] = math.inf
    program.lower[[own.width + k for k in part.fixed_to_1]] = 1.0
    if part.scenario.cheapest_is_best:  # else those rows might cut off the best recourse
        stronger = with_stronger_rows(own, part.scenario.is_recourse)
        rows = stronger.matrix[own.height :]
        rows.resize(rows.shape[0], program.width)
        program = program.with_rows(rows, -math.inf, stronger.row_upper[own.height :])
    return program
