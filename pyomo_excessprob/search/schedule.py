"""Whose turn it is, and its budget, by what each method has gained for its work."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from .. import parameters
from ..result import Stop
from ..solvers import work
from .state.history import Account
from .state.run import Run


class Schedule:
    """It counts the work that the ranks have agreed on, so all of them get the same answers."""

    def __init__(self, run: Run):
        limits, incumbent, history = run.limits, run.incumbent, run.history
        self._shortest = parameters.SHORTEST_TURN * max(
            run.problem.count / parameters.TURN_SCENARIOS, 1
        )
        self._limits, self._incumbent, self._history = limits, incumbent, history
        self._began = self._booked = limits.agree()
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self._working: Account | None = None
        self._bound, self._value = history.bound, incumbent.value
        self._heuristics: dict[str, float] = {}  # their shares
        self._name = ""

    @property
    def elapsed(self) -> float:
        """The search's work, up to the last `tick`."""
        return self._booked - self._began

    @property
    def budget(self) -> float:
        """Of a turn. It grows with the search, so that pauses cost little."""
        return max(self._shortest, parameters.TURN_SHARE * self.elapsed)

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """Charge the work to a method, and credit it with how the bound and the plan move."""
        limits, account, started = self._limits, self.accounts[name], self._limits.seconds
        account.calls += 1
        account.misses += 1
        self._working, self._name, limits.turn_end = account, name, self._booked + self.budget
        work.spend(parameters.WORK_OF_A_TURN)
        try:
            yield
            self.tick()
        except Stop:  # it reaches all ranks at once, and a frontier goes on after it
            self.tick()
            raise
        finally:
            self._working, limits.turn_end = None, math.inf
            account.seconds += (seconds := limits.seconds - started)
            account.longest = max(account.longest, seconds)

    def tick(self) -> None:
        """Book the work since the last tick. All ranks call this together."""
        now, bound, value = self._limits.agree(), self._history.bound, self._incumbent.value
        if (account := self._working) is not None:
            account.work += now - self._booked
            account.bound_gain += bound - self._bound if math.isfinite(self._bound) else 0.0
            if value < self._value:
                account.plans += 1
                if self._value - value > parameters.WORTHY_PLAN * min(value - bound, abs(value)):
                    account.misses = 0
                account.plan_gain += self._value - value if self._value < math.inf else 0.0
        self._booked, self._bound, self._value = now, bound, value
        self._limits.note_progress(value - bound, self._incumbent.least_chance)

    def has_budget(self) -> bool:
        """Whether the turn goes on. A long method asks between its steps, on all ranks at once."""
        self._limits.check()
        self.tick()
        if self._booked >= self._limits.turn_end or self._history.is_closed:
            return False
        return self.is_due(self._name, self._heuristics.get(self._name))

    @property
    def is_far(self) -> bool:
        """Whether the gap is still wide."""
        return self._value - self._bound >= parameters.WIDE_GAP * abs(self._value)

    def spent(self, name: str) -> float:
        return self.accounts[name].work if name in self.accounts else 0.0

    def allows(self, name: str, share: float, price: float = 0.0) -> bool:
        """Whether the method, after `price` more work, is still within its share."""
        return self.spent(name) + price <= share * self.elapsed

    def is_due(self, name: str, share: float | None) -> bool:
        """For a heuristic. It goes on while it finds plans, and waits longer after each miss."""
        if share is None:
            return True
        self._heuristics[name] = share
        account, boosted = self.accounts.get(name, Account()), parameters.BOOST * share
        if self._incumbent.value == math.inf:  # the tree may yet be the first to find one
            return self.allows(name, boosted / math.sqrt(max(account.misses - 1, 1)))
        if account.plans and not account.misses:
            return self.allows(name, boosted)
        if not account.misses:  # its first turn
            late = max(self.elapsed - parameters.SHORT_SEARCH, 0.0)
            spent = sum(map(self.spent, self._heuristics))
            return spent <= parameters.FIRST_TURNS * (self.elapsed + late)
        plan = self._incumbent.plan
        if not self.is_far and (plan is None or plan.source != name):
            share /= 2
        return self.allows(name, share / math.sqrt(account.misses))
