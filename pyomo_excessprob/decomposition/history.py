"""The proven bound and the count of nodes, and how they and the incumbent have moved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..problem import Problem
from ..result import HistoryEntry
from .incumbent import Incumbent
from .limits import Limits
from .objective import is_known


@dataclass(eq=False)
class Account:
    """What one method has cost and gained."""

    calls: int = 0
    seconds: float = 0.0
    bound_gain: float = 0.0
    plans: int = 0  # how often it improved the incumbent
    plan_gain: float = 0.0
    misses: int = 0  # calls since it last did by much


class Observer:
    """Follows a run on its first rank. This one ignores what it is told."""

    def note(self, text: str) -> None: ...

    def update(self, entry: HistoryEntry) -> None:
        """The entry is in the sign of a cost."""

    def account(self, accounts: Mapping[str, Account]) -> None:
        """By method, when the search has ended."""


class History:
    def __init__(self, problem: Problem, incumbent: Incumbent, limits: Limits, observer: Observer):
        self._unit, self._is_doubted = problem.units.objective, bool(problem.doubts)
        self._incumbent, self._limits, self.observer = incumbent, limits, observer
        self.bound = -math.inf
        self.nodes = 0
        self.entries: list[HistoryEntry] = []
        incumbent.on_change = lambda source: self.record(source, always=True)
        limits.periodic.append(self)

    @property
    def is_closed(self) -> bool:
        return self._incumbent.plan is not None and self.bound >= self._incumbent.cutoff

    def raise_bound(self, bound: float) -> None:
        bound = min(bound, self._incumbent.value)
        if is_known(bound) and self.bound < bound < math.inf:
            self.bound = bound
            self.record()

    def entry(self, source: str | None = None) -> HistoryEntry:
        """In the user's units."""
        incumbent, has_bound = self._incumbent, math.isfinite(self.bound) and not self._is_doubted
        bound = self._unit * min(self.bound, incumbent.value) if has_bound else None
        value = self._unit * incumbent.plan.value if incumbent.plan else None
        return HistoryEntry(self._limits.seconds, self.nodes, bound, value, source)

    def record(self, source: str | None = None, always: bool = False) -> None:
        """The entries thin out as time goes on."""
        entry = self.entry(source)
        if always or len(self.entries) < 50 or entry.seconds > 1.02 * self.entries[-1].seconds:
            self.entries.append(entry)
        self.observer.update(entry)

    def report(self, accounts: Mapping[str, Account]) -> None:
        unit = self._unit
        self.observer.account(
            {
                name: replace(a, bound_gain=unit * a.bound_gain, plan_gain=unit * a.plan_gain)
                for name, a in accounts.items()
            }
        )

    def is_due(self) -> bool:
        return True

    def attend(self) -> None:
        """The log goes on while nothing moves."""
        self.observer.update(self.entry())
