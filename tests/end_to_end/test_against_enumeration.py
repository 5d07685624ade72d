"""Seeded random models: the value, the plan, and every bound on the way."""

import math
from functools import cache
from itertools import product

import enumeration
import known_plans
import pytest
from random_models import draw, scenario_creator
from ways import WAYS, only

from pyomo_excessprob import parameters, solve
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.bounds.enumeration import Enumeration
from pyomo_excessprob.search.evaluation.point_list import PointSearch

# LP cuts alone cannot close a range of a continuous variable under integer recourse.
SETTINGS = [(way, False) for way in WAYS]
BY_LPS_ALONE = ("benders", "probing", "planes", "enumeration")
SETTINGS += [(way, True) for way in WAYS if way not in BY_LPS_ALONE]
# Seeds whose master gets such cuts and still has to branch.
WITH_FEASIBILITY_CUTS = (10, 33, 42, 52, 68, 69)


@cache
def problem(seed, continuous):
    instance = draw(seed, continuous)
    return instance, enumeration.optimum(instance)


def check(result, instance, optimum):
    if optimum == math.inf:
        assert (result.status, result.objective) == ("infeasible", None)
        return
    sign = instance.sign
    assert result.status == "optimal"
    assert sign * result.objective == pytest.approx(optimum, abs=2e-4)
    plan = list(result.first_stage.values())
    assert sign * result.objective == pytest.approx(enumeration.value(instance, plan), abs=1e-6)
    assert any(entry.bound is not None for entry in result.history)
    for entry in result.history:
        assert entry.bound is None or sign * entry.bound <= optimum + 1e-6
        assert entry.objective is None or sign * entry.objective >= optimum - 1e-4
    priced = sum(risk.weight * risk.probability for risk in result.risks)
    assert sign * result.objective == pytest.approx(
        instance.mean_weight * sign * result.expected_cost + priced, abs=1e-6
    )
    if all(term.expression is None for term in instance.terms):
        costs = [enumeration.outcome(instance, case, plan)[1] for case in instance.cases]
        assert [sign * scenario.cost for scenario in result.scenarios] == pytest.approx(costs)
        over = zip(instance.cases, costs, strict=True)
        threshold = instance.terms[0].threshold
        chance = sum(case.probability for case, cost in over if cost > threshold + 2e-6)
        assert result.excess_probability == pytest.approx(chance)


def known_plan(instance, cap):
    if instance.continuous <= {0}:
        return known_plans.by_enumeration(instance)
    model = (scenario_creator, instance.names, {"instance": instance})
    risk = {"mean_weight": instance.mean_weight, "max_probability": cap}
    return known_plans.by_the_extensive_form((repr(instance), cap), *model, **risk)


def run(instance, **options):
    if "_debug_solution" not in options and not options.get("EF"):
        options["_debug_solution"] = known_plan(instance, options.get("max_probability"))
    options = {
        "rel_gap": 0,
        "abs_gap": 1e-4,
        "time_limit": 30,
        "mean_weight": instance.mean_weight,
    } | options
    return solve(scenario_creator, instance.names, {"instance": instance}, **options)


@pytest.mark.parametrize(("way", "continuous"), SETTINGS)
@pytest.mark.parametrize(
    ("seed", "solver"), [*product(range(30), ["highs"]), *product(range(0, 30, 3), ["gurobi"])]
)
def test_random_model(seed, continuous, way, solver):
    instance, optimum = problem(seed, continuous)
    check(run(instance, solver_name=solver, **WAYS[way]), instance, optimum)


def test_the_random_models_cover_what_they_should():
    drawn = [problem(seed, False) for seed in range(30)]
    solvable = [instance for instance, optimum in drawn if optimum < math.inf]
    assert 20 <= len(solvable) < len(drawn)
    assert {instance.maximize for instance in solvable} == {True, False}
    assert {instance.mean_weight for instance in solvable} == {0, 0.5, 1}
    others = [sum(term.expression is not None for term in each.terms) for each in solvable]
    assert set(others) == {0, 1, 3}
    outcomes = [
        (instance.terms[0].threshold, enumeration.outcome(instance, case, plan)[1])
        for instance in solvable
        for plan in enumeration.plans(instance)
        for case in instance.cases
    ]
    assert sum(cost == threshold for threshold, cost in outcomes) >= 10
    assert sum(cost == math.inf for _, cost in outcomes) >= 10


@pytest.mark.parametrize("seed", range(30))
def test_mpisppy_extensive_form_of_the_transformed_model(seed):
    """So a derived M never cuts off the optimum."""
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    instance, optimum = problem(seed, seed % 2 == 1)
    keywords = {"instance": instance, "transform": True}
    form = sputils.create_EF(instance.names, scenario_creator, keywords)
    outcome = pyo.SolverFactory("highs").solve(
        form, load_solutions=optimum < math.inf, options={"mip_rel_gap": 0}
    )
    if optimum == math.inf:
        assert outcome.solver.termination_condition == pyo.TerminationCondition.infeasible
    else:
        assert instance.sign * pyo.value(form.EF_Obj) == pytest.approx(optimum, abs=1e-3)


def test_listing_below_the_root(monkeypatch):
    """The small models are otherwise listed whole at the root, and never get this far."""
    depths, line_up = [], PointSearch.line_up
    monkeypatch.setattr(PointSearch, "line_up", lambda *a: depths.append(a[1].depth) or line_up(*a))
    monkeypatch.setattr(parameters, "ROOT_POINTS", 1)
    monkeypatch.setattr(parameters, "NODE_POINTS", 4)
    for seed in (*range(30), *WITH_FEASIBILITY_CUTS):
        instance, optimum = problem(seed, False)
        check(run(instance, **only(Enumeration, Benders)), instance, optimum)
    assert max(depths) > 0
