import json
from pathlib import Path

import newsvendors
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import FARMER, TESTS, command, launch_command
from newsvendors import BUDGET, chance_above, draw, newsvendor, true_chance
from scipy.stats import beta
from table_models import ORDERS, order

from pyomo_excessprob import (
    CVaR,
    ExcessProbability,
    InputError,
    Semideviation,
    StochasticProgram,
    ValueAtRisk,
    WorstCase,
    read_result,
    write_report,
)
from pyomo_excessprob.cli import main

CAP = {"threshold": BUDGET, "max_probability": 0.05, "confidence": 0.95}
FLAGS = ["--pyomo-model", TESTS / "support" / "newsvendors.py", "--first-stage-vars", "stock"]
FLAGS += ["--threshold", BUDGET, "--max-probability", 0.05, "--confidence", 0.95]


@pytest.fixture(scope="module")
def validated():
    return newsvendors.program().solve(**CAP)


def test_the_validation_is_an_exact_test_on_draws_that_the_plan_has_not_seen(validated):
    fresh = validated.validation
    hits, count = sum(s.cost > BUDGET + 1e-5 for s in fresh.scenarios), len(fresh.scenarios)
    assert fresh.excess_probability == pytest.approx(hits / count)
    assert beta.ppf(0.975, hits + 1, count - hits) - 1e-12 <= fresh.excess_probability_interval[1]
    assert fresh.excess_probability_interval[1] <= fresh.max_probability == 0.05
    assert not {s.name for s in fresh.scenarios} & {s.name for s in validated.scenarios}
    assert validated.true_gap is None and validated.message == ""


def test_both_have_their_tables(validated):
    for result in (validated, validated.validation):
        costs = 3 * validated.first_stage["stock"] + 7 * result.values("rush")
        assert costs.tolist() == pytest.approx([s.cost for s in result.scenarios])


def test_it_is_stored_whole_and_comes_first_in_the_report(validated):
    validated.write_json("r.json")
    assert read_result("r.json") == validated
    write_report(read_result("r.json"), "r.html")
    lead = Path("r.html").read_text().partition('class="lead">')[2]
    assert lead.startswith('<p class="trade">With 95% confidence, the chance that the cost goes')


def test_each_look_has_new_draws_and_half_of_the_error_left(monkeypatch):
    seen = []
    monkeypatch.setattr("pyomo_excessprob.confidence.cap_search.is_passed", seen.append)
    result = newsvendors.program().solve(**CAP)
    assert result.status == "stalled" and result.message.startswith("The cap is not shown to hold.")
    assert len({look.scenarios[0].name for look in seen}) == len(seen) > 2
    for number, look in enumerate(seen, start=1):
        hits, count = sum(s.exceeds[0] for s in look.scenarios), len(look.scenarios)
        end = beta.ppf(1 - 0.05 / 2**number, hits + 1, count - hits)
        assert look.excess_probability_interval[1] == pytest.approx(end)


def test_two_ranks_have_the_draws_of_one(capsys):
    alone = command("solve", *FLAGS, "--seed", 3, "--solution-base-name", "plan")
    assert capsys.readouterr().out.split("\n\n")[1].startswith("True P(cost above 650)")
    assert Path("plan.csv").read_text() == f"stock,{alone['first_stage']['stock']}\n"
    shared = launch_command(2, "solve", *FLAGS, "--seed", 3)
    for one, two in ((alone, shared), (alone["validation"], shared["validation"])):
        assert [s["name"] for s in one["scenarios"]] == [s["name"] for s in two["scenarios"]]
        costs = [[s["cost"] for s in each["scenarios"]] for each in (one, two)]
        assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@pytest.mark.parametrize(("limit", "amount"), [("work_limit", 0.06), ("time_limit", 0.0)])
def test_a_stopped_run_claims_nothing(limit, amount):
    result = newsvendors.program().solve(**CAP, **{limit: amount}, json="r.json")
    assert (result.status, result.validation) == (limit, None)
    assert result.message.startswith("The cap is not shown to hold.")
    assert json.loads(Path("r.json").read_text())["status"] == limit


def test_a_cap_that_no_plan_meets():
    """The safest plan spends all on stock, and a demand above 400 / 3 has a chance of 13%."""
    result = newsvendors.program().solve(**CAP | {"threshold": 400})
    assert result.status == "infeasible" and "not shown to hold" in result.message


def test_a_cap_that_does_not_bind_costs_nothing():
    program = newsvendors.program()
    result = program.solve(**CAP | {"threshold": 1200}, sample=800)
    demands = draw(np.random.default_rng([0, 0]), 800)["demand"]
    best = min(newsvendors.costs(stock, demands).mean() for stock in demands)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


