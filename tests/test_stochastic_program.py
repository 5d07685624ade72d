"""The ways to make a `StochasticProgram`, and what it says to bad input."""

import io
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import small_models
from conftest import TESTS
from small_models import BUDGET, NEUTRAL_ORDER, SAFE_ORDER
from table_models import DEMANDS, ORDERS, PERIODS, SITES, order, sites

from pyomo_excessprob import ExcessProbability, InputError, StochasticProgram, solve

# North opens for 10. South would save 5 * 8 / 3 = 13.3 for 10, so it opens too.
SITES_OPTIMUM = 25 + (3 + (8 + 6 * 2) + (11 + 6)) / 3


def printed(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def test_a_model_and_a_table():
    model = order()
    before, program = (
        printed(model),
        StochasticProgram(model, scenarios=ORDERS, first_stage=[model.x]),
    )
    assert program.solve().objective == pytest.approx(NEUTRAL_ORDER)
    result = program.solve(**BUDGET)
    assert (result.objective, result.first_stage) == (pytest.approx(SAFE_ORDER), {"x": 9})
    assert [scenario.name for scenario in result.scenarios] == ["low", "usual", "high"]
    assert printed(model) == before
    model.x.setub(0)
    assert program.solve().objective == pytest.approx(NEUTRAL_ORDER)


def test_a_function_of_a_row():
    rows = []
    table = ORDERS.assign(weather=["dry", "dry", "wet"])
    program = StochasticProgram(lambda row: rows.append(row) or order(row.demand), table, "x")
    assert program.solve().objective == pytest.approx(NEUTRAL_ORDER)
    assert program.solve(**BUDGET).objective == pytest.approx(SAFE_ORDER)
    assert [(row.name, row["weather"]) for row in rows] == [
        ("low", "dry"),
        ("usual", "dry"),
        ("high", "wet"),
    ]
    assert isinstance(rows[0].demand, int | np.integer)


def by_member(spelling):
    members = [(s, t) for s in SITES for t in PERIODS]
    return pd.DataFrame(DEMANDS.reshape(3, 4), columns=[spelling(*each) for each in members])


@pytest.mark.parametrize(
    "scenarios",
    [
        lambda m: {m.demand: DEMANDS},
        lambda m: {"demand": DEMANDS.reshape(3, 4).tolist()},
        lambda m: {"demand": by_member(lambda s, t: (s, t)).iloc[:, ::-1]},
        lambda m: by_member(lambda s, t: m.demand[s, t].name),
        lambda m: by_member(lambda s, t: f" demand[{s!r}, {t}.0]"),
        lambda m: by_member(lambda s, t: ("demand", s, t)).reset_index(drop=True),
    ],
)
def test_the_forms_of_a_table(scenarios):
    m = sites()
    result = StochasticProgram(m, scenarios(m), m.open).solve()
    assert result.objective == pytest.approx(SITES_OPTIMUM)


@pytest.mark.parametrize(
    "first_stage",
    [lambda m: m.open[:], lambda m: list(m.open.values()), lambda m: ["open[*]", "open[north]"]],
)
@pytest.mark.parametrize("is_built", [False, True])
def test_the_forms_of_the_first_stage(first_stage, is_built):
    def build(row):
        m = sites()
        for member, value in zip(m.demand.index_set(), row["demand"].flat, strict=True):
            m.demand[member] = value
        return m

    program = StochasticProgram(
        build if is_built else sites(), {"demand": DEMANDS}, first_stage(sites_kept := sites())
    )
    assert list(program.solve().first_stage) == [each.name for each in sites_kept.open.values()]


def draw(rng, count):
    return {"demand": rng.choice(small_models.DEMANDS, count, p=small_models.CHANCES)}


def test_drawn_scenarios():
    program = StochasticProgram(order(), draw, "x", sample=50, seed=3)
    result, drawn = program.solve(), draw(np.random.default_rng(3), 50)["demand"]
    best = min(3 * x + 7 * np.maximum(drawn - x, 0).mean() for x in range(11))
    assert result.objective == pytest.approx(best)
    fresh = program.evaluate(result, sample=400)
    low, high = fresh.expected_cost_interval
    assert fresh.scenarios[0].name == "seed4_draw0" and low < fresh.expected_cost < high
    assert len(program.solve(sample=7).scenarios) == 7
    assert program.solve().objective == pytest.approx(best)


def test_smps_and_a_creator():
    creator = StochasticProgram.from_creator(small_models.order, range(3))
    creator.write("order.smps")
    for program in (creator, StochasticProgram.from_smps("order.smps")):
        assert program.solve(**BUDGET).objective == pytest.approx(SAFE_ORDER)
        assert program.evaluate([5]).expected_cost == pytest.approx(NEUTRAL_ORDER)
        assert [p.expected_cost for p in program.frontier(threshold=30).points] == pytest.approx(
            [NEUTRAL_ORDER, 27]
        )
        again = solve(program.scenario_creator, program.scenario_names)
        assert again.objective == pytest.approx(NEUTRAL_ORDER)
    drawn = StochasticProgram.from_smps(TESTS / "fixtures" / "stock", sample=3, seed=5)
    assert drawn.scenario_names == ["seed5_draw0", "seed5_draw1", "seed5_draw2"]


def test_as_a_model_for_mpi_sppy():
    from mpisppy.utils import sputils

    m = order()
    m.risk = ExcessProbability(**BUDGET)
    program = StochasticProgram(m, ORDERS.reset_index(drop=True), "x")

    def transformed(name):
        scenario = program.scenario_creator(name)
        pyo.TransformationFactory("excessprob.bigm").apply_to(scenario)
        return scenario

    form = sputils.create_EF(program.scenario_names, transformed)
    pyo.SolverFactory("highs").solve(form)
    assert pyo.value(form.EF_Obj) == pytest.approx(SAFE_ORDER)


def test_a_denouement_sees_each_scenario():
    seen = {}
    program = StochasticProgram(order(), ORDERS, "x")
    program.solve(scenario_denouement=lambda _, name, m: seen.update({name: m.left()}))
    assert seen == pytest.approx({"low": 3, "usual": 0, "high": 0})


def taken_by_value():
    m = order(4)
    m.del_component(m.left)
    return m


def with_a_constant():
    m = order()
    m.price = pyo.Param(initialize=7)
    return m


def changed(change):
    change(m := order())
    return m


def transform(m):
    m.risk = ExcessProbability(**BUDGET)
    pyo.TransformationFactory("excessprob.bigm").apply_to(m, bigM=100)


@pytest.mark.parametrize(
    ("model", "table", "words"),
    [
        (order, {"demnd": [1]}, r"demnd matches no mutable parameter.* Did you mean demand\?"),
        (with_a_constant, {"price": [1]}, "price, which is not mutable"),
        (taken_by_value, ORDERS, "No expression of the model holds demand"),
        (order, ORDERS.replace(5, np.nan), "demand of scenario usual has no value"),
        (order, {"demand": [1, None]}, "demand of scenario 1 has no value"),
        (order, {"demand": [1, "many"]}, "demand of scenario 1 is 'many', which is no number"),
        (order, {"demand": [1, np.inf]}, "In scenario 1: meet gets inf"),
        (order, {"demand": [[1, 2]]}, r"demand has the shape \(1, 2\)"),
        (order, {"demand": [1, 2], "probability": [1]}, "differ in their number of scenarios"),
        (order, pd.concat([ORDERS, ORDERS]), "several rows have the name low"),
        (order, ORDERS.iloc[:0], "has no data"),
        (order, [1, 2], "is a list"),
        (order, "missing.csv", "cannot be read"),
        (lambda: changed(transform), ORDERS, "already transformed"),
        (lambda: changed(lambda m: m.meet.set_value(m.x**m.demand >= 1)), ORDERS, "nonlinear in x"),
        (
            lambda: changed(lambda m: m.meet.set_value(m.x / m.demand >= m.y)),
            {"demand": [1, 0]},
            "scenario 1: meet gets -?inf",
        ),
        (lambda: 3, ORDERS, "The model is int"),
    ],
)
def test_a_bad_table_or_model(model, table, words):
    with pytest.raises(InputError, match=words):
        StochasticProgram(model(), table, "x")


@pytest.mark.parametrize(
    ("table", "first_stage", "words"),
    [
        ({"demand": DEMANDS}, "opened", "opened, which matches no variable.* Did you mean open"),
        ({"demand": DEMANDS}, "open[east]", r"It has open\[north\]"),
        ({"demand": DEMANDS}, [], "first_stage is empty"),
        (
            {"demand": -DEMANDS},
            "open",
            r"demand\['south, far',1\] of scenario 2 is -5|not in its domain",
        ),
        ({"demand": DEMANDS, "demand[north,1]": [1, 2, 3]}, "open", "are both for"),
        ({"price": [1, 2]}, "open", r"demand\[north,1\]"),
    ],
)
def test_bad_names_and_values(table, first_stage, words):
    with pytest.raises(InputError, match=words):
        StochasticProgram(sites(), table, first_stage)


def test_a_member_that_nothing_holds():
    m = sites()
    m.meet["north", 2].set_value(m.ship["north", 2] >= 1)
    with pytest.warns(UserWarning, match=r"holds demand\[north,2\]"):
        StochasticProgram(m, {"demand": DEMANDS}, "open")
    with pytest.raises(InputError, match=r"holds demand\[north,2\]"):
        StochasticProgram(m, by_member(lambda s, t: m.demand[s, t].name), "open")


@pytest.mark.parametrize(
    ("scenarios", "keywords", "words"),
    [
        (ORDERS, {"sample": 5}, "none can be drawn"),
        (ORDERS, {"seed": 5}, "random_seed"),
        (draw, {}, "Say how many"),
        (draw, {"sample": 0}, "give a whole number from 1"),
        (lambda rng, count: ORDERS, {"sample": 5}, "3 scenarios where 5 were asked for"),
        (ORDERS, {"fix": {"y": 1}}, "y, which is no first-stage variable"),
        (ORDERS, {"fix": {"x": 11}}, "its bounds are 0 and 10"),
        (ORDERS, {"fix": {"x": 1.5}}, "Give a whole number"),
        (ORDERS, {"fix": [1]}, "no dictionary"),
        (ORDERS, {"start": {"y": 1}}, "not first-stage: y"),
    ],
)
def test_a_bad_call_leaves_the_program_as_it_was(scenarios, keywords, words):
    program = StochasticProgram(order(), scenarios, "x")
    with pytest.raises(InputError, match=words):
        program.solve(**keywords)
    if scenarios is ORDERS:
        assert program.solve().objective == pytest.approx(NEUTRAL_ORDER)


def test_a_result_can_be_pickled():
    result = StochasticProgram(lambda row: order(row.demand), ORDERS, "x").solve()
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    with pytest.raises(InputError, match="Evaluate it"):
        copy.values("y")


def test_an_edit_after_the_program_was_made_is_pointed_out():
    program = StochasticProgram(model := order(), ORDERS, "x")
    model.x.setub(1)
    with pytest.warns(UserWarning, match="The model has been changed"):
        assert program.solve().objective == pytest.approx(NEUTRAL_ORDER)


def test_probabilities_under_another_name_are_pointed_out():
    table = ORDERS.rename(columns={"probability": "odds"})
    with pytest.warns(UserWarning, match=r"odds sums to 1.*name it probability"):
        StochasticProgram(lambda row: order(row["demand"]), table, "x").solve()


def test_a_model_without_parameters():
    (model := order(5)).del_component("left")
    model.del_component("demand")
    with pytest.raises(InputError, match=r"the model has none.*builds it from one row"):
        StochasticProgram(model, ORDERS, "x").solve()


def test_a_variable_that_waits_cannot_be_fixed():
    with pytest.raises(InputError, match="y, which is no first-stage variable"):
        StochasticProgram(order(), ORDERS, "x").solve(fix={"y": 1})
