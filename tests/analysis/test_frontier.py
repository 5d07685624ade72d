"""The cap on the probability, and the frontier."""

import math
import shutil
from dataclasses import replace
from itertools import product
from pathlib import Path

import enumeration
import fixed_charge_stock
import highspy
import numpy as np
import pytest
from conftest import AVERSE, FARMER, NEUTRAL, command, launch_command
from random_models import Case, Instance, Term, draw, scenario_creator
from small_models import newsvendor, order, solve_models
from test_against_enumeration import SETTINGS, WAYS, run

from pyomo_excessprob import ExcessProbability, evaluate, frontier, read_result, write_report
from pyomo_excessprob.io.smps import read_smps
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.heuristics.rounding import Rounding


def pairs_of(instance):
    """Mean and probability of every feasible plan."""
    pairs = []
    for plan in enumeration.plans(instance):
        outcomes = [
            (c.probability, enumeration.outcome(instance, c, plan)[1]) for c in instance.cases
        ]
        if all(cost < math.inf for _, cost in outcomes):
            chance = sum(p for p, cost in outcomes if cost > instance.terms[0].threshold + 2e-6)
            pairs.append((sum(p * cost for p, cost in outcomes), chance))
    return pairs


def efficient(pairs):
    kept = []
    for mean, chance in sorted((round(mean, 7), round(chance, 9)) for mean, chance in pairs):
        if not kept or chance < kept[-1][1]:
            kept.append((mean, chance))
    return kept


def richest(seed, continuous):
    """A random instance, with the threshold that gives its frontier the most points."""
    instance = replace(draw(seed, continuous, scenarios=7), mean_weight=1.0)
    costs = [
        enumeration.outcome(instance, case, (1,) * instance.first)[1] for case in instance.cases
    ]
    levels = sorted({cost + shift for cost in costs if cost < math.inf for shift in (0, 3)})
    options = [
        replace(instance, terms=[Term(level, 0)]) for level in levels[:: 1 + 3 * continuous] or [0]
    ]
    return max(options, key=lambda option: len(efficient(pairs_of(option))))


def traced(instance, **options):
    result = frontier(scenario_creator, instance.names, {"instance": instance}, **options)
    means = [point.expected_cost for point in result.points]
    assert means == sorted(means)
    return result, [(instance.sign * p.expected_cost, p.excess_probability) for p in result.points][
        :: instance.sign
    ]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(7))
def test_frontier_and_caps_of_a_random_model(seed, continuous):
    instance = richest(seed, continuous)
    truth = efficient(pairs_of(instance))
    for way in (way for way, kind in SETTINGS if kind == continuous):
        if way != "EF":
            result, found = traced(instance, abs_gap=1e-4, **WAYS[way])
            assert np.array(found) == pytest.approx(np.array(truth), abs=1e-3), way
            assert result.complete == bool(truth)
        for mean, chance in truth[-2:]:
            capped = run(instance, max_probability=chance + 1e-9, **WAYS[way])
            assert (capped.status, instance.sign * capped.objective) == (
                "optimal",
                pytest.approx(mean, abs=1e-3),
            ), way
            assert all(
                e.bound is None or instance.sign * e.bound <= mean + 1e-6 for e in capped.history
            )
        if truth and truth[-1][1] > 0:
            capped = run(instance, max_probability=truth[-1][1] - 1e-3, **WAYS[way])
            assert capped.status == "infeasible"
            assert f"can be had is {truth[-1][1]:.6g}." in capped.message


def staircase():
    """Order 0 to 4 at 4 each; a unit short costs 7; the threshold is 16."""
    shares = {1: 0.5, 2: 0.05, 3: 0.05, 4: 0.4}
    cases = [Case(p, [4, 7], 0, [[-1, -1]], [-demand]) for demand, p in shares.items()]
    return Instance(1, [4, 4], set(), cases, [Term(16, 0)])