def test_no_recourse_is_an_excess():
    """The rush orders end at 100, so a sample's largest demand sets the stock."""
    result = newsvendors.program(most_rush=100).solve(**CAP | {"threshold": 5000}, sample=800)
    fresh, chance = result.validation, chance_above(result.first_stage["stock"] + 100)
    assert len(fresh.infeasible_scenarios) == sum(s.exceeds[0] for s in fresh.scenarios) > 0
    assert fresh.excess_probability_interval[0] <= chance <= fresh.excess_probability_interval[1]
    assert f"infeasible in {len(fresh.infeasible_scenarios)} of" in result.message


def test_every_cap_is_validated():
    m = newsvendor()
    m.short = ExcessProbability(expr=m.rush, threshold=0, max_probability=0.3)
    result = StochasticProgram(m, draw, "stock").solve(**CAP | {"max_probability": 0.25})
    stock = result.first_stage["stock"]
    assert 0.75 * 0.3 <= chance_above(stock) <= 0.3 and true_chance(stock) <= 0.25
    assert [risk.max_probability for risk in result.validation.risks] == [0.25, 0.3]
    assert all(risk.interval[1] <= risk.max_probability for risk in result.validation.risks)


def test_a_limit_that_the_recourse_can_buy_is_kept_up_to_a_price():
    """Unmet demand is free, so the cap says which demands go unserved: the largest."""
    m = newsvendor()
    m.unmet = pyo.Var(bounds=(0, None))
    m.meet.set_value(m.stock + m.rush + m.unmet >= m.demand)
    m.service = ExcessProbability(expr=m.unmet, threshold=0, max_probability=0.3)
    result = StochasticProgram(m, draw, "stock").solve(confidence=0.95, cores=1)
    price = result.validation.risks[0].weight
    assert 0.75 * 0.3 <= chance_above(result.first_stage["stock"] + price / 7) <= 0.3
    assert f"less than {price:.6g}" in result.message


def test_a_profit():
    m = newsvendor()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    program = StochasticProgram(m, draw, "stock")
    capped = program.solve(**CAP | {"threshold": -BUDGET})
    assert 0.035 < true_chance(capped.first_stage["stock"]) <= 0.05
    keywords = {"measures": [CVaR(0.8, 1.0)], "confidence": 0.9, "sample": 60}
    gaps = [each.solve(**keywords).true_gap for each in (program, newsvendors.program())]
    assert gaps[0] == pytest.approx(gaps[1], rel=1e-2) and 0 < gaps[0] < 0.1


def test_a_poor_plan_has_a_large_true_gap_also_from_stopped_replications():
    """Three draws give a poor plan, and a gap of 50% stops every search at its first bound."""
    result = newsvendors.program().solve(confidence=0.95, sample=3, seed=1, rel_gap=0.5)
    own = newsvendors.true_mean(result.first_stage["stock"])
    best = min(map(newsvendors.true_mean, np.linspace(80, 110, 301)))
    assert result.true_gap >= (own - best) / own > 0


def test_smps_and_a_module_can_be_drawn_from():
    """The stock's demand is 1 or 5, and under 4.5 in stock the higher one breaks the budget."""
    cap = ["--confidence", 0.9, "--max-probability", 0.3]
    found = command("solve", "--smps", TESTS / "fixtures" / "stock", "--threshold", 6, *cap)
    assert found["first_stage"]["X"] >= 4.5 - 1e-6
    assert found["validation"]["excess_probability"] == 0
    found = command("solve", *FARMER[:2], "--sample", 3, "--confidence", 0.9)
    assert len(found["validation"]["scenarios"]) == 60 and 0 <= found["true_gap"] < 0.1


def test_the_denouement_sees_the_final_plan_once():
    seen = []
    result = newsvendors.program().solve(
        **CAP | {"max_probability": 0.2, "threshold": 450},
        scenario_denouement=lambda rank, name, m: seen.append((name, m.stock.value)),
    )
    assert seen == [(s.name, result.first_stage["stock"]) for s in result.scenarios]


def test_a_plain_cap_on_few_draws_names_the_cure():
    program = newsvendors.program()
    few, many = (program.solve(**CAP | {"confidence": None}, sample=n) for n in (200, 4000))
    assert "likely too low" in few.message and "confidence" in few.message
    assert many.message == ""


