"""The block and its transformation."""

import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from conftest import AVERSE
from mpisppy.tests.examples import farmer
from mpisppy.utils import sputils
from small_models import newsvendor

from pyomo_excessprob import ExcessProbability, InputError

BIGM = pyo.TransformationFactory("excessprob.bigm")


def annotated(demand=5, most=10, threshold=6, **keywords):
    m = newsvendor(demand, most=most, **keywords)
    m.risk = ExcessProbability(threshold=threshold, weight=100)
    return m


def optimum(m):
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def test_importing_is_silent_and_starts_no_mpi():
    code = "import sys, pyomo_excessprob; assert not {'mpisppy', 'mpi4py'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr, list(Path().iterdir())) == (0, "", "", [])


@pytest.mark.parametrize(
    ("order", "value", "exceeds"), [(5, 5, 0), (6, 6, 0), (7, 107, 1), (0, 115, 1)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_transformed_model_prices_a_strict_excess(order, value, exceeds, sign):
    m = annotated(threshold=sign * 6, maximize=sign < 0)
    BIGM.apply_to(m)
    m.x.fix(order)
    assert optimum(m) == pytest.approx(sign * value)
    assert m.risk.indicator.value == pytest.approx(exceeds)


def test_the_smallest_proved_m_is_taken():
    """The dearest plan orders nothing and costs 15. One fixed recourse would prove only 25."""
    m = annotated()
    BIGM.apply_to(m)
    assert BIGM.get_M_value(m.risk) == pytest.approx(15 - 6, abs=1e-3)
    assert BIGM.get_M_value_src(m.risk) == "derived from an affine recourse"


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_equation_needs_an_affine_recourse(domain):
    m = annotated(domain=domain)
    m.over = pyo.Var(domain=domain)
    m.meet.set_value(m.x + m.short - m.over == 5)
    BIGM.apply_to(m)
    assert 15 - 6 <= BIGM.get_M_value(m.risk) <= 26 - 6


def test_incomplete_recourse_with_an_unbounded_shortage():
    m = annotated()
    m.y = pyo.Var(domain=pyo.Binary)
    m.tie = pyo.Constraint(expr=(0, m.x - 8 * m.y, 2))  # no one y serves every x
    BIGM.apply_to(m)
    assert 15 - 6 <= BIGM.get_M_value(m.risk) < 100


def test_where_no_m_can_be_proved_the_variables_are_named():
    m = annotated(most=None)
    with pytest.raises(InputError, match=r"x \(upper\).*bigM="):
        BIGM.apply_to(m)
    assert m.cost.active
    assert not m.risk.is_transformed


def test_m_allows_a_dearer_recourse_that_another_block_pays_for():
    """Paying 40 for a filter saves a weight of 50, so the best recourse is not the cheapest."""
    m = annotated()
    m.filter = pyo.Var(domain=pyo.NonNegativeReals)
    m.cost.expr += 40 * m.filter
    BIGM.apply_to(m)
    m.smoke = ExcessProbability(threshold=0, weight=50, expr=1 - m.filter)
    BIGM.apply_to(m)
    m.x.fix(0)
    assert optimum(m) == pytest.approx(15 + 40 + 100, abs=1e-3)


def test_m_holds_when_a_fixed_variable_is_freed():
    m = annotated()
    m.x.fix(5)
    BIGM.apply_to(m)
    assert m.x.fixed
    m.x.fix(0)
    assert optimum(m) == pytest.approx(115)


def test_a_fixed_recourse_variable_is_not_the_rules_to_choose():
    m = annotated()
    m.short.setub(20)
    m.short.fix(20)
    BIGM.apply_to(m)
    assert optimum(m) == pytest.approx(160)


def test_fixed_variables_can_be_taken_as_permanent():
    m = annotated(most=None)
    m.x.fix(2)
    with pytest.raises(InputError, match="assume_fixed_vars_permanent"):
        BIGM.apply_to(m)
    BIGM.apply_to(m, assume_fixed_vars_permanent=True)
    assert BIGM.get_M_value(m.risk) == pytest.approx(11 - 6, abs=1e-3)


def test_the_precedence_of_m():
    m = newsvendor(5, most=10)
    m.inner = pyo.Block()
    m.inner.risk = ExcessProbability([1, 2, 3], threshold={1: 6, 2: 7, 3: 8}, weight=lambda b, i: i)
    m.BigM = pyo.Suffix()
    m.BigM[None], m.BigM[m.inner.risk[1]], m.BigM[m.inner.risk[2]] = 300, 100, 200
    BIGM.apply_to(m, bigM={m.inner.risk[1]: 50})
    blocks = list(m.inner.risk.values())
    assert [BIGM.get_M_value(block) for block in blocks] == [50, 200, 300]
    assert [BIGM.get_M_value_src(b) for b in blocks[:2]] == ["the bigM option", "the Suffix BigM"]
    m.x.fix(7.5)
    assert optimum(m) == pytest.approx(7.5 + 1 + 2)


def test_targets_and_reverse():
    m = annotated()
    m.other = ExcessProbability(threshold=4, weight=10)
    first = BIGM.apply_to(m, targets=m.risk, mean_weight=2)
    assert (m.risk.is_transformed, m.other.is_transformed) == (True, False)
    BIGM.apply_to(m)
    assert optimum(m) == pytest.approx(2 * 5 + 10)
    BIGM.apply_to(m, reverse=first)
    assert (m.risk.is_transformed, m.other.is_transformed) == (False, True)
    BIGM.apply_to(m, reverse=True)
    assert list(m.component_data_objects(pyo.Objective, active=True)) == [m.cost]


def test_a_mutable_threshold_moves_the_row_and_m():
    m = newsvendor(5, most=10)
    m.budget = pyo.Param(initialize=14, mutable=True)
    m.risk = ExcessProbability(threshold=m.budget, weight=100)
    BIGM.apply_to(m)
    m.budget = 1
    m.x.fix(0)
    assert (m.risk.threshold, optimum(m)) == (1, pytest.approx(115))


@pytest.mark.parametrize("transform", [False, True])
def test_a_pickled_clone_is_independent(transform):
    original = annotated()
    if transform:
        BIGM.apply_to(original)
    loaded = pickle.loads(pickle.dumps(original))
    clone = loaded.clone()
    if transform:
        with pytest.raises(InputError, match="already transformed"):
            clone.risk.threshold = 4
        BIGM.apply_to(clone, reverse=True)
    clone.risk.threshold = 4
    for model, value in ((clone, 105), (loaded, 5), (original, 5)):
        BIGM.apply_to(model)
        assert optimum(model) == pytest.approx(value)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "gurobi_direct", "gurobi"])
