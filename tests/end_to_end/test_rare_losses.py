"""Rare, large scenarios: no bound, at any time, is above the optimum."""

import math
import os

import pyomo.environ as pyo
import pytest
from mpisppy.utils.sputils import attach_root_node
from rare_losses import Losses
from small_models import solve_models
from ways import WAYS, only

from pyomo_excessprob import ExcessProbability, solve
from pyomo_excessprob.search.methods import BOUNDERS

# Beyond these come four that have a huge M for the value at risk, a cap near the rarest
# scenario's probability, a row of costs that spans 15 digits, and a dual that passes the incumbent.
SEEDS = int(os.environ.get("EXCESSPROB_SEEDS", 40))
OURS = {
    "decomposition": only(*BOUNDERS),
    "race": WAYS["race"],
    "EF": WAYS["EF"],
}


@pytest.mark.filterwarnings("ignore:The solver failed")
@pytest.mark.parametrize("seed", sorted({*range(SEEDS), 560, 874, 1851, 1927}))
def test_every_bound_is_below_the_enumerated_optimum(seed, record_property):
    model = Losses(seed)
    least, most = model.optimum(), model.optimum(with_tolerance=False)
    slack = 1e-6 * abs(least) + 1e-9 if least < math.inf else 0
    for name, way in OURS.items():
        # HiGHS never finishes a few of these, and this race waits for it.
        limits = {"node_limit": 60, "time_limit": 10}
        result = solve(model.scenario, model.names, **limits, **model.options, **way)
        record_property(name, result.status.value)
        assert all(e.bound <= least + slack for e in result.history if e.bound is not None)
        assert result.objective is None or result.objective >= least - 10 * slack
        assert result.status != "infeasible" or most == math.inf
        assert result.status != "optimal" or result.objective <= most * 1.000101 + 1e-6


def insured(demand, chance, premium, prices):
    m = pyo.ConcreteModel()
    m.insures = pyo.Var(domain=pyo.Binary)
    m.bought, m.claimed = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    m.meet = pyo.Constraint(expr=m.bought + m.claimed >= demand)
    m.cover = pyo.Constraint(expr=m.claimed <= demand * m.insures)
    m.cost = pyo.Objective(expr=premium * m.insures + prices[0] * m.bought + prices[1] * m.claimed)
    m._mpisppy_probability = chance
    attach_root_node(m, 0, [m.insures])
    return m


@pytest.mark.parametrize("way", OURS.values(), ids=OURS)
def test_a_price_that_its_probability_makes_faint(way):
    """The loss is 2e-5 * 5e7 = 1,000 units in the mean: 4 without the insurance, 1 + 2 with it."""
    cases = [(0, 1 - 2e-5), (5e7, 2e-5)]
    result = solve_models([insured(*case, 1, (4e-3, 2e-3)) for case in cases], **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


def test_a_faint_gain_that_only_a_bound_limits():
    """It costs 1.001, less a rare gain of 1e-8 * 5 * 1e5."""

    def model(chance, price):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1e5))
        m.row = pyo.Constraint(expr=m.y + m.x >= 1)
        m.cost = pyo.Objective(expr=1 + 0.001 * m.x + price * m.y)
        m._mpisppy_probability = chance
        attach_root_node(m, 0, [m.x])
        return m

    result = solve_models([model(1 - 1e-8, 1), model(1e-8, -5)], EF=True)
    assert result.bound <= 0.996 + 1e-9 and result.objective == pytest.approx(0.996)


def test_small_prices_in_many_scenarios():
    """The mean loss is 10,000 units: 0.4 without the insurance, and 0.1 + 0.2 with it."""
    models = [insured(9501 + 2 * k, 1 / 500, 0.1, (4e-5, 2e-5)) for k in range(500)]
    result = solve_models(models, EF=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.3))


def plant(demand, chance):
    m = pyo.ConcreteModel()
    m.opens = pyo.Var(domain=pyo.Binary)
    m.size, m.made, m.bought = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
    m.site = pyo.Constraint(expr=m.size <= 2e8 * m.opens)
    m.room = pyo.Constraint(expr=m.made <= m.size)
    m.meet = pyo.Constraint(expr=m.made + m.bought == demand)
    m.cost = pyo.Objective(expr=100 * m.opens + 2 * m.size - 3 * m.made + 20 * m.bought)
    m.risk = ExcessProbability(threshold=50, max_probability=0.2)
    m._mpisppy_probability = chance
    attach_root_node(m, 0, [m.opens, m.size])
    return m


def test_a_binary_that_the_master_nearly_closes():
    """An open plant costs at least 100 - 30, and a closed one 20 * 10. A fraction would do."""
    models = [plant(*case) for case in ((10, 0.5), (30, 0.5 - 1e-7), (2e8, 1e-7))]
    assert solve_models(models, node_limit=50, **OURS["decomposition"]).status == "infeasible"
