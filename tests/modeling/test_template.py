"""A model that is compiled once gives the scenarios that Pyomo gives when it builds each."""

import math
import random

import enumeration
import numpy as np
import pyomo.environ as pyo
import pytest
import random_models
import table_models
from mpisppy.utils import sputils
from test_against_enumeration import check

from pyomo_excessprob import ExcessProbability, StochasticProgram
from pyomo_excessprob.modeling import PyomoSource
from pyomo_excessprob.sources import TableScenarios

PARAMETERS, COLUMNS = 5, 6


def formula(rng, p, depth=2, chooses=True):
    """Of the parameters, which lie between 0 and 3. With numbers for them, it is a number."""
    if not depth:
        return rng.choice([p[rng.randrange(PARAMETERS)], rng.choice([-2, 0.5, 3])])
    a, b = (formula(rng, p, own, chooses) for own in (depth - 1, rng.randrange(depth)))
    kinds = [
        lambda: a + b,
        lambda: a - b,
        lambda: a * b,
        lambda: a / (1 + b**2),
        lambda: -a,
        lambda: abs(a),
        lambda: pyo.sqrt(1 + a**2),
        lambda: 2 ** (a / 9),
        lambda: pyo.Expr_if(p[0] >= 1.5, a, b) if chooses else a,
        lambda: p[rng.randrange(PARAMETERS)],
    ]
    return rng.choice(kinds)()


def linear(rng, m, p):
    def term():
        x, y = (m.x[rng.randrange(COLUMNS)] for _ in range(2))
        kinds = [
            lambda: formula(rng, p) * x,
            lambda: x * formula(rng, p),
            lambda: (x - y + formula(rng, p)) * formula(rng, p),
            lambda: (x + 2 * y) / (1 + formula(rng, p) ** 2),
            lambda: -(formula(rng, p, 1) * (formula(rng, p, 1) * x)),
            lambda: pyo.Expr_if(p[1] <= 1.5, x, 3 * y + 1),
            lambda: m.held * x + m.held * formula(rng, p),
            lambda: formula(rng, p) * m.named,
            lambda: formula(rng, p),
        ]
        return rng.choice(kinds)()

    return sum(term() for _ in range(3)) + 7.25 * m.x[rng.randrange(COLUMNS)]


def model(seed, numbers=None):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.p = pyo.Param(range(PARAMETERS), mutable=True, initialize=1)
    p = m.p if numbers is None else numbers
    m.x = pyo.Var(range(COLUMNS), domain=lambda m, i: pyo.Integers if i % 2 else pyo.Reals)
    for x in m.x.values():
        low, high = (abs(formula(rng, p, chooses=False)) for _ in range(2))  # Pyomo's rule
        x.bounds = rng.choice([None, 0, -low]), 1 + high
    m.x[2].domain = pyo.NonNegativeReals
    m.held = pyo.Var(initialize=2)
    m.held.fix()
    m.named = pyo.Expression(expr=p[2] * m.x[0] + m.x[3] + p[3] * p[4])
    m.inner = pyo.Block([1, 2])
    for block in m.inner.values():
        block.upper = pyo.Constraint(expr=linear(rng, m, p) <= formula(rng, p))
        block.lower = pyo.Constraint(expr=linear(rng, m, p) >= formula(rng, p))
        block.equal = pyo.Constraint(expr=linear(rng, m, p) == formula(rng, p))
        block.ranged = pyo.Constraint(expr=(-p[0], linear(rng, m, p), p[1] + 1))
        block.plain = pyo.Constraint(expr=sum(m.x.values()) + 1 <= rng.choice([9, p[4]]))
    m.goal = pyo.Objective(expr=linear(rng, m, p) + m.named, sense=rng.choice([1, -1]))
    m.budget = ExcessProbability(threshold=formula(rng, p), weight=abs(formula(rng, p)))
    m.other = ExcessProbability(
        threshold=formula(rng, p), weight=2, expr=linear(rng, m, p), tolerance=p[0] / 100
    )
    return m


