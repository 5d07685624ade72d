"""The search's bounders and heuristics, each in the order in which they get their turn."""

from .bounds.benders import Benders
from .bounds.cutting_planes import CuttingPlanes
from .bounds.enumeration import Enumeration
from .bounds.lagrangian import Lagrangian
from .bounds.patterns import Patterns
from .bounds.probing import Probing
from .bounds.switches import Switches
from .heuristics.choosing import Choosing
from .heuristics.deterministic import Deterministic
from .heuristics.diving import Diving
from .heuristics.exempting import Exempting
from .heuristics.finishing import Finishing
from .heuristics.indicator_search import IndicatorSearch
from .heuristics.neighbours import Neighbours
from .heuristics.polishing import Polishing
from .heuristics.rens import Rens
from .heuristics.rounding import Rounding, Suggestions
from .heuristics.slamming import Slamming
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
    Rens,
    Exempting,
    Choosing,
    Slamming,
    Deterministic,
    Diving,
    IndicatorSearch,
    Polishing,
    Neighbours,
    TabuSearch,
    Finishing,
)
METHODS: list[type] = [*BOUNDERS, *HEURISTICS, Race]
