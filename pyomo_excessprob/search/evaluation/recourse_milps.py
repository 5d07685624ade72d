"""The scenarios' integer recourse to a candidate, by dives, root nodes and whole MILPs."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ... import parameters
from ...problem import Vector
from ...recourse import Cutoff, RecourseOracle
from ...recourse.sweep import Sweep, sweep
from ...recourse.tuning import Tuner
from ...solvers import Outcome, Request, work
from ...tolerances import INFINITE, NO_BOUND
from ..state.run import Run
from .candidate import Candidate, Effort
from .subproblem import Answer, Subproblem

_NODES = {Effort.ROOT: 1, Effort.SHALLOW: 500, Effort.MILP: None}


class RecourseMilps:
    """It learns which scenarios tend to cost more than their LPs, and solves those first."""

    def __init__(self, run: Run, oracle: RecourseOracle):
        self.problem, self.objective, self.incumbent = run.problem, run.objective, run.incumbent
        self.oracle, self.limits, self.faults = oracle, run.limits, run.faults
        self._subproblems: dict[int, Subproblem] = {}
        self._integrality_gaps = np.zeros(len(run.problem.scenarios))
        self._tuner = Tuner()
        self._work = np.zeros((len(Effort), 2))  # by effort: in all, and how many scenarios had it

    def subproblem(self, index: int) -> Subproblem:
        if index not in self._subproblems:
            scenario = self.problem.scenarios[index]
            self._subproblems[index] = Subproblem(scenario, partial(self.oracle.milp, index))
        return self._subproblems[index]

    def known(self, candidate: Candidate, lenient: bool) -> tuple[Vector, Vector]:
        """Bounds on the scenarios' costs, and on their values."""
        costs = candidate.lower_bounds.copy()
        values = np.full(len(costs), NO_BOUND)
        for index, answer in candidate.answers.items():
            costs[index] = max(costs[index], answer.lower_bound)
            if not lenient or not self.problem.scenarios[index].cheapest_is_best:
                values[index] = answer.bound
        return costs, values

    def is_a_dive_worth_it(self) -> bool:
        """For a first plan, and for later ones while it is far cheaper than a root node."""
        spent, counts = self.problem.comm.sum(self._work[[Effort.DIVE, Effort.ROOT]]).T
        dive, root = spent / np.maximum(counts, 1)
        is_cheap = not counts[1] or root > parameters.DIVE_CHEAPER * dive
        return self.incumbent.plan is None or bool(is_cheap)

    def solve(
        self, candidate: Candidate, cutoff: Callable[[Callable[[], Vector]], Cutoff]
    ) -> Sweep:
        """With the candidate's present effort. `cutoff` makes the test that ends the sweep."""
        oracle, answers, point = self.oracle, candidate.answers, candidate.point
        costs, known = self.known(candidate, lenient=True)

        def solve_one(index: int) -> bool:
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
        hoped = self.problem.probabilities * (terms(highest) - terms(costs))
        # But where a dive has failed, there is no plan at all before that scenario is solved.
        hoped[[index for index, answer in answers.items() if answer.solution is None]] = math.inf
        order = [
            index
            for index in np.argsort(-hoped, kind="stable").tolist()
            if index not in candidate.tried and not (index in answers and answers[index].is_final)
        ]
        return sweep(self.problem.comm, order, solve_one, cutoff(own_sums), True)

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