def test_a_point_that_no_weight_picks():
    """Ordering 1, 2 or 4 costs 13.45, 13.95 or 16; 3 costs 14.8 at the same risk as 2."""
    result, found = traced(staircase())
    assert np.array(found) == pytest.approx(np.array([(13.45, 0.45), (13.95, 0.4), (16, 0)]))
    rate = (16 - 13.45) / 0.45
    assert result.weights == [[0, pytest.approx(rate)], None, [pytest.approx(rate), None]]


def test_a_limit_on_points_keeps_the_cheapest():
    result, found = traced(staircase(), max_points=2)
    assert [chance for _, chance in found] == pytest.approx([0.45, 0.4])
    assert not result.complete
    assert "stopped early" in result.message


@pytest.mark.parametrize("ranks", [0, 2])
def test_the_farmer(ranks):
    points = launch_command(ranks, "frontier", *FARMER, "--threshold", -55000)["points"]
    assert [point["expected_cost"] for point in points] == pytest.approx(
        [NEUTRAL, AVERSE], abs=0.01
    )
    capped = launch_command(
        ranks, "solve", *FARMER, "--threshold", -55000, "--max-probability", 0.05
    )
    assert capped["objective"] == pytest.approx(AVERSE, abs=0.01)


def test_the_keyword_caps_the_first_block_whatever_it_is_on():
    """Uncapped, nothing would be ordered."""
    m = newsvendor(1)
    m.cost.set_value(4 * m.x + 3 * m.short)
    m.service = ExcessProbability(threshold=0, weight=0.5, expr=m.short)
    assert solve_models([m], max_probability=0.5).objective == pytest.approx(4)


def test_sslp_against_all_its_first_stages(data):
    path = data / "siplib" / "sslp_5_25_100"
    source, plans = read_smps(path), list(product([0.0, 1.0], repeat=5))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    highs.readModel(str(shutil.copy(path.with_suffix(".cor"), "core.mps")))
    costs = np.zeros((len(plans), 100))
    for column, scenario in enumerate(source.scenarios()):
        program = scenario.program
        highs.changeRowsBounds(
            program.height, np.arange(program.height), program.row_lower, program.row_upper
        )
        for row, plan in enumerate(plans):
            highs.changeColsBounds(5, np.arange(5), np.array(plan), np.array(plan))
            highs.clearSolver()
            highs.run()
            costs[row, column] = highs.getObjectiveValue()
    for threshold in (-143.5, -100.5, -60.5):
        truth = efficient(zip(costs.mean(axis=1), (costs > threshold).mean(axis=1), strict=True))
        flags = ["--smps", path, "--threshold", threshold]
        points = command("frontier", *flags)["points"]
        found = [(point["expected_cost"], point["excess_probability"]) for point in points]
        assert np.array(found) == pytest.approx(np.array(truth))
        capped = command("solve", *flags, "--max-probability", truth[-1][1])
        assert capped["objective"] == pytest.approx(truth[-1][0])


@pytest.mark.parametrize("flags", [[], ["--EF"]])
def test_a_cap_that_cannot_be_met_needs_no_weight(flags):
    """In the bad year the farmer earns 59,950 at best."""
    cap = ["--threshold", -60000, "--max-probability", 0.2]
    result = command("solve", *FARMER, *cap, *flags, status=3)
    assert result["status"] == "infeasible"
    assert "the lowest that can be had is 0.333333" in result["message"]


def test_a_point_that_is_not_proved_shows_its_gap(capsys):
    model = fixed_charge_stock.scenario_creator, [f"s{k}" for k in range(8)]
    found = frontier(
        *model,
        threshold=900,
        node_limit=1,
        _methods=(Benders, Rounding),
        json="out.json",
        verbose=True,
    )
    point = read_result("out.json").points[-1]
    assert point.status == "node_limit" and point.gap > 1e-6
    assert f"Point {len(found.points)} is not proved" in found.message
    write_report(found, "page.html")
    mark, page = f"not proved: gap {100 * point.gap:.3g}%", Path("page.html").read_text()
    assert mark in capsys.readouterr().out and mark in page and mark in found._repr_html_()
    assert "no other beats" not in page


def test_an_evaluation_writes_its_json():
    assert evaluate(order, range(3), first_stage=[5], json="out.json") == read_result("out.json")
