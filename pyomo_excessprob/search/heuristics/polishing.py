"""A better first stage for the same integer recourse, clear of the thresholds' edge."""

from dataclasses import dataclass

from ... import parameters
from ...problem import Problem
from ..evaluation.evaluator import Evaluator
from ..evaluation.polishing import polish, polished
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.dual_state import DualState
from ..tree.states import LivePatterns


@dataclass(eq=False)
class Polishing(Heuristic):
    """Of a plan that a solver's slack has tipped over a threshold, of a new incumbent, and of the
    scenarios' solutions in the dual.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    history: History
    schedule: Schedule
    evaluator: Evaluator
    name, share = "polishing", 0.15

    def __post_init__(self) -> None:
        self._plan: object = None
        self._dual_solutions: object = None

    def applies(self, node: Node) -> bool:
        if self.problem.first_stage.integer.all() or node.get(LivePatterns):
            return False
        if self.evaluator.tipped is not None:
            # Where the LPs suffice, other methods come as near for far less than one large LP.
            price = parameters.POLISHING_WORK_AN_ENTRY * self.problem.entries
            is_dear = self.evaluator.lps_suffice and price > parameters.SHORTEST_TURN
            return not is_dear or self.schedule.allows(self.name, self.share, price)
        dual = node.get(DualState)
        is_new_dual = dual is not None and dual.solutions is not self._dual_solutions
        is_new_plan = self.incumbent.plan is not self._plan
        return is_new_dual or (is_new_plan and not self.evaluator.lps_suffice)

    def search(self, node: Node) -> None:
        plan = self.incumbent.plan
        if self.evaluator.tipped is not None:
            polish(self.evaluator, self.evaluator.tipped, self.name)
        elif plan is not None and plan is not self._plan:
            self._plan, found = plan, polished(self.evaluator, plan.solutions)
            value = self.objective.master_objective_at(
                plan.point, self.objective.costs_of(plan.solutions)
            )
            # An evaluation costs a MILP for each scenario.
            enough = min(
                0.01 * (plan.value - self.history.bound),
                0.1 * self.incumbent.tolerance_at(plan.value),
            )
            if found is not None and self.objective.weight * (value - found[1]) > enough:
                self.evaluator.evaluate(found[0], self.name, plan.value)
        elif dual := node.get(DualState):
            self._dual_solutions = dual.solutions
            solutions = [solution for solution in dual.solutions if solution is not None]
            if not self.problem.comm.any(len(solutions) < len(dual.solutions)):
                polish(self.evaluator, solutions, self.name)
