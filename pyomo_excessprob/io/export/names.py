"""The user's names, in the letters that every reader of MPS and LP files takes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_LONGEST = 90  # CBC's LP reader takes 100
_BRACKETS = str.maketrans("[]{}", "()()")
_LP_WORDS = (
    "min max minimize maximize minimise maximise minimum maximum subject such st s.t s.t. st. "
    "bound bounds free bin bins binary binaries gen gens general generals int ints integer "
    "integers semi semis sos sos1 sos2 s1 s2 lazy user pwl pwlobj genconstrs scenario end"
)
_MPS_WORDS = (
    "name objsense objsens objname rows usercuts lazycons columns rhs ranges bounds sets quadobj "
    "qmatrix qsection qcmatrix csection indicators gencons delayedrows modelcuts pwlnam pwlcon "
    "endata"
)
_KEYWORDS = frozenset(f"{_LP_WORDS} {_MPS_WORDS}".split())
# An LP reader would take the start of these for a number, even that of "inflow".
_NUMERIC = re.compile(r"[\d.(]|e([\de]|$)|inf|nan", re.IGNORECASE)


def portable(names: Iterable[str], taken: Iterable[str] = (), dots: bool = True) -> list[str]:
    """``x[1,a]`` becomes ``x(1_a)``, as Pyomo writes it. Names that would clash get a number."""
    foreign, seen, result = re.compile(rf"[^\w(){'.' * dots}]", re.ASCII), set(taken), []
    for name in names:
        letters = unicodedata.normalize("NFKD", name).translate(_BRACKETS)
        plain = foreign.sub("_", "".join(c for c in letters if not unicodedata.combining(c)))
        is_misread = not plain or plain.lower() in _KEYWORDS or bool(_NUMERIC.match(plain))
        plain = ("_" * is_misread + plain)[:_LONGEST]
        while plain in seen:
            plain += f"_{len(seen)}"
        seen.add(plain)
        result.append(plain)
    return result


def smps_columns(names: Sequence[str], taken: Iterable[str]) -> list[str]:
    """SCIP takes ``rhs...`` for a right-hand side, and calls a scenario's own y ``y_1_0``."""
    plain = portable(names, dots=False)
    stems = set(plain)

    def is_misread(name: str) -> bool:
        stem = re.sub(r"_\d+_\d+$", "", name)
        return (
            name.startswith(("RHS", "rhs")) or name == "RIGHT" or (stem != name and stem in stems)
        )

    return portable(("_" * is_misread(name) + name for name in plain), taken, dots=False)


def smps_rows(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """SCIP takes any row with obj, OBJ or MINI in its name for the objective."""
    plain = portable(names, dots=False)
    safe = (re.sub("obj|OBJ|MINI", lambda found: found[0].title(), name) for name in plain)
    return portable(safe, taken, dots=False)


def distinct(names: Iterable[str]) -> list[str]:
    seen: dict[str, int] = {}
    result = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        result.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return result
