"""The model that is solved must be the one that the user meant."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from mpisppy.utils import sputils
from mpisppy.utils.cvar import add_cvar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent
from small_models import (
    BUDGET,
    CHANCES,
    DEMANDS,
    NEUTRAL_ORDER,
    SAFE_ORDER,
    order,
    orders,
    solve_models,
)

from pyomo_excessprob import ExcessProbability, InputError, solve

both_ways = pytest.mark.parametrize("way", [{}, {"EF": True}], ids=["search", "EF"])
BIGM = pyo.TransformationFactory("excessprob.bigm")


def test_a_templates_variable_is_refused():
    template = order(0)
    models = [template.clone() for _ in range(2)]
    for m in models:
        sputils.attach_root_node(m, 0, [template.x])
    with pytest.raises(InputError, match="list x of another model"):
        solve_models(models)


def test_a_variable_that_was_declared_again_is_refused():
    def declare_again(m):
        m.del_component(m.x)
        m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 10))
        m.meet.set_value(m.x + m.y >= m.meet.lower)
        m.cost.expr = 3 * m.x + 7 * m.y

    with pytest.raises(InputError, match=r"list x, which was deleted or declared again"):
        solve_models(orders(declare_again))


@pytest.mark.parametrize("is_used", [False, True])
def test_a_sparse_variable_that_was_listed_empty_is_refused(is_used):
    def list_early(m):
        m.late = pyo.Var([1, 2], dense=False)
        sputils.attach_root_node(m, 0, [m.late])
        if is_used:
            m.same = pyo.Constraint(expr=m.late[1] == m.x)

    with pytest.raises(InputError, match=r"lists late.*dense=False"):
        solve_models(orders(list_early))


def test_a_variable_that_nothing_uses_is_refused():
    def list_another(m):
        m.order = pyo.Var(bounds=(0, 10))
        sputils.attach_root_node(m, 0, [m.order])

    with pytest.raises(InputError, match="list order, which no scenario"):
        solve_models(orders(list_another))


def test_what_is_listed_and_only_happens_to_be_idle_is_legal():
    def list_more(m):
        m.none, m.fixed, m.free = pyo.Var([]), pyo.Var(initialize=4), pyo.Var(bounds=(1, 1))
        m.fixed.fix()
        m.price = pyo.Param(initialize=0, mutable=True)
        m.cost.expr += m.price * m.free
        sputils.attach_root_node(m, 0, [m.x, m.none, m.fixed, m.free])

    assert solve_models(orders(list_more)).first_stage == {"x": 5, "fixed": 4, "free": 1}


@both_ways
def test_a_disjuncts_indicator_is_shared(way):
    """Covering all demand costs 30, and paying for each unit 7 * 4.3 in the mean."""

    def model(case):
        m = pyo.ConcreteModel()
        m.paid = pyo.Var(bounds=(0, 100))
        m.cover, m.gamble = Disjunct(), Disjunct()
        m.cover.price = pyo.Constraint(expr=m.paid >= 30)
        m.gamble.price = pyo.Constraint(expr=m.paid >= 7 * DEMANDS[case])
        m.choice, m.cost = Disjunction(expr=[m.cover, m.gamble]), pyo.Objective(expr=m.paid)
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
        m._mpisppy_probability = CHANCES[case]
        sputils.attach_root_node(m, 0, [m.cover.indicator_var])
        return m

    models = [model(case) for case in range(3)]
    result = solve_models(models, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(30))
    assert all(m.cover.indicator_var.value for m in models)


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        (pyo.BooleanVar, "BooleanVar odd.*logical_to_linear"),
        (pyo.Expression, "odd, which is no var"),
    ],
)
def test_what_is_no_number_to_choose_is_refused(listed, message):
    def list_it(m):
        m.odd = listed()
        sputils.attach_root_node(m, 0, [m.x, m.odd])

    with pytest.raises(InputError, match=message):
        solve_models(orders(list_it))


def test_one_model_for_all_scenarios():
    m, seen = order(0), {}
    m.demand = pyo.Param(initialize=0, mutable=True)
    m.meet.set_value(m.x + m.y >= m.demand)

    def creator(case):
        m.demand, m._mpisppy_probability = DEMANDS[case], CHANCES[case]
        return m

    def denouement(rank, case, model):
        seen[case] = (model.demand.value, model.y.value)

    result = solve(creator, range(3), scenario_denouement=denouement)
    assert result.objective == pytest.approx(NEUTRAL_ORDER)
    assert seen == {0: (2, 0), 1: (5, 0), 2: (9, 4)}


def test_a_bundle_takes_no_threshold():
    def bundle(name):
        ef = sputils.create_EF(["0", "1", "2"], lambda case: order(int(case)))
        sputils.attach_root_node(ef, 0, [ef.component("0").x])
        return ef

    assert solve(bundle, ["all"]).objective == pytest.approx(NEUTRAL_ORDER)
    with pytest.raises(InputError, match="without bundles"):
        solve(bundle, ["all"], **BUDGET)


@pytest.mark.parametrize("has_block", [False, True])
def test_a_threshold_is_not_put_on_the_cvar_objective(has_block):
    def add(m):
        if has_block:
            m.risk = ExcessProbability(**BUDGET)
        add_cvar(m, cvar_weight=1.0, cvar_alpha=0.8)

    with pytest.raises(InputError, match=r"WITH_CVAR.*--cvar"):
        solve_models(orders(add), **({} if has_block else BUDGET))


def test_a_scaled_objective_is_refused():
    m = order(0)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 0.001
    m._mpisppy_probability = 1.0
    pyo.TransformationFactory("core.scale_model").apply_to(m, rename=False)
    with pytest.raises(InputError, match="scale_model has scaled cost"):
        solve_models([m], **BUDGET)


def test_another_objective_in_the_first_ones_place_is_warned_of():
    def swap(m):
        m.risk = ExcessProbability(**BUDGET)
        m.cost.deactivate()
        m.other = pyo.Objective(expr=m.cost.expr)

    with pytest.warns(UserWarning, match="other has taken the place of cost"):
        assert solve_models(orders(swap)).objective == pytest.approx(SAFE_ORDER)


@pytest.fixture(scope="module")
def money():
    pytest.importorskip("pint")
    pyo.units.load_definitions_from_strings(["USD = [currency]"])
    return pyo.units


def priced_order(case, units, threshold):
    m = order(case)
    m.cost.expr *= 1000 * units.USD
    m.risk = ExcessProbability(threshold=threshold, weight=40 * units.kUSD)
    return m


@pytest.mark.parametrize("transform", [False, True])
def test_a_threshold_in_other_units_than_the_cost(transform, money):
    models = [priced_order(case, money, 45 * money.kUSD) for case in range(3)]
    for m in models * transform:
        BIGM.apply_to(m, bigM=100 * money.kUSD)
        assert_units_consistent(m)
        assert BIGM.get_M_value(m.risk) == pytest.approx(100_000)
    result = solve_models(models)
    assert (result.objective, result.excess_probability) == (pytest.approx(20_600), 0)
    assert (result.risks[0].threshold, result.risks[0].weight) == pytest.approx((45_000, 40_000))


def test_a_plain_threshold_takes_the_units_of_the_cost(money):
    m = priced_order(2, money, 30_000)
    BIGM.apply_to(m)
    assert_units_consistent(m)
    m.x.fix(5)
    pyo.SolverFactory("highs").solve(m)
    assert m.risk.indicator.value == pytest.approx(1)


def test_a_threshold_of_another_dimension_is_refused(money):
    with pytest.raises(InputError, match="threshold of risk has units"):
        solve_models([priced_order(case, money, 5 * money.kg) for case in range(3)])


def nan_bound(m):
    m.y.setub(math.nan)


def nan_limit(m):
    m.limit = pyo.Param(initialize=math.nan, mutable=True)
    m.room = pyo.Constraint(expr=m.y <= m.limit)


def array_coefficient(m):
    m.price = pyo.Param(initialize=1.0, mutable=True, within=pyo.Any)
    m.cost.expr += m.price * m.y
    m.price._value = np.array([1.0, 2.0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (nan_bound, "y has a bound"),
        (nan_limit, "room has a NaN"),
        (array_coefficient, "cost.*array"),
    ],
)
def test_data_that_is_no_number(change, message):
    with pytest.raises(InputError, match=f"scenario s0: {message}"):
        solve_models(orders(change))


def test_a_kernel_model_is_refused():
    with pytest.raises(InputError, match=r"s0 is a pyomo\.kernel model"):
        solve_models([pmo.block()])


def test_a_target_that_is_one_member_of_an_indexed_block():
    m = order(0)
    m.site = pyo.Block([1, 2])
    for site in m.site.values():
        site.risk = ExcessProbability(**BUDGET)
    BIGM.apply_to(m, targets=[m.site[2]])
    assert [site.risk.is_transformed for site in m.site.values()] == [False, True]


PRICES = {0: 0, 2: 20, 5: 26, 9: 50}  # of a shortfall; neither convex nor concave


@both_ways
@pytest.mark.parametrize("transform", [False, True])
def test_a_piecewise_linear_cost(transform, way):
    def bend(m):
        m.y.setub(9)
        m.paid = pyo.Var()
        m.curve = pyo.Piecewise(
            m.paid, m.y, pw_pts=list(PRICES), f_rule=list(PRICES.values()), pw_constr_type="EQ"
        )
        m.cost.expr = 3 * m.x + m.paid
        m.risk = ExcessProbability(threshold=38, weight=4)
        if transform:
            BIGM.apply_to(m)

    def value(x):
        costs = [3 * x + np.interp(d - x, list(PRICES), list(PRICES.values())) for d in DEMANDS]
        return sum(p * (cost + 4 * (cost > 38)) for p, cost in zip(CHANCES, costs, strict=True))

    result = solve_models(orders(bend), **way)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(min(map(value, range(11)))),
    )
    assert list(result.first_stage) == ["x"]


@both_ways
def test_at_most_one_of_a_set_with_either_sign(way):
    def choose(m):
        m.bets = pyo.Var([1, 2, 3], bounds=lambda m, i: [(0, 2), (-3, 0), (-1, 1)][i - 1])
        m.one = pyo.SOSConstraint(var=m.bets, sos=1)
        m.cost.expr += m.bets[2] - m.bets[1] - m.bets[3]

    assert solve_models(orders(choose), **way).objective == pytest.approx(NEUTRAL_ORDER - 3)


def test_a_set_with_an_unbounded_member_is_refused():
    def choose(m):
        m.bets = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
        m.bets[1].setub(1)
        m.one = pyo.SOSConstraint(var=m.bets, sos=1)

    with pytest.raises(InputError, match=r"one has unbounded variables \(bets\[2\]\)"):
        solve_models(orders(choose))
