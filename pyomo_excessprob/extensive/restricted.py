"""The extensive form of what a search has left open."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ..problem import Program, Scenario, Vector
from .bigm import derive_big_m
from .form import ExtensiveForm, with_indicators

_SPARE_SECONDS = 0.5  # for deriving Ms that may beat those from the cost caps


@dataclass(frozen=True)
class Part:
    """A scenario, and what holds for it in every plan that can still win."""

    scenario: Scenario
    kept: frozenset[int]  # positions among its risks
    paid: frozenset[int]
    cost_cap: float


class RestrictedForm:
    """An indicator for which no M is proved is left out, so the bound holds in any case."""

    def __init__(self, parts: list[Part], cap: float):
        """`cap` is on the probability of each scenario's first risk."""
        self._parts = parts
        scenarios, programs, spare = [part.scenario for part in parts], [], _SPARE_SECONDS
        for done, part in enumerate(parts):
            started = time.monotonic()
            is_affordable = _SPARE_SECONDS - spare <= _SPARE_SECONDS * (done + 1) / len(parts)
            programs.append(_program(part, _big_ms(part, is_affordable)))
            spare -= (time.monotonic() - started) * is_affordable
        self.form = ExtensiveForm(scenarios, programs)
        if cap < math.inf:
            self.form.cap_first_indicators([s.probability for s in scenarios], cap)

    def values_of(self, solutions: list[Vector]) -> Vector:
        """A plan in the form's columns."""
        return self.form.join(
            [
                np.append(
                    x, [k in part.paid or over for k, over in enumerate(part.scenario.excesses(x))]
                )
                for part, x in zip(self._parts, solutions, strict=True)
            ]
        )


def _big_ms(part: Part, may_derive: bool) -> list[float]:
    scenario, program = part.scenario, part.scenario.program
    big_ms = [
        max(part.cost_cap - r.ceiling, 0.0) if r.on_cost else math.inf for r in scenario.risks
    ]
    needed = [
        k for k, r in enumerate(scenario.risks) if r.matters and k not in part.kept | part.paid
    ]
    if any(may_derive or big_ms[k] == math.inf for k in needed):
        if part.cost_cap < math.inf:
            capped = program.with_rows(program.cost[None], -np.inf, part.cost_cap - program.offset)
            scenario = replace(scenario, program=capped)
        derived = derive_big_m(scenario, largest_affine=0 if part.cost_cap < math.inf else 200)
        big_ms = [min(own, other.value) for own, other in zip(big_ms, derived, strict=True)]
    return [0.0 if k in part.kept else m if k in needed else math.inf for k, m in enumerate(big_ms)]


def _program(part: Part, big_ms: list[float]) -> Program:
    own = part.scenario.program
    # A solver's tolerance on an indicator would be worth too much beyond this.
    free = np.flatnonzero(np.array(big_ms) > 1e12)
    program = with_indicators(part.scenario, [0.0 if m > 1e12 else m for m in big_ms])
    program.row_upper[own.height + free] = math.inf
    program.lower[[own.width + k for k in part.paid]] = 1.0
    return program
