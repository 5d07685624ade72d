"""Small inputs on which solvers of this kind have gone wrong."""

import math
import shutil
from dataclasses import replace
from itertools import count, product
from pathlib import Path

import enumeration
import highspy
import pyomo.environ as pyo
import pytest
from mpisppy.utils import sputils
from pyomo.gdp import Disjunction
from random_models import draw
from small_models import newsvendor, solve_models
from test_against_enumeration import check, problem, run
from ways import WAYS

from pyomo_excessprob import ExcessProbability, InputError, parameters
from pyomo_excessprob.solvers import Outcome, Solution
from pyomo_excessprob.solvers.highs import HighsModel

every_way = pytest.mark.parametrize("way", [WAYS[way] for way in ("default", "dual", "EF")])


def sabotage(monkeypatch, spoil):
    """`spoil(call, request, solution)` stands in for each MILP's solution."""
    original, calls = HighsModel._run, count()

    def spoiled(self, request):
        found = original(self, request)
        return spoil(next(calls), request, found) if self.is_mip else found

    monkeypatch.setattr(HighsModel, "_run", spoiled)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore:.*solver failed")
def test_a_solver_that_sometimes_gives_no_bound(seed, monkeypatch):
    instance, optimum = problem(seed, False)
    sabotage(
        monkeypatch, lambda call, _, found: Solution(Outcome.STOPPED) if call % 5 == 3 else found
    )
    result = run(instance, **WAYS["dual"])
    assert result.status != "infeasible" or optimum == math.inf
    assert all(e.bound is None or instance.sign * e.bound <= optimum + 1e-6 for e in result.history)
    assert result.objective is None or instance.sign * result.objective >= optimum - 1e-6


def test_a_failed_solve_is_retried_with_safer_settings(monkeypatch):
    instance, optimum = problem(1, False)
    sabotage(
        monkeypatch,
        lambda _, request, found: found if request.careful else Solution(Outcome.FAILED),
    )
    result = run(instance, **WAYS["dual"])
    assert result.solves["MILP"] > 0
    check(result, instance, optimum)


def test_a_scenario_that_keeps_failing_is_named_and_written(monkeypatch):
    sabotage(monkeypatch, lambda *_: Solution(Outcome.FAILED))
    monkeypatch.setattr(parameters, "LEAST_ROUNDING", 0.5)  # or no MILP would be needed
    models = [newsvendor(1.5, pyo.NonNegativeIntegers, most=0)]
    with pytest.warns(UserWarning, match="failed on scenario s0.*--write-failed"):
        result = solve_models(models)
    assert (result.status, result.bound) == ("stalled", pytest.approx(4.5))
    assert result.objective == pytest.approx(6)  # from a dive in the LP
    assert list(Path().iterdir()) == []
    with pytest.warns(UserWarning, match="Its model is in failed"):
        solve_models(models, write_failed="failed")
    highs = highspy.Highs()
    highs.readModel("failed/s0.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(6)


SIZES, PRIZES = [31, 27, 22, 19, 17, 14, 12, 9], [43, 38, 30, 27, 22, 20, 15, 12]


def knapsack(room):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.take = pyo.Var(range(8), domain=pyo.Binary)
    m.fit = pyo.Constraint(expr=sum(s * m.take[i] for i, s in enumerate(SIZES)) <= room + 10 * m.x)
    m.cost = pyo.Objective(expr=13 * m.x - sum(p * m.take[i] for i, p in enumerate(PRIZES)))
    sputils.attach_root_node(m, 0, [m.x])
    return m


@every_way
@pytest.mark.parametrize(
    ("solver", "gap"), [("highs", "mip_rel_gap=0.2"), ("gurobi", "MIPGap=0.2")]
)
def test_recourse_solved_to_a_gap(solver, gap, way):
    def costs(x, room):
        packs = product([0, 1], repeat=8)
        fitting = (pack for pack in packs if enumeration.dot(SIZES, pack) <= room + 10 * x)
        return {13 * x - enumeration.dot(PRIZES, pack) for pack in fitting}

    def value(scenario_costs):
        return sum(cost + 20 * (cost > -70) for cost in scenario_costs) / 3

    rooms = [40, 55, 64]
    optimum = min(value(min(costs(x, room)) for room in rooms) for x in range(4))
    options = {"threshold": -70, "weight": 20, "solver_name": solver, "solver_options": gap}
    result = solve_models(map(knapsack, rooms), **options, **way)
    assert all(entry.bound is None or entry.bound <= optimum + 1e-6 for entry in result.history)
    for scenario, room in zip(result.scenarios, rooms, strict=True):
        assert scenario.cost in costs(result.first_stage["x"], room)
    assert result.objective == pytest.approx(value(s.cost for s in result.scenarios))


@every_way
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_unbounded_first_stage(domain, way):
    result = solve_models(
        [newsvendor(1, domain), newsvendor(5, domain)], threshold=6, weight=1, **way
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))
    assert result.first_stage == pytest.approx({"x": 5})


