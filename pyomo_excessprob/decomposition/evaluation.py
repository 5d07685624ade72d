"""The value of a first stage, by a ladder: stored cuts, LPs, the MILPs' root nodes, the MILPs."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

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


class Rung(IntEnum):
    """What is to be solved next."""

    LP = 0
    ROOT = 1
    MILP = 2
    DONE = 3


@dataclass(eq=False)
class Trial:
    """A first stage on its way up the ladder. It can pause, and go on later."""

    point: Vector
    floors: Vector  # under each scenario's cost, from cuts and LPs
    rung: Rung = Rung.LP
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
        self._can_polish = not problem.first_stage.integer.all()
        risks = [scenario.risks for scenario in problem.scenarios]
        # A plan just over a threshold is finished, since polishing may bring it under.
        self._objective = CostObjective(problem.mean_weight, risks, lenient=self._can_polish)
        self._trials: dict[bytes, Trial] = {}
        self.lift_of_plan = 0.0  # that of the last trial that was evaluated to the end
        self._lifts = np.zeros(len(risks))
        self._tuner = Tuner()
        self._polishing = 0.0  # seconds
        self._is_polished = False  # the plan under evaluation

    def knows(self, point: Vector) -> bool:
        return (point + 0.0).tobytes() in self._trials

    def trial(self, point: Vector, floors: Vector | None = None) -> Trial:
        """`floors` are those of the stored cuts, if the caller has them at hand."""
        key = (point + 0.0).tobytes()
        if key not in self._trials:
            self._trials[key] = Trial(point, np.full(len(self.subproblems), NO_FLOOR))
            if self.relaxations.is_exact:
                self._trials[key].rung = Rung.MILP
            if not self._problem.first_stage.allows(point[None])[0]:
                self._finish(self._trials[key], math.inf)
        trial = self._trials[key]
        if trial.rung < Rung.DONE:
            floors = self.relaxations.pool.floors_at(point) if floors is None else floors
            trial.floors = np.maximum(trial.floors, floors)
        return trial

    def evaluate(self, point: Vector, source: str, cutoff: float | None = None) -> Trial:
        trial = self.trial(point)
        if trial.rung is Rung.ROOT and self._progress.best == math.inf:
            trial.rung = Rung.MILP
        while trial.rung < Rung.DONE:
            self.climb(trial, self._problem.first_stage.box, source, cutoff=cutoff)
            if trial.rung is Rung.ROOT and self._progress.best == math.inf:
                trial.rung = Rung.MILP  # with nothing to lose to, bounds are of no use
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
        limit = self._progress.cutoff if cutoff is None else cutoff
        stop = pause if pause < limit else cutoff
        is_lost = self._problem.expected(self._values(trial, self._objective)) >= limit
        if is_lost:
            outcome = Sweep.LOST
        elif trial.rung is Rung.LP:
            outcome = self._solve_lps(trial, box, stop)
        else:
            outcome = self._solve_milps(trial, stop)
        if outcome is Sweep.INFEASIBLE:
            self._finish(trial, math.inf)
            return
        problem, objective = self._problem, self.relaxations.objective
        bound, relaxed, lenient = problem.comm.sum(
            np.array(
                [
                    self._values(trial, objective),
                    objective(trial.floors),
                    self._values(trial, self._objective),
                ]
            )
            @ problem.probabilities
        ).tolist()
        trial.bound, trial.lift = bound, bound - relaxed
        answers = [trial.answers.get(index) for index in range(len(trial.floors))]
        is_final = all(answer is not None and answer.is_final for answer in answers)
        if not problem.comm.any(not is_final) or (
            outcome is Sweep.DONE and trial.rung is Rung.MILP
        ):
            self._conclude(trial, source)
        elif is_lost or lenient >= (self._progress.cutoff if cutoff is None else cutoff):
            self._finish(trial, bound)
        elif outcome is Sweep.DONE and not problem.comm.any(
            trial.rung is Rung.LP and trial.lps < len(answers)
        ):
            trial.rung = Rung(trial.rung + 1)

    def _values(self, trial: Trial, objective: CostObjective) -> Vector:
        costs, known = trial.floors.copy(), np.full(len(trial.floors), NO_FLOOR)
        for index, answer in trial.answers.items():
            costs[index] = max(costs[index], answer.floor)
            if (
                objective is not self._objective
                or not self._problem.scenarios[index].cheapest_is_best
            ):
                known[index] = answer.bound
        return np.maximum(objective(costs), known)

    def _finish(self, trial: Trial, bound: float) -> None:
        trial.rung, trial.bound, trial.answers, trial.floors = Rung.DONE, bound, {}, np.zeros(0)

    def _solve_lps(self, trial: Trial, box: Box, stop: float | None) -> Sweep:
        """Where cuts are shared, a few LPs may already show enough: solve ever more of them."""
        count = len(trial.floors)
        more = max(trial.lps, _FIRST_LPS // self._problem.comm.size, 1)
        last = min(trial.lps + more, count) if self.relaxations.shares_cuts else count

        def order() -> Iterator[int]:
            while trial.lps < last:
                trial.lps += 1
                yield trial.lps - 1

        return self.relaxations.refine(trial.point, box, trial.floors, stop, order())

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
                found = relaxations.solve(
                    index, point, point, trial.floors, relaxations.is_exact and index < 8
                )
                if found.outcome is Outcome.INFEASIBLE:
                    return False
                relaxed = found.values
            floor = max(costs[index], trial.floors[index])
            answers[index] = self._recourse(index, point, floor, relaxed, earlier, only_root)
            if answers[index].bound == math.inf:
                trial.lift = math.inf
                return False
            note(index)
            lift = min(costs[index] - trial.floors[index], 1e20)
            self._lifts[index] += (lift - self._lifts[index]) / 2
            return True

        for index in answers:
            note(index)
        # First those that are expected to raise the bound most.
        hoped = self._objective(costs + 2 * self._lifts) - self._objective(costs)
        order = [
            index
            for index in np.argsort(-self._problem.probabilities * hoped, kind="stable").tolist()
            if index not in answers or not (only_root or answers[index].is_final)
        ]

        def values() -> Vector:
            return np.maximum(self._objective(np.maximum(costs, trial.floors)), known)

        outcome = self._progress.sweep(order, work, values, stop)
        relaxations.commit(point, trial.floors)
        if outcome is Sweep.INFEASIBLE:
            trial.lift = self._problem.comm.total(trial.lift)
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
        return answer

    def _conclude(self, trial: Trial, source: str) -> None:
        problem, comm = self._problem, self._problem.comm
        answers = [trial.answers[index] for index in range(len(trial.floors))]
        self._finish(trial, trial.bound)
        pairs = zip(problem.scenarios, answers, strict=True)
        failed = [s.name for s, answer in pairs if answer.solution is None and not answer.unbounded]
        self._progress.failures.update(dict.fromkeys(failed, trial.point))
        if comm.any(bool(failed)):
            return
        if comm.any(any(answer.unbounded for answer in answers)):
            raise Stop(Status.UNBOUNDED)
        self.lift_of_plan = trial.lift
        self._accept(trial.point, [a.solution for a in answers if a.solution is not None], source)

    def _accept(self, point: Vector, solutions: list[Vector], source: str) -> None:
        problem, progress = self._problem, self._progress
        before = progress.best
        progress.offer(point, solutions, source)
        if not self._can_polish:
            return
        pairs = list(zip(problem.scenarios, solutions, strict=True))
        tipped = any(
            r.limit < s.level(r, x) <= r.reach and r.weight for s, x in pairs for r in s.risks
        )
        if problem.comm.any(tipped):
            self.polish(solutions, always=True)
        elif progress.best < before:
            self.polish(solutions)

    def polish(self, solutions: list[Vector], always: bool = False, source: str = "polish") -> bool:
        """Whether a polished plan was tried. Unless `always`, this gets a fifth of the time."""
        progress = self._progress
        affordable = progress.agreed(self._polishing - 0.2 * progress.seconds) <= 0.2
        if not self._can_polish or self._is_polished or not (always or affordable):
            return False
        started = time.monotonic()
        point = polish(progress, solutions)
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
