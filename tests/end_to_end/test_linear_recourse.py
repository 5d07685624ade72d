"""Continuous recourse, where Benders cuts, probing and the indicators' branching do the work."""

import math
from functools import cache

import linear_recourse
import pytest
from test_against_enumeration import run
from ways import WAYS

from pyomo_excessprob import parameters

SEEDS = range(36)
LINEAR_WAYS = ("default", "benders", "probing", "planes", "race", "EF")


@cache
def problem(seed):
    instance, cap = linear_recourse.draw(seed)
    return instance, cap, linear_recourse.optimum(instance, cap)


def check(result, seed):
    instance, cap, optimum = problem(seed)
    if optimum == math.inf:
        assert (result.status, result.objective) == ("infeasible", None)
        return
    sign, plan = instance.sign, list(result.first_stage.values())
    assert result.status == "optimal"
    assert sign * result.objective == pytest.approx(optimum, abs=2e-4)
    assert linear_recourse.value(instance, plan, cap) == pytest.approx(optimum, abs=2e-4)
    bounds = [sign * entry.bound for entry in result.history if entry.bound is not None]
    assert max(bounds) <= optimum + 1e-6


def solve_and_check(seed, **options):
    instance, cap, _ = problem(seed)
    check(result := run(instance, max_probability=cap, **options), seed)
    return result


@pytest.mark.parametrize("seed", SEEDS[:24])
def test_random_model(seed):
    for way in LINEAR_WAYS:
        solve_and_check(seed, **WAYS[way])
    solve_and_check(seed, solver_name="gurobi")


@pytest.mark.parametrize("seed", SEEDS[:18])
def test_the_master_as_it_is_for_thousands_of_scenarios(seed, monkeypatch):
    """In two groups, so that single scenarios need rows, and with its remembered cuts."""
    monkeypatch.setattr(parameters, "FEWEST_GROUPS", 2)
    monkeypatch.setattr(parameters, "MASTER_MANY_SCENARIOS", 0)
    monkeypatch.setattr(parameters, "MASTER_FEW_HELD", 2.0)
    solve_and_check(seed, **WAYS["probing"])


def test_the_models_cover_what_they_should():
    solvable = [problem(seed) for seed in SEEDS if problem(seed)[2] < math.inf]
    assert len(SEEDS) / 2 < len(solvable) < len(SEEDS)
    instances = [instance for instance, _, _ in solvable]
    assert {len(each.continuous) for each in instances} == {2, 4, 5}
    assert {each.maximize for each in instances} == {True, False}
    assert {each.mean_weight for each in instances} == {0, 0.5, 1}
    assert {len(each.terms) for each in instances} == {1, 2}
    assert any(
        cap is not None and optimum > linear_recourse.optimum(instance) + 0.01
        for instance, cap, optimum in solvable
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rare_and_ruinous_scenario(seed):
    instance = linear_recourse.draw(seed)[0]
    del instance.cases[3:]
    for case, probability in zip(instance.cases, (0.6, 0.4 - 1e-8, 1e-8), strict=True):
        case.probability = probability
    instance.cases[-1].costs[3:] = [1e7 * cost for cost in instance.cases[-1].costs[3:]]
    optimum, result = linear_recourse.optimum(instance), run(instance, **WAYS["probing"])
    assert (result.status == "infeasible") == (optimum == math.inf)
    assert all(e.bound is None or instance.sign * e.bound <= optimum + 1e-5 for e in result.history)
    if optimum < math.inf:
        assert instance.sign * result.objective == pytest.approx(optimum, abs=2e-4)
