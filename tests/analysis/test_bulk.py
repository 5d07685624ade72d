"""Plans on many scenarios, against each scenario solved by itself or by hand."""

import tracemalloc

import newsvendors
import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import BUDGET, draw
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_excessprob import CVaR, StochasticProgram

COUNT, ROWS, COLUMNS = 48, range(4), range(5)


def random_recourse(seed):
    """Two blocks. Each kind of number differs between the scenarios for some seeds."""
    rng = np.random.default_rng(seed)

    def numbers(low, high, *shape, chance=0.4):
        count = COUNT if rng.random() < chance else 1
        return np.broadcast_to(rng.integers(low, high, (count, *shape)), (COUNT, *shape)) / 2

    pattern = np.array([[1, 1, 1, 0, 0]] * 2 + [[0, 0, 0, 1, 1]] * 2)
    data = {"price": numbers(-2, 9, 5), "most": numbers(8, 20, 5), "link": numbers(-2, 3, 4)}
    data |= {"use": numbers(-1, 7, 4, 5, chance=0.2) * pattern, "need": numbers(0, 14, 4, chance=1)}
    whole = rng.random(5) < 0.5 * (seed % 2)
    m = pyo.ConcreteModel()
    for name, values in data.items():
        m.add_component(name, pyo.Param(*map(range, values.shape[1:]), mutable=True, initialize=1))
    m.x = pyo.Var(bounds=(0, 3))
    m.y = pyo.Var(
        COLUMNS,
        bounds=lambda m, j: (0, m.most[j]),
        domain=lambda m, j: pyo.Integers if whole[j] else pyo.Reals,
    )
    m.rows = pyo.ConstraintList()
    for i in ROWS:
        level = m.link[i] * m.x + sum(m.use[i, j] * m.y[j] for j in COLUMNS if pattern[i, j])
        m.rows.add(pyo.inequality(m.need[i], level, m.need[i] + 9))
    m.cost = pyo.Objective(expr=m.x + sum(m.price[j] * m.y[j] for j in COLUMNS))
    return m, data, whole


@pytest.mark.filterwarnings("ignore:No expression of the model holds")
@pytest.mark.parametrize("seed", range(24))
def test_each_scenario_costs_what_it_does_alone(seed):
    model, data, whole = random_recourse(seed)
    evaluation = StochasticProgram(model, data, "x").evaluate({"x": 1.3})
    for k, scenario in enumerate(evaluation.scenarios):
        low, most = data["need"][k] - 1.3 * data["link"][k], data["most"][k]
        alone = milp(
            data["price"][k],
            integrality=whole,
            bounds=Bounds(0, np.where(whole, np.floor(most), most)),
            constraints=LinearConstraint(data["use"][k], low, low + 9),
            options={"mip_rel_gap": 0, "presolve": False},
        )
        assert scenario.cost == (
            pytest.approx(1.3 + alone.fun, abs=1e-5) if alone.success else None
        )
    assert len(evaluation.scenarios) == COUNT


def demands(count, seed):
    sizes = [min(10_000, count - start) for start in range(0, count, 10_000)]
    calls = (draw(np.random.default_rng([seed, call]), size) for call, size in enumerate(sizes))
    return np.concatenate([each["demand"] for each in calls])


@pytest.mark.parametrize("trucks", [False, True])
def test_a_large_sample_takes_few_solves_and_adds_up(trucks):
    terms = {"threshold": BUDGET, "weight": 50, "measures": [CVaR(0.9, 2.0)]}
    found = newsvendors.program(trucks=trucks).evaluate({"stock": 99}, sample=25_000, **terms)
    costs = newsvendors.costs(99, demands(25_000, 1), trucks)
    chance, tail = (costs > BUDGET).mean(), np.sort(costs)[-2500:].mean()
    assert [s.cost for s in found.scenarios] == pytest.approx(costs.tolist())
    assert found.excess_probability == pytest.approx(chance)
    assert found.objective == pytest.approx(costs.mean() + 50 * chance + 2 * tail)
    assert sum(found.solves.values()) < 100
    assert found.cost_breakdown().sum(axis=1).tolist() == pytest.approx(costs.tolist())


def test_draws_without_recourse_are_named_from_every_chunk():
    found = newsvendors.program(most_rush=60).evaluate({"stock": 99}, sample=3000)
    short = np.flatnonzero(demands(3000, 1) > 159)
    assert found.infeasible_scenarios == [f"seed1_draw{k}" for k in short]
    assert found.message.startswith(f"The plan is infeasible in {len(short)} of 3,000 scenarios")