def gamble(price):
    m = newsvendor(4)
    m.cost.expr = price * m.x + 3 * m.short
    return m


@every_way
def test_a_scenario_that_is_unbounded_alone(way):
    result = solve_models([gamble(-1), gamble(3)], **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))
    result = solve_models([gamble(-3), gamble(1)], **way)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)


def test_a_first_stage_that_only_the_recourse_bounds():
    def model(room):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.Binary)
        m.fit = pyo.Constraint(expr=m.x <= room + 2 * m.y)
        m.cost = pyo.Objective(expr=-m.x + 1.5 * m.y)
        sputils.attach_root_node(m, 0, [m.x])
        return m

    result = solve_models([model(1), model(4)])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3 + 0.75))


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_identical_scenarios_are_done_at_the_root(seed, continuous):
    instance = draw(seed, continuous)
    instance.cases = [replace(instance.cases[0], probability=0.25)] * 4
    result = run(instance)
    check(result, instance, enumeration.optimum(instance))
    assert result.nodes <= 1


@pytest.mark.parametrize("way", [WAYS["default"], WAYS["dual"]])
@pytest.mark.parametrize("seed", range(6))
def test_a_gap_of_zero_ends(seed, way):
    instance, optimum = problem(seed, True)
    result = run(instance, abs_gap=0, **way)
    assert result.status in (("optimal", "stalled") if optimum < math.inf else ("infeasible",))
    assert optimum == math.inf or instance.sign * result.objective == pytest.approx(
        optimum, abs=1e-4
    )


@pytest.mark.parametrize("through", ["bounds", "rows", "recourse"])
def test_conflicting_scenarios_are_named(through):
    models = [newsvendor(1, most=10) for _ in range(4)]
    low, high = models[1], models[3]
    if through == "bounds":
        low.x.setlb(2)
        high.x.setub(1)
    elif through == "rows":
        low.need, high.need = pyo.Constraint(expr=low.x >= 2), pyo.Constraint(expr=high.x <= 1)
    else:
        low.short.setub(1)
        low.need = pyo.Constraint(expr=low.x + low.short >= 3)
        high.need = pyo.Constraint(expr=high.x + high.short <= 1)
    result = solve_models(models)
    assert (result.status, result.objective, result.first_stage) == ("infeasible", None, {})
    assert "s1, s3." in result.message
    assert "s0" not in result.message


@every_way
@pytest.mark.parametrize(("threshold", "probability"), [(4, 1), (5, 0)])
def test_a_huge_m_does_not_hide_an_excess(threshold, probability, way):
    m = newsvendor(5, most=10)
    m.risk = ExcessProbability(threshold=threshold, weight=1000)
    pyo.TransformationFactory("excessprob.bigm").apply_to(m, bigM=1e8)
    result = solve_models([m], **way)
    assert (result.status, result.excess_probability) == ("optimal", probability)
    assert result.objective == pytest.approx(5 + 1000 * probability)


@every_way
@pytest.mark.filterwarnings("ignore:.*in scenario unknown")
def test_a_small_m_changes_no_answer_and_is_warned_of(way):
    models = [newsvendor(demand, most=30) for demand in (1, 1, 1, 20)]
    for m in models:
        m.risk = ExcessProbability(threshold=6, weight=1)
        pyo.TransformationFactory("excessprob.bigm").apply_to(m, bigM=30)
    with pytest.warns(UserWarning, match="too small for risk in scenario s3.*needs 52"):
        result = solve_models(models, **way)
    assert result.objective == pytest.approx(1 + (3 * 19 + 1) / 4)


