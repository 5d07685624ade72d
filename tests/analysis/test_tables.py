"""`values`, `duals` and `cost_breakdown`."""

import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import small_models
from conftest import TESTS, launch
from scipy.optimize import linprog
from table_models import DEMANDS, ORDERS, SITES, order, sites

from pyomo_excessprob import ExcessProbability, InputError, StochasticProgram, solve

PROGRAMS = {
    "a model": lambda: StochasticProgram(order(), ORDERS, "x"),
    "a function": lambda: StochasticProgram(lambda row: order(row.demand), ORDERS, "x"),
}


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("kind", PROGRAMS)
def test_a_result_a_frontier_and_an_evaluation(kind, cores):
    program = PROGRAMS[kind]()
    result = program.solve(cores=cores)
    cheapest, safest = program.frontier(threshold=30, cores=cores).points
    evaluation = program.evaluate({"x": 0}, cores=cores)
    assert result.values("y").to_dict() == pytest.approx({"low": 0, "usual": 0, "high": 4})
    assert result.values("left").tolist() == pytest.approx([3, 0, 0])
    assert result.values("cost").tolist() == pytest.approx([15, 15, 43])
    assert cheapest.values("x").tolist() == [5, 5, 5]
    assert safest.values("left").tolist() == pytest.approx([7, 4, 0])
    assert evaluation.duals("meet").tolist() == pytest.approx([7, 7, 7])
    assert evaluation.cost_breakdown().loc["usual"].to_dict() == {"x": 0, "y": 35, "constant": 0}


