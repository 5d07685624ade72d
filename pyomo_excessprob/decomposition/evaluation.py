"""The value of a first stage, by a ladder: stored cuts, then LPs, then MILPs."""

import math
import time
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Verdict:
    bound: float  # under the first stage's value
    lift: float = 0.0  # how much of the bound the LPs could not show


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
        self._verdicts: dict[bytes, Verdict] = {}
        self._lifts = np.zeros(len(risks))
        self._tuner = Tuner()
        self._polishing = 0.0  # seconds

    def knows(self, point: Vector) -> bool:
        return (point + 0.0).tobytes() in self._verdicts

    def evaluate(
        self, point: Vector, source: str, floors: Vector | None = None, cutoff: float | None = None
    ) -> Verdict:
        """`floors` are passed when the LPs have been solved at the point already."""
        key = (point + 0.0).tobytes()
        if key not in self._verdicts:
            self._verdicts[key], solutions = self._climb(point, floors, cutoff)
            if solutions is not None:
                self._accept(point, solutions, source)
        return self._verdicts[key]

    def _climb(
        self, point: Vector, floors: Vector | None, cutoff: float | None
    ) -> tuple[Verdict, list[Vector] | None]:
        problem, relaxations = self._problem, self.relaxations
        if not problem.first_stage.allows(point[None])[0]:
            return Verdict(math.inf), None
        needs_lps = floors is None and not relaxations.is_exact
        floors = relaxations.pool.floors_at(point) if floors is None else floors.copy()

        def loses() -> bool:
            limit = self._progress.cutoff if cutoff is None else cutoff
            return problem.expected(self._objective(floors)) >= limit

        if needs_lps and not loses():
            box = problem.first_stage.box
            if relaxations.refine(point, box, floors, cutoff) is Sweep.INFEASIBLE:
                return Verdict(math.inf), None
        if loses():
            return Verdict(problem.expected(relaxations.objective(floors))), None
        return self._exactly(point, floors, cutoff)

    def _exactly(
        self, point: Vector, floors: Vector, cutoff: float | None
    ) -> tuple[Verdict, list[Vector] | None]:
        problem, relaxations = self._problem, self.relaxations
        answers = [Answer(NO_FLOOR)] * len(floors)
        bounds, costs = np.full(len(floors), NO_FLOOR), floors.copy()
        is_plain = np.array([scenario.cheapest_is_best for scenario in problem.scenarios])
        lp_feasible = True

        def work(index: int) -> bool:
            nonlocal lp_feasible
            relaxed = relaxations.solve(index, point, point, floors)
            if relaxed.outcome is Outcome.INFEASIBLE:
                lp_feasible = False
                return False
            answer = answers[index] = self._recourse(index, point, floors[index], relaxed.values)
            bounds[index], costs[index] = answer.bound, max(answer.floor, floors[index])
            self._lifts[index] += (min(costs[index] - floors[index], 1e20) - self._lifts[index]) / 2
            return answer.bound < math.inf

        def so_far() -> Vector:
            known = np.where(is_plain | np.isinf(bounds), NO_FLOOR, bounds)
            return np.maximum(self._objective(costs), known)

        outcome = self._progress.sweep(self._order(floors), work, so_far, cutoff)
        relaxations.commit()
        if outcome is Sweep.INFEASIBLE:
            return Verdict(math.inf, 0.0 if problem.comm.any(not lp_feasible) else math.inf), None
        bound = problem.expected(np.maximum(relaxations.objective(costs), bounds))
        verdict = Verdict(bound, bound - problem.expected(relaxations.objective(floors)))
        if outcome is Sweep.LOST or problem.comm.any(any(_failed(a) for a in answers)):
            return verdict, None
        if problem.comm.any(any(answer.unbounded for answer in answers)):
            raise Stop(Status.UNBOUNDED)
        return verdict, [answer.solution for answer in answers if answer.solution is not None]

    def _order(self, floors: Vector) -> list[int]:
        """First those that are expected to raise the bound most."""
        hoped = self._objective(floors + 2 * self._lifts) - self._objective(floors)
        return np.argsort(-self._problem.probabilities * hoped, kind="stable").tolist()

    def _recourse(self, index: int, point: Vector, floor: float, relaxed: Vector | None) -> Answer:
        scenario, subproblem = self._problem.scenarios[index], self.subproblems[index]
        own = point[self._problem.slots[index]]
        if relaxed is not None and scenario.cheapest_is_best:
            whole = scenario.program.rounded(relaxed)
            if abs(whole - relaxed).max(initial=0.0) <= 1e-10:
                whole[scenario.shared] = own
                return subproblem.answer_for(whole, floor)
        with self._tuner.trial() as lean:
            answer = subproblem.recourse(own, floor, self._progress.request(lean=lean))
        if answer.bound == math.inf:
            self._progress.blockers[scenario.name] = None
        elif _failed(answer) and not any(self._progress.signals()[:2]):
            self._progress.failures[scenario.name] = None
        return answer

    def _accept(self, point: Vector, solutions: list[Vector], source: str) -> None:
        problem, progress = self._problem, self._progress
        before = progress.best
        progress.offer(point, solutions, source)
        if not self._can_polish or source == "polish":
            return
        pairs = list(zip(problem.scenarios, solutions, strict=True))
        tipped = any(
            r.limit < s.level(r, x) <= r.reach and r.weight for s, x in pairs for r in s.risks
        )
        if problem.comm.any(tipped):
            self.polish(solutions, always=True)
        elif progress.best < before:
            self.polish(solutions)

    def polish(self, solutions: list[Vector], always: bool = False) -> None:
        """Unless told otherwise, polishing gets no more than a fifth of the time."""
        progress = self._progress
        affordable = progress.agreed(self._polishing - 0.2 * progress.seconds) <= 0.2
        if (
            self._can_polish
            and (always or affordable)
            and "polish" not in progress.options._without
        ):
            started = time.monotonic()
            point = polish(progress, solutions)
            self._polishing += time.monotonic() - started
            if point is not None:
                self.evaluate(point, "polish", cutoff=progress.best)

    def snap(self, point: Vector, box: Box) -> Vector:
        return box.clip(self._problem.first_stage.program.rounded(point))


def _failed(answer: Answer) -> bool:
    return answer.solution is None and not answer.unbounded
