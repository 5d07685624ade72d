"""A saved plan on other scenarios."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import AVERSE, FARMER, NEUTRAL, RISK, command, launch_command
from mpisppy.utils import sputils
from small_models import newsvendor

from pyomo_excessprob import InputError, evaluate, read_result
from pyomo_excessprob.analysis.plans import open_plan
from pyomo_excessprob.risk import intervals


def evaluate_demands(demands, order, change=lambda m: None, **options):
    def creator(name):
        m = newsvendor(demands[int(name)], most=100)
        change(m)
        return m

    return evaluate(
        creator, [str(i) for i in range(len(demands))], first_stage={"x": order}, **options
    )


def test_mean_and_probability_by_hand():
    outcome = evaluate_demands([1, 4, 5, 9], 3, threshold=6)
    assert [scenario.cost for scenario in outcome.scenarios] == [3, 6, 9, 21]
    assert (outcome.expected_cost, outcome.excess_probability) == (9.75, 0.5)
    assert outcome.expected_cost_interval is None


def test_infeasible_scenarios_are_named():
    outcome = evaluate_demands([1, 4, 5, 9], 3, lambda m: m.short.setub(1), threshold=5)
    assert (outcome.status, outcome.objective) == ("infeasible", None)
    assert outcome.infeasible_scenarios == ["2", "3"]
    assert (outcome.excess_probability, outcome.expected_cost_if_feasible) == (0.75, 4.5)
    outcome.write_json("out.json")
    assert read_result("out.json") == outcome
    assert evaluate_demands([1, 4], 101).infeasible_scenarios == ["0", "1"]


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize("sense", [[], ["--farmer-maximize"]])
def test_the_farmers_published_vss_and_evpi(ranks, sense):
    """Birge and Louveaux give 1,150 and 7,016."""
    command("solve", *FARMER, *sense, "--solution-base-name", "plan")
    outcome = launch_command(
        ranks, "evaluate", *FARMER, *sense, "--first-stage", "plan.npy", "--vss", "--evpi"
    )
    assert abs(outcome["expected_cost"]) == pytest.approx(-NEUTRAL)
    assert (outcome["vss"], outcome["evpi"]) == pytest.approx((1150, 7016), abs=0.5)


def test_a_result_brings_its_risk_term_and_its_figures():
    command("solve", *FARMER, *RISK)
    Path("out.json").rename("plan.json")
    same = command("evaluate", *FARMER, "--first-stage", "plan.json")
    assert (same["objective"], same["excess_probability"]) == pytest.approx((AVERSE, 0), abs=0.01)
    fresh = command("evaluate", *FARMER[:2], "--first-stage", "plan.json", "--sample", 30)
    assert len(fresh["scenarios"]) == 30
    assert not {"scen0", "scen1", "scen2"} & {scenario["name"] for scenario in fresh["scenarios"]}
    assert fresh["in_sample_expected_cost"] == pytest.approx(AVERSE, abs=0.01)
    low, high = fresh["expected_cost_interval"]
    assert low < fresh["expected_cost"] < high
    # Extra yields only help, so there is no excess: the interval ends at 1 - 0.025^(1/30).
    assert fresh["excess_probability_interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 30)])


def test_intervals_against_tables():
    assert intervals.of_share(5, 20, 0.95) == pytest.approx([0.0866, 0.4910], abs=1e-4)
    assert intervals.of_mean(np.array([1.0, 2, 3]), 0.95) == pytest.approx(
        [-0.484, 4.484], abs=1e-3
    )


def test_intervals_cover_the_truth():
    """Demand is uniform on [0, 100] and 40 are ordered: the mean is 94, P(cost > 100) is 0.4."""
    means = chances = 0
    for seed in range(150):
        demands = np.random.default_rng(seed).uniform(0, 100, 40).tolist()
        outcome = evaluate_demands(demands, 40, threshold=100, sample=True)
        means += outcome.expected_cost_interval[0] <= 94 <= outcome.expected_cost_interval[1]
        chances += (
            outcome.excess_probability_interval[0] <= 0.4 <= outcome.excess_probability_interval[1]
        )
    assert 135 <= means < 150
    assert 138 <= chances < 150


NAMES = ["x[1,a]", "größe"]


@pytest.mark.parametrize(
    "content",
    [
        "x[1,a],1234.5\ngröße,-2\n".encode(),
        "# node_name, name, value\nROOT, x[1,a], 1234.5\nROOT, größe, -2\nROOT_0, y, 1\n".encode(),
        'name,value\r\n"x[1,a]",1.2345E+03\r\ngröße,-2.0\r\n'.encode("cp1252"),
        "Plan for May;\n;\nName;Wert\nx[1,a];1234,5;\n;;\ngröße;-2;\n".encode("utf-8-sig"),
        "value;unit;name\n1234,5;t;x[1,a]\n-2;kg;größe\n".encode(),
        "sep=;\ngröße;-2,000\nx[1,a];1.234,50\n".encode(),
        "x[1,a]\t1 234,5\ngröße\t\u22122\n".encode("utf-16"),
        '"x[1,a]","1,234.5"\n"größe","-2"\n'.encode(),
    ],
)
def test_a_plan_as_spreadsheets_save_it(content):
    Path("plan.csv").write_bytes(content)
    assert open_plan("plan.csv").values(NAMES, NAMES).tolist() == [1234.5, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x[1,a];1.234\ngröße;2\n", "line 1.*two ways"),
        ("x[1,a];12;13\n", "no line with.*one number"),
        ("x[1,a];12\n", "no value for größe"),
        ("x[1,a];12\ngroesse;2\n", "line 2.*groesse"),
        ("x[1,a];12\ngröße;many\n", "line 2.*not a number"),
        ("x[1,a];12\ngröße;2\ngröße;3\n", "line 3.*second value"),
        ('{"status": "optimal"}', "no result of this package"),
    ],
)
def test_a_plan_that_cannot_be_read(content, message):
    Path("plan.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        open_plan("plan.csv").values(NAMES, NAMES)


def test_a_plan_that_breaks_a_row_with_a_huge_m_is_infeasible():
    def create(_):
        m = pyo.ConcreteModel()
        m.z, m.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
        m.open = pyo.Constraint(expr=m.x <= 1e10 * m.z)
        m.cost = pyo.Objective(expr=100 * m.z + m.x)
        sputils.attach_root_node(m, 0, [m.z, m.x])
        return m

    assert evaluate(create, range(2), first_stage={"z": 0, "x": 5}).status == "infeasible"