@pytest.mark.parametrize("maximize", [False, True])
def test_indexed_components(maximize):
    m, sign = sites(maximize), -1 if maximize else 1
    result = StochasticProgram(m, {"demand": DEMANDS}, m.open).solve()
    bought = np.maximum(DEMANDS - 4, 0)
    assert result.values(m.buy).to_numpy() == pytest.approx(bought.reshape(3, 4))
    assert list(result.values("buy").columns) == [(s, t) for s in SITES for t in (1, 2)]
    assert result.values(m.buy["north", :]).to_dict("list") == {1: [0, 0, 0], 2: [0, 2, 0]}
    assert result.values("buy[north, 2]").tolist() == [0, 2, 0]
    assert list(result.values("open").columns) == list(SITES)
    assert result.duals("meet")["north", 2].tolist() == pytest.approx(sign * np.array([1, 6, 1]))
    parts = result.cost_breakdown()
    expected = {"open": 20, "ship": 8, "buy": 12, "constant": 5}
    assert parts.loc[1].to_dict() == pytest.approx({k: sign * v for k, v in expected.items()})
    assert parts.sum(axis=1).tolist() == pytest.approx([each.cost for each in result.scenarios])


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("scale", [1.0, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_duals_agree_with_finite_differences(seed, scale, maximize):
    """The model counts its recourse and its rows in units that lie `scale` apart."""
    rng, sign = np.random.default_rng(seed), -1 if maximize else 1
    use, prices, needs = (
        rng.uniform(0.2, 1, (3, 4)),
        rng.uniform(1, 2, 4),
        rng.uniform(3, 9, (3, 3)),
    )
    rows, columns = scale ** rng.uniform(-0.5, 0.5, 3), scale ** rng.uniform(-0.5, 0.5, 4)
    m = pyo.ConcreteModel()
    m.need = pyo.Param(range(3), mutable=True)
    m.x, m.whole = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    m.y = pyo.Var(range(4), domain=pyo.NonNegativeReals)
    supply = [m.x + m.whole + sum(use[i] * columns * list(m.y.values())) for i in range(3)]
    m.meet = pyo.Constraint(range(3), rule=lambda m, i: rows[i] * supply[i] >= m.need[i])
    m.most = pyo.Constraint(expr=columns[0] * m.y[0] <= 0.5)
    total = 0.1 * m.x + 0.1 * m.whole + sum(prices * columns * list(m.y.values()))
    m.goal = pyo.Objective(expr=sign * total, sense=sign)
    result = StochasticProgram(m, {"need": needs * rows}, "x").solve()
    assert result.first_stage == pytest.approx({"x": 1}) and result.values("whole").all()

    def cost(need, most=0.5):
        return sign * linprog(prices, -use, 2 - need, bounds=[(0, most), *[(0, None)] * 3]).fun

    for place, need in enumerate(needs):
        slopes = [(cost(need + step) - cost(need)) / 1e-5 for step in 1e-5 * np.eye(3)]
        assert (result.duals("meet").loc[place] * rows).tolist() == pytest.approx(slopes, abs=1e-5)
        slope = (cost(need, 0.5 + 1e-5) - cost(need)) / 1e-5
        assert result.duals(m.most)[place] == pytest.approx(slope, abs=1e-5)


def test_a_limit_that_is_kept_counts_in_the_duals():
    """Rush orders are held to 1, so the last unit comes from the dear source."""
    m = order()
    m.z = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet.set_value(m.x + m.y + m.z >= m.demand)
    m.cost.set_value(30 * m.x + 7 * m.y + 9 * m.z)
    m.few = ExcessProbability(expr=m.y, threshold=1, max_probability=0)
    assert StochasticProgram(m, ORDERS, "x").solve().duals("meet").tolist() == pytest.approx(
        [9] * 3
    )
    m.few.max_probability = None
    program = StochasticProgram(m, ORDERS, "x")
    assert program.solve().duals("meet").tolist() == pytest.approx([7] * 3)


def test_a_scenario_without_recourse_has_no_values():
    m = order()
    m.y.setub(1)
    evaluation = StochasticProgram(m, ORDERS, "x").evaluate({"x": 4})
    for table in (evaluation.values("x"), evaluation.duals("meet"), evaluation.cost_breakdown().y):
        assert table.isna().tolist() == [False, False, True]
    assert "In scenario high, the nearest recourse misses meet by 4." in evaluation.message


def test_the_function_solve_and_smps():
    assert solve(small_models.order, range(3)).values("y").tolist() == pytest.approx([0, 0, 4])
    StochasticProgram(sites(), {"demand": DEMANDS}, "open").write("sites.smps")
    result = StochasticProgram.from_smps("sites.smps").solve()
    assert result.values("buy").sum(axis=1).tolist() == pytest.approx([0, 2, 1])
    assert result.cost_breakdown()["buy"].tolist() == pytest.approx([0, 12, 6])
    assert result.duals("meet").max(axis=1).tolist() == pytest.approx([1, 6, 6])


def test_names_that_the_model_has_not():
    result = PROGRAMS["a model"]().solve()
    with pytest.raises(InputError, match=r"lefts is no variable .* Did you mean left\?"):
        result.values("lefts")
    with pytest.raises(InputError, match=r"y is no active constraint of the model\. It has meet"):
        result.duals("y")


def test_the_summary_has_percentiles():
    assert (
        "<td>50%: 15   80%: 15   90%: 43   95%: 43</td>"
        in PROGRAMS["a model"]().solve()._repr_html_()
    )
    profit = StochasticProgram(sites(True), {"demand": DEMANDS}, "open").solve()
    assert "<td>50%: -42   20%: -45   10%: -45   5%: -45</td>" in profit._repr_html_()


@pytest.mark.parametrize("ranks", [2, 4])
def test_under_mpi_any_rank_can_ask_alone(ranks):
    launch(ranks, sys.executable, TESTS / "scripts" / "what_ifs.py")
    assert Path("answers.txt").read_text().splitlines() == [
        f"{kind} [0.0, 0.0, 4.0] [7.0, 4.0, 0.0] [7.0, 7.0, 7.0] 27.0 carried over"
        for kind in ("model", "function")
    ]


def test_pandas_is_imported_only_for_a_table():
    code = (
        "import sys, small_models as s; s.solve(s.order, range(3)); print('pandas' in sys.modules)"
    )
    assert launch(0, sys.executable, "-c", code).splitlines()[-1] == "False"
