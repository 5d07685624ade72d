"""The value of a first stage, with rising effort: stored cuts, LPs, root nodes, then MILPs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ... import parameters
from ...errors import InputError, some_of
from ...problem import Box, Ragged, Solutions, Vector
from ...recourse import Cutoff, RecourseOracle
from ...recourse.sweep import Sweep, sweep
from ...recourse.tuning import Tuner
from ...result import Status, Stop
from ...solvers import Outcome, Request, work
from ...tolerances import INFINITE, NO_BOUND
from ..state.run import Run
from .at_once import AtOnce
from .subproblem import Answer, Subproblem


class Effort(IntEnum):
    """What is to be solved next."""

    LP = 0
    DIVE = 1  # in the LP, for a quick plan
    ROOT = 2
    SHALLOW = 3  # a small tree, so that one hard MILP does not hold up a plan
    MILP = 4


_NODES = {Effort.ROOT: 1, Effort.SHALLOW: 500, Effort.MILP: None}


@dataclass(eq=False)
class Candidate:
    """A first stage that is partly evaluated. It can pause, and go on later."""

    point: Vector
    lower_bounds: Vector  # under each scenario's cost, from cuts and LPs
    effort: Effort = Effort.LP
    is_over: bool = False
    bound: float = -math.inf  # under the first stage's value
    integrality_gap: float = 0.0  # how much of the bound the LPs could not show
    lps: int = 0  # solved so far
    tried: set[int] = field(default_factory=set)  # the scenarios that have had this effort
    answers: dict[int, Answer] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Unfinished:
    """An evaluation that goes on in a later turn."""

    point: Vector
    source: str
    cutoff: float | None
    up_to: Effort


class Evaluator:
    """No first stage is evaluated twice, and none further than it takes to lose."""

    def __init__(self, run: Run, oracle: RecourseOracle):
        problem = self.problem = run.problem
        self.objective, self.incumbent, self.oracle = run.objective, run.incumbent, oracle
        self.limits, self.faults = run.limits, run.faults
        self.faults.blockers = oracle.blockers
        problem.first_stage.add(oracle.feasibility_rows)
        self._subproblems: dict[int, Subproblem] = {}
        self.unfinished: dict[Candidate, Unfinished] = {}  # those that a turn's end has paused
        # The scenarios' LP solutions at an integral first stage are its best recourse.
        others = problem.comm.any(not all(s.cheapest_is_best for s in problem.scenarios.kinds))
        self.lps_suffice = self.oracle.is_exact and not others
        self.integrality_gap = 0.0  # that of the last candidate that was evaluated to the end
        self.keeps_beaten = False  # what is known of the candidates that lost, for `reopen`
        self.tipped: Solutions | None = None  # would win, but for a hair over a threshold
        self._candidates: dict[bytes, Candidate] = {}
        self._integrality_gaps = np.zeros(len(problem.scenarios))
        self._tuner = Tuner()
        self._work = np.zeros((len(Effort), 2))  # by effort: in all, and how many scenarios had it
        self._failures = 0
        self.at_once = AtOnce(problem, oracle)
        self.is_in_bulk = not problem.comm.any(not self.at_once.suits)  # on all ranks, so far

    def subproblem(self, index: int) -> Subproblem:
        if index not in self._subproblems:
            scenario = self.problem.scenarios[index]
            self._subproblems[index] = Subproblem(scenario, partial(self.oracle.milp, index))
        return self._subproblems[index]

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
            objective.partial(*self._known(candidate, lenient=False)),
            objective.partial(*self._known(candidate, lenient=True), lenient=True),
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
            if candidate.effort is Effort.DIVE and not self._is_a_dive_worth_it():
                candidate.effort = Effort.ROOT
            candidate.tried = set()
        elif outcome is Sweep.PAUSED:
            self._offer_unproved(candidate, source)
        return outcome is Sweep.PAUSED and not candidate.is_over

    def _is_a_dive_worth_it(self) -> bool:
        """For a first plan, and for later ones while it is far cheaper than a root node."""
        spent, counts = self.problem.comm.sum(self._work[[Effort.DIVE, Effort.ROOT]]).T
        dive, root = spent / np.maximum(counts, 1)
        is_cheap = not counts[1] or root > parameters.DIVE_CHEAPER * dive
        return self.incumbent.plan is None or bool(is_cheap)

    def _is_lost(self, candidate: Candidate, cutoff: float | None) -> bool:
        bound = self.objective.bound(*self._known(candidate, lenient=True), lenient=True)
        return self._loses(bound + self.objective.price_of(candidate.point), cutoff)

    def _loses(self, bound: float, cutoff: float | None) -> bool:
        return bound >= (self.incumbent.cutoff if cutoff is None else cutoff)

    def _known(self, candidate: Candidate, lenient: bool) -> tuple[Vector, Vector]:
        """Bounds on the scenarios' costs, and on their values."""
        costs, known = candidate.lower_bounds.copy(), np.full(len(candidate.lower_bounds), NO_BOUND)
        for index, answer in candidate.answers.items():
            costs[index] = max(costs[index], answer.lower_bound)
            if not lenient or not self.problem.scenarios[index].cheapest_is_best:
                known[index] = answer.bound
        return costs, known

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
        oracle, answers, point = self.oracle, candidate.answers, candidate.point
        costs, known = self._known(candidate, lenient=True)

        def solve(index: int) -> bool:
            earlier, relaxed = answers.get(index), None
            if earlier is None:
                share = oracle.is_exact and index < 8
                found = oracle.solve(index, point, point, candidate.lower_bounds, share)
                if found.outcome is Outcome.INFEASIBLE:
                    return False
                relaxed = oracle.lps.solution(index) if found.outcome is Outcome.OPTIMAL else None
            lower_bound = max(costs[index], candidate.lower_bounds[index])
            before = work.meter.done
            answer = answers[index] = self._recourse(
                index, candidate, lower_bound, relaxed, earlier
            )
            self._work[candidate.effort] += (work.meter.done - before, 1)
            if candidate.effort < Effort.MILP:
                candidate.tried.add(index)
            if answer.bound == math.inf:
                candidate.integrality_gap = math.inf
                return False
            costs[index] = max(candidate.lower_bounds[index], answer.lower_bound)
            if not self.problem.scenarios[index].cheapest_is_best:
                known[index] = answer.bound
            integrality_gap = min(costs[index] - candidate.lower_bounds[index], INFINITE)
            self._integrality_gaps[index] += (integrality_gap - self._integrality_gaps[index]) / 2
            return True

        def own_sums() -> Vector:
            return self.objective.partial(
                np.maximum(costs, candidate.lower_bounds), known, lenient=True
            )

        # First those that are expected to raise the bound most, or to lower the plan's value.
        terms, highest = self.objective.terms_if(lenient=True), costs + 2 * self._integrality_gaps
        for index, answer in answers.items():
            if answer.solution is not None:
                highest[index] = self.problem.scenarios[index].cost(answer.solution)
        hoped = terms(highest) - terms(costs)
        order = [
            index
            for index in np.argsort(-self.problem.probabilities * hoped, kind="stable").tolist()
            if index not in candidate.tried and not (index in answers and answers[index].is_final)
        ]
        outcome = sweep(self.problem.comm, order, solve, self.cutoff(own_sums, stop), True)
        self.commit(candidate)
        # A rank may have found that after the sweep was already lost.
        if self.problem.comm.any(candidate.integrality_gap == math.inf):
            candidate.integrality_gap = math.inf
            return Sweep.INFEASIBLE
        return outcome

    def _recourse(
        self,
        index: int,
        candidate: Candidate,
        lower_bound: float,
        relaxed: Vector | None,
        earlier: Answer | None,
    ) -> Answer:
        scenario, subproblem = self.problem.scenarios[index], self.subproblem(index)
        own, limits = candidate.point[self.problem.slots[index]], self.limits
        whole = None if relaxed is None else subproblem.rounding_of(relaxed, own)
        if whole is not None and scenario.cheapest_is_best:
            return subproblem.answer_for(whole, lower_bound)
        if candidate.effort is Effort.DIVE:
            found = self.oracle.lps.dive(index, own)
            whole = None if found is None else subproblem.rounding_of(found, own)
            bound = subproblem.answer_for(None, lower_bound)
            return replace(bound, solution=whole, is_final=False)
        start = earlier.solution if earlier else None
        nodes = _NODES[candidate.effort] if scenario.cheapest_is_best else None
        request = Request(start=start, nodes=nodes)
        if nodes == 1:
            answer = subproblem.recourse(own, lower_bound, replace(request, lean=True))
        else:
            with self._tuner.trial() as lean:
                answer = subproblem.recourse(own, lower_bound, replace(request, lean=lean))
        if answer.bound == math.inf:
            self.faults.blockers[scenario.name] = None
        # A solve that the end of the run cut short has not found the best recourse.
        if limits.is_ending() or not answer.is_final:
            solution = start if answer.solution is None else answer.solution
            return replace(answer, solution=solution, is_final=False)
        return answer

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
