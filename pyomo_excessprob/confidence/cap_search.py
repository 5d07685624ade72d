"""The search for a plan that is shown to meet its caps, and not by a needless margin.

It solves on a sample, screens the plan on other draws, and moves the number of the sample's
scenarios that may exceed. Only a plan that looks right is put to a test.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..errors import InputError, some_of
from ..result import NOT_SHOWN, Result, Status, Stop
from ..runner.session import Suggestion
from ..sample import MAX_SCENARIOS, Sample
from .experiment import Experiment, Held, Solve
from .looks import Looks, is_passed
from .screening import AIM, HIGH, LOW, NEAR, Candidate, Screening

_SMALLEST_CAP = 1e-4
_EXCESSES = 40  # at the lowest cap, in a sample of the usual size
_LOOSEST = 1.5  # times a cap: a plan that needs more in its own sample will not meet it
_TIGHTEST, _FITTED = 0.25, 0.2  # times a cap: an allowance, and an error, that ask for more draws
_MOST_SOLVES, _MOST_GROWTHS, _MOST_LOOKS = 8, 2, 8  # the solves are those on one sample
_SAVING = 0.02  # of the objective, for which a plan near the cap is worth more tests
_ENDS = (Status.TIME_LIMIT, Status.WORK_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED)


def usual_size(caps: dict[str, float]) -> int:
    if tiny := [name for name, cap in caps.items() if cap < _SMALLEST_CAP]:
        raise InputError(
            f"The cap on {some_of(tiny)} is {caps[tiny[0]]:g}, and draws can show none under "
            f"{_SMALLEST_CAP:g} to hold. Raise it, or leave out confidence."
        )
    return max(200, math.ceil(_EXCESSES / min(caps.values())))


def _shares(chances: Iterable[float]) -> str:
    return some_of(f"{chance:.2%}" for chance in chances)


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

    def loosen(self, is_first: bool) -> bool:
        """After there was no plan. For a first one it goes all the way."""
        self.too_few, middle = self.count, (self.count + self.too_many + 1) // 2
        self.count = self.too_many - 1 if is_first else middle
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
        self._screening = Screening(experiment, caps)
        self._looks = Looks(experiment, caps, confidence)
        self._usual_size = usual_size(caps)
        self._last: Solve | None = None  # with a plan, if there has been one
        self._start: Suggestion | None = None

    def run(self, held: Held, start: Suggestion | None) -> tuple[Solve, Result]:
        """A very large sample may take all the time, so one of the usual size comes first."""
        self._start, status, reserve = start, Status.STALLED, None
        usual = self._usual_size
        try:
            if len(held.source.names) > 4 * usual:
                reserve = self._on_a_sample(self._hold(self._experiment.fresh(usual)), False)
            for growths in range(_MOST_GROWTHS + 1):
                if (passed := self._on_a_sample(held, growths < _MOST_GROWTHS)) is not None:
                    return passed.solve, self._validated(passed)
                size = max(4 * len(held.source.names), usual)
                is_hopeless = not self._screening.candidates and len(held.source.names) >= usual
                if is_hopeless or growths == _MOST_GROWTHS or size > MAX_SCENARIOS:
                    break
                held = self._hold(self._experiment.fresh(size))
            if (passed := self._test(self._best() or self._safest(), NEAR)) is not None:
                return passed.solve, self._validated(passed)
        except Stop as stop:
            status = stop.status
        if reserve is None:
            return self._unproven(status)
        note = f"The plan is from {usual:,} draws, since the larger sample gave none that passed."
        return reserve.solve, self._validated(reserve, note)

    def _on_a_sample(self, held: Held, may_grow: bool) -> Candidate | None:
        """The plan that has passed. None if a larger sample is needed."""
        size = len(held.source.names)
        own = {name: _Allowance.first(cap, size, 0.8 * cap) for name, cap in self._caps.items()}
        self._experiment.note(f"Solving on {size:,} draws")
        patience = 1.0
        for _ in range(_MOST_SOLVES):
            caps = {name: each.count / size for name, each in own.items()}
            solve, known = self._solve(held, caps, patience), len(self._screening.candidates)
            if solve.result.objective is None:
                self._experiment.note(f"No plan exceeds in {_shares(caps.values())} or less")
                moves = [each.loosen(is_first=not known) for each in own.values()]
                if not any(moves):
                    break
                patience = 1.0 if known else 10.0
                continue
            found, patience = self._screening.screen(solve), 1.0
            if solve.result.status in _ENDS and len(self._screening.candidates) == known:
                break  # less is left for another solve than this one had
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
        return None if size < self._usual_size else self._test(self._best())

    def _solve(self, held: Held, caps: dict[str, float], patience: float) -> Solve:
        """It leaves most of the time for what follows, unless it finds no plan that way."""
        for share in (0.2, 0.8):
            solve = self._experiment.solve(held, share, self._start, caps, patience)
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
        own = _shares(r.probability or 0.0 for r in result.risks if r.name in self._caps)
        others = _shares(found.chances.values())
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
        safe = (each for each in self._screening.candidates if self._load(each) <= HIGH)
        return min(safe, key=lambda c: (-len(c.solve.result._arrays), c.cost), default=None)

    def _rival(self, found: Candidate, most: float) -> Candidate | None:
        """A far cheaper plan with a load of at most that, as whole decisions can give."""
        others = [each for each in self._screening.candidates if self._load(each) <= most]
        rival = min(others, key=lambda each: each.cost, default=found)
        size = min(len(each.solve.result._arrays) for each in (found, rival))
        noise = 3 * float(found.solve.result._arrays.costs.std()) / math.sqrt(size)
        return rival if found.cost - rival.cost > _SAVING * abs(found.cost) + noise else None

    def _test(self, found: Candidate | None, most: float = HIGH) -> Candidate | None:
        """A look that fails tells more of its chances, and may leave it worth another."""
        while found and self._load(found) <= most:
            if self._looks.count == _MOST_LOOKS:
                raise Stop(Status.STALLED)
            rival = self._rival(found, NEAR)
            tried = rival if rival and rival.looks < 3 else found
            tried.add(look := self._looks.take(tried.solve, tried.prices, tried.chances))
            if is_passed(look):
                return tried
            self._experiment.note("It has not passed")
        return None

    def _validated(self, found: Candidate, *first: str) -> Result:
        result, look = found.solve.result, found.look
        assert look is not None
        notes = [f"On fresh draws: {look.message}"] if look.infeasible_scenarios else []
        notes += [
            f"In a fresh draw, the recourse keeps {name} within its threshold wherever that adds "
            f"less than {price:.6g} to the objective."
            for name, price in found.prices.items()
        ]
        if rival := self._rival(found, 1.0):
            notes.append(
                f"A plan with an objective of {rival.solve.result.objective:.6g} exceeded in "
                f"{_shares(rival.chances.values())} of {rival.draws:,} other draws, which is too "
                "near the cap to be validated. A slightly higher cap may let it pass."
            )
        status = Status.OPTIMAL if result.status is Status.OPTIMAL else Status.VALIDATED
        own = [result.message] * (result.status not in _ENDS)
        return result._with(
            status=status, validation=look, message=" ".join([*first, *notes, *own]).strip()
        )

    def _unproven(self, status: Status) -> tuple[Solve, Result]:
        assert self._last is not None
        found = self._best() or self._safest()
        solve = self._last if found is None else found.solve
        result, notes = solve.result, [NOT_SHOWN]
        if result.objective is None:
            status = result.status if status is Status.STALLED else status
            cap = _shares(r.max_probability or 0 for r in result.risks if r.name in self._caps)
            size = len(solve.held.source.names)
            notes += [f"No plan was found that exceeds in at most {cap} of {size:,} draws."]
            notes += [result.message]
        elif found is not None:
            chances = _shares(found.chances.values())
            notes.append(f"The plan exceeded in {chances} of {found.draws:,} other draws.")
        if status is Status.STALLED:
            notes.append("Raise the cap, or ease the threshold.")
        elif status in _ENDS:
            notes.append("Allow it more time.")
        look = None if found is None else found.look
        return solve, result._with(
            status=status, validation=look, message=" ".join(filter(None, notes))
        )
