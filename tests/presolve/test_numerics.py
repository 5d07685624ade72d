"""Units and big Ms must not change an answer, and no solver's word is taken for a plan."""

import json
import random
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import command, launch
from fixed_charges import COLUMNS, ROWS, Supply
from mpisppy.utils import sputils
from scipy import sparse
from small_models import BUDGET, CHANCES, NEUTRAL_ORDER, SAFE_ORDER, order, orders, solve_models
from ways import WAYS

from pyomo_excessprob import ExcessProbability, evaluate, frontier, solve
from pyomo_excessprob.problem import Program
from pyomo_excessprob.solvers import Outcome, make_solver
from pyomo_excessprob.solvers.highs import HighsModel

both_ways = pytest.mark.parametrize("way", [{}, {"EF": True}], ids=["search", "EF"])
both_solvers = pytest.mark.parametrize("solver", ["highs", "gurobi"])
needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")


def check_supply(supply, big_m=100, factors=(), **options):
    optimum, keywords = supply.optimum(), {"big_m": big_m, "factors": factors}
    risk = {"threshold": supply.threshold, "weight": supply.weight}
    result = solve(supply.scenario, range(4), keywords, **risk, time_limit=30, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4)), (
        keywords
    )
    assert all(entry.bound is None or entry.bound <= optimum + 1e-5 for entry in result.history)
    assert all(e.objective is None or e.objective >= optimum - 1e-4 for e in result.history)
    return result


@both_ways
@both_solvers
@pytest.mark.parametrize("seed", range(6))
def test_one_row_or_column_in_other_units(seed, solver, way):
    rng = random.Random(seed)
    for name in (*ROWS, *COLUMNS):
        factor = rng.choice([1e-9, 1e9, 10 ** rng.uniform(-9, 9)])
        check_supply(Supply(seed), factors={name: factor}, solver_name=solver, **way)


@both_ways
@both_solvers
@pytest.mark.parametrize("seed", range(12, 30))
def test_all_rows_and_columns_in_other_units(seed, solver, way):
    rng = random.Random(seed)
    factors = {name: 10 ** rng.uniform(-9, 9) for name in (*ROWS, *COLUMNS)}
    check_supply(Supply(seed), factors=factors, solver_name=solver, **way)


@both_ways
@both_solvers
@pytest.mark.parametrize("seed", range(9))
def test_ever_larger_ms(seed, solver, way):
    for big_m in (1e2, 1e4, 1e6, 1e8, 1e10):
        check_supply(Supply(seed), big_m, solver_name=solver, **way)


@pytest.mark.parametrize("way", ["dual", "boxes", "race"])
@pytest.mark.parametrize("seed", range(6))
def test_a_large_m_with_each_bounder(seed, way):
    check_supply(Supply(seed), 1e9, **WAYS[way])


@needs_cbc
@both_ways
@pytest.mark.parametrize("seed", [1, 3])
def test_a_large_m_with_a_third_solver(seed, way):
    check_supply(Supply(seed), 1e9, solver_name="cbc", **way)


