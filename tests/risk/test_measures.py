"""Measures and caps as users meet them: flags, other solvers, evaluation, files and messages."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import which_measure
from conftest import FARMER, TESTS, command, launch, launch_command, with_later_keys
from mpisppy.utils import sputils
from small_models import NEUTRAL_ORDER, order, orders, solve_models
from test_export import by_highs
from tied_models import measure_of

from pyomo_excessprob import (
    CVaR,
    ExcessProbability,
    ExpectedExcess,
    InputError,
    Semideviation,
    ValueAtRisk,
    WorstCase,
    evaluate,
    frontier,
    read_result,
    solve,
    write_problem,
    write_report,
)
from pyomo_excessprob.cli import main

GENERIC = [sys.executable, "-m", "mpisppy.generic_cylinders", "--EF", "--EF-solver-name", "highs"]
both_ways = pytest.mark.parametrize("way", [{}, {"EF": True}], ids=["search", "EF"])


def mpisppys_value(*flags):
    return float(re.search(r"EF objective: (\S+)", launch(0, *GENERIC, *flags))[1])


@pytest.mark.parametrize("sense", [[], ["--farmer-maximize"]])
def test_cvar_as_in_mpisppy(sense):
    flags = [*FARMER[:3], 12, *sense, "--cvar", "--cvar-alpha", 0.8, "--cvar-weight", 2]
    flags += ["--cvar-mean-weight", 0.5]
    expected = pytest.approx(mpisppys_value(*flags), rel=1e-6)
    assert command("solve", *flags, "--rel-gap", 1e-7)["objective"] == expected
    assert command("solve", *flags, "--EF")["objective"] == expected


CHANCE = """
import pyomo.environ as pyo
from small_models import order

def inparser_adder(cfg):
    cfg.num_scens_required()

def kw_creator(cfg):
    return {}

def scenario_names_creator(num_scens, start=None):
    return [f"case{n}" for n in range(num_scens)]

def scenario_creator(name):
    m = order(int(name[4:]))
    m.served = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.y <= 10 * (1 - m.served))
    m.within = pyo.Var([1, 3], domain=pyo.Binary)
    m.links = pyo.Constraint([1, 3], rule=lambda m, k: m.y <= k + 10 * (1 - m.within[k]))
    return m

def scenario_denouement(rank, name, model):
    pass
