"""An incumbent whose recourse is only feasible."""

import time

import numpy as np
import pytest
from small_models import NEUTRAL_ORDER, order

from pyomo_excessprob import solve
from pyomo_excessprob.search.bounds.bounder import Bounder
from pyomo_excessprob.search.heuristics.finishing import Finishing


def offer(run, waste, is_exact):
    """The order of 5, with more bought later than is short."""
    solutions = [np.array([5.0, short + waste]) for short in (0, 0, 4)]
    run.incumbent.offer(np.array([5.0]), solutions, "test", is_exact)


class Idle(Bounder):
    """It has a wasteful plan, and then gets nowhere."""

    name = "idle"

    def applies(self, node):
        return True

    def bound(self, node):
        if self._run.incumbent.plan is None:
            offer(self._run, 1, is_exact=False)
        if self._run.incumbent.plan.is_exact:
            self._run.limits.deadline = 0
        time.sleep(0.05)
        return [node]


def test_one_that_lasts_gets_its_best_recourse():
    result = solve(order, range(3), time_limit=60, _methods=[Idle, Finishing])
    assert (result.status, result.objective) == ("time_limit", pytest.approx(NEUTRAL_ORDER))
    assert "not proved best" not in result.message


def test_proving_it_never_opens_a_closed_gap():
    class AtTheEdge(Idle):
        def bound(self, node):
            offer(self._run, 0, is_exact=False)
            node.bound = self._run.incumbent.cutoff
            offer(self._run, 1e-8, is_exact=True)
            return []

    result = solve(order, range(3), _methods=[AtTheEdge])
    assert result.status == "optimal" and result.gap <= 1e-4
