"""Models small enough to solve by hand."""

import pyomo.environ as pyo
from mpisppy.utils import sputils

from pyomo_excessprob import solve


def newsvendor(demand, domain=pyo.NonNegativeReals, most=None, maximize=False):
    """Order at 1 a unit; a unit short costs 3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=domain, bounds=(0, most))
    m.short = pyo.Var(domain=domain)
    m.meet = pyo.Constraint(expr=m.x + m.short >= demand)
    sign = -1 if maximize else 1
    m.cost = pyo.Objective(expr=sign * (m.x + 3 * m.short), sense=sign)
    sputils.attach_root_node(m, m.x, [m.x])
    return m


def solve_models(models, **options):
    by_name = {f"s{index}": model for index, model in enumerate(models)}
    return solve(by_name.get, list(by_name), **options)


DEMANDS, CHANCES = (2, 5, 9), (0.5, 0.3, 0.2)
BUDGET = {"threshold": 30, "weight": 40}
# Ordering 5 costs 15 + 0.2 * 7 * 4, and 43 at worst. Ordering 9 costs 27 for certain.
NEUTRAL_ORDER, SAFE_ORDER = 20.6, 27


def order(case, unit=1):
    """Order up to 10 at 3 each. A unit short costs 7, and `y` counts it in `unit`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 10))
    m.y = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.x + unit * m.y >= DEMANDS[case])
    m.cost = pyo.Objective(expr=3 * m.x + 7 * unit * m.y)
    m._mpisppy_probability = CHANCES[case]
    sputils.attach_root_node(m, 0, [m.x])
    return m


def orders(change=lambda m: None):
    models = [order(case) for case in range(3)]
    for m in models:
        change(m)
    return models
