"""Implied bounds, twins and rounded rows keep the optimum of seeded models."""

import pytest
from site_models import GOALS, Case, Row, Sites, Variable, batches, draw, flows, overruns, record

from pyomo_excessprob.presolve import strengthening
from pyomo_excessprob.recourse import decomposition
from pyomo_excessprob.search.race import restricted_form

UNUSED = Variable(1, 0, 1)


@pytest.mark.parametrize("goal", GOALS)
def test_implied_bounds(goal, monkeypatch):
    calls = record(monkeypatch, strengthening, "_implied_bounds")
    draw(flows, goal).check("benders")
    assert sum(len(upper) for _, (_, upper) in calls) > 0


@pytest.mark.parametrize("goal", GOALS)
def test_twins(goal, monkeypatch):
    calls = record(monkeypatch, decomposition, "with_twins")
    draw(overruns, goal).check("benders")
    assert sum(twins.shape[1] for _, (_, twins) in calls) > 0


@pytest.mark.parametrize("goal", GOALS)
def test_rounded_rows(goal, monkeypatch):
    calls = record(monkeypatch, strengthening, "_rounded")
    draw(batches, goal, 1).check("benders")
    assert sum(len(upper) for _, (_, upper) in calls) > 0


@pytest.mark.parametrize("goal", ["threshold", "cap", "cvar", "profit", "tree"])
def test_stronger_rows_in_the_race(goal, monkeypatch):
    calls = record(monkeypatch, restricted_form, "with_stronger_rows")
    draw(overruns, goal, 1).check("race first")
    assert sum(stronger.height - own.height for (own, _), stronger in calls) > 0


@pytest.mark.parametrize("way", ["default", "benders"])
def test_an_integer_that_passes_its_demand_pays_no_overrun(way, monkeypatch):
    """Demands of 2.5 and 3.5 take 3 and 4 loads: at 1 from a site for 20, or else at 8."""
    calls = record(monkeypatch, decomposition, "with_twins")
    variables = [Variable(20, 0, 1), UNUSED, UNUSED]
    variables += [Variable(cost, 0, 4, is_bounded=False) for cost in (1, 8)]
    capacity = Row({3: 1, 0: -10}, 0, price=50)
    cases = [Case(variables, [capacity, Row({3: -2, 4: -2}, -twice)]) for twice in (5, 7)]
    result = Sites("threshold", cases, [0.5, 0.5], {}, threshold=25).solve(way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(23.5))
    assert sum(twins.shape[1] for _, (_, twins) in calls) == 2


@pytest.mark.parametrize("goal", ["other", "capped other"])
@pytest.mark.parametrize("way", ["planes", "patterns", "race first"])
def test_a_block_on_another_expression_makes_a_dearer_recourse_pay(goal, way):
    """The demands are 1 and 2, and the block wants 4 made. No cheapest recourse makes so many.

    The site costs 3 and making them 4, where buying costs 7.5 and the block 15.
    """
    variables = [Variable(3, 0, 1), UNUSED, UNUSED, Variable(1, 0, 6), Variable(5, 0, 2)]
    cases = [Case(variables, [Row({3: 1, 0: -10}, 0), Row({3: -1, 4: -1}, -d)]) for d in (1, 2)]
    model = Sites(goal, cases, [0.5, 0.5], {3: -1}, limit=-4, threshold=20)
    assert model.optimum() == 7 < model.optimum(may_pay_more=False)
    model.check(way)
