"""The proven bound and the count of nodes, and how they and the incumbent have moved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...problem import Problem
from ...result import HistoryEntry
from ...tolerances import REFUTATION
from ..limits import Limits
from .incumbent import Incumbent
from .objective import is_known


@dataclass(eq=False)
class Account:
    """What one method has cost and gained."""

    calls: int = 0
    work: float = 0.0
    seconds: float = 0.0
    longest: float = 0.0  # of its turns, in seconds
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


@dataclass(frozen=True)
class Refutation:
    """A plan has beaten a bound, in the search's units."""

    bound: float
    value: float


class History:
    """It keeps each source's bound apart, so that one which proves wrong can be dropped."""

    def __init__(self, problem: Problem, incumbent: Incumbent, limits: Limits, observer: Observer):
        self._unit, self._is_imprecise = problem.units.objective, bool(problem.imprecise)
        self._incumbent, self._limits, self.observer = incumbent, limits, observer
        self.bounds: dict[str, float] = {}  # by source
        self.refuted: dict[str, Refutation] = {}  # likewise; these give no more bounds
        self.rests_on: dict[str, str] = {}  # a source that has taken another's word
        self.nodes, self._recorded_at = 0, 0.0
        self.entries: list[HistoryEntry] = []
        incumbent.on_change = lambda source: self.record(source, always=True)
        limits.periodic.append(self)

    @property
    def bound(self) -> float:
        """The plan may be below a source's bound by a solver's tolerance, and no more."""
        self._drop_refuted()
        return min(max(self.bounds.values(), default=-math.inf), self._incumbent.value)

    @property
    def is_closed(self) -> bool:
        return self._incumbent.plan is not None and self.bound >= self._incumbent.cutoff

    def raise_bound(self, bound: float, source: str) -> None:
        """The bound has to hold for all plans, also for those that lose to the incumbent."""
        if not is_known(bound) or bound == self._incumbent.value == math.inf:
            return
        is_trusted = source not in self.refuted and self.rests_on.get(source) not in self.refuted
        if is_trusted and bound > self.bounds.get(source, -math.inf):
            before, self.bounds[source] = self.bound, bound
            if self.bound > before:
                self.record()

    def _drop_refuted(self) -> None:
        value = self._incumbent.value
        most = value + REFUTATION * (1 + abs(value))
        for source, bound in [pair for pair in self.bounds.items() if pair[1] > most]:
            self.refuted[source] = Refutation(bound, value)
            self.bounds = {
                other: its
                for other, its in self.bounds.items()
                if source not in (other, self.rests_on.get(other))
            }
            self.observer.note(f"A plan beats the bound of {source}, which is dropped")
            self.entries = [
                replace(e, bound=None) if e.bound is not None and e.bound > self._unit * most else e
                for e in self.entries
            ]

    def entry(self, source: str | None = None) -> HistoryEntry:
        """In the user's units."""
        incumbent, known = self._incumbent, self.bound
        bound = self._unit * known if math.isfinite(known) and not self._is_imprecise else None
        value = self._unit * incumbent.plan.value if incumbent.plan else None
        return HistoryEntry(self._limits.seconds, self.nodes, bound, value, source)

    def record(self, source: str | None = None, always: bool = False) -> None:
        """The entries thin out as the work goes on."""
        entry = self.entry(source)
        if always or len(self.entries) < 50 or self._limits.work > 1.02 * self._recorded_at:
            self.entries.append(entry)
            self._recorded_at = self._limits.work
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
