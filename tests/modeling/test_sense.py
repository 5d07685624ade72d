"""Models that are not what their author meant, and ordinary ones that only look odd."""

import json
import math
import shutil
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import TESTS
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.utils.sputils import attach_root_node
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.base import constraint, objective
from pyomo.dae import ContinuousSet, DerivativeVar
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

from pyomo_excessprob import ExcessProbability, InputError, ValueAtRisk, evaluate
from pyomo_excessprob.analysis import evaluation as validation
from pyomo_excessprob.result import Status, Stop

BOTH_WAYS = pytest.mark.parametrize("way", [{}, {"EF": True}])
ONE_SHORT = 25.4  # ordering 8 leaves at most one unit short: 24 + 0.2 * 7


def apply(name, m, **options):
    pyo.TransformationFactory(name).apply_to(m, **options)


def with_plan(m, key):
    m.plan = pyo.Var([key])
    m.same = pyo.Constraint(expr=m.plan[key] == m.x)


def with_chances(chances):
    models = orders()
    for m, chance in zip(models, chances, strict=True):
        m._mpisppy_probability = chance
    return models


@pytest.mark.parametrize("wrap", [lambda each: each, pyo.Reference])
def test_a_slice_that_matches_nothing(wrap):
    def change(m):
        with_plan(m, ("north", 7))
        attach_root_node(m, 0, [wrap(m.plan[:, "7"])])

    with pytest.raises(InputError, match="matches no variable"):
        solve_models(orders(change))


def test_a_slice_over_an_empty_set_is_no_mistake():
    def change(m):
        m.none = pyo.Set(dimen=2)
        m.extra = pyo.Var(m.none)
        attach_root_node(m, 0, [m.x, m.extra[:, 1]])

    assert solve_models(orders(change)).objective == pytest.approx(NEUTRAL_ORDER)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: attach_root_node(m, 0, []), "ROOT lists no variable"),
        (lambda m: attach_root_node(m, 3 * m.x + m.y, [m.x]), "cost of tree node ROOT has y,"),
    ],
)
def test_a_doubtful_first_stage_is_warned_of(change, words):
    with pytest.warns(UserWarning, match=words):
        solve_models(orders(change))


@pytest.mark.parametrize("name", ["_mpisppy_prob", "mpisppy_probability", "probability"])
def test_a_probability_under_another_name(name):
    def change(m):
        setattr(m, name, m._mpisppy_probability)
        m._mpisppy_probability = "uniform"

    with pytest.warns(UserWarning, match=f"{name} is ignored"):
        solve_models(orders(change))


def test_pysps_probability_is_refused_as_in_mpisppy():
    def change(m):
        m.PySP_prob, m._mpisppy_probability = m._mpisppy_probability, "uniform"

    with pytest.raises(InputError, match="PySP_prob"):
        solve_models(orders(change))


def test_a_missing_probability_is_warned_of_as_in_mpisppy():
    with pytest.warns(UserWarning, match="No _mpisppy_probability"):
        solve_models(orders(lambda m: delattr(m, "_mpisppy_probability")))


def in_a_tree(paths, chances=None):
    models = orders()
    for m, path, chance in zip(models, paths, chances or CHANCES, strict=True):
        m.later = pyo.Var(path, bounds=(0, 1))
        m.cost.expr += sum(m.later.values())
        for stage, name in enumerate(path, 2):
            node = ScenarioNode(name, chance if stage == 2 else 1, stage, 0, [m.later[name]], m)
            m._mpisppy_node_list.append(node)
    return models


def test_probabilities_on_the_nodes_alone():
    models = in_a_tree([["a"], ["b"], ["c"]])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert solve_models(models).objective == pytest.approx(NEUTRAL_ORDER)
    for m in models:
        m._mpisppy_probability = "uniform"
    with pytest.warns(UserWarning, match=r"node a has a probability of 0\.5, but .* 0\.333"):
        solve_models(models)


