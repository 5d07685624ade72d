"""The user's names, in the letters that every reader of MPS and LP files takes."""

import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 90  # CBC's LP reader takes 100
_BRACKETS = str.maketrans("[]{}", "()()")
# An LP reader would take these for a number or a keyword.
_MISREAD = re.compile(
    r"[\d.(]|e[\de]|(e|inf|infinity|nan|free|end|st|subject|such|bounds?|bin|binary|binaries|gen"
    r"|generals?|integers?|semis?|sos|min|max|(min|max)im(ize|ise|um))$",
    re.IGNORECASE,
)


def portable(names: Iterable[str], taken: Iterable[str] = (), dots: bool = True) -> list[str]:
    """``x[1,a]`` becomes ``x(1_a)``, as Pyomo writes it. Names that would clash get a number."""
    foreign, seen, result = re.compile(rf"[^\w(){'.' * dots}]", re.ASCII), set(taken), []
    for name in names:
        letters = unicodedata.normalize("NFKD", name).translate(_BRACKETS)
        plain = foreign.sub("_", "".join(c for c in letters if not unicodedata.combining(c)))
        plain = ("_" * (not plain or bool(_MISREAD.match(plain))) + plain)[:_LONGEST]
        while plain in seen:
            plain += f"_{len(seen)}"
        seen.add(plain)
        result.append(plain)
    return result
