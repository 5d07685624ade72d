"""An incumbent whose recourse is only feasible."""

from dataclasses import dataclass

import numpy as np
from small_models import order

from pyomo_excessprob import solve
from pyomo_excessprob.search.limits import Limits
from pyomo_excessprob.search.method import Bounder
from pyomo_excessprob.search.state.incumbent import Incumbent
from pyomo_excessprob.solvers import work


def offer(run, waste, is_exact):
    """The order of 5, with more bought later than is short."""
    solutions = [np.array([5.0, short + waste]) for short in (0, 0, 4)]
    run.incumbent.offer(np.array([5.0]), solutions, "test", is_exact)


@dataclass(eq=False)
class Idle(Bounder):
    """It has a wasteful plan, and then gets nowhere."""

    incumbent: Incumbent
    limits: Limits
    name = "idle"

    def applies(self, node):
        return True

    def bound(self, node):
        if self.incumbent.plan is None:
            offer(self, 1, is_exact=False)
        if self.incumbent.plan.is_exact:
            self.limits.most_work = 0
        work.spend(0.05)
        return [node]


def test_proving_it_never_opens_a_closed_gap():
    class AtTheEdge(Idle):
        def bound(self, node):
            offer(self, 0, is_exact=False)
            node.bound = self.incumbent.cutoff
            offer(self, 1e-8, is_exact=True)
            return []

    result = solve(order, range(3), _methods=[AtTheEdge])
    assert result.status == "optimal" and result.gap <= 1e-4
