"""One program answers question after question, and each answer is that of enumeration."""

import math
import random
from dataclasses import replace

import enumeration
import numpy as np
import pyomo.environ as pyo
import pytest
import random_models
import table_models
import tied_models
from random_models import Term
from table_models import DEMANDS, ORDERS, order, sites
from ways import WAYS

from pyomo_excessprob import CVaR, StochasticProgram
from pyomo_excessprob.recourse.stored import StoredCuts


def question(rng, instance):
    """Keywords, and the optimum under them."""
    term = Term(rng.randint(-15, 25), rng.choice([0, 5, 60]), cap=rng.choice([None, None, 0.5]))
    measures = [("CVaR", (0.6, 2))] * (rng.random() < 0.3)
    held = {}
    if rng.random() < 0.4:
        place = rng.randrange(instance.first)
        held = {place: rng.randint(0, instance.tops[place])}
    asked = replace(instance, terms=[term, *instance.terms], mean_weight=rng.choice([1, 1, 0.5]))
    plans = [p for p in enumeration.plans(asked) if all(p[k] == v for k, v in held.items())]
    keywords = {
        "threshold": instance.sign * term.threshold,
        "weight": term.weight,
        "max_probability": term.cap,
        "mean_weight": asked.mean_weight,
        "measures": [CVaR(*arguments) for _, arguments in measures],
        "fix": {f"z[{place}]": value for place, value in held.items()},
    }
    return keywords, min(tied_models.value(asked, measures, plan) for plan in plans)


@pytest.fixture
def reuses(monkeypatch):
    calls, original = [], StoredCuts.oracle
    monkeypatch.setattr(StoredCuts, "oracle", lambda *a: calls.append(1) or original(*a))
    return calls


def ask_in_turn(seed, questions, **options):
    rng, instance = random.Random(seed), random_models.draw(seed)
    instance.terms = [Term(2, 0, [0] * instance.first + [1, 1], 0.6)] * (seed % 4 == 3)
    program, last = StochasticProgram(*table_models.of_instance(instance)), None
    for _ in range(questions):
        keywords, optimum = question(rng, instance)
        start = last if last and last.first_stage and rng.random() < 0.3 else None
        last = program.solve(**keywords, start=start, rel_gap=1e-7, **options)
        if optimum == math.inf:
            assert last.status == "infeasible"
        else:
            assert last.status == "optimal"
            assert instance.sign * last.objective == pytest.approx(optimum, abs=1e-4)
        bounds = [instance.sign * e.bound for e in last.history if e.bound is not None]
        assert max(bounds, default=-math.inf) <= optimum + 1e-6
        if rng.random() < 0.15:
            program.frontier(threshold=keywords["threshold"], fix=keywords["fix"], **options)


@pytest.mark.parametrize("way", [None, "benders", "planes", "boxes"])
def test_a_random_sequence(way, reuses):
    for seed in range(8):
        ask_in_turn(seed + 8 * len(way or ""), 6, **WAYS.get(way, {}))
    assert len(reuses) >= 20


def test_a_sequence_with_helpers():
    ask_in_turn(1, 3, cores=2)


@pytest.mark.parametrize("cores", [1, 2])
def test_the_cuts_carry_over(cores):
    """The control starts from the same plan, without them."""
    demands = np.random.default_rng(0).uniform(0, 8, (30, 2, 2))
    m = sites()
    m.open.domain = pyo.NonNegativeReals
    program, control = (StochasticProgram(m, {"demand": demands}, "open") for _ in range(2))
    cold, warm = (program.solve(cores=cores) for _ in range(2))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)
    assert warm.solves["LP"] < 0.8 * control.solve(cores=cores, start=cold).solves["LP"]
    assert next(entry.source for entry in warm.history if entry.source) == "carried over"


def test_a_fix_holds_for_one_call():
    program = StochasticProgram(order(), ORDERS, "x")
    held = program.solve(fix={"x": 0})
    assert (held.objective, held.fixed) == (pytest.approx(7 * 4.3), {"x": 0})
    assert program.solve(fix={"x": 9}, EF=True).objective == pytest.approx(27)
    assert program.solve().objective == pytest.approx(20.6)


def test_a_fix_by_a_pattern():
    program = StochasticProgram(sites(), {"demand": DEMANDS}, "open")
    result = program.solve(fix={"open": False, "open['south, far']": True})
    assert list(result.first_stage.values()) == [0, 1]


@pytest.mark.parametrize(
    ("start", "first"),
    [
        ({"open[north]": 0, "open['south, far']": 0}, 5 + 6 * 25 / 3),
        ({"open[north]": 7, "open['south, far']": -1}, 15 + (3 + 7 + 6 * 3 + 4 + 6 * 8) / 3),
    ],
)
def test_a_start_is_tried_first(start, first):
    result = StochasticProgram(sites(), {"demand": DEMANDS}, "open").solve(start=start)
    entry = next(entry for entry in result.history if entry.source)
    assert (entry.source, entry.objective) == ("start", pytest.approx(first))


def test_last_weeks_plan_may_be_partial_and_have_other_variables():
    program = StochasticProgram(sites(), {"demand": DEMANDS}, "open")
    with pytest.warns(UserWarning, match=r"open\[east\]"):
        result = program.solve(start={"open[east]": 1, "open['south, far']": 0})
    entry = next(entry for entry in result.history if entry.source)
    assert (entry.source, entry.objective) == ("start", pytest.approx(15 + 80 / 3))
