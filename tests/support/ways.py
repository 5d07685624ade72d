"""Ways to solve: each bounder on its own, all of them together, and the extensive form."""

import time

from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.bounds.cutting_planes import CuttingPlanes
from pyomo_excessprob.search.bounds.enumeration import Enumeration
from pyomo_excessprob.search.bounds.lagrangian import Lagrangian
from pyomo_excessprob.search.bounds.patterns import Patterns
from pyomo_excessprob.search.bounds.probing import Probing
from pyomo_excessprob.search.methods import HEURISTICS
from pyomo_excessprob.search.race.race import ExtensiveFormRace


class PatientRace(ExtensiveFormRace):
    """The search waits for the solver, where it would otherwise be first on a small problem."""

    delay = sprint = 0.0

    def applies(self, node):
        return self in self._run.limits.periodic  # or the race is off for this problem

    def bound(self, node):
        self.attend()
        while self.is_racing:
            time.sleep(0.005)
            self._run.limits.check()
        super().bound(node)


class SprintingRace(PatientRace):
    """Its host solves a small form itself, before its process has loaded."""

    sprint = 30.0


class InformedRace(PatientRace):
    """It starts only once there is a plan, from which its restrictions come."""

    def _is_ready(self):
        return self._run.incumbent.plan is not None and super()._is_ready()


def only(*bounders):
    return {"_methods": (*bounders, *HEURISTICS)}


WAYS = {
    "default": {},
    "enumeration": only(Enumeration, Lagrangian),
    "patterns": only(Patterns, Lagrangian),
    "dual": only(Lagrangian),
    "benders": only(Benders),
    "probing": only(Benders, Probing),
    "planes": only(Benders, Probing, CuttingPlanes),
    "boxes": only(Benders, Probing, Lagrangian),
    "race": only(Benders, Probing, PatientRace, Lagrangian),
    "sprint": only(Benders, Probing, SprintingRace, Lagrangian),
    "EF": {"EF": True},
}