"""


@pytest.mark.parametrize(
    ("name", "alpha", "optimum"),
    [("served", 0.2, NEUTRAL_ORDER), ("served", 0.19, 27), ("within", 0.1, 24 + 0.2 * 7)],
)
def test_a_chance_constraint_as_in_mpisppy(name, alpha, optimum):
    Path("chance.py").write_text(CHANCE)
    flags = ["--module-name", "chance.py", "--num-scens", 3]
    flags += ["--cc-indicator-var", name, "--cc-alpha", alpha]
    for way in ([], ["--EF"]):
        assert command("solve", *flags, *way)["objective"] == pytest.approx(optimum)


def test_every_flag(capsys):
    flags = "--value-at-risk 0.5 1 --expected-excess -1e5 2 --worst-case 0.5 --semideviation 0.25"
    result = command("solve", *FARMER, *flags.split())
    costs = [scenario["cost"] for scenario in result["scenarios"]]
    asked = [
        ("ValueAtRisk", 0.5, 1),
        ("ExpectedExcess", -1e5, 2),
        ("WorstCase", 0.5),
        ("Semideviation", 0.25),
    ]
    values = [measure_of(name, given, costs, [1 / 3] * 3) for name, *given in asked]
    assert [each["value"] for each in result["measures"]] == pytest.approx(values)
    assert [each["weight"] for each in result["measures"]] == [1, 2, 0.5, 0.25]
    log = capsys.readouterr().out
    assert log.count("Worst case") == log.count("CVaR at 95%") == log.count("Semideviation") == 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: CVaR(1, 1), "alpha of CVaR is 1; give one between 0 and 1"),
        (lambda: ValueAtRisk(95, 1), "alpha of ValueAtRisk is 95"),
        (lambda: WorstCase(-1), "weight of WorstCase is negative"),
        (lambda: ExpectedExcess(np.nan, 1), "threshold of ExpectedExcess"),
        (lambda: solve(order, range(3), measures=[Semideviation(1.5)]), "above the mean's"),
        (lambda: solve(order, range(3), measures=["cvar"]), "measures holds 'cvar'"),
        (lambda: frontier(order, range(3), threshold=3, measures=[WorstCase(1)]), "does not apply"),
        (lambda: solve_models(orders(lambda m: setattr(m, "r", WorstCase(1)))), "measures=\\["),
        (lambda: ExcessProbability(threshold=1), "needs a weight or a max_probability"),
        (lambda: ExcessProbability(threshold=1, max_probability=5), "Give a fraction"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(InputError, match=words):
        make()


def short(case, cap=0.1):
    m = order(case)
    m.short = ExcessProbability(expr=m.y, threshold=0, max_probability=cap)
    return m


@both_ways
def test_caps_that_cannot_be_met(way):
    def conflict(m):
        m.short = ExcessProbability(expr=m.y, threshold=0, max_probability=0.1)
        m.dear = ExcessProbability(threshold=20, max_probability=0.2)

    result = solve_models(orders(conflict), **way)
    assert result.status == "infeasible"
    assert "caps on short, dear together, though each can be met alone" in result.message

    def too_little(m):
        m.x.setub(8)
        conflict(m)

    message = solve_models(orders(too_little), **way).message
    assert "probability of short at or below 0.1: the lowest that can be had is 0.2." in message


@pytest.mark.parametrize("transform", [False, True])
def test_another_solver_cannot_drop_a_cap(transform):
    m = short(0)
    if transform:
        pyo.TransformationFactory("excessprob.bigm").apply_to(m)
    with pytest.raises(RuntimeError, match="ties the scenarios together"):
        pyo.SolverFactory("highs").solve(m)


def test_a_frontier_of_another_expression():
    points = frontier(short, range(3), {"cap": 1}).points
    assert [(p.excess_probability, p.first_stage["x"]) for p in points] == [(0.2, 5), (0, 9)]


def rush(case):
    """Of a demand of 2, 5 or 9, a unit may be rushed at 7, or lost at 1."""
    m = order(case)
    m.lost = pyo.Var(bounds=(0, None))
    m.meet.set_value(m.x + m.y + m.lost >= (2, 5, 9)[case])
    m.cost.set_value(m.cost.expr + m.lost)
    m.loss = ExcessProbability(expr=m.lost, threshold=0, max_probability=0.3)
    return m


def test_an_evaluation_chooses_where_a_limit_is_kept():
    """With 2 in stock, losing saves 0.3 * 3 * 6 in one scenario, and 0.2 * 7 * 6 in the other."""
    outcome = evaluate(rush, range(3), first_stage=[2])
    assert [scenario.cost for scenario in outcome.scenarios] == pytest.approx([6, 6 + 21, 6 + 7])
    missed = evaluate(short, range(3), first_stage=[2])
    assert (missed.status, missed.excess_probability) == ("optimal", 0.5)
    assert "cannot meet the cap on short" in missed.message
    assert missed.risks[0].max_probability == 0.1
    assert evaluate(short, range(3), first_stage=[9], vss=True).vss is None


def test_an_evaluation_keeps_a_cap_on_the_cost_where_it_has_a_choice():
    """Rushing the last 7 would cost 55, so they are lost, and the 3 before them are rushed."""

    def create(case):
        m = rush(case)
        m.loss.max_probability, m.loss.weight = None, 100
        m.dear = ExcessProbability(threshold=30, max_probability=0)
        return m

    outcome = evaluate(create, range(3), first_stage=[2])
    assert [scenario.cost for scenario in outcome.scenarios] == pytest.approx([6, 27, 13])


@both_ways
def test_a_cap_allows_the_tolerance_and_does_not_use_it_up(way):
    def third(m):
        m.y.setlb(1 / 3)
        m.over = ExcessProbability(expr=m.y, threshold=0.333333, max_probability=0)

    assert solve_models(orders(third), **way).first_stage == {"x": 9}

    def fractional(m):
        m.x.domain = pyo.Reals
        m.short = ExcessProbability(expr=m.y, threshold=0, max_probability=0.1)

    assert solve_models(orders(fractional), **way).first_stage == {"x": 9}


@both_ways
@pytest.mark.parametrize("size", [1e4, 1e8, 1e10])
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_a_cap_on_large_amounts(size, domain, way):
    """All but the highest demand is stocked, and the rest costs 1.5 a unit."""

    def create(case):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(domain=domain)
        m.meet = pyo.Constraint(expr=m.x + m.y >= 2 * (case + 1) * size)
        m.cost = pyo.Objective(expr=3 * m.x + 1.5 * m.y)
        m.short = ExcessProbability(expr=m.y, threshold=0, max_probability=0.25)
        sputils.attach_root_node(m, 0, [m.x])
        return m

    result = solve(create, range(4), time_limit=20, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(18.75 * size, rel=1e-4))


@both_ways
@pytest.mark.parametrize("top", [None, 1e9])
def test_two_caps_on_a_shortfall_and_a_surplus(top, way):
    """Demands are 2, 4, 6 and 8. Only 8 may go short, and only 2 may leave more than 3 over."""

    def create(case):
        m = pyo.ConcreteModel()
        m.x, m.y, m.over = (pyo.Var(bounds=(0, end)) for end in (10, top, top))
        m.meet = pyo.Constraint(expr=m.x + m.y - m.over == 2 * (case + 1))
        m.cost = pyo.Objective(expr=3 * m.x + m.y)
        m.short = ExcessProbability(expr=m.y, threshold=0, max_probability=0.25)
        m.waste = ExcessProbability(expr=m.over, threshold=3, max_probability=0.25)
        sputils.attach_root_node(m, 0, [m.x])
        return m

    result = solve(create, range(4), time_limit=20, **way)
    assert (result.status, result.first_stage) == ("optimal", {"x": pytest.approx(6, abs=1e-3)})


def test_measures_and_caps_in_a_written_form():
    write_problem(order, range(3), path="a.lp", measures=[ValueAtRisk(0.8, 1), WorstCase(0.1)])
    assert by_highs("a.lp").getObjectiveValue() == pytest.approx(NEUTRAL_ORDER + 15 + 4.3)
    write_problem(short, range(3), path="b.mps")
    assert by_highs("b.mps").getObjectiveValue() == pytest.approx(27)


@both_ways
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_measures_in_other_units(unit, way):
    """An order of 9 costs 27 for certain, and each unit less adds 4 to the worst case."""
    models = orders(lambda m: m.cost.set_value(unit * m.cost.expr))
    measures = [CVaR(0.9, 1), ExpectedExcess(20 * unit, 1), Semideviation(0.5)]
    result = solve_models(models, measures=measures, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx((27 + 27 + 7) * unit))


def staged(case):
    """Order at 2 now, at 3 once the season is known, or at 10 at the end."""
    m = pyo.ConcreteModel()
    m.now, m.then, m.last = (pyo.Var(domain=pyo.Integers, bounds=(0, 8)) for _ in range(3))
    m.meet = pyo.Constraint(expr=m.now + m.then + m.last >= (1, 3, 4, 8)[case])
    m.cost = pyo.Objective(expr=2 * m.now + 3 * m.then + 10 * m.last)
    sputils.attach_root_node(m, 0, [m.now])
    node = sputils.scenario_tree.ScenarioNode(
        f"ROOT_{case // 2}", 0.5, 2, 0, [m.then], m, parent_name="ROOT"
    )
    m._mpisppy_node_list.append(node)
    return m


@both_ways
@pytest.mark.parametrize(
    ("measure", "cap"),
    [
        (CVaR(0.6, 2), 1),
        (ValueAtRisk(0.75, 9), 1),
        (Semideviation(1), 1),
        (ValueAtRisk(0.5, 9), 0.25),
    ],
)
def test_on_a_tree(measure, cap, way):
    def value(now, *then):
        lasts = [max(need - now - then[k // 2], 0) for k, need in enumerate((1, 3, 4, 8))]
        costs = [2 * now + 3 * then[k // 2] + 10 * last for k, last in enumerate(lasts)]
        own = measure_of(type(measure).__name__, list(vars(measure).values()), costs, [0.25] * 4)
        return sum(costs) / 4 + measure.weight * own if np.mean(np.sign(lasts)) <= cap else np.inf

    def create(case):
        m = staged(case)
        if cap < 1:
            m.late = ExcessProbability(expr=m.last, threshold=0, max_probability=cap)
        return m

    result = solve(create, range(4), measures=[measure], **way)
    assert result.objective == pytest.approx(min(value(*plan) for plan in np.ndindex(9, 9, 9)))
    assert set(result.later_stages) == {"ROOT_0", "ROOT_1"}


@pytest.mark.parametrize("label", list(which_measure.CHOICES)[2:])
def test_many_scenarios_in_groups(label):
    """With a continuous stock, the best is a need, or else where a cost meets a level."""
    (measure,) = which_measure.CHOICES[label]["measures"]

    def value(stock):
        costs = 10 * stock + 25 * np.maximum(which_measure.NEEDS - stock, 0)
        own = measure_of(type(measure).__name__, list(vars(measure).values()), costs, [0.005] * 200)
        return costs.mean() + measure.weight * own

    def create(number):
        m = which_measure.winter(number)
        m.stock.domain = pyo.Reals
        return m

    result = solve(create, range(200), measures=[measure], rel_gap=1e-7)
    best = min(map(value, np.arange(80, 350)))
    assert result.objective == pytest.approx(value(result.first_stage["stock"]))
    assert result.bound <= best + 1e-6
    assert result.objective <= best * (1 + 2e-7)


def test_a_checkpoint_knows_its_measures():
    flags = ["solve", *FARMER[:3], 9, "--checkpoint", "state"]
    first = command(*flags, "--value-at-risk", 0.6, 1, "--node-limit", 0, status=3)
    again = launch_command(2, *flags, "--value-at-risk", 0.6, 1)
    whole = command(*flags[:-2], "--value-at-risk", 0.6, 1, "--EF")
    assert first["status"] == "node_limit"
    assert again["objective"] == pytest.approx(whole["objective"], rel=2e-4)
    assert main([*map(str, flags), "--value-at-risk", "0.7", "1"]) == 2


def test_a_stored_result_with_measures_opens_whole():
    path = TESTS / "fixtures" / "result_1_measures.json"
    result = read_result(path)
    assert result.to_dict() == with_later_keys(json.loads(path.read_text()))
    outcome = evaluate(short, range(3), first_stage=result)
    assert [(each.name, each.value) for each in outcome.measures] == [
        ("cvar", 27),
        ("worst_case", 27),
    ]
    write_report(result, "report.html")
    assert "(CVaR at 90%)</td><td>27</td>" in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("measure", "truth"),
    [(CVaR(0.8, 1), 0.9), (ValueAtRisk(0.9, 1), 0.9), (ExpectedExcess(0.5, 1), 0.125)],
)
def test_intervals_cover_the_truth(measure, truth):
    """Of costs that are uniform on [0, 1]."""
    samples = np.random.default_rng(0).random((1000, 400))
    ends = np.array([measure.interval(sample, 0.9) for sample in samples])
    assert 0.87 <= np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) <= 0.96
    assert measure.interval(samples[0, :10], 0.9) is None


def test_a_sample_gets_intervals_for_a_profit():
    def create(number):
        m = which_measure.winter(number)
        m.cost.set_value(-m.cost.expr)
        m.cost.sense = pyo.maximize
        return m

    measures = [ValueAtRisk(0.8, 1), ExpectedExcess(-1200, 1), WorstCase(1)]
    outcome = evaluate(create, range(200), first_stage=[100], sample=True, measures=measures)
    for each in outcome.measures[:2]:
        assert each.interval[0] < each.value < each.interval[1]
    assert outcome.measures[2].interval is None