@BOTH_WAYS
def test_a_node_under_two_parents(way):
    """Each scenario knows its demand at its third node, and buys just that: 0.5 * 2 + 0.3 * 5 +
    0.2 * 9 units at 1.
    """
    models = in_a_tree([["dry", "low"], ["dry", "high"], ["wet", "low"]])
    for m, demand in zip(models, DEMANDS, strict=True):
        last = m.later[m._mpisppy_node_list[-1].name]
        last.setub(9)
        m.meet.set_value(m.x + m.y + last >= demand)
    with pytest.warns(UserWarning) as warned:
        result = solve_models(models, **way)
    assert "low is reached by several ways" in str(warned[0].message)
    assert result.objective == pytest.approx(4.3)
    assert result.later_stages["ROOT/wet/low"] == {"later[low]": pytest.approx(9)}


@pytest.mark.parametrize(
    "use",
    [
        lambda m, y: m.cost.set_value(3 * m.x + 7 * y),
        lambda m, y: m.meet.set_value(m.x + y >= 5),
        lambda m, y: m.add_component("b", ExcessProbability(expr=y, threshold=1, weight=9)),
    ],
)
def test_a_variable_of_the_template(use):
    template = order(0)
    with pytest.raises(InputError, match="y of another model"):
        solve_models(orders(lambda m: use(m, template.y)))


def test_a_watched_variable_that_nothing_else_uses():
    def change(m):
        m.old = pyo.Var(bounds=(0, 9))
        m.risk = ExcessProbability(expr=m.old, threshold=1, weight=100)

    with pytest.raises(InputError, match="expr of a block has old"):
        solve_models(orders(change))


def test_a_watched_variable_that_was_aggregated():
    def change(m):
        m.short = pyo.Var(bounds=(0, 9))
        m.same = pyo.Constraint(expr=m.short == m.y)
        m.risk = ExcessProbability(expr=m.short, threshold=1, weight=100)
        apply("contrib.aggregate_vars", m)

    with pytest.raises(InputError, match="aggregate_vars has replaced short"):
        solve_models(orders(change))


def scaled(m, part, rename=False):
    m.risk = ExcessProbability(expr=m.y, threshold=1, weight=100)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.component(part)] = 0.1
    apply("core.scale_model", m, rename=rename)


@pytest.mark.parametrize("rename", [False, True])
def test_a_watched_variable_that_was_scaled(rename):
    result = solve_models(orders(lambda m: scaled(m, "y", rename)))
    assert result.objective == pytest.approx(ONE_SHORT)


def test_a_weight_beside_an_objective_that_was_scaled():
    with pytest.raises(InputError, match="has scaled cost"):
        solve_models(orders(lambda m: scaled(m, "cost")))


TOOLS = [
    fbbt,
    lambda m: fbbt(m, deactivate_satisfied_constraints=True),
    lambda m: apply("core.scale_model", m),
    lambda m: apply("contrib.constraints_to_var_bounds", m),
    lambda m: apply("contrib.deactivate_trivial_constraints", m),
    lambda m: apply("contrib.remove_zero_terms", m),
    lambda m: apply("contrib.propagate_fixed_vars", m),
]


@pytest.mark.parametrize("tool", TOOLS)
def test_pyomos_preprocessing_leaves_a_block_working(tool):
    def change(m):
        m.risk = ExcessProbability(**BUDGET)
        tool(m)

    models = orders(change)
    assert solve_models(models).objective == pytest.approx(SAFE_ORDER)
    with pytest.raises(RuntimeError, match="not transformed"):
        pyo.SolverFactory("highs").solve(models[0])
    # Alone, the first scenario orders its demand of 2.
    apply("excessprob.bigm", models[0])
    report = pyo.SolverFactory("highs").solve(models[0])
    assert report.problem.upper_bound == pytest.approx(6)