def lots(case, big_m, holding):
    """Three periods' production, each with a set-up at 20. The first is decided at once."""
    m = pyo.ConcreteModel()
    m.make, m.stock = (pyo.Var(range(3), domain=pyo.NonNegativeReals) for _ in range(2))
    m.set_up, m.rows = pyo.Var(range(3), domain=pyo.Binary), pyo.ConstraintList()
    for t, demand in enumerate([(3, 0.004, 6), (3, 5, 0.003)][case]):
        m.rows.add(m.make[t] <= big_m * m.set_up[t])
        m.rows.add((m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == demand)
    m.cost = pyo.Objective(expr=sum(20 * m.set_up[t] + holding * m.stock[t] for t in range(3)))
    sputils.attach_root_node(m, 0, [m.make[0], m.set_up[0]])
    return m


@both_ways
@both_solvers
@pytest.mark.parametrize("big_m", [1e2, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("holding", [0, 1])
def test_an_m_that_no_row_limits(holding, big_m, solver, way):
    """Only the cost of stock limits production, and at no cost nothing does.

    One set-up for 9.004 leaves stocks of 6.004, 6 and 0, or of 6.004, 1.004 and 1.001.
    """
    keywords = {"big_m": big_m, "holding": holding}
    result = solve(lots, range(2), keywords, threshold=35, weight=9, solver_name=solver, **way)
    optimum = 20 + holding * (12.004 + 8.009) / 2
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert all(entry.bound is None or entry.bound <= optimum + 1e-6 for entry in result.history)


SCALED = {"capacity": 1e-8, "buy0": 1e7, "meet": 1e-6}
ON_RANKS = """
import sys
from fixed_charges import Supply
from pyomo_excessprob import solve
supply = Supply(5)
solve(supply.scenario, range(4), {"big_m": 1e9, "factors": %r}, threshold=supply.threshold,
      weight=supply.weight, rounding_spoke=len(sys.argv) > 1, json="out.json", checkpoint="state")
"""


@pytest.mark.parametrize("spoke", [[], ["spoke"]])
def test_other_units_on_two_ranks_and_in_a_checkpoint(spoke):
    Path("script.py").write_text(ON_RANKS % SCALED)
    launch(2, sys.executable, "script.py", *spoke)
    saved, supply = json.loads(Path("out.json").read_text()), Supply(5)
    assert saved["objective"] == pytest.approx(supply.optimum(), rel=2e-4)
    resumed = check_supply(supply, 1e9, SCALED, checkpoint="state")
    assert resumed.history[0].source == "checkpoint"


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_plans_come_and_go_in_the_users_units(seed):
    supply, models = Supply(seed), {}
    keep = {"scenario_denouement": lambda _, name, model: models.update({name: model})}
    result = check_supply(supply, 1e9, SCALED, **keep)
    for scenario in result.scenarios:
        assert pyo.value(models[scenario.name].cost) == pytest.approx(scenario.cost)
    plan = {"is_open": 1, "capacity": 2 / SCALED["capacity"], "crates": 1}
    beans = (supply.scenario, range(4), {"big_m": 1e9, "factors": SCALED})
    outcome = evaluate(*beans, first_stage=plan, threshold=supply.threshold, weight=supply.weight)
    assert outcome.objective == pytest.approx(float(supply.value(1, 2, 1)))
    assert outcome.first_stage == pytest.approx(plan)


def fixed_charge(demand, chance, big_m, domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=domain, bounds=(0, 4))
    m.y, m.z = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.Binary)
    m.meet, m.charge = (
        pyo.Constraint(expr=m.x + m.y >= demand),
        pyo.Constraint(expr=m.y <= big_m * m.z),
    )
    m.cost = pyo.Objective(expr=3 * m.x + m.y + 100 * m.z)
    m._mpisppy_probability = chance
    sputils.attach_root_node(m, 0, [m.x])
    return m


@both_ways
@both_solvers
@pytest.mark.parametrize(
    ("demands", "big_m", "domain", "x", "value"),
    [
        ((2, 3, 4.05), 1e8, pyo.Reals, 3, 9 + 0.2 * (101.05 + 40)),
        ((2, 3.005, 4.05), 1e9, pyo.Integers, 4, 12 + 0.2 * (100.05 + 40)),
    ],
)
def test_a_fixed_charge_is_paid(demands, big_m, domain, x, value, solver, way):
    models = [fixed_charge(d, p, big_m, domain) for d, p in zip(demands, CHANCES, strict=True)]
    result = solve_models(models, threshold=60, weight=40, solver_name=solver, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-4))
    assert result.first_stage == pytest.approx({"x": x}, abs=1e-3)


@both_ways
def test_entries_that_a_solver_would_drop(way):
    result = solve_models([order(case, unit=1e-9) for case in range(3)], **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(NEUTRAL_ORDER))


def test_a_derived_m_in_tiny_units():
    """With nothing ordered, 9 units short cost 63. The LP has no maximum."""
    m = order(2, unit=1e-9)
    m.risk = ExcessProbability(**BUDGET)
    transformation = pyo.TransformationFactory("excessprob.bigm")
    transformation.apply_to(m)
    assert 63 - 30 <= transformation.get_M_value(m.risk) <= 63.01


@both_ways
@pytest.mark.parametrize("factor", [1e-4, 1e9])
def test_costs_in_other_units(factor, way):
    def scale(m):
        m.cost.expr *= factor

    result = solve_models(orders(scale), threshold=30 * factor, weight=40 * factor, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(SAFE_ORDER * factor))
    assert result.bound == pytest.approx(SAFE_ORDER * factor, rel=1e-4)
    assert result.risks[0].threshold == 30 * factor
    points = frontier(dict(enumerate(orders(scale))).get, range(3), threshold=30 * factor).points
    assert [p.expected_cost / factor for p in points] == pytest.approx([NEUTRAL_ORDER, SAFE_ORDER])


@both_ways
def test_single_precision_data(way):
    def model(case):
        m = order(case)
        need = np.float32((16777218, 16777222, 16777226)[case])
        m.meet.set_value(m.x + m.y + 16777217 >= need)
        return m

    result = solve_models(map(model, range(3)), **BUDGET, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(SAFE_ORDER))


def test_narrow_numbers_among_the_terms():
    def narrow(m):
        m.low = pyo.Param(initialize=np.float32(2**24), mutable=True)
        m.cost.expr = m.cost.expr + m.low + 1 - 2**24

    assert solve_models(orders(narrow)).objective == pytest.approx(NEUTRAL_ORDER + 1)


@both_ways
def test_what_no_units_can_mend_is_not_called_optimal(way):
    """`free` counts fully in some rows, and for next to nothing beside the same variable in one."""

    def faint(m):
        m.free = pyo.Var(domain=pyo.NonNegativeReals)
        m.meet.set_value(m.x + m.y + 1e-30 * m.free >= m.meet.lower)
        m.rows = pyo.ConstraintList()
        for level in (1, 2, 3):
            m.rows.add(m.free + m.y >= level)

    result = solve_models(orders(faint), **way)
    assert (result.status, result.bound, result.gap) == ("stalled", None, None)
    assert "free in meet" in result.message
    assert all(entry.bound is None for entry in result.history)


@both_ways
@pytest.mark.parametrize("error", [-1e-3, 1e-3])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_solver_whose_solutions_are_slightly_infeasible(seed, error, way, monkeypatch):
    original = HighsModel._run

    def spoiled(self, request):
        found = original(self, request)
        is_spoiled = self.is_mip and found.values is not None
        return replace(found, values=found.values + error) if is_spoiled else found

    monkeypatch.setattr(HighsModel, "_run", spoiled)
    supply, models = Supply(seed), []
    risk = {"threshold": supply.threshold, "weight": supply.weight, "time_limit": 3}
    result = solve(
        supply.scenario, range(4), scenario_denouement=lambda *a: models.append(a[2]), **risk, **way
    )
    assert result.bound <= supply.optimum() + 1e-5 <= result.objective + 1e-4
    assert len(models) == 4
    for row in (row for m in models for row in m.component_data_objects(pyo.Constraint)):
        assert min(row.lslack(), row.uslack()) >= -1e-6


@both_ways
@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", "user_objective_scale=3"),
        ("highs", "user_bound_scale=2"),
        ("highs", "objective_bound=1"),
        ("highs", "solve_relaxation=true"),
        ("gurobi", "Cutoff=1"),
    ],
)
def test_options_that_would_falsify_a_bound(solver, option, way):
    with pytest.warns(UserWarning, match=f"(?i){option} is ignored"):
        check_supply(Supply(1), solver_name=solver, solver_options=option, **way)


