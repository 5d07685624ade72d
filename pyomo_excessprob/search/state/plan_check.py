"""The check that every plan passes before it counts, whichever solver or cylinder it is from."""

from dataclasses import replace

import numpy as np

from ...problem import Indices, Problem, Program, Ragged, Scenario, Solutions, Vector
from ...solvers import Highs, work
from ..limits import Limits

_MOST_NAMES = 20


class PlanCheck:
    """It trusts no solver: it rounds the integers, and checks the rows itself.

    Where a row is then missed, it solves for the continuous recourse again, and checks that.
    """

    def __init__(self, problem: Problem, limits: Limits):
        self._problem, self._limits = problem, limits
        self.missed: dict[str, None] = {}  # rows that a solution missed, beyond repair

    def _missed_rows(self, index: int, values: Vector) -> Indices:
        """A row may have been scaled down too far, so the user's own is checked as well."""
        problem = self._problem
        rows = problem.scenarios[index].program.missed_rows(values)
        if problem.units.columns is None:
            return rows
        units = problem.units.columns[index]
        return np.union1d(
            rows, problem.given.scenarios[index].program.broken_rows(values[: len(units)] * units)
        )

    def _passes(self, index: int, values: Vector) -> bool:
        program = self._problem.scenarios[index].program
        return not (len(program.missed_bounds(values)) or len(self._missed_rows(index, values)))

    def admit(self, point: Vector, solutions: Solutions) -> Ragged | None:
        """All ranks call this together. Returns solutions that are feasible with this point."""
        checked, doubtful = self.screen(point, solutions)
        is_refused = False
        for index in doubtful.tolist():
            if (fitted := self._fitted(index, checked[index])) is None:
                is_refused = True
                break
            checked[index][:] = fitted
        return None if self._problem.comm.any(is_refused) else checked

    def screen(self, point: Vector, solutions: Solutions) -> tuple[Ragged, Indices]:
        """With whole integers and this point, and the scenarios that then miss a row or a bound."""
        problem, scenarios = self._problem, self._problem.scenarios
        program, values = scenarios.stacked, Ragged.of(solutions).values
        work.spend_on_arrays(5 * program.matrix.nnz + 40 * program.width, 100)
        values = program.rounded(np.clip(values, program.lower, program.upper))
        values[scenarios.shared] = point[problem.slots.values]
        checked = scenarios.split(values)
        doubtful = [scenarios.of_columns(program.missed_bounds(values))]
        doubtful.append(scenarios.of_rows(program.missed_rows(values)))
        if problem.units.columns is not None:
            given, users = problem.given.scenarios, problem.units.to_users(checked).values
            doubtful.append(given.of_rows(given.stacked.broken_rows(users)))
        return checked, np.unique(np.concatenate(doubtful))

    def admit_one(self, index: int, own: Vector, solution: Vector) -> Vector | None:
        """The same for one scenario. `own` has the values of its shared columns."""
        scenario = self._problem.scenarios[index]
        program = scenario.program
        values = program.rounded(np.clip(solution, program.lower, program.upper))
        values[scenario.shared] = own
        return values if self._passes(index, values) else self._fitted(index, values)

    def _fitted(self, index: int, values: Vector) -> Vector | None:
        scenario = self._problem.scenarios[index]
        program = scenario.program
        free = scenario.is_recourse & ~program.integer
        if not np.isfinite(values[~free]).all():
            return None
        for attempt in _with_and_without_thresholds(scenario, values) if free.any() else ():
            with self._limits.overtime():
                found = Highs().load(attempt.with_fixed(~free, values)).solve().values
            if found is not None:
                fitted = values.copy()
                fitted[free] = np.clip(found, program.lower[free], program.upper[free]) + 0.0
                if self._passes(index, fitted):
                    return fitted
        if len(self.missed) < _MOST_NAMES:
            given = self._problem.given.scenarios[index]
            self.missed |= dict.fromkeys(map(given.row_name, self._missed_rows(index, values)[:3]))
        return None


def _with_and_without_thresholds(scenario: Scenario, values: Vector) -> list[Program]:
    """The cheapest recourse might give up a threshold on another expression for nothing."""
    kept = [
        risk
        for risk in scenario.risks
        if risk.matters and not risk.on_cost and scenario.level(risk, values) <= risk.repair_limit
    ]
    plain = replace(scenario.program, offset=0.0)
    if not kept:
        return [plain]
    rows = np.array([risk.coefficients for risk in kept])
    return [
        plain.with_rows(rows, -np.inf, [risk.plan_threshold - risk.offset for risk in kept]),
        plain,
    ]