@every_way
@pytest.mark.parametrize(("tolerance", "probability"), [(0, 1), (0.4, 1), (0.5, 0)])
def test_the_tolerance(tolerance, probability, way):
    m = newsvendor(5, pyo.NonNegativeIntegers, most=10)
    m.risk = ExcessProbability(threshold=4.5, weight=10, tolerance=tolerance)
    result = solve_models([m], **way)
    assert (result.status, result.objective) == ("optimal", 5 + 10 * probability)


@every_way
def test_first_stage_variables_unused_or_in_another_order(way):
    models = [newsvendor(demand, most=10) for demand in (1, 5)]
    for m, order in zip(models, (1, -1), strict=True):
        m.spare = pyo.Var([1, 2], bounds={1: (2, 9), 2: (None, None)})
        sputils.attach_root_node(m, 0, [m.x, m.spare][::order])
    models[1].cost.expr -= models[1].spare[1]
    result = solve_models(models, **way)
    assert result.first_stage == pytest.approx({"x": 5, "spare[1]": 9, "spare[2]": 0})
    assert (models[0].spare[1].value, models[1].x.value) == pytest.approx((9, 5))
    sputils.attach_root_node(models[1], 0, [models[1].x])
    with pytest.raises(InputError, match=r"s0 and s1 .* spare\[1\], spare\[2\]"):
        solve_models(models)


def test_the_bundle_ends_with_duplicate_cuts_and_steep_slopes():
    """Both scenarios are served by x = 1, where the dual of this convex problem is exact."""
    import numpy as np

    from pyomo_excessprob.modeling.scenarios import compile_scenario
    from pyomo_excessprob.parallel.communicator import Communicator
    from pyomo_excessprob.problem import assemble
    from pyomo_excessprob.search.bounds.lagrangian.bundle import propose
    from pyomo_excessprob.search.tree.dual_state import Bundle

    scenarios = [compile_scenario(newsvendor(1), name, 2).scenario for name in "ab"]
    points = np.array([[0, 0, 1, 1, 1e4, 1e4], [1e4, 1e4, 1, 1, 10, 0]], float)[:, :, None]
    values = np.array([[0, 0, 2, 2, 3e4, 3e4], [-1e4, -1e4, -1, -1, -10, 3]], float)
    bundle = Bundle(points, values, np.zeros((2, 6)), np.zeros((2, 6)))
    two = assemble(scenarios, Communicator())
    multipliers, _ = propose(two, bundle, np.zeros((2, 1)), np.array([1e-3]), 1e-6)
    assert multipliers.sum() == pytest.approx(0, abs=1e-9)
    assert -5000 < bundle.priced(multipliers).min(axis=1).mean() <= 0.5


def test_highs_with_other_threads_before_and_after():
    def solve_with_two_threads():
        highs = highspy.Highs()
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        assert highs.run() == highspy.HighsStatus.kOk

    highspy.Highs.resetGlobalScheduler(True)
    solve_with_two_threads()
    assert solve_models([newsvendor(1), newsvendor(5)]).objective == pytest.approx(5)
    solve_with_two_threads()


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [((-0.5, 1.5), "Negative.*s0"), ((0.5, 0.2), "sum to 0.7"), ((0.5, "half"), "s1.*number")],
)
def test_impossible_probabilities(probabilities, message):
    models = [newsvendor(1), newsvendor(5)]
    models[0]._mpisppy_probability, models[1]._mpisppy_probability = probabilities
    with pytest.raises(ValueError, match=message):
        solve_models(models)


