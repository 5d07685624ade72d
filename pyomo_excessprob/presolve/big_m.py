"""A big M that is proved never to cut off the best recourse (Proposition 4.1)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import parameters
from ..errors import InputError, some_of
from ..problem import Box, Mask, Program, Scenario
from ..problem.first_stage import propagate
from ..risk import Risk
from ..solvers import Highs, Outcome, Request, governor, within
from .recourse_rules import Relaxation, affine_rule, fixed_rule
from .scaling import scale_alone

_MOST_NAMED = 8


@dataclass(frozen=True)
class BigM:
    """What multiplies an indicator: the paper's ``M - phi_0``. Infinite if none is proved."""

    value: float
    source: str


def derive_big_m(
    scenario: Scenario, given: Mask | None = None, largest_affine: float = math.inf
) -> list[BigM]:
    """One M per risk. `given` marks the columns that the recourse cannot choose.

    Affine rules are the slow proof. None is tried that has more coefficients than `largest_affine`.
    """
    scenario = scale_alone(scenario)
    program = scenario.program
    relaxation = Relaxation(program)
    if relaxation.is_empty():
        return [BigM(0.0, "derived from an infeasible scenario") for _ in scenario.risks]
    given = ~scenario.is_recourse if given is None else given
    # The maxima over the LP are proofs already, unless they are infinite.
    levels = [relaxation.highest(scenario.expression(risk)[0]) for risk in scenario.risks]
    with within(parameters.WORK_TO_PROVE_M if math.inf in levels else parameters.WORK_TO_IMPROVE_M):
        cheapest, rule = _cheapest_cost_at_most(program, given, relaxation, largest_affine)
    dearest = cheapest + _worth_paying(scenario)
    affordable = None
    if math.isfinite(dearest) and not all(risk.on_cost for risk in scenario.risks):
        cap = _padded(dearest) - program.offset
        affordable = Relaxation(program.with_rows(program.cost[None], -np.inf, cap))
    derived = []
    for risk, highest in zip(scenario.risks, levels, strict=True):
        coefficients, offset = scenario.expression(risk)
        proofs = [(highest + offset, "the LP relaxation")]
        if risk.on_cost and not math.isnan(dearest):
            proofs.append((dearest, rule))
        elif affordable is not None:
            proofs.append((affordable.highest(coefficients) + offset, rule))
        level, proof = min(proofs, key=lambda pair: pair[0])
        derived.append(BigM(max(_padded(level) - risk.threshold, 0.0), f"derived from {proof}"))
    return derived


def highest_cost(scenario: Scenario, lower_bound: float, largest_affine: float) -> float:
    """Of the cheapest recourse to any first stage, given a lower bound. It may be infinite."""
    alone = replace(scenario, risks=(Risk("cost", lower_bound, 0.0),))
    return lower_bound + derive_big_m(alone, largest_affine=largest_affine)[0].value


def _padded(level: float) -> float:
    """Covers the tolerances of the solves behind a bound."""
    return level + 1e-6 * (1 + abs(level)) if math.isfinite(level) else level


def _worth_paying(scenario: Scenario) -> float:
    """How much dearer than the cheapest the best recourse can be: what it can save in weights."""
    weights = sum(risk.weight for risk in scenario.risks if not risk.on_cost)
    if weights == 0:
        return 0.0
    return weights / scenario.mean_weight if scenario.mean_weight > 0 else math.inf


def _cheapest_cost_at_most(
    program: Program, given: Mask, relaxation: Relaxation, largest_affine: float
) -> tuple[float, str]:
    if given.all():
        return math.inf, ""
    proofs = [(fixed_rule(program, given, relaxation), "a fixed recourse")]
    size = given.sum() * (~given).sum()
    if (
        size <= min(parameters.CHEAP_AFFINE_RULE, largest_affine)
        and not program.integer[~given].any()
    ):
        proofs.append((affine_rule(program, given, relaxation), "an affine recourse"))
    if min(proofs)[0] < math.inf or relaxation.highest(program.cost) < math.inf:
        return min(proofs)
    # With incomplete recourse no rule serves every first stage. One may still serve for the
    # unbounded columns, if the bounded ones stay as they are in any feasible recourse.
    box = Box(program.lower, program.upper)
    kept = given | np.isfinite((propagate(program, box) or box).width)
    attempts = [(affine_rule, given, "an affine recourse")]
    if not kept.all() and (kept != given).any():
        attempts.insert(0, (fixed_rule, kept, "a fixed recourse"))
        attempts.append((affine_rule, kept, "an affine recourse"))
    for rule, columns, proof in attempts:
        if min(proofs)[0] == math.inf and (rule is fixed_rule or size <= largest_affine):
            proofs.append((rule(program, columns, relaxation), proof))
    return min(proofs)


def unbounded_error(
    scenario: Scenario, risk: Risk, hint: str = "", for_a_cap: bool = False
) -> InputError:
    """Names the variables that let the risk's level grow without end."""
    governor().raise_if_ending()
    scenario = scale_alone(scenario)
    relaxation = Relaxation(scenario.program)
    coefficients, _ = scenario.expression(risk)
    culprits: list[str] = []
    for column in np.flatnonzero(coefficients).tolist():
        if len(culprits) == _MOST_NAMED:
            break
        term = np.zeros_like(coefficients)
        term[column] = coefficients[column]
        if relaxation.highest(term) == math.inf:
            side = "upper" if coefficients[column] > 0 else "lower"
            culprits.append(f"{scenario.column_names[column]} ({side})")
    more = " and any others" if len(culprits) == _MOST_NAMED else ""
    if for_a_cap:
        return InputError(
            f"The expression of {risk.name} has no upper bound in scenario {scenario.name}, and "
            f"under a cap or a measure it needs one. Give bounds to {some_of(culprits)}{more}."
        )
    return InputError(
        f"No big M can be proved for {risk.name} in scenario {scenario.name}. Give bounds to "
        f"{some_of(culprits)}{more}, or pass bigM= to excessprob.bigm. Or leave the transformation "
        "out: for solve, the command and our hub, the block alone is enough, and their search "
        f"needs no M.{hint}"
    )


def too_small_warning(scenario: Scenario, risk: Risk, needed: float) -> str:
    return (
        f"bigM={risk.given_big_m:g} is too small for {risk.name} in scenario {scenario.name}: "
        f"it cuts off a plan that needs {needed:.10g}. Raise it, or leave it out to have one "
        "derived."
    )


def needed_somewhere(scenario: Scenario, risk: Risk) -> float:
    """An M that some first stage provably needs, from trying those at a few extremes."""
    scenario = scale_alone(replace(scenario, risks=(risk,)))
    program, shared = scenario.program, scenario.shared
    coefficients, offset = scenario.expression(scenario.risks[0])
    finder = Highs().load(program)
    judge = Highs().load(replace(program.relaxed(), cost=coefficients, offset=offset))
    columns, needed = np.arange(program.width, dtype=np.int32), -math.inf
    ones = (~scenario.is_recourse).astype(float)
    for direction in (ones, -ones, -coefficients * ones):
        finder.set_costs(columns, direction)
        plan = finder.solve(Request(work=1.0, rel_gap=0.1, lean=True)).values
        if plan is not None:
            judge.set_bounds(shared, plan[shared], plan[shared])
            if (least := judge.solve()).outcome is Outcome.OPTIMAL:
                needed = max(needed, least.bound - risk.threshold)
    return needed
