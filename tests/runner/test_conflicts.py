"""What is named for an infeasible problem conflicts, and does not without any one of its rows."""

import math
from itertools import product

import enumeration
import numpy as np
import pyomo.environ as pyo
import pytest
import random_models
import table_models
from scipy.optimize import Bounds, LinearConstraint, milp
from table_models import DEMANDS, ORDERS, order, sites

from pyomo_excessprob import StochasticProgram, parameters, read_result


def is_feasible(instance, conflict):
    """By SciPy, on just these rows and bounds. A binary stays one."""
    first, second, count = instance.first, len(instance.tops) - instance.first, len(instance.cases)

    def columns(scenario):
        return [*range(first), *range(first + scenario * second, first + (scenario + 1) * second)]

    width = first + count * second
    lower, upper, rows, ends = (
        np.full(width, -np.inf),
        np.full(width, np.inf),
        [np.zeros(width)],
        [0],
    )
    for scenario, (own, top) in product(range(count), enumerate(instance.tops)):
        if top == 1:
            lower[columns(scenario)[own]], upper[columns(scenario)[own]] = 0, 1
    for each in conflict:
        index, case = int(each.name.split("[")[1][:-1]), instance.cases[each.scenario]
        if each.kind == "row":
            rows.append(np.zeros(width))
            rows[-1][columns(each.scenario)] = case.rows[index]
            ends.append(case.ends[index])
        else:
            assert each.value == (0 if each.kind == "lower" else instance.tops[index])
            (lower if each.kind == "lower" else upper)[columns(each.scenario)[index]] = each.value
    constraints, bounds = LinearConstraint(np.array(rows), ub=ends), Bounds(lower, upper)
    return milp(np.zeros(width), constraints=constraints, bounds=bounds, integrality=1).success


def test_conflicts_are_irreducible():
    spans = []
    for seed in range(150):
        instance = random_models.draw(seed)
        instance.terms = []
        instance.mean_weight = 1
        if seed % 10 == 0:  # one scenario wants little of the first stage, and another much
            for case, sign, end in zip(instance.cases, (1, -1), (1, -2), strict=False):
                case.rows[0] = [sign * (i < instance.first) for i in range(len(instance.tops))]
                case.ends[0] = end
        if enumeration.optimum(instance) < math.inf:
            continue
        result = StochasticProgram(*table_models.of_instance(instance)).solve()
        conflict = result.conflict
        assert result.status == "infeasible" and "time ran out" not in result.message
        assert all(each.name in result.message for each in conflict)
        assert not is_feasible(instance, conflict)
        assert all(is_feasible(instance, [c for c in conflict if c is not e]) for e in conflict)
        spans.append(len({each.scenario for each in conflict}))
    assert spans.count(1) >= 10 and spans.count(2) >= 3


def limited():
    m = order()
    m.y.setub(1)
    m.budget = pyo.Constraint(expr=3 * m.x <= 21)
    return m


@pytest.mark.parametrize("options", [{}, {"EF": True}, {"cores": 2}])
def test_the_message(options):
    result = StochasticProgram(limited(), ORDERS, "x").solve(json="out.json", **options)
    assert "These cannot all hold: in scenario high, meet, budget, y <= 1." in result.message
    assert read_result("out.json").conflict == result.conflict


def test_a_frontier_has_it_too():
    traced = StochasticProgram(limited(), ORDERS, "x").frontier(threshold=30)
    assert "in scenario high, meet, budget, y <= 1." in traced.message


def test_a_fix_is_named_as_one():
    m = sites()
    m.buy.fix(0)
    program = StochasticProgram(m, {"demand": np.minimum(DEMANDS, 4)}, "open")
    result = program.solve(fix={"open[north]": 0})
    assert [each.kind for each in result.conflict] == ["row", "row", "fix"]
    assert "open[north] fixed at 0" in result.message
    assert program.solve().status == "optimal"


def test_whole_numbers_alone_can_conflict():
    m = order()
    m.twice = pyo.Constraint(expr=2 * m.x == m.demand)
    result = StochasticProgram(m, {"demand": [3, 3]}, "x").solve()
    assert [each.name for each in result.conflict] == ["twice"]


def test_the_time_runs_out(monkeypatch):
    monkeypatch.setattr(parameters, "WORK_FOR_A_CONFLICT", 3e-3)
    m = limited()
    m.more = pyo.Constraint(range(200), rule=lambda m, k: m.x + m.y <= 20 + k)
    result = StochasticProgram(m, ORDERS, "x").solve()
    assert "The time ran out" in result.message and "more like these" in result.message
    assert {"meet", "budget", "y"} <= {each.name for each in result.conflict}


def test_a_plan_that_fails_names_the_limit_that_it_runs_into():
    message = StochasticProgram(limited(), ORDERS, "x").evaluate({"x": 4}).message
    assert "the plan leaves no way to meet all of meet, y <= 1." in message
