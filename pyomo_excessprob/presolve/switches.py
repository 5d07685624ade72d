"""Caps on other expressions than the cost, as a binary *switch* that each scenario decides early.

Whether a scenario meets such a limit changes its recourse, and a cap ties these choices together.
With the switches among the shared variables, each recourse is the cheapest one again, and a cap is
a row of the first stage. All ranks call each function together.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, product

import numpy as np

from .. import parameters
from ..errors import InputError
from ..problem import Problem, Scenario, Switch, TreeNode, assemble
from ..problem.program import HUGE, LARGE
from ..result import Stop
from ..risk import Risk
from ..tolerances import LARGEST_M
from .big_m import derive_big_m, unbounded_error
from .needed_bounds import needed_bounds
from .recourse_rules import Relaxation
from .scaling import scale_alone


def with_switches(problem: Problem) -> Problem:
    """The problem itself, if no scenario's best recourse depends on the others'."""
    if not (chosen := _risks_to_switch(problem)):
        return problem
    failure: Exception | None = None
    try:
        pairs = zip(problem.scenarios, problem.given.scenarios, strict=True)
        highest = _HighestLevels(chosen)
        scenarios = [
            _switched(scenario, given, chosen, highest(scenario)) for scenario, given in pairs
        ]
    except (InputError, Stop) as error:
        failure = error
    for met in filter(None, problem.comm.gather(failure)):
        raise met
    new = restated(problem, scenarios)
    old_units = problem.first_stage.named(problem.units.first_stage * np.ones(problem.paths.size))
    units = [
        old_units.get(node, {}).get(name, 1.0)
        for node, names in new.first_stage.nodes.items()
        for name in names
    ]
    is_huge = problem.comm.any(any(s.program.steep_entries(HUGE).any() for s in scenarios))
    return replace(
        new,
        units=replace(problem.units, first_stage=np.array(units), switches=len(chosen)),
        has_huge_ms=is_huge,
    )


def restated(problem: Problem, scenarios: Sequence[Scenario]) -> Problem:
    """With scenarios whose first stage or caps may differ."""
    kept = ("units", "imprecise", "has_huge_ms")
    new = assemble(scenarios, problem.comm)
    return replace(new, original=problem.given, **{name: getattr(problem, name) for name in kept})


def with_caps(problem: Problem, caps: Mapping[str, float]) -> Problem:
    """Other caps, by name, for blocks that have one."""

    def changed(risk: Risk) -> Risk:
        return risk if risk.cap is None else replace(risk, cap=caps.get(risk.name, risk.cap))

    scenarios = [
        replace(
            scenario,
            risks=tuple(map(changed, scenario.risks)),
            switches=tuple(Switch(each.column, changed(each.risk)) for each in scenario.switches),
        )
        for scenario in problem.scenarios
    ]
    return restated(problem, scenarios)


def needs_switches(problem: Problem) -> bool:
    return bool(_risks_to_switch(problem))


def _risks_to_switch(problem: Problem) -> list[int]:
    """Beside a cap or a measure, a weight on another expression needs one too."""
    first = problem.scenarios[0]
    capped = [risk.cap is not None and not risk.capped for risk in first.risks]
    if not (any(risk.cap is not None for risk in first.risks) or first.measures) or first.switches:
        return []
    mine = [[not r.on_cost and r.weight > 0 for r in s.risks] for s in problem.scenarios.kinds]
    weighted = problem.comm.sum(np.sum(mine, axis=0))
    return [k for k in range(len(first.risks)) if capped[k] or weighted[k]]


def _switched(
    scenario: Scenario, given: Scenario, chosen: list[int], levels: list[float]
) -> Scenario:
    program, count = scenario.program, len(chosen)
    rows, ends = np.zeros((count, program.width + count)), []
    for place, (k, highest) in enumerate(zip(chosen, levels, strict=True)):
        risk = scenario.risks[k]
        if highest == math.inf:
            raise unbounded_error(given, given.risks[k], for_a_cap=True)
        if highest - risk.threshold > LARGEST_M:
            raise InputError(
                f"In scenario {scenario.name}, {risk.name} can pass its threshold by too much for "
                "floating point. Give its variables tighter bounds, or larger units."
            )
        rows[place, : program.width], offset = scenario.expression(risk)
        rows[place, program.width + place] = -max(highest - risk.held_to, 0.0)
        ends.append(risk.held_to - offset)

    def widened(risk: Risk) -> Risk:
        own = risk.coefficients
        return risk if own is None else replace(risk, coefficients=np.pad(own, (0, count)))

    risks, switches = [widened(risk) for risk in scenario.risks], []
    for place, k in enumerate(chosen):
        price = 0.0 if risks[k].on_cost else risks[k].weight
        switches.append(Switch(program.width + place, replace(risks[k], weight=price)))
        risks[k] = replace(risks[k], weight=risks[k].weight - price, cap=None)
    names = tuple(f"{scenario.risks[k].name}.switch" for k in chosen)
    columns = np.arange(program.width, program.width + count, dtype=np.int32)
    wide = program.with_columns(np.zeros(count), 0.0, 1.0, integer=True)
    return replace(
        scenario,
        program=wide.with_rows(rows, -math.inf, ends),
        path=(*scenario.path, TreeNode(f"{scenario.name} alone", names, columns)),
        column_names=[*scenario.column_names, *names],
        row_names=[*map(scenario.row_name, range(program.height)), *names],
        risks=tuple(risks),
        switches=tuple(switches),
    )


class _HighestLevels:
    """That some cheapest recourse stays under, whatever the first stage and the other switches."""

    def __init__(self, chosen: list[int]):
        self._chosen, self._misses = chosen, 0

    def __call__(self, scenario: Scenario) -> list[float]:
        box = needed_bounds(scenario)
        bounded = replace(scenario.program, lower=box.lower, upper=box.upper)
        risks = tuple(replace(scenario.risks[k], weight=0.0) for k in self._chosen)
        alone = replace(scenario, program=bounded, risks=risks)
        levels = _over_the_lp(scale_alone(alone))
        is_loose = (
            max(level - risk.threshold for level, risk in zip(levels, risks, strict=True)) > LARGE
        )
        if len(risks) > parameters.MOST_COMBINED_SWITCHES or (
            self._misses >= parameters.SWITCH_RULE_TRIALS and not is_loose
        ):
            return levels
        derived = [_by_rules(alone, k, math.inf if is_loose else 0) for k in range(len(risks))]
        triples = zip(derived, levels, risks, strict=True)
        has_halved = any(2 * (new - r.threshold) < old - r.threshold for new, old, r in triples)
        self._misses = 0 if has_halved else self._misses + 1
        return derived


def _by_rules(scenario: Scenario, k: int, largest_affine: float) -> float:
    """With this switch set, the recourse is the cheapest that meets some of the other limits."""
    own, big_ms = scenario.risks[k], []
    others = [risk for risk in scenario.risks if risk is not own]
    for kept in product((False, True), repeat=len(others)):
        program = scenario.program
        for risk in compress(others, kept):
            coefficients, offset = scenario.expression(risk)
            program = program.with_rows(coefficients[None], -math.inf, risk.held_to - offset)
        alone = replace(scenario, program=program, risks=(own,))
        big_ms.append(derive_big_m(alone, largest_affine=largest_affine)[0].value)
    return own.threshold + max(big_ms)


def _over_the_lp(scenario: Scenario) -> list[float]:
    relaxation = Relaxation(scenario.program)
    expressions = map(scenario.expression, scenario.risks)
    levels = [relaxation.highest(own) + offset for own, offset in expressions]
    if math.inf in levels and relaxation.is_empty():
        return [-math.inf] * len(levels)
    return [level + 1e-6 * (1 + abs(level)) for level in levels]
