"""A model module that has a plan at once, and a gap for a long time."""

import numpy as np
import pyomo.environ as pyo
from mpisppy.tests.examples.farmer import inparser_adder, scenario_names_creator  # noqa: F401
from mpisppy.utils import sputils

GOODS = range(12)


def kw_creator(cfg):
    return {}


def scenario_creator(name):
    """Stock costs 3. What is short costs 4, after a charge of 25."""
    demands = np.random.default_rng(sputils.extract_num(name)).uniform(5, 40, len(GOODS)).tolist()
    m = pyo.ConcreteModel()
    m.stock, m.short = pyo.Var(GOODS, bounds=(0, 40)), pyo.Var(GOODS, bounds=(0, 40))
    m.orders = pyo.Var(GOODS, domain=pyo.Binary)
    m.meet = pyo.Constraint(
        GOODS, rule=lambda m, i: m.stock[i] + m.stock[GOODS[i - 1]] / 3 + m.short[i] >= demands[i]
    )
    m.charge = pyo.Constraint(GOODS, rule=lambda m, i: m.short[i] <= 40 * m.orders[i])
    m.cost = pyo.Objective(
        expr=sum(3 * m.stock[i] + 4 * m.short[i] + 25 * m.orders[i] for i in GOODS)
    )
    sputils.attach_root_node(m, 0, [m.stock])
    return m
