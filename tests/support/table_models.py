"""Deterministic models whose data are mutable parameters, and their tables."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_excessprob import ExcessProbability

# The case of `small_models.order`: ordering 5 costs 15, 15 and 43; ordering 9 costs 27.
ORDERS = pd.DataFrame(
    {"demand": [2, 5, 9], "probability": [0.5, 0.3, 0.2]}, index=["low", "usual", "high"]
)


def order(demand=None):
    """With a demand it is a constant, as in a model that is built for each row."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=demand or 0, doc="Demand")
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 10), doc="Trays to order")
    m.y = pyo.Var(domain=pyo.NonNegativeReals, doc="Rush orders")
    m.meet = pyo.Constraint(expr=m.x + m.y >= (m.demand if demand is None else demand))
    m.left = pyo.Expression(expr=m.x + m.y - m.demand)
    m.cost = pyo.Objective(expr=3 * m.x + 7 * m.y)
    return m


SITES, PERIODS = ("north", "south, far"), (1, 2)
# Demands by scenario, site and period. A site holds 4 a period if it is open, for 10.
DEMANDS = np.array([[[1, 2], [0, 0]], [[3, 6], [0, 1]], [[2, 2], [5, 3]]], dtype=float)


def sites(maximize=False):
    """A unit costs 1 from its site, and `price` from outside. There is a fixed cost of 5."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(SITES, PERIODS, mutable=True, domain=pyo.NonNegativeReals)
    m.price = pyo.Param(mutable=True, initialize=6)
    m.open = pyo.Var(SITES, domain=pyo.Binary, doc="Open the site")
    m.ship = pyo.Var(SITES, PERIODS, domain=pyo.NonNegativeReals)
    m.buy = pyo.Var(SITES, PERIODS, domain=pyo.NonNegativeReals)
    m.room = pyo.Constraint(SITES, PERIODS, rule=lambda m, s, t: m.ship[s, t] <= 4 * m.open[s])
    m.meet = pyo.Constraint(
        SITES, PERIODS, rule=lambda m, s, t: m.ship[s, t] + m.buy[s, t] >= m.demand[s, t]
    )
    total = 5 + 10 * sum(m.open.values()) + sum(m.ship.values()) + m.price * sum(m.buy.values())
    m.cost = pyo.Objective(expr=-total if maximize else total, sense=-1 if maximize else 1)
    return m


def of_instance(instance):
    """A model and a dictionary of arrays for one of `random_models`."""
    columns, rows = range(len(instance.tops)), range(len(instance.cases[0].rows))
    m = pyo.ConcreteModel()
    m.price, m.constant = pyo.Param(columns, mutable=True), pyo.Param(mutable=True)
    m.use, m.end = pyo.Param(rows, columns, mutable=True), pyo.Param(rows, mutable=True)
    m.z = pyo.Var(
        columns,
        domain=lambda m, i: pyo.Reals if i in instance.continuous else pyo.Integers,
        bounds=lambda m, i: (0, instance.tops[i]),
    )
    m.rows = pyo.Constraint(
        rows, rule=lambda m, r: sum(m.use[r, i] * m.z[i] for i in columns) <= m.end[r]
    )
    cost = sum(m.price[i] * m.z[i] for i in columns) + m.constant
    m.objective = pyo.Objective(expr=instance.sign * cost, sense=instance.sign)
    for k, term in enumerate(instance.terms):
        level = term.expression and sum(a * m.z[i] for i, a in enumerate(term.expression))
        threshold = term.threshold * (instance.sign if term.expression is None else 1)
        settings = {"weight": term.weight, "expr": level, "max_probability": term.cap}
        m.add_component(f"risk{k}", ExcessProbability(threshold=threshold, **settings))
    fields = {"price": "costs", "constant": "constant", "use": "rows", "end": "ends"}
    fields["probability"] = "probability"
    table = {key: [getattr(case, own) for case in instance.cases] for key, own in fields.items()}
    return m, table, [m.z[i] for i in range(instance.first)]
