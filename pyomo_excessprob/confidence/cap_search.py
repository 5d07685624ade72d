"""The search for a plan that is shown to meet its caps, and not by a needless margin.

It solves on a sample, screens the plan on other draws, and moves the number of the sample's
scenarios that may exceed. Only a plan that looks right is put to a test.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError, some_of
from ..result import NOT_SHOWN, Result, Status, Stop
from ..runner.session import Suggestion
from ..sample import MAX_SCENARIOS, Sample
from .experiment import Experiment, Held, Solve
from .looks import Looks, is_passed
from .screening import AIM, HIGH, LOW, Candidate, Screening

_SMALLEST_CAP = 1e-4
_EXCESSES = 40  # at the lowest cap, in a sample of the usual size
_LOOSEST = 1.5  # times a cap: a plan that needs more in its own sample will not meet it
_TIGHTEST, _FITTED = 0.25, 0.2  # times a cap: an allowance, and an error, that ask for more draws
_MOST_SOLVES, _MOST_GROWTHS, _MOST_LOOKS = 8, 2, 8  # the solves are those on one sample
_ENDS = (Status.TIME_LIMIT, Status.WORK_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED)


def usual_size(caps: dict[str, float]) -> int:
    if tiny := [name for name, cap in caps.items() if cap < _SMALLEST_CAP]:
        raise InputError(
            f"The cap on {some_of(tiny)} is {caps[tiny[0]]:g}, and draws can show none under "
            f"{_SMALLEST_CAP:g} to hold. Raise it, or leave out confidence."
        )
    return max(200, math.ceil(_EXCESSES / min(caps.values())))


@dataclass
class _Allowance:
    """How many of a sample's scenarios may exceed one threshold."""

    cap: float
    count: int
    too_few: int  # the highest count that is known to give too much away, or no plan
    too_many: int  # the lowest that is known to be too risky

    @classmethod
    def first(cls, cap: float, size: int, share: float) -> "_Allowance":
        return cls(cap, int(share * size), -1, min(int(_LOOSEST * cap * size), size) + 1)

    def move(self, chance: float, used: int) -> bool:
        """After a plan with this chance, and `used` excesses in the sample. False if it stays."""
        if chance > HIGH * self.cap:
            self.count = self.too_many = min(self.count, used)
        elif chance < LOW * self.cap:
            self.too_few = self.count
        else:
            return False
        wanted = round((self.count + 1) * AIM * self.cap / max(chance, 1e-9)) - 1
        middle = (self.too_few + self.too_many) // 2
        has_overshot = wanted <= self.too_few or (chance > 0 and wanted >= self.too_many)
        wanted = middle if has_overshot and self.too_few >= 0 and chance > self.cap else wanted
        self.count = max(min(max(wanted, self.too_few + 1), self.too_many - 1), 0)
        return self.too_many - self.too_few > 1

    def loosen(self) -> bool:
        """After there was no plan."""
        self.too_few = self.count
        self.count = max((self.too_few + self.too_many + 1) // 2, self.count)
        return self.too_many - self.too_few > 1


class CapSearch:
    def __init__(
        self,
        experiment: Experiment,
        caps: dict[str, float],
        confidence: float,
        hold: Callable[[Sample], Held],
    ):
        self._experiment, self._caps, self._hold = experiment, caps, hold
        self._screening, self._looks = (
            Screening(experiment, caps),
            Looks(experiment, caps, confidence),
        )
        self._last: Solve | None = None  # with a plan, if there has been one
        self._start: Suggestion | None = None

    def run(self, held: Held, start: Suggestion | None) -> tuple[Solve, Result]:
        self._start, status = start, Status.STALLED
        try:
            for growths in range(_MOST_GROWTHS + 1):
                if (passed := self._on_a_sample(held, growths < _MOST_GROWTHS)) is not None:
                    return passed.solve, self._validated(passed)
                size = max(4 * len(held.source.names), usual_size(self._caps))
                if self._is_hopeless or growths == _MOST_GROWTHS or size > MAX_SCENARIOS:
                    break
                held = self._hold(self._experiment.fresh(size))
            if (passed := self._test(self._best() or self._safest(), is_last=True)) is not None:
                return passed.solve, self._validated(passed)
        except Stop as stop:
            status = stop.status
        return self._unproven(status)

    @property
    def _is_hopeless(self) -> bool:
        """Even with the loosest allowance, the sample is proved to have no plan."""
        return self._last is not None and self._last.result.status is Status.INFEASIBLE

    def _on_a_sample(self, held: Held, may_grow: bool) -> Candidate | None:
        """The plan that has passed. None if a larger sample is needed."""
        size = len(held.source.names)
        own = {name: _Allowance.first(cap, size, 0.8 * cap) for name, cap in self._caps.items()}
        for _ in range(_MOST_SOLVES):
            solve = self._solve(held, {name: each.count / size for name, each in own.items()})
            if solve.result.objective is None:
                self._experiment.note(f"No plan on {size:,} draws: {solve.result.status}")
                moves = [each.loosen() for each in own.values()]
                if not any(moves):
                    break
                continue
            found = self._screening.screen(solve)
            self._note(found)
            is_right = all(found.chances[name] >= LOW * cap for name, cap in self._caps.items())
            if is_right and (passed := self._test(found)) is not None:
                return passed
            if may_grow and self._is_fitted(found):
                return None
            used = {risk.name: round(size * (risk.probability or 0)) for risk in solve.result.risks}
            moves = [each.move(found.chances[name], used[name]) for name, each in own.items()]
            if may_grow and any(each.count < _TIGHTEST * each.cap * size for each in own.values()):
                return None
            if not any(moves):
                break
        return None if size < usual_size(self._caps) else self._test(self._best())

    def _solve(self, held: Held, caps: dict[str, float]) -> Solve:
        """It leaves time for what follows, unless it finds no plan that way."""
        for share in (0.2, 1.0):
            solve = self._experiment.solve(held, share, self._start, caps)
            result = solve.result
            if result.objective is not None or result.status not in _ENDS[:2]:
                break
        if result.objective is not None:
            self._last, self._start = solve, solve.plan.start_in
        elif self._last is None or self._last.result.objective is None:
            self._last = solve
        has_failed = result.status in (*_ENDS, Status.UNBOUNDED) and result.objective is None
        if has_failed or result.status is Status.INTERRUPTED:
            raise Stop(result.status)
        return solve

    def _note(self, found: Candidate) -> None:
        result = found.solve.result
        own = some_of(f"{r.probability:.2%}" for r in result.risks if r.name in self._caps)
        others = some_of(f"{chance:.2%}" for chance in found.chances.values())
        self._experiment.note(
            f"A plan of {result.objective:.7g} exceeds in {own} of its {len(result._arrays):,} "
            f"draws, and in {others} of {found.draws:,} others"
        )

    def _is_fitted(self, found: Candidate) -> bool:
        """To its sample, by more than chance explains. Holding it lower would give a poor plan."""
        result = found.solve.result
        own = {risk.name: risk.probability or 0.0 for risk in result.risks}
        return any(
            found.chances[name] - own[name]
            > max(_FITTED * cap, 2 * math.sqrt(cap * (1 - cap) / len(result._arrays)))
            for name, cap in self._caps.items()
        )

    def _load(self, found: Candidate) -> float:
        """Its highest chance, as a share of the cap."""
        return max(found.chances[name] / cap for name, cap in self._caps.items())

    def _safest(self) -> Candidate | None:
        return min(self._screening.candidates, key=self._load, default=None)

    def _best(self) -> Candidate | None:
        """The cheapest that looks safe, among those of the largest sample that has one."""

        def rank(found: Candidate) -> tuple[int, float]:
            result = found.solve.result
            sign = -1.0 if result.sense == "maximize" else 1.0
            return -len(result._arrays), sign * (result.objective or 0.0)

        safe = (each for each in self._screening.candidates if self._load(each) <= HIGH)
        return min(safe, key=rank, default=None)

    def _test(self, found: Candidate | None, is_last: bool = False) -> Candidate | None:
        """A look that fails tells more of its chances, and may leave it worth another."""
        while found and self._load(found) <= (0.97 if is_last else HIGH):
            if self._looks.count == _MOST_LOOKS:
                raise Stop(Status.STALLED)
            found.look = look = self._looks.take(found.solve, found.prices, found.chances)
            if is_passed(look):
                return found
            risks = (risk for risk in look.risks if risk.name in self._caps)
            found.chances = {risk.name: risk.probability or 0.0 for risk in risks}
            found.draws = len(look._arrays)
        return None

    def _validated(self, found: Candidate) -> Result:
        result, look = found.solve.result, found.look
        assert look is not None
        notes = [f"On fresh draws: {look.message}"] if look.infeasible_scenarios else []
        notes += [
            f"In a fresh draw, the recourse keeps {name} within its threshold wherever that adds "
            f"less than {price:.6g} to the objective."
            for name, price in found.prices.items()
        ]
        status = Status.OPTIMAL if result.status is Status.OPTIMAL else Status.VALIDATED
        own = [result.message] * (result.status not in _ENDS)
        return result._with(status=status, validation=look, message=" ".join(notes + own).strip())

    def _unproven(self, status: Status) -> tuple[Solve, Result]:
        assert self._last is not None
        found = self._best() or self._safest()
        solve = self._last if found is None else found.solve
        result, notes = solve.result, [NOT_SHOWN]
        if result.objective is None:
            status = result.status if status is Status.STALLED else status
            return solve, result._with(
                status=status, message=f"{notes[0]} {result.message}".strip()
            )
        if found is not None:
            chances = some_of(f"{chance:.2%}" for chance in found.chances.values())
            notes.append(f"The plan exceeded in {chances} of {found.draws:,} other draws.")
        is_stalled = status is Status.STALLED
        notes.append(
            "Raise the cap, or ease the threshold." if is_stalled else "Allow it more time."
        )
        look = None if found is None else found.look
        return solve, result._with(status=status, validation=look, message=" ".join(notes))
