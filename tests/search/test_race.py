"""The race's best plan still counts when a solver's slack has tipped it over a cap."""

import pytest
from small_models import newsvendor, solve_models
from ways import Idle, PatientRace

from pyomo_excessprob import ExcessProbability
from pyomo_excessprob.search.race.race import Race


def seldom_short(demand):
    m = newsvendor(demand, most=9)
    m.cost.set_value(m.x + 0.1 * m.short)
    m.seldom = ExcessProbability(expr=m.short, threshold=0, max_probability=0.25)
    return m


def test_a_tipped_plan_closes_the_root(monkeypatch):
    """Each of its plans is a hair short in every scenario."""
    real = Race._take

    def take(race, solutions):
        pairs = zip(race.problem.scenarios, solutions, strict=True)
        real(race, [x + 1e-5 * scenario.switches[0].risk.coefficients for scenario, x in pairs])

    monkeypatch.setattr(Race, "_take", take)
    methods = (Idle, PatientRace)
    models = [seldom_short(demand) for demand in (1, 2, 3, 4)]
    result = solve_models(models, node_limit=1, _methods=methods)
    # Only the highest demand may go short: order 3, and pay 0.1 one time in four.
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.025, abs=1e-4))