@pytest.mark.parametrize(
    ("program", "keywords", "words"),
    [
        (lambda: StochasticProgram(order(), ORDERS, "x"), CAP, "A table.*evaluate.*held out"),
        (
            lambda: StochasticProgram(
                newsvendor(), lambda _, count: draw(np.random.default_rng(1), count), "stock"
            ),
            CAP,
            "same scenarios each time",
        ),
        (newsvendors.program, CAP | {"confidence": 95}, "Give a fraction"),
        (newsvendors.program, CAP | {"confidence": 0.05}, "the chance to be right"),
        (lambda: StochasticProgram(newsvendor(), lambda count: {}, "stock"), CAP, "two arguments"),
        (newsvendors.program, CAP | {"max_probability": 0}, "draws can show none under"),
        (newsvendors.program, CAP | {"checkpoint": "c.json"}, "checkpoint"),
        *(
            (newsvendors.program, {"confidence": 0.9, "measures": [each]}, type(each).__name__)
            for each in (ValueAtRisk(0.9, 1), WorstCase(1), Semideviation(0.5))
        ),
    ],
)
def test_what_is_refused(program, keywords, words):
    with pytest.raises(InputError, match=words):
        program().solve(**keywords)


def test_no_plan_of_an_earlier_call_was_fitted_to_the_draws_of_a_test():
    program = newsvendors.program()
    first = program.solve(**CAP, sample=20)
    again = program.solve(**CAP, start=first)
    assert len(first.scenarios) > 20
    assert not {s.name for s in first.scenarios} & {s.name for s in again.validation.scenarios}


def test_an_objective_near_zero_has_no_relative_gap():
    m = newsvendor()
    m.cost.set_value(m.cost.expr - min(map(newsvendors.true_mean, np.linspace(80, 110, 301))))
    result = StochasticProgram(m, draw, "stock").solve(confidence=0.99, sample=100)
    assert result.true_gap is None and "of the true optimum" in result.message


MODULE = """
import numpy as np, newsvendors
from mpisppy.utils import sputils

def scenario_names_creator(count, start=0):
    return [f"scen{{k}}" for k in range({first}, {first} + count)]

def scenario_creator(name):
    m, rng = newsvendors.newsvendor(), np.random.default_rng(int(name[4:]))
    m.demand, m._mpisppy_probability = rng.uniform(50, 150), {chance}
    sputils.attach_root_node(m, 3 * m.stock, [m.stock])
    return m

def kw_creator(cfg): return {{}}
def inparser_adder(cfg): cfg.num_scens_optional()
"""


@pytest.mark.parametrize(
    ("first", "chance", "words"),
    [(0, "'uniform'", "ignores its argument start"), ("start", "rng.random()", "counts each draw")],
)
def test_a_module_whose_draws_are_no_sample(first, chance, words, capsys):
    Path(name := f"unfit_{first}.py").write_text(MODULE.format(first=first, chance=chance))
    assert main(["solve", "--module-name", name, "--sample", "10", "--confidence", "0.9"]) == 2
    assert words in capsys.readouterr().err


def test_a_quiet_run_says_that_it_has_not_validated(capsys):
    command("solve", *FLAGS, "--quiet", "--work-limit", 0.06)
    assert "not shown to hold" in capsys.readouterr().err


def test_a_far_cheaper_plan_near_the_cap_gets_its_tests():
    """Stock comes in lots of 61. Two break the budget with a chance of 4.66%, and three cost a
    third more in the mean.
    """
    m = newsvendor(trucks=True)
    m.lots = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.whole = pyo.Constraint(expr=m.stock == 61 * m.lots)
    program = StochasticProgram(m, draw, ["stock", "lots"])
    result = program.solve(**CAP, cores=1)
    assert result.first_stage["lots"] == 2
    assert len(result.validation.scenarios) > 20_000


def test_a_sample_that_is_too_large_for_the_limit_still_gives_a_validated_plan():
    result = newsvendors.program().solve(**CAP, sample=200_000, work_limit=1.5, cores=1)
    assert result.status in ("optimal", "validated") and "is from 800 draws" in result.message
    assert true_chance(result.first_stage["stock"]) <= 0.05


def test_past_days_can_be_drawn_again():
    days = pd.DataFrame(draw(np.random.default_rng(0), 50))
    program = StochasticProgram(
        newsvendor(), lambda rng, n: days.sample(n, replace=True, random_state=rng), "stock"
    )
    stock = program.solve(**CAP | {"max_probability": 0.15, "threshold": 450}).first_stage["stock"]
    assert (newsvendors.costs(stock, days.demand) > 450 + 1e-5).mean() <= 0.15