def test_an_untransformed_model_is_never_solved_as_risk_neutral(solver):
    with pytest.raises(RuntimeError, match=r"risk is not transformed.*excessprob\.bigm"):
        pyo.SolverFactory(solver).solve(annotated())


def test_an_m_that_is_too_small_is_warned_of():
    m = annotated()
    m.name = "drought"
    with pytest.warns(UserWarning, match="bigM=2 is too small.*drought.*needs 9"):
        BIGM.apply_to(m, bigM=2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weight": -1}, "weight.*negative"),
        ({"threshold": "high"}, "threshold.*finite number"),
        ({"threshold": float("nan")}, "threshold.*finite number"),
        ({"tolerance": -1}, "tolerance.*negative"),
        ({"expr": "cost"}, "linear expression"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(InputError, match=message):
        newsvendor(5).risk = ExcessProbability(**{"threshold": 1, "weight": 1} | keywords)


def test_m_covers_every_earlier_stage_of_a_tree():
    """The second stage may be made to buy 10 for the sake of other scenarios."""
    from mpisppy.scenario_tree import ScenarioNode

    m = annotated()
    m.later = pyo.Var(bounds=(0, 10))
    m.cost.expr += 7 * m.later
    m._mpisppy_node_list.append(ScenarioNode("ROOT_0", 1.0, 2, 0, [m.later], m, parent_name="ROOT"))
    BIGM.apply_to(m)
    assert BIGM.get_M_value(m.risk) == pytest.approx(15 + 70 - 6, abs=1e-3)


def test_mpisppy_solves_the_transformed_farmer():
    from farmer_risk import scenario_creator

    form = sputils.create_EF(farmer.scenario_names_creator(3), scenario_creator, {"num_scens": 3})
    assert optimum(form) == pytest.approx(AVERSE, abs=0.01)


def test_m_holds_when_a_mutable_weight_rises():
    m = annotated()
    m.short.setub(5)
    m.filter = pyo.Var(bounds=(0, 1))
    m.cost.expr += 40 * m.filter
    m.fine = pyo.Param(initialize=0, mutable=True)
    m.smoke = ExcessProbability(threshold=0, weight=m.fine, expr=1 - m.filter)
    BIGM.apply_to(m)
    m.fine = 50
    m.x.fix(0)
    assert optimum(m) == pytest.approx(15 + 40 + 100, abs=1e-3)


def test_a_deactivated_block_is_left_out():
    m = annotated(threshold=1)
    m.risk.deactivate()
    BIGM.apply_to(m)
    assert optimum(m) == pytest.approx(5)


def test_a_block_in_an_abstract_model():
    abstract = pyo.AbstractModel()
    abstract.budget = pyo.Param()
    abstract.x = pyo.Var(bounds=(3, 8))
    abstract.cost = pyo.Objective(rule=lambda m: m.x)
    abstract.risk = ExcessProbability(threshold=lambda m: m.budget, weight=10)
    m = abstract.create_instance({None: {"budget": {None: 2}}})
    BIGM.apply_to(m)
    assert (BIGM.get_M_value(m.risk), optimum(m)) == pytest.approx((6, 13), abs=1e-3)


def test_m_for_the_batch_plant_covers_a_plant_that_stands_still():
    import batch_plant

    m = batch_plant.scenario_creator("scen0")
    m.risk = ExcessProbability(threshold=100, weight=1)
    BIGM.apply_to(m)
    m.running.fix(0)
    demand = batch_plant.draw_demand(0, 0)
    backlog = sum(amount * (5 - period + 4) for (_, _, period), amount in demand.items())
    assert optimum(m) == pytest.approx(backlog + 1)


def test_m_sees_small_costs_beside_a_large_one():
    """Ordering the most, 1e6 at 0.4, costs 200,000 more than the threshold. Ordering nothing
    costs 400,000 more.
    """
    m = pyo.ConcreteModel()
    m.build, m.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1e6))
    m.y = pyo.Var(domain=pyo.NonNegativeReals)
    m.built, m.meet = pyo.Constraint(expr=m.build >= 1), pyo.Constraint(expr=m.x + m.y >= 6e5)
    m.cost = pyo.Objective(expr=2e7 * m.build + 0.4 * m.x + m.y)
    sputils.attach_root_node(m, 0, [m.build, m.x])
    m.risk = ExcessProbability(threshold=2.02e7, weight=1000)
    bigm = pyo.TransformationFactory("excessprob.bigm")
    bigm.apply_to(m)
    assert bigm.get_M_value(m.risk) == pytest.approx(400_000, abs=50)
