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
