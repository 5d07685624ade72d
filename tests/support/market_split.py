"""A model module whose scenarios branch-and-bound cannot finish."""

import numpy as np
import pyomo.environ as pyo
from mpisppy.tests.examples.farmer import inparser_adder, scenario_names_creator  # noqa: F401
from mpisppy.utils import sputils


def kw_creator(cfg):
    return {}


def scenario_creator(name):
    shares = np.random.default_rng(0).integers(0, 100, (7, 60)).tolist()
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Binary), pyo.Var(range(60), domain=pyo.Binary)
    m.miss = pyo.Var(range(7), [1, -1], domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(shares):
        total = sum(a * m.y[j] for j, a in enumerate(row))
        m.rows.add(total + m.miss[i, 1] - m.miss[i, -1] == sum(row) // 2)
    m.cost = pyo.Objective(expr=m.x + sum(m.miss.values()))
    sputils.attach_root_node(m, 0, [m.x])
    return m