def test_a_derivative_that_was_not_discretised():
    def change(m):
        m.t = ContinuousSet(bounds=(0, 1))
        m.stock = pyo.Var(m.t)
        m.inflow = DerivativeVar(m.stock)
        m.fill = pyo.Constraint(m.t, rule=lambda m, t: m.inflow[t] == m.y)

    with pytest.raises(InputError, match="inflow is not discretised"):
        solve_models(orders(change))


@BOTH_WAYS
@pytest.mark.parametrize(("bounds", "domain"), [((2, 1), pyo.Reals), ((0.2, 0.8), pyo.Integers)])
def test_an_unused_variable_without_a_value(way, bounds, domain):
    models = orders(lambda m: m.add_component("idle", pyo.Var(bounds=bounds, domain=domain)))
    assert solve_models(models, **way).status == "infeasible"


@BOTH_WAYS
@pytest.mark.parametrize("kind", [float, np.float32])
def test_a_level_or_a_cap_exactly_on_a_probability(way, kind):
    """Ordering 5 costs 15, and 43 in the last scenario: 17.8 in the mean."""
    chances = [kind(p) for p in (0.7, 0.2, 0.1)]
    capped = solve_models(with_chances(chances), threshold=16, max_probability=0.1, **way)
    assert capped.objective == pytest.approx(17.8)
    at_risk = solve_models(with_chances(chances), measures=[ValueAtRisk(0.9, 1)], **way)
    assert at_risk.objective == pytest.approx(17.8 + 15)


def test_a_binary_fraction_is_taken_as_it_is():
    """The order of 5 is over 30 in the last scenario alone."""
    models = with_chances([0.5, 0.5 - 261 / 4096, 261 / 4096])
    result = solve_models(models, threshold=30, max_probability=261 / 4096)
    assert result.objective == pytest.approx(15 + 28 * 261 / 4096)


def test_a_variable_that_only_two_blocks_have():
    """One of the two limits is broken for certain, and the cheaper one is."""

    def change(m):
        m.share = pyo.Var(bounds=(0, 3))
        m.low = ExcessProbability(expr=-m.share, threshold=-2, weight=5)
        m.high = ExcessProbability(expr=m.share, threshold=1, weight=4)

    assert solve_models(orders(change)).objective == pytest.approx(NEUTRAL_ORDER + 4)


def test_a_series_goes_by_its_indices():
    """Buying (6, 20) costs 46, and (20, 6) much more."""

    def creator(case):
        m = pyo.ConcreteModel()
        m.x, m.y = (pyo.Var([1.0, 2.0], bounds=(0, 50)) for _ in range(2))
        m.meet = pyo.Constraint([1, 2], rule=lambda m, k: m.x[k] + m.y[k] >= {1: 6, 2: 20}[k])
        m.cost = pyo.Objective(expr=m.x[1] + 2 * m.x[2] + 10 * sum(m.y.values()))
        attach_root_node(m, 0, [m.x])
        return m

    found = evaluate(creator, [0], first_stage=pd.Series({2: 20, 1: 6}))
    assert found.objective == pytest.approx(46)
    for plan in ({"x[1]": 6, "x[2]": 20}, found.to_dict()):
        assert evaluate(creator, [0], first_stage=plan).objective == pytest.approx(46)
    with pytest.raises(InputError, match="neither in order nor the indices"):
        evaluate(creator, [0], first_stage=pd.Series({7: 20, 3: 6}))


def test_nodes_with_numpys_numbers_for_names():
    result = solve_models(in_a_tree([[k] for k in np.arange(3)]))
    assert len(json.loads(json.dumps(result.to_dict()))["later_stages"]) == 3


@pytest.mark.parametrize("option", [{"solver_name": object()}, {"solver_options": ["threads=1"]}])
def test_an_option_of_the_wrong_type(option):
    with pytest.raises(InputError, match=next(iter(option))):
        solve_models(orders(), **option)