def numbers_of(scenario):
    """In the order of the columns' names."""
    program, order = scenario.program, scenario.name_order
    columns = (program.cost, program.lower, program.upper, program.integer)
    parts = [program.matrix.toarray()[:, order], *(each[order] for each in columns)]
    parts += [program.row_lower, program.row_upper, program.offset, scenario.probability]
    for risk in scenario.risks:
        coefficients, offset = scenario.expression(risk)
        parts += [risk.threshold, risk.weight, risk.limit, coefficients[order], offset]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


@pytest.mark.parametrize("seed", range(40))
def test_the_matrices_are_those_of_each_scenario_built_alone(seed):
    data = np.random.default_rng(seed).choice([0, 0.25, 1, 2, 3], (4, PARAMETERS))

    def creator(place):
        m = model(seed, data[place].tolist())
        sputils.attach_root_node(m, 0, [m.x[0], m.x[1]])
        return m

    once = TableScenarios(model(seed), {"p": data}, ["x[0]", "x[1]"])(None)
    for place in range(len(data)):
        own, expected = (
            once.scenarios()[place],
            PyomoSource(creator, range(4)).build(place).scenario,
        )
        assert list(own.row_names) == list(expected.row_names)
        assert sorted(own.column_names) == sorted(expected.column_names)
        assert own.maximize == expected.maximize
        assert numbers_of(own) == pytest.approx(numbers_of(expected), rel=1e-12, abs=1e-12)
        assert own.program.matrix.data.all()


@pytest.mark.parametrize("seed", range(20))
def test_the_optimum_is_that_of_enumeration(seed):
    instance = random_models.draw(seed, continuous=seed % 2 == 1)
    program = StochasticProgram(*table_models.of_instance(instance))
    result = program.solve(mean_weight=instance.mean_weight, rel_gap=1e-7)
    check(result, instance, enumeration.optimum(instance))


def test_what_does_not_vary_is_shared():
    source = TableScenarios(table_models.sites(), {"demand": table_models.DEMANDS}, "open")(None)
    (batch,) = source.scenarios().batches
    one, other = (batch.member(place).program for place in (0, 1))
    assert one.matrix is other.matrix and one.cost is other.cost
    assert one.row_lower is not other.row_lower


def test_a_threshold_needs_no_value_before_the_table():
    """Ordering 5 costs 15, 15 and 43, of which the first is above its own budget."""
    m = table_models.order()
    m.budget = pyo.Param(mutable=True)
    m.risk = ExcessProbability(threshold=m.budget, weight=0)
    result = StochasticProgram(m, table_models.ORDERS.assign(budget=[14, 15, 43]), "x").solve()
    assert [scenario.exceeds for scenario in result.scenarios] == [[True], [False], [False]]


def test_an_infinite_limit_is_no_limit():
    m = table_models.order()
    m.most = pyo.Param(mutable=True)
    m.limit = pyo.Constraint(expr=m.y <= m.x + m.most)
    table = {"demand": [9, 30], "most": [0, math.inf]}
    # Ordering 10 costs 30, and 30 + 7 * 20 where 20 are rushed.
    assert StochasticProgram(m, table, "x").solve().objective == pytest.approx(100)


def test_a_piecewise_cost_is_built_for_each_scenario():
    m = table_models.order()
    m.y.setub(m.demand)
    m.z = pyo.Var(bounds=(0, 9))
    m.one = pyo.SOSConstraint(rule=lambda m: [m.y, m.z], sos=1)
    m.meet.set_value(m.x + m.y + m.z >= m.demand)
    m.cost.set_value(8 * m.x + 7 * m.y + 9 * m.z)
    result = StochasticProgram(m, table_models.ORDERS, "x").solve()
    assert result.values("y").tolist() == pytest.approx([2, 5, 9])