@pytest.mark.filterwarnings("ignore:.*is ignored")
def test_a_scaled_objective_on_a_public_case(data):
    flags = ["--smps", data / "field/facility_100", "--threshold", 5300, "--weight", 3500, "--EF"]
    options = ["--time-limit", 12, "--solver-options", "user_objective_scale=3"]
    assert command("solve", *flags, *options)["bound"] < 4911.54


@needs_cbc
@both_ways
def test_integers_with_more_digits_than_a_solution_file(way):
    def model(demand):
        m = order(0)
        m.y.domain, m._mpisppy_probability = pyo.NonNegativeIntegers, 0.5
        m.meet.set_value(m.x + 2 * m.y >= demand)
        m.cost.expr = 3 * m.x + 2 * m.y
        return m

    demands = [2 * 1234567851 - 1, 2 * 987654351 - 1]
    result = solve_models(map(model, demands), solver_name="cbc", rel_gap=0, **way)
    assert result.objective == 1234567851 + 987654351
    assert result.bound <= result.objective
    assert result.first_stage == {"x": 0}


@both_ways
def test_a_tiny_probability_of_a_huge_cost(way):
    """Each unit ordered saves 1e-11 * 1e12 in the rare scenario, which is more than it costs."""
    models = [order(0), order(2)]
    models[0]._mpisppy_probability, models[1]._mpisppy_probability = 1 - 1e-11, 1e-11
    models[1].cost.expr = 3 * models[1].x + 1e12 * models[1].y
    result = solve_models(models, **way)
    assert result.bound <= 27 + 1e-6
    assert (result.status, result.objective) == ("optimal", pytest.approx(27))


def plant(build):
    """Two scenarios. `z` opens a plant, and an idle cost of 2e6 makes the model's units odd."""

    def create(case):
        m = pyo.ConcreteModel()
        m.z = pyo.Var(domain=pyo.Binary)
        m.y, m.w, m.idle = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
        m.room = pyo.Constraint(expr=m.idle + m.z <= 3)
        m.cost = pyo.Objective(expr=build(m, case) + 2e6 * m.idle)
        sputils.attach_root_node(m, 0, [m.z])
        return m

    return create


