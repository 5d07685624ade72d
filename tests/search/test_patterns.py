"""Tables of patterns whose rows have priced slacks."""

import pyomo.environ as pyo
import pytest
from mpisppy.utils import sputils
from site_models import batches, draw, overruns, record
from ways import WAYS

from pyomo_excessprob import solve
from pyomo_excessprob.search.bounds.patterns.tenders import TenderSearch


@pytest.mark.parametrize("goal", ["threshold", "cap", "cvar", "profit"])
@pytest.mark.parametrize("seed", range(2))
def test_patterns_with_slacks(goal, seed, monkeypatch):
    calls = record(monkeypatch, TenderSearch, "explore")
    draw(batches, goal, seed).check("patterns")
    assert sum(search._table.reaches.any() for (search, _), _ in calls) > 0


@pytest.mark.parametrize("goal", ["tree", "other"])
def test_no_table_where_the_cheapest_pattern_does_not_decide(goal, monkeypatch):
    calls = record(monkeypatch, TenderSearch, "explore")
    draw(overruns, goal).check("patterns")
    assert not calls


def one_row(most, row, cost):
    m = pyo.ConcreteModel()
    m.x, m.slack = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, None))
    m.y = pyo.Var(domain=pyo.Binary)
    m.row, m.cost = pyo.Constraint(rule=row), pyo.Objective(rule=cost)
    m._mpisppy_probability = 0.5
    sputils.attach_root_node(m, 0, [m.x])
    return m


def test_a_first_stage_that_only_a_slack_holds_back():
    """Selling 10 earns 20, and each scenario pays 4 for 3 more room. One still lacks 2, at 3."""

    def scenario(room):
        return one_row(
            None,
            lambda m: m.x - 3 * m.y - m.slack <= int(room),
            lambda m: -2 * m.x + 4 * m.y + 3 * m.slack,
        )

    result = solve(scenario, ["5", "7"], threshold=0, weight=1, **WAYS["patterns"])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-13, rel=1e-4))


def test_a_threshold_that_is_met_only_where_a_slack_ends():
    """At x = 1/3 both scenarios cost 700. The first costs more at any other x."""

    def scenario(name):
        demand, price = {"high": (1, 1050), "low": (0.3, 70)}[name]
        return one_row(
            10,
            lambda m: 3 * m.x + 3 * m.y + m.slack >= demand,
            lambda m: 2100 * m.x + 2800 * m.y + price * m.slack,
        )

    result = solve(scenario, ["high", "low"], threshold=700, weight=3000, **WAYS["patterns"])
    assert (result.status, result.objective) == ("optimal", pytest.approx(700))
