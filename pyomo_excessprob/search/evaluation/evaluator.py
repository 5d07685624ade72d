"""The value of a first stage, with rising effort: stored cuts, LPs, root nodes, then MILPs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ... import parameters
from ...errors import InputError, some_of
from ...problem import Box, Ragged, Solutions, Vector
from ...recourse import Cutoff, RecourseOracle
from ...recourse.sweep import Sweep
from ...result import Status, Stop
from ...tolerances import NO_BOUND
from ..state.run import Run
from .at_once import AtOnce
from .candidate import Candidate, Effort, Unfinished
from .recourse_milps import RecourseMilps


class Evaluator:
    """No first stage is evaluated twice, and none further than it takes to lose."""

    def __init__(self, run: Run, oracle: RecourseOracle):
        problem = self.problem = run.problem
        self.objective, self.incumbent, self.oracle = run.objective, run.incumbent, oracle
        self.limits, self.faults = run.limits, run.faults
        self.faults.blockers = oracle.blockers
        problem.first_stage.add(oracle.feasibility_rows)
        self.milps = RecourseMilps(run, oracle)
        self.unfinished: dict[Candidate, Unfinished] = {}  # those that a turn's end has paused
        # The scenarios' LP solutions at an integral first stage are its best recourse.
        others = problem.comm.any(not all(s.cheapest_is_best for s in problem.scenarios.kinds))
        self.lps_suffice = self.oracle.is_exact and not others
        self.integrality_gap = 0.0  # that of the last candidate that was evaluated to the end
        self.keeps_beaten = False  # what is known of the candidates that lost, for `reopen`
        self.tipped: Solutions | None = None  # would win, but for a hair over a threshold
        self._candidates: dict[bytes, Candidate] = {}
        self._failures = 0
        self.at_once = AtOnce(problem, oracle)
        self.is_in_bulk = not problem.comm.any(not self.at_once.suits)  # on all ranks, so far

    def knows(self, point: Vector) -> bool:
        return (point + 0.0).tobytes() in self._candidates

    def reopen(self) -> None:
        """Under a lower cap, what has lost may win; what was ruled out stays so."""
        for candidate in self._candidates.values():
            candidate.is_over = candidate.bound == math.inf

    def candidate(self, point: Vector, lower_bounds: Vector | None = None) -> Candidate:
        """`lower_bounds` are those of the stored cuts, if the caller has them at hand."""
        key = (point + 0.0).tobytes()
        if key not in self._candidates:
            effort = Effort.MILP if self.oracle.is_exact else Effort.LP
            self._candidates[key] = Candidate(
                point.copy(), np.full(len(self.problem.scenarios), NO_BOUND), effort
            )
            if not self.problem.first_stage.allows(point[None])[0]:
                self._finish(self._candidates[key], math.inf)
        candidate = self._candidates[key]
        if not candidate.is_over:
            lower_bounds = (
                self.oracle.pool.bounds_at(point) if lower_bounds is None else lower_bounds
            )
            candidate.lower_bounds = np.maximum(candidate.lower_bounds, lower_bounds)
        return candidate

    def evaluate(
        self,
        point: Vector,
        source: str,
        cutoff: float | None = None,
        up_to: Effort = Effort.SHALLOW,
    ) -> Candidate:
        """Until the point has lost or its value is known, or the effort or the turn is spent."""
        candidate = self.candidate(point)
        self.unfinished.pop(candidate, None)
        if self.lps_suffice and not candidate.is_over and self._survives(candidate, cutoff):
            self._evaluate_by_lps(candidate, source)
        elif not candidate.is_over and self.is_in_bulk and not self._is_lost(candidate, cutoff):
            self._evaluate_at_once(candidate, source)
        while not candidate.is_over and (candidate.effort <= up_to or self.oracle.is_exact):
            if self.advance(candidate, self.problem.first_stage.box, source, cutoff):
                self.unfinished[candidate] = Unfinished(candidate.point, source, cutoff, up_to)
                break
        return candidate

    def cutoff(self, partial: Callable[[], Vector], value: float | None = None) -> Cutoff:
        """For a sweep to end once the objective's bound reaches the value, or else loses."""
        return Cutoff(partial, lambda sums: self._loses(float(self.objective.of_sums(sums)), value))

    def commit(self, candidate: Candidate) -> None:
        """Store the cuts that the oracle has found for it. All ranks call this together."""
        known = len(self.oracle.feasibility_rows)
        self.oracle.commit(candidate.point, candidate.lower_bounds)
        if len(self.oracle.feasibility_rows) > known:
            self.problem.first_stage.add(self.oracle.feasibility_rows)

    def reopened(self, point: Vector) -> Candidate:
        """Its candidate, begun again if it is over."""
        if (candidate := self.candidate(point)).is_over:
            del self._candidates[(candidate.point + 0.0).tobytes()]
        return self.candidate(point)

    def prove(self, point: Vector, source: str) -> None:
        """Find the best recourse to a first stage, even if it has lost."""
        self.evaluate(self.reopened(point).point, source, math.inf, Effort.MILP)

    def _survives(self, candidate: Candidate, cutoff: float | None) -> bool:
        """The stored cuts, and then those that the dearest scenarios share with the others."""
        if self._is_lost(candidate, cutoff):
            return False
        if not self.oracle.shares_cuts or self.problem.count < parameters.SAMPLING_SCENARIOS:
            return True
        point, known = candidate.point, candidate.lower_bounds
        for index in np.argsort(-known, kind="stable")[: 1 + parameters.SAMPLE].tolist():
            self.oracle.solve(index, point, point, known)
        self.commit(candidate)
        return not self._is_lost(candidate, cutoff)

    def _evaluate_by_lps(self, candidate: Candidate, source: str) -> None:
        problem, point = self.problem, candidate.point
        found = self.oracle.solve_all(point)
        rejected, unsolved = problem.comm.sum(
            [(found.costs == math.inf).any(), not found.is_solved.all()]
        )
        if rejected:
            self._finish(candidate, math.inf)
        elif not unsolved:
            candidate.lower_bounds = found.costs
            self._finish(
                candidate, self.objective.bound(found.costs) + self.objective.price_of(point)
            )
            self.offer(point, found.solutions(), source)

    def _evaluate_at_once(self, candidate: Candidate, source: str) -> None:
        """A scenario without recourse is left to the usual way, which makes a cut of it."""
        problem, objective, point = self.problem, self.objective, candidate.point
        found = self.at_once.recourses(point)
        self.is_in_bulk = not problem.comm.any(found is None)
        if found is None or not self.is_in_bulk or problem.comm.any(math.inf in found[1]):
            return
        solutions, costs = problem.scenarios.split(found[0].ravel()), found[1]
        relaxed = np.minimum(self.oracle.solve_all(point).costs, costs)
        candidate.lower_bounds, bound = costs, objective.bound(costs)
        gap = bound - (lowest := objective.bound(np.maximum(relaxed, NO_BOUND)))
        candidate.integrality_gap = min(gap, -NO_BOUND) if lowest < math.inf else 0.0
        self.integrality_gap = candidate.integrality_gap
        self._finish(candidate, bound + objective.price_of(point))
        self.offer(point, solutions, source)

    def advance(
        self,
        candidate: Candidate,
        box: Box,
        source: str,
        cutoff: float | None = None,
        pause: float = math.inf,
    ) -> bool:
        """Solve what is next for the candidate, until that is done or its bound reaches `pause`.

        Returns whether the end of the turn came first.
        """
        comm, objective = self.problem.comm, self.objective
        outcome, was_lost = Sweep.CUT_OFF, self._is_lost(candidate, cutoff)
        is_begun = candidate.bound > -math.inf  # the first LPs give cuts for other points too
        if self.is_in_bulk and is_begun and not was_lost and candidate.effort <= Effort.ROOT:
            self._evaluate_at_once(candidate, source)
            if candidate.is_over:
                return False
        if not was_lost:
            stop = pause if pause < self.incumbent.cutoff else cutoff
            is_lp = candidate.effort is Effort.LP
            try:
                outcome = (
                    self._solve_lps(candidate, box, stop)
                    if is_lp
                    else self._solve_milps(candidate, stop)
                )
            except Stop:
                self._offer_unproved(candidate, source)
                raise
        if outcome is Sweep.INFEASIBLE:
            self._finish(candidate, math.inf)
            return False
        count, price = len(candidate.lower_bounds), objective.price_of(candidate.point)
        final = sum(answer.is_final for answer in candidate.answers.values())
        parts = [
            objective.partial(*self.milps.known(candidate, lenient=False)),
            objective.partial(*self.milps.known(candidate, lenient=True), lenient=True),
            objective.partial(candidate.lower_bounds),
        ]
        # In one message, since a step may be a single LP.
        left = [final < count, candidate.effort is Effort.LP and candidate.lps < count]
        sums = comm.sum(np.concatenate([left, *parts]))
        answers_left, lps_left = sums[:2]
        bound, lenient, relaxed = (float(objective.of_sums(s)) for s in np.split(sums[2:], 3))
        candidate.integrality_gap = min(bound - relaxed, -NO_BOUND) if relaxed < math.inf else 0.0
        candidate.bound = bound + price
        if not answers_left:
            self._conclude(candidate, source)
        elif was_lost or self._loses(lenient + price, cutoff):
            self._finish(candidate, candidate.bound)
        elif outcome is Sweep.DONE and not lps_left:
            self._offer_unproved(candidate, source)
            candidate.effort = Effort(min(candidate.effort + 1, Effort.MILP))
            if candidate.effort is Effort.DIVE and not self.milps.is_a_dive_worth_it():
                candidate.effort = Effort.ROOT
            candidate.tried = set()
        elif outcome is Sweep.PAUSED:
            self._offer_unproved(candidate, source)
        return outcome is Sweep.PAUSED and not candidate.is_over

    def _is_lost(self, candidate: Candidate, cutoff: float | None) -> bool:
        bound = self.objective.bound(*self.milps.known(candidate, lenient=True), lenient=True)
        return self._loses(bound + self.objective.price_of(candidate.point), cutoff)

    def _loses(self, bound: float, cutoff: float | None) -> bool:
        return bound >= (self.incumbent.cutoff if cutoff is None else cutoff)

    def _finish(self, candidate: Candidate, bound: float) -> None:
        candidate.is_over, candidate.bound = True, bound
        self.unfinished.pop(candidate, None)
        if bound == math.inf or not self.keeps_beaten:
            candidate.answers, candidate.lower_bounds = {}, np.zeros(0)

    def _solve_lps(self, candidate: Candidate, box: Box, stop: float | None) -> Sweep:
        """Where cuts are shared, a few LPs may already show enough: solve ever more of them."""
        count = len(candidate.lower_bounds)
        more = max(candidate.lps, parameters.FIRST_LPS // self.problem.comm.size, 1)
        last = min(candidate.lps + more, count) if self.oracle.shares_cuts else count

        def order() -> Iterator[int]:
            while candidate.lps < last:
                candidate.lps += 1
                yield candidate.lps - 1

        known = candidate.lower_bounds
        cutoff = self.cutoff(lambda: self.objective.partial(known, lenient=True), stop)
        outcome = self.oracle.refine(candidate.point, box, known, cutoff, order())
        self.commit(candidate)
        return outcome

    def _solve_milps(self, candidate: Candidate, stop: float | None) -> Sweep:
        outcome = self.milps.solve(candidate, lambda sums: self.cutoff(sums, stop))
        self.commit(candidate)
        # A rank may have found a scenario without recourse after the sweep was already lost.
        if self.problem.comm.any(candidate.integrality_gap == math.inf):
            candidate.integrality_gap = math.inf
            return Sweep.INFEASIBLE
        return outcome

    def _offer_unproved(self, candidate: Candidate, source: str) -> None:
        """Solutions that are not proved best still make a plan."""
        answers = (candidate.answers[index] for index in sorted(candidate.answers))
        solutions = [answer.solution for answer in answers if answer.solution is not None]
        if not self.problem.comm.any(len(solutions) < len(self.problem.scenarios)):
            self.offer(candidate.point, solutions, source, is_exact=False)

    def _conclude(self, candidate: Candidate, source: str) -> None:
        comm = self.problem.comm
        answers = [candidate.answers[index] for index in range(len(candidate.lower_bounds))]
        self._finish(candidate, candidate.bound)
        failed = [i for i, a in enumerate(answers) if a.solution is None and not a.unbounded]
        self.faults.failures.update(dict.fromkeys(failed, Box(candidate.point, candidate.point)))
        self._failures = self._failures + 1 if comm.any(bool(failed)) else 0
        if self._failures > parameters.MOST_FAILED_EVALUATIONS:
            raise Stop(Status.STALLED)
        if self._failures:
            return
        pairs = zip(self.problem.scenarios.names, answers, strict=True)
        # Where such a cost counted in the mean, the root has found the problem unbounded.
        if endless := comm.concatenate([name for name, answer in pairs if answer.unbounded]):
            raise InputError(
                f"The recourse of scenario {some_of(endless)} can be improved without end, so it "
                "has no cost to report. Give bounds to its variables."
            )
        self.integrality_gap = candidate.integrality_gap
        self.offer(candidate.point, [a.solution for a in answers if a.solution is not None], source)

    def offer(
        self, point: Vector, solutions: Solutions, source: str, is_exact: bool = True
    ) -> None:
        """To the incumbent. A plan that loses only by a solver's slack is kept for polishing."""
        incumbent, scenarios = self.incumbent, self.problem.scenarios
        incumbent.offer(point, solutions, source, is_exact)
        if self.problem.first_stage.integer.all():
            return
        solutions = Ragged.of(solutions)
        levels = ((term, term.levels(solutions)) for term in scenarios.risks)
        tips = (t.matters & (t.limit < own) & (own <= t.repair_limit) for t, own in levels)
        if not self.problem.comm.any(any(each.any() for each in tips)):
            return
        if self.objective.bound(scenarios.costs(solutions), lenient=True) < incumbent.cutoff:
            self.tipped = solutions

    def snap(self, point: Vector, box: Box) -> Vector:
        return box.clip(self.problem.first_stage.program.rounded(point))
