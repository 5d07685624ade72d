"""Ways to solve: each bounder on its own, all of them together, and the extensive form."""

from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.bounds.cutting_planes import CuttingPlanes
from pyomo_excessprob.search.bounds.enumeration import Enumeration
from pyomo_excessprob.search.bounds.lagrangian import Lagrangian
from pyomo_excessprob.search.bounds.patterns import Patterns
from pyomo_excessprob.search.bounds.probing import Probing
from pyomo_excessprob.search.heuristics.sub_mips import SubMips
from pyomo_excessprob.search.method import Bounder
from pyomo_excessprob.search.methods import HEURISTICS
from pyomo_excessprob.search.race.race import Race


class PatientRace(Race):
    """It starts at once and runs to its end, where the search would be first on a small problem."""

    def is_due(self):
        if not self.suits or not self.tree or self.history.is_closed:
            return False
        return self._is_racing or self._first_value is None or self._has_better_ms()


class NoTurns(SubMips):
    """They run only beside the race."""

    def applies(self, node):
        return False


class InformedRace(PatientRace):
    """It starts only once there is a plan, from which its restrictions come."""

    def is_due(self):
        return self.incumbent.plan is not None and super().is_due()


class Idle(Bounder):
    """It only lets the race have its turn first."""

    name = "idle"

    def applies(self, node):
        return True

    def bound(self, node):
        return None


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
    "EF": {"EF": True},
}
