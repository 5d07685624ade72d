"""The value of a first stage, by a ladder: stored cuts, LPs, the MILPs' root nodes, the MILPs."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ..errors import InputError, some_of
from ..problem import Box, Vector
from ..result import Status
from ..risk import CostObjective
from ..solvers import Outcome, Solver
from .polish import polish
from .progress import NO_FLOOR, Progress, Stop, Sweep
from .relaxation import Relaxations
from .subproblem import Answer, Subproblem
from .tuning import Tuner

_FIRST_LPS = 2
_MOST_FAILURES = 20  # evaluations in a row


class Rung(IntEnum):
    """What is to be solved next."""

    LP = 0
    ROOT = 1
    MILP = 2


@dataclass(eq=False)
class Trial:
    """A first stage on its way up the ladder. It can pause, and go on later."""

    point: Vector
    floors: Vector  # under each scenario's cost, from cuts and LPs
    rung: Rung = Rung.LP
    is_over: bool = False
    bound: float = -math.inf  # under the first stage's value
    lift: float = 0.0  # how much of the bound the LPs could not show
    lps: int = 0  # solved so far
    answers: dict[int, Answer] = field(default_factory=dict)


class Evaluator:
    """No first stage is evaluated twice, and none further than it takes to lose."""

    def __init__(self, progress: Progress, solver: Solver):
        problem = progress.problem
        self._progress, self._problem = progress, problem
        self.relaxations = Relaxations(progress, solver)
        self.subproblems = [Subproblem(scenario, solver) for scenario in problem.scenarios]
        self.lift_of_plan = 0.0  # that of the last trial that was evaluated to the end
        self.remembers = False  # keep what is known of beaten trials, for `reopen`
        self._can_polish = not problem.first_stage.integer.all()
        risks = [scenario.risks for scenario in problem.scenarios]
        # A plan just over a threshold is finished, since polishing may bring it under.
        self._lenient = CostObjective(problem.mean_weight, risks, lenient=self._can_polish)
        self._trials: dict[bytes, Trial] = {}
        self._lifts = np.zeros(len(risks))
        self._tuner = Tuner()
        self._failures = 0
        self._polishing = 0.0  # seconds
        self._is_polished = False  # the plan under evaluation

    def knows(self, point: Vector) -> bool:
        return (point + 0.0).tobytes() in self._trials

    def reopen(self) -> None:
        """Under a lower cap, what has lost may win; what was ruled out stays so."""
        for trial in self._trials.values():
            trial.is_over = trial.bound == math.inf

    def trial(self, point: Vector, floors: Vector | None = None) -> Trial:
        """`floors` are those of the stored cuts, if the caller has them at hand."""
        key = (point + 0.0).tobytes()
        if key not in self._trials:
            rung = Rung.MILP if self.relaxations.is_exact else Rung.LP
            self._trials[key] = Trial(point.copy(), np.full(len(self.subproblems), NO_FLOOR), rung)
            if not self._problem.first_stage.allows(point[None])[0]:
                self._finish(self._trials[key], math.inf)
        trial = self._trials[key]
        if not trial.is_over:
            floors = self.relaxations.pool.floors_at(point) if floors is None else floors
            trial.floors = np.maximum(trial.floors, floors)
        return trial

    def evaluate(self, point: Vector, source: str, cutoff: float | None = None) -> Trial:
        trial, progress = self.trial(point), self._progress
        while not trial.is_over:
            if trial.rung is Rung.ROOT and progress.best == math.inf and progress.cap is None:
                trial.rung = Rung.MILP  # with nothing to lose to, bounds are of no use
            self.climb(trial, self._problem.first_stage.box, source, cutoff)
        return trial

    def climb(
        self,
        trial: Trial,
        box: Box,
        source: str,
        cutoff: float | None = None,
        pause: float = math.inf,
    ) -> None:
        """Work on the trial's rung, until that is done or the bound reaches `pause`."""
        progress, comm = self._progress, self._problem.comm

        def is_lost() -> bool:
            limit = progress.cutoff if cutoff is None else cutoff
            return progress.judge(self._standing(trial, self._lenient)) >= limit

        outcome, was_lost = Sweep.LOST, is_lost()
        if not was_lost:
            stop = pause if pause < progress.cutoff else cutoff
            is_lp = trial.rung is Rung.LP
            outcome = self._solve_lps(trial, box, stop) if is_lp else self._solve_milps(trial, stop)
        if outcome is Sweep.INFEASIBLE:
            self._finish(trial, math.inf)
            return
        objective, count = self.relaxations.objective, len(trial.floors)
        trial.bound = progress.judge(self._standing(trial, objective))
        relaxed = progress.judge(progress.standing(objective, trial.floors))
        trial.lift = min(trial.bound - relaxed, 1e100) if relaxed < math.inf else 0.0
        final = sum(answer.is_final for answer in trial.answers.values())
        if not comm.any(final < count):
            self._conclude(trial, source)
        elif was_lost or is_lost():
            self._finish(trial, trial.bound)
        elif outcome is Sweep.DONE and not comm.any(trial.rung is Rung.LP and trial.lps < count):
            trial.rung = Rung(min(trial.rung + 1, Rung.MILP))

    def _standing(self, trial: Trial, objective: CostObjective) -> Vector:
        costs, known = trial.floors.copy(), np.full(len(trial.floors), NO_FLOOR)
        for index, answer in trial.answers.items():
            costs[index] = max(costs[index], answer.floor)
            if (
                objective is not self._lenient
                or not self._problem.scenarios[index].cheapest_is_best
            ):
                known[index] = answer.bound
        return self._progress.standing(objective, costs, known)

    def _finish(self, trial: Trial, bound: float) -> None:
        trial.is_over, trial.bound = True, bound
        if bound == math.inf or not self.remembers:
            trial.answers, trial.floors = {}, np.zeros(0)

    def _solve_lps(self, trial: Trial, box: Box, stop: float | None) -> Sweep:
        """Where cuts are shared, a few LPs may already show enough: solve ever more of them."""
        count = len(trial.floors)
        more = max(trial.lps, _FIRST_LPS // self._problem.comm.size, 1)
        last = min(trial.lps + more, count) if self.relaxations.shares_cuts else count

        def order() -> Iterator[int]:
            while trial.lps < last:
                trial.lps += 1
                yield trial.lps - 1

        return self.relaxations.refine(trial.point, box, trial.floors, stop, order(), self._lenient)

    def _solve_milps(self, trial: Trial, stop: float | None) -> Sweep:
        relaxations, answers, point = self.relaxations, trial.answers, trial.point
        only_root = trial.rung is Rung.ROOT and "root" not in self._progress.options._without
        costs, known = trial.floors.copy(), np.full(len(trial.floors), NO_FLOOR)

        def note(index: int) -> None:
            costs[index] = max(trial.floors[index], answers[index].floor)
            if not self._problem.scenarios[index].cheapest_is_best:
                known[index] = answers[index].bound

        def work(index: int) -> bool:
            earlier, relaxed = answers.get(index), None
            if earlier is None:
                share = relaxations.is_exact and index < 8
                found = relaxations.solve(index, point, point, trial.floors, share)
                if found.outcome is Outcome.INFEASIBLE:
                    return False
                relaxed = found.values if found.outcome is Outcome.OPTIMAL else None
            floor = max(costs[index], trial.floors[index])
            answers[index] = self._recourse(index, point, floor, relaxed, earlier, only_root)
            if answers[index].bound == math.inf:
                trial.lift = math.inf
                return False
            note(index)
            lift = min(costs[index] - trial.floors[index], 1e20)
            self._lifts[index] += (lift - self._lifts[index]) / 2
            return True

        def standing() -> Vector:
            return self._progress.standing(self._lenient, np.maximum(costs, trial.floors), known)

        for index in answers:
            note(index)
        # First those that are expected to raise the bound most.
        hoped = self._lenient(costs + 2 * self._lifts) - self._lenient(costs)
        order = [
            index
            for index in np.argsort(-self._problem.probabilities * hoped, kind="stable").tolist()
            if index not in answers or not (only_root or answers[index].is_final)
        ]
        outcome = self._progress.sweep(order, work, standing, stop)
        relaxations.commit(point, trial.floors)
        # A rank may have found that after the sweep was already lost.
        if self._problem.comm.any(trial.lift == math.inf):
            trial.lift = math.inf
            return Sweep.INFEASIBLE
        return outcome

    def _recourse(
        self,
        index: int,
        point: Vector,
        floor: float,
        relaxed: Vector | None,
        earlier: Answer | None,
        only_root: bool,
    ) -> Answer:
        scenario, subproblem = self._problem.scenarios[index], self.subproblems[index]
        own = point[self._problem.slots[index]]
        if relaxed is not None and scenario.cheapest_is_best:
            whole = scenario.program.rounded(relaxed)
            if abs(whole - relaxed).max(initial=0.0) <= 1e-10:
                whole[scenario.shared] = own
                return subproblem.answer_for(whole, floor)
        request = replace(self._progress.request(), start=earlier.solution if earlier else None)
        if only_root and scenario.cheapest_is_best:
            answer = subproblem.recourse(own, floor, replace(request, only_root=True, lean=True))
        else:
            with self._tuner.trial() as lean:
                answer = subproblem.recourse(own, floor, replace(request, lean=lean))
        if answer.bound == math.inf:
            self._progress.blockers[scenario.name] = None
        # A solve that the end of the run cut short has not found the best recourse.
        return replace(answer, is_final=False) if self._progress.is_ending() else answer

    def _conclude(self, trial: Trial, source: str) -> None:
        comm = self._problem.comm
        answers = [trial.answers[index] for index in range(len(trial.floors))]
        self._finish(trial, trial.bound)
        failed = [i for i, a in enumerate(answers) if a.solution is None and not a.unbounded]
        self._progress.failures.update(dict.fromkeys(failed, Box(trial.point, trial.point)))
        self._failures = self._failures + 1 if comm.any(bool(failed)) else 0
        if self._failures > _MOST_FAILURES:
            raise Stop(Status.STALLED)
        if self._failures:
            return
        pairs = zip(self._problem.scenarios, answers, strict=True)
        # Where such a cost counted in the mean, the root has found the problem unbounded.
        if endless := comm.concatenate([s.name for s, answer in pairs if answer.unbounded]):
            raise InputError(
                f"The recourse of scenario {some_of(endless)} can be improved without end, so it "
                "has no cost to report. Give bounds to its variables."
            )
        self.lift_of_plan = trial.lift
        self._accept(trial.point, [a.solution for a in answers if a.solution is not None], source)

    def _accept(self, point: Vector, solutions: list[Vector], source: str) -> None:
        problem, progress = self._problem, self._progress
        before = progress.best
        progress.offer(point, solutions, source)
        if not self._can_polish:
            return
        pairs = zip(problem.scenarios, solutions, strict=True)
        tipped = any(
            r.matters and r.limit < s.level(r, x) <= r.reach for s, x in pairs for r in s.risks
        )
        if problem.comm.any(tipped):
            self.polish(solutions, always=True)
        elif progress.best < before:
            self.polish(solutions)

    def polish(
        self,
        solutions: list[Vector],
        always: bool = False,
        source: str = "polish",
        costs: Vector | None = None,
    ) -> bool:
        """Whether a polished plan was tried. Unless `always`, this gets a fifth of the time."""
        progress = self._progress
        affordable = progress.agreed(self._polishing - 0.2 * progress.seconds) <= 0.2
        if not self._can_polish or self._is_polished or not (always or affordable):
            return False
        started = time.monotonic()
        point = polish(progress, solutions, costs)
        self._polishing += time.monotonic() - started
        if point is None:
            return False
        self._is_polished = True
        try:
            return self.evaluate(point, source, cutoff=progress.best).bound < math.inf
        finally:
            self._is_polished = False

    def snap(self, point: Vector, box: Box) -> Vector:
        return box.clip(self._problem.first_stage.program.rounded(point))
