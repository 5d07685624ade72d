"""Who works next, by what each method has gained for its cost."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel.communicator import Communicator
from ..result import Stop
from .state.history import Account, History
from .state.incumbent import Incumbent

_WORTH = 0.01  # of the gap; a plan that gains less is as good as a miss
_TO_START = 0.45  # of the time, that all heuristics may have had when another gets its first turn
_AFTER_A_MISS = 0.5  # of its share, unless it found the incumbent or the gap is still far
_FAR = 0.25


class Trend:
    """How a gap has moved over the last third of the time."""

    def __init__(self) -> None:
        self._notes: deque[tuple[float, float]] = deque()

    def note(self, seconds: float, gap: float) -> None:
        self._notes.append((seconds, gap))
        while len(self._notes) > 2 and self._notes[1][0] <= 2 / 3 * seconds:
            self._notes.popleft()

    def closes_within(self, multiple: float) -> bool:
        """At this rate, and in so many times the time so far."""
        (then, before), (now, gap) = self._notes[0], self._notes[-1]
        return before < math.inf and gap * (now - then) < (before - gap) * multiple * now


class Schedule:
    """Clocks differ between ranks and decisions must not. So the ranks read the time together,
    in `tick`, and every question between two ticks gets the same answer on all of them.
    """

    def __init__(self, comm: Communicator, incumbent: Incumbent, history: History):
        self._comm, self._incumbent, self._history = comm, incumbent, history
        self._began = time.monotonic()
        self.elapsed = 0.0
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self._working: list[Account] = []  # turns can nest, and the innermost one pays
        self._bound, self._value = history.bound, incumbent.value
        self._heuristics: set[str] = set()

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """Charge the time to a method, and credit it with how the bound and the plan move."""
        if self._working:
            self.tick()
        account = self.accounts[name]
        account.calls += 1
        account.misses += 1
        self._working.append(account)
        try:
            yield
            self.tick()
        except Stop:  # it reaches all ranks at once, and a frontier goes on after it
            self.tick()
            raise
        finally:
            self._working.pop()

    def tick(self) -> None:
        self._charge(self._comm.total(time.monotonic() - self._began) / self._comm.size)

    def _charge(self, elapsed: float) -> None:
        bound, value = self._history.bound, self._incumbent.value
        if self._working:
            account = self._working[-1]
            account.seconds += elapsed - self.elapsed
            account.bound_gain += bound - self._bound if math.isfinite(self._bound) else 0.0
            if value < self._value:
                account.plans += 1
                if self._value - value > _WORTH * min(value - bound, abs(value)):
                    account.misses = 0
                account.plan_gain += self._value - value if self._value < math.inf else 0.0
        self.elapsed, self._bound, self._value = elapsed, bound, value

    @property
    def is_far(self) -> bool:
        """Whether the gap is still wide."""
        return self._value - self._bound >= _FAR * abs(self._value)

    def spent(self, name: str) -> float:
        return self.accounts[name].seconds if name in self.accounts else 0.0

    def allows(self, name: str, share: float, price: float = 0.0) -> bool:
        """Whether the method, after `price` more seconds, is still within its share of the time."""
        return self.spent(name) + price <= share * self.elapsed

    def is_due(self, name: str, share: float | None, price: float = 0.0) -> bool:
        """For a heuristic. It goes on while it finds plans, and each miss shrinks its share."""
        if share is None:
            return True
        self._heuristics.add(name)
        account = self.accounts.get(name, Account())
        if self._incumbent.value == math.inf:  # the tree may yet be the first to find one
            return self.allows(name, 3 * share / math.sqrt(max(account.misses - 1, 1)))
        if account.plans and not account.misses:
            return self.allows(name, 3 * share)
        spent = sum(map(self.spent, sorted(self._heuristics))) + price
        if not account.misses:
            return spent <= _TO_START * self.elapsed + 0.5 * max(self.elapsed - 1.5, 0.0)
        plan = self._incumbent.plan
        if not self.is_far and (plan is None or plan.source != name):
            share *= _AFTER_A_MISS
        return self.allows(name, share / math.sqrt(account.misses), price)