def demand_as_a_bound(m, case):
    m.y.setlb((0.2, 0.5)[case])
    m.open = pyo.Constraint(expr=m.y <= 1e10 * m.z)
    return 100 * m.z + m.y


def demand_as_a_threshold(m, case):
    m.open = pyo.Constraint(expr=m.y <= 1e10 * m.z)
    m.short = ExcessProbability(expr=-m.y, threshold=-5, weight=500)
    return 100 * m.z + m.y


def unlimited_in_one_scenario(m, case):
    m.market = pyo.Constraint(expr=m.y + m.w <= (1e12, 10)[case])
    m.bought = pyo.Constraint(expr=m.y <= m.w)
    return m.z + (1, -30)[case] * m.y + m.w


def any_number_of_huge_lots(m, case):
    m.lots = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.y.setlb(2)
    m.made = pyo.Constraint(expr=m.y <= 1e9 * m.lots + m.z)
    return m.z + 2e6 * m.lots - 1e-3 * m.y


@both_ways
@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (demand_as_a_bound, 100.35),
        (demand_as_a_threshold, 105),
        (unlimited_in_one_scenario, (-150 + 5) / 2),
        (any_number_of_huge_lots, 2e6 - 1e6),
    ],
)
def test_a_huge_figure_is_not_taken_for_a_unit(build, optimum, way):
    result = solve(plant(build), range(2), **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@both_ways
def test_a_first_stage_that_is_whole_in_one_scenario_only(way):
    def create(case):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(domain=(pyo.Reals, pyo.Integers)[case], bounds=(0, 20))
        m.z, m.y = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
        m.open = pyo.Constraint(expr=m.y <= 1e6 * m.z)
        m.meet = pyo.Constraint(expr=m.x + m.y >= (5.5, 3)[case])
        m.cost = pyo.Objective(expr=m.x + 100 * m.z + m.y)
        sputils.attach_root_node(m, 0, [m.x])
        return m

    assert solve(create, range(2), **way).objective == pytest.approx(6)


@both_ways
def test_large_costs_with_a_tiny_weight(way):
    models = orders(lambda m: m.cost.set_value(1e12 * m.cost.expr))
    result = solve_models(models, threshold=30e12, weight=1, mean_weight=1e-15, **way)
    assert (result.status, result.mean_weight) == ("optimal", 1e-15)
    assert result.objective == pytest.approx(SAFE_ORDER / 1000)


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
@both_ways
@pytest.mark.parametrize("option", ["cutoff=1", "inc=50", "integerTolerance=0.0001"])
def test_options_of_cbc_that_are_not_known_to_be_safe(option, way):
    with pytest.warns(UserWarning, match=f"{option} is ignored"):
        check_supply(Supply(1), solver_name="cbc", solver_options=option, **way)


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
@both_ways
def test_an_interface_that_reports_no_bound(way):
    check_supply(Supply(1), solver_name="appsi_cbc", **way)


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
def test_the_second_try_through_pyomo_has_no_presolve():
    """No whole number is a half, and only the second try is believed."""
    one = np.ones(1)
    half = Program(one, sparse.csr_array([[2.0]]), one, one, 0 * one, one, one > 0)
    with make_solver("cbc", {}) as solver:
        model, tried = solver.load(half), []
        settings = model._settings
        model._settings = lambda *given: tried.append(settings(*given)) or tried[-1]
        assert model.solve().outcome is Outcome.INFEASIBLE
    assert [each["options"].get("presolve") for each in tried] == [None, "off"]


def test_a_cost_that_is_no_number_gives_no_bound():
    one = np.ones(1)
    model = make_solver("highs", {}).load(
        Program(one, sparse.csr_array([[1.0]]), one, 2 * one, 0 * one, 5 * one, one > 0)
    )
    model.set_costs(np.zeros(1, dtype=np.int32), one * np.nan)
    assert model.solve().outcome is Outcome.FAILED


def test_costs_that_count_only_together_are_not_overlooked():
    """As in a Lagrangian subproblem with a tiny mean weight. Of 60 items in a row, no two
    neighbours may be taken, so the best is every second one.
    """
    ones, costs = np.ones(61), np.append(np.full(60, -9e-8), 1.0)
    rows = sparse.csr_array(np.eye(59, 61) + np.eye(59, 61, 1) - np.eye(61)[-1])
    program = Program(costs, rows, -np.inf * ones[:59], ones[:59], 0 * ones, ones, ones > 0)
    assert make_solver("highs", {}).load(program).solve().bound <= -30 * 9e-8 + 1e-7