def test_a_draw_leaves_only_its_cost_in_memory():
    def peak(count):
        tracemalloc.start()
        newsvendors.program().evaluate({"stock": 99}, sample=count)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small, large = peak(130_000), peak(330_000)
    assert (large - small) / 200_000 < 80  # bytes


@pytest.mark.parametrize("terms", [{"weight": 400}, {"max_probability": 0.045}])
def test_thousands_of_indicators_are_probed_together(terms):
    """The optimum is where some scenario's cost has a kink, or is at the budget."""
    result = newsvendors.program().solve(sample=6000, threshold=BUDGET, **terms)
    own = demands(6000, 0)
    stocks = np.append(own, (7 * own - BUDGET) / 4)
    values = []
    for stock in stocks[(stocks > 90) & (stocks < 140)]:
        costs = newsvendors.costs(stock, own)
        chance = (costs > BUDGET + 1e-6).mean()
        if chance <= terms.get("max_probability", 1) + 1e-9:
            values.append(costs.mean() + terms.get("weight", 0) * chance)
    assert result.bound <= min(values) + 1e-6 <= result.objective + 1e-4
    assert result.status == "optimal"


@pytest.mark.parametrize("terms", [{"weight": 400}, {"max_probability": 0.04}])
def test_small_milps_are_searched_in_bulk(terms):
    """The optimum is where some scenario just fills its trucks."""
    result = newsvendors.program(trucks=True).solve(sample=120, threshold=BUDGET, **terms)
    own = demands(120, 0)
    stocks = (own[:, None] - 10 * np.arange(20)).ravel()
    costs = newsvendors.costs(stocks[stocks >= 0, None], own, trucks=True)
    chances = (costs > BUDGET + 1e-6).mean(axis=1)
    values = costs.mean(axis=1) + terms.get("weight", 0) * chances
    best = values[chances <= terms.get("max_probability", 1)].min()
    assert result.bound <= best + 1e-5 and result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("terms", [{"weight": 400}, {"max_probability": 0.035}])
def test_listed_first_stages_are_valued_in_bulk(terms, seed):
    program = newsvendors.program(trucks=True, whole=True)
    result = program.solve(sample=400, seed=seed, threshold=BUDGET, **terms)
    costs = newsvendors.costs(np.arange(301)[:, None], demands(400, seed), trucks=True)
    chances = (costs > BUDGET + 1e-6).mean(axis=1)
    values = costs.mean(axis=1) + terms.get("weight", 0) * chances
    best = values[chances <= terms.get("max_probability", 1) + 1e-9].min()
    assert result.bound <= best + 1e-5 and result.objective == pytest.approx(best, rel=1e-4)
    assert set(result.solves) == {"LP"}  # no scenario's MILP went to the solver


def test_a_block_whose_coefficients_are_all_zero():
    m = newsvendors.newsvendor()
    m.use, m.share = (pyo.Param(mutable=True, initialize=1) for _ in "12")
    m.sold = pyo.Var(bounds=(0, 5))
    m.limit = pyo.Constraint(expr=m.use * m.sold <= m.share * m.stock)
    m.cost.set_value(m.cost.expr - m.sold)
    table = {"demand": demands(40, 0), "use": np.zeros(40), "share": np.linspace(0.5, 1, 40)}
    found = StochasticProgram(m, table, "stock").evaluate({"stock": 99})
    assert found.objective == pytest.approx(newsvendors.costs(99, demands(40, 0)).mean() - 5)


@pytest.mark.parametrize("count", [3, 30])
def test_a_row_that_is_missed_within_the_tolerance_holds_in_bulk_too(count):
    m = newsvendors.newsvendor()
    m.rush.domain = pyo.Integers
    m.third = pyo.Constraint(expr=m.rush <= 0.3333333 * m.stock)
    table = {"demand": 10.0 + np.arange(count) % 3}
    assert StochasticProgram(m, table, "stock").evaluate({"stock": 9}).objective == 27 + 7 * 2


def test_rows_that_differ_by_powers_of_two_share_their_bases():
    m = newsvendors.newsvendor()
    m.unit = pyo.Param(mutable=True, initialize=1)
    m.meet.set_value(m.unit * (m.stock + m.rush) >= m.unit * m.demand)
    table = {"demand": demands(300, 0), "unit": 2.0 ** (np.arange(300) % 7)}
    found = StochasticProgram(m, table, "stock").evaluate({"stock": 99})
    assert found.objective == pytest.approx(newsvendors.costs(99, demands(300, 0)).mean())
    assert found.solves["LP"] < 10