@every_way
def test_a_scenario_of_probability_zero_must_still_be_feasible(way):
    models = [newsvendor(1, most=9), newsvendor(5, most=9)]
    models[0]._mpisppy_probability, models[1]._mpisppy_probability = 1.0, 0.0
    models[1].short.setub(2)
    result = solve_models(models, threshold=4, weight=5, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


@every_way
def test_models_as_people_write_them(way):
    def model(demand):
        m = pyo.ConcreteModel()
        m.site = pyo.Block(["a", "b"])
        for site, price in zip(m.site.values(), (1, 2), strict=True):
            site.price = pyo.Param(initialize=price, mutable=True)
            site.order = pyo.Var(domain=pyo.NonNegativeIntegers)
            site.room = pyo.Constraint(expr=pyo.inequality(1, site.order + 1, 4))
        m.orders = pyo.Reference(m.site[:].order)
        m.short = pyo.Var(domain=pyo.NonNegativeReals)
        m.fee = pyo.Var(initialize=7)
        m.fee.fix()
        m.first = pyo.Expression(expr=sum(s.price * s.order for s in m.site.values()) + m.fee)
        m.meet = pyo.Constraint(expr=sum(m.orders.values()) + m.short >= demand)
        m.off = pyo.Constraint(expr=m.short**2 <= 0)
        m.off.deactivate()
        m.cost = pyo.Objective(expr=m.first + 3 * m.short)
        m.site["a"].service = ExcessProbability(threshold=1, weight=10, expr=m.short)
        sputils.attach_root_node(m, m.first, [m.orders])
        return m

    result = solve_models([model(1), model(5)], **way)
    assert result.first_stage == {"site[a].order": 3, "site[b].order": 1}
    assert result.objective == pytest.approx(7 + 5 + 1.5)
    assert (result.risks[0].name, result.risks[0].probability) == ("site[a].service", 0)


def test_disjunctions_are_refused_by_name():
    m = newsvendor(1, most=9)
    m.short.setub(9)
    m.choice = Disjunction(expr=[[m.x <= 0.5], [m.x >= 4]])
    with pytest.raises(InputError, match=r"Disjunct.*choice.*gdp\.bigm"):
        solve_models([m])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solve_models([m]).objective == pytest.approx(2)


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
@pytest.mark.parametrize("way", ["default", "dual", "EF"])
@pytest.mark.parametrize("seed", range(6))
def test_a_third_solver(seed, way):
    instance, optimum = problem(seed, seed % 3 == 2)
    check(run(instance, solver_name="cbc", **WAYS[way]), instance, optimum)
    assert list(Path().iterdir()) == []


def test_a_big_m_row_of_the_model_does_not_leak_into_the_tables():
    def model(prize):
        m = pyo.ConcreteModel()
        m.open, m.spare = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1))
        m.sell = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
        m.gate = pyo.Constraint(expr=m.sell <= 1e8 * m.open)
        m.cost = pyo.Objective(expr=4 * m.open + m.spare - prize * m.sell)
        sputils.attach_root_node(m, 0, [m.open, m.spare])
        return m

    result = solve_models([model(1), model(3)])
    assert (result.status, result.objective) == ("optimal", pytest.approx(4 - 10))


@pytest.mark.parametrize("way", [{}, WAYS["boxes"]])
def test_a_range_so_wide_that_the_risk_has_a_tiny_slope(way):
    models = [newsvendor(demand, most=1e9) for demand in (0, 1e9)]
    models[0]._mpisppy_probability, models[1]._mpisppy_probability = 0.9, 0.1
    result = solve_models(models, threshold=1.5e9, max_probability=0, time_limit=30, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8.25e8, rel=1e-4))


def test_what_is_bounded_only_by_the_cap_is_not_called_unbounded():
    with pytest.raises(InputError, match="Without the cap"):
        solve_models([gamble(-2), gamble(1)], threshold=20, max_probability=0)


def test_an_unbounded_recourse_gets_no_made_up_cost():
    m = newsvendor(1, most=5)
    m.cost.expr = m.x - m.short
    assert solve_models([m]).status == "unbounded"
    with pytest.raises(InputError, match="recourse of scenario s0"):
        solve_models([m], threshold=0, weight=1, mean_weight=0)


def test_a_gap_that_stays_open_towards_infinity_ends():
    def model(sign):
        m = pyo.ConcreteModel()
        m.x = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
        m.cost = pyo.Objective(expr=1 + sign * (m.x[1] - m.x[2]))
        sputils.attach_root_node(m, 0, [m.x])
        return m

    result = solve_models(
        [model(1), model(-1)], threshold=0, weight=1, mean_weight=0, time_limit=30
    )
    assert result.status in ("optimal", "stalled")
    assert result.bound <= result.objective == 0.5
