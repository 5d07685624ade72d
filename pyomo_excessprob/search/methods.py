"""The search's bounders and heuristics, each in the order in which they get their turn."""

from .bounds.benders import Benders
from .bounds.cutting_planes import CuttingPlanes
from .bounds.enumeration import Enumeration
from .bounds.lagrangian import Lagrangian
from .bounds.patterns import Patterns
from .bounds.probing import Probing
from .bounds.switches import Switches
from .heuristics.bisection import Bisection
from .heuristics.choosing import Choosing
from .heuristics.deterministic import Deterministic
from .heuristics.diving import Diving
from .heuristics.exempting import Exempting
from .heuristics.finishing import Finishing
from .heuristics.indicator_search import IndicatorSearch
from .heuristics.polishing import Polishing
from .heuristics.rounding import Rounding, Suggestions
from .heuristics.slamming import Slamming
from .heuristics.smoothing import Smoothing
from .heuristics.sub_mips import SubMips
from .heuristics.tabu_search import TabuSearch
from .race.race import Race

BOUNDERS = (
    Enumeration,
    Patterns,
    Benders,
    Switches,
    Probing,
    CuttingPlanes,
    Lagrangian,
)
HEURISTICS = (
    Suggestions,
    Rounding,
    Exempting,
    Choosing,
    Slamming,
    Deterministic,
    Diving,
    Smoothing,
    IndicatorSearch,
    Bisection,
    Polishing,
    SubMips,
    TabuSearch,
    Finishing,
)
METHODS: list[type] = [*BOUNDERS, *HEURISTICS, Race]