def test_a_stop_during_the_vss_keeps_the_evaluation(monkeypatch):
    def stopped(*_):
        raise Stop(Status.TIME_LIMIT)

    monkeypatch.setattr(validation, "mean_value_plan", stopped)
    found = evaluate(order, range(3), first_stage=[5], vss=True)
    assert found.objective == pytest.approx(NEUTRAL_ORDER) and "before the VSS" in found.message


def test_a_cap_in_single_precision():
    """Only the scenario of 0.3 can keep 6, by an order of 2: 6 + 7 * (0.5 * 3 + 0.2 * 7)."""
    result = solve_models(
        with_chances([0.3, 0.5, 0.2]), threshold=6, max_probability=np.float32(0.7)
    )
    assert result.objective == pytest.approx(26.3)


@BOTH_WAYS
@pytest.mark.parametrize("watches_the_cost", [True, False])
def test_a_cap_of_zero_covers_the_rarest_scenario(way, watches_the_cost):
    models = with_chances([0.5, 0.5 - 1e-10, 1e-10])
    for m in models:
        expr, threshold = (None, 30) if watches_the_cost else (m.y, 0)
        m.risk = ExcessProbability(expr=expr, threshold=threshold, max_probability=0)
    assert solve_models(models, **way).objective == pytest.approx(SAFE_ORDER)


def test_a_scenario_of_probability_zero_gets_its_cheapest_recourse():
    """The cap holds the shortage to 1, so the order is 8. The first scenario then costs 24."""
    models = with_chances([0, 0.8, 0.2])
    for m in models:
        m.x.domain, m.idle = pyo.Reals, pyo.Var(bounds=(-1, 0))
        m.cost.expr -= 50 * m.idle
        m.risk = ExcessProbability(expr=m.y, threshold=1, max_probability=0)
    assert [s.cost for s in solve_models(models).scenarios] == pytest.approx([24, 24, 31], abs=1e-4)


@BOTH_WAYS
def test_an_expr_that_is_the_cost_in_one_scenario(way):
    """The order is free in the first. Ordering 8 costs 0.5 * 24 + 0.2 * 7."""
    models = orders()
    models[0].cost.set_value(7 * models[0].y)
    for m in models:
        m.risk = ExcessProbability(expr=7 * m.y, threshold=7, max_probability=0.1)
    assert solve_models(models, **way).objective == pytest.approx(13.4)


@BOTH_WAYS
def test_an_infinite_limit(way):
    def change(m):
        m.limit = pyo.Param(initialize=math.inf, mutable=True)
        m.below = pyo.Constraint(expr=m.y <= m.x + m.limit)
        m.above = pyo.Constraint(expr=m.y + m.limit >= m.x)

    assert solve_models(orders(change), **way).objective == pytest.approx(NEUTRAL_ORDER)


@pytest.mark.parametrize(
    "keys",
    [(1, 1.0, True), ("a b", np.str_("a b"), "a b"), (("5", 2), (np.str_("5"), 2.0), ("5", 2))],
)
def test_indices_that_are_equal(keys):
    models = orders()
    for m, key in zip(models, keys, strict=True):
        with_plan(m, key)
        attach_root_node(m, 0, [m.plan])
    assert solve_models(models).first_stage == {models[0].plan[keys[0]].name: pytest.approx(5)}


def test_an_index_in_quotes_is_another_one():
    models = orders()
    for m, key in zip(models, (5, "5", 5), strict=True):
        with_plan(m, key)
        attach_root_node(m, 0, [m.plan])
    with pytest.raises(InputError, match="list different variables"):
        solve_models(models)


