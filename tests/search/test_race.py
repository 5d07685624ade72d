"""The race's best plan still counts when a solver's slack has tipped it over a cap."""

from dataclasses import replace

import pytest
from small_models import newsvendor, solve_models

from pyomo_excessprob import ExcessProbability
from pyomo_excessprob.search.heuristics.rounding import Suggestions
from pyomo_excessprob.search.race.race import ExtensiveFormRace


def seldom_short(demand):
    m = newsvendor(demand, most=9)
    m.cost.set_value(m.x + 0.1 * m.short)
    m.seldom = ExcessProbability(expr=m.short, threshold=0, max_probability=0.25)
    return m


class Tipped(ExtensiveFormRace):
    """It reports once, and that plan is a hair short in every scenario."""

    sprint = 30.0

    def attend(self):
        pass

    def applies(self, node):
        return self._first_value is None

    def bound(self, node):
        self._start()

    def _take(self, report):
        pairs = zip(self._problem.scenarios, report.plan, strict=True)
        tipped = [x + 1e-5 * scenario.switches[0].risk.coefficients for scenario, x in pairs]
        super()._take(replace(report, plan=tipped))
        assert self._run.incumbent.plan is None


class TippedThenDearer(Tipped):
    """A second plan orders one more, and becomes the incumbent before the first is evaluated."""

    def bound(self, node):
        self._start()
        ExtensiveFormRace.bound(self, node)

    def _take(self, report):
        super()._take(report)
        dearer = [x.copy() for x in report.plan]
        for scenario, x in zip(self._problem.scenarios, dearer, strict=True):
            x[scenario.shared[0]] += 1
        ExtensiveFormRace._take(self, replace(report, plan=dearer, value=report.value + 1))
        assert self._run.incumbent.plan is not None


@pytest.mark.parametrize("methods", [(Tipped, Suggestions), (TippedThenDearer,)])
def test_a_tipped_plan_closes_the_root(methods):
    models = [seldom_short(demand) for demand in (1, 2, 3, 4)]
    result = solve_models(models, node_limit=1, _methods=methods)
    # Only the highest demand may go short: order 3, and pay 0.1 one time in four.
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.025, abs=1e-4))