def divided_by_zero(m):
    m.rate = pyo.Param(initialize=0, mutable=True)
    return m.rate


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Binary & pyo.Set(initialize=[7])), "x is empty"),
        (lambda m: m.meet.set_value(m.y / divided_by_zero(m) >= 1), "meet cannot be evaluated"),
        (lambda m: m.meet.set_value(m.y >= 1 / divided_by_zero(m)), "meet has a bound"),
        (lambda m: m.y.setub(1 / divided_by_zero(m)), "y has a bound"),
        (lambda m: m.meet.set_value(m.y + math.inf <= m.x), "meet has .* an infinity"),
        (lambda m: m.add_component("idle", pyo.Var(bounds=(0, math.nan))), "idle has a bound"),
        (lambda m: setattr(m, "_mpisppy_probability", pd.Series([0.3])), "is a Series"),
    ],
)
def test_bad_data_is_named(change, words):
    with pytest.raises(InputError, match=words):
        solve_models(orders(change))


def test_templatized_constraints(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)

    def change(m):
        m.parts = pyo.Var([1, 2], bounds=(0, None))
        m.each = pyo.Constraint([1, 2], rule=lambda m, i: m.parts[i] <= 2)
        m.total = pyo.Constraint(rule=lambda m: m.x == m.parts[1] + m.parts[2])
        m.risk = ExcessProbability(expr=m.y, threshold=0, weight=10)

    # At most 4: 12 + 7 * (0.3 * 1 + 0.2 * 5), and it is short half the time.
    assert solve_models(orders(change)).objective == pytest.approx(21.1 + 5)


def two_goods(case, style):
    """Demands of (0, 8) or (6, 20). Buying (6, 20) at 1 and 2 costs 46.

    The mean data buy (3, 14) for 31, and then lack 9 units half the time, at 10 each: 76.
    """
    demands = [{"a": 0, "b": 8}, {"b": 20, "a": 6}][case]
    m = pyo.ConcreteModel()
    m.x, m.y, m.over = (pyo.Var(list(demands), bounds=(0, 50)) for _ in range(3))

    def rule(m, k):
        have, need = m.x[k] + m.y[k], demands[k]
        if style == "equation":
            return have == need + m.over[k] if case else need + m.over[k] == have
        return -have <= -need if case and style == "negated" else have >= need

    if style == "list":
        m.meet = pyo.ConstraintList(rule=[rule(m, k) for k in demands])
    else:
        m.meet = pyo.Constraint(list(demands), rule=rule)
    m.cost = pyo.Objective(expr=m.x["a"] + 2 * m.x["b"] + 10 * sum(m.y.values()))
    attach_root_node(m, 0, [m.x])
    return m


@pytest.mark.parametrize("style", ["indexed", "list", "negated", "equation"])
def test_the_mean_data_do_not_depend_on_how_rows_are_written(style):
    plan = {"x[a]": 6, "x[b]": 20}
    found = evaluate(two_goods, range(2), {"style": style}, first_stage=plan, vss=True)
    assert found.vss == pytest.approx(76 - 46)


def test_a_checkpoint_that_took_single_precision_as_it_was():
    """Ordering 2 costs 6 + 7 * (0.2 * 3 + 0.1 * 7), and is over 16 in two scenarios."""
    shutil.copy(TESTS / "fixtures" / "checkpoint_float32.json", "state")
    models = with_chances(np.float32([0.7, 0.2, 0.1]))
    result = solve_models(models, threshold=16, weight=10, checkpoint="state")
    assert result.objective == pytest.approx(15.1 + 0.3 * 10)
    assert result.history[0].source == "checkpoint"


def test_the_mean_data_of_rows_with_a_random_zero():
    """The mean rows x / 2 + y >= (10, 2) buy 20, where 10 would do: 10 more, for nothing."""

    def creator(case):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 50))
        m.meet = pyo.Constraint([0, 1], rule=lambda m, i: int(i == case) * m.x + m.y >= (10, 2)[i])
        m.cost = pyo.Objective(expr=m.x + 5 * m.y)
        attach_root_node(m, 0, [m.x])
        return m

    assert evaluate(creator, [0, 1], first_stage=[10], vss=True).vss == pytest.approx(10)
