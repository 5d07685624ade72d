"""An irreducible infeasible subsystem of the scenarios, by a deletion filter (Chinneck)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..extensive import ExtensiveForm
from ..problem import Indices, Mask, Program, Scenario
from ..solvers import Highs, Outcome, Request, governor, work


@dataclass(frozen=True)
class Member:
    scenario: int  # its place among those that were given
    kind: str  # "row", "lower" or "upper"
    index: int  # of the row or column in that scenario


class ConflictFinder:
    """It works within the limits in force. Rows go first, so none is needed for a bound's sake."""

    def __init__(self, scenarios: Sequence[Scenario]):
        """The likeliest to conflict come first."""
        self._scenarios = scenarios
        self.is_irreducible = True  # until a solve leaves a question open

    def find(self) -> list[Member]:
        """Empty if they were not shown to conflict."""
        count = 1
        while not self._is_infeasible(self._form(np.arange(count)).program):
            if count == len(self._scenarios) or _is_over():
                return []
            count = min(2 * count, len(self._scenarios))
        self.is_irreducible = True
        chosen = self._filter(count, lambda kept: self._form(kept).program, least=1)
        form = self._form(chosen)
        program, width = form.program, form.program.width
        rows = self._filter(program.height, lambda kept: _compact(_only_rows(program, kept)))
        reduced = _only_rows(program, rows)
        sides = _bounds_that_may_count(reduced, self._with_data_for_bounds(form, chosen))
        needed = self._filter(len(sides), lambda kept: _with_bounds(reduced, sides, sides[kept]))
        starts = np.cumsum([0, *(self._scenarios[index].program.height for index in chosen)])
        owners = np.searchsorted(starts, rows, "right") - 1
        members = [
            Member(int(chosen[owner]), "row", int(row - starts[owner]))
            for owner, row in zip(owners, rows, strict=True)
        ]
        return members + [self._bound(form, chosen, *divmod(int(s), width)) for s in sides[needed]]

    def _form(self, chosen: Indices) -> ExtensiveForm:
        work.spend_on_scenarios(20 * len(chosen))
        scenarios = [self._scenarios[index] for index in chosen]
        programs = [replace(s.program, cost=np.zeros(s.program.width)) for s in scenarios]
        return ExtensiveForm(scenarios, programs)

    def _with_data_for_bounds(self, form: ExtensiveForm, chosen: Indices) -> Mask:
        """The columns whose bounds differ between scenarios. They are no binaries."""
        found = np.zeros(form.program.width, dtype=bool)
        for index, columns in zip(chosen.tolist(), form.columns, strict=True):
            own = self._scenarios[index].program
            for other in (s.program for s in self._scenarios if s.program.width == own.width):
                found[columns[(own.lower != other.lower) | (own.upper != other.upper)]] = True
        return found

    def _bound(self, form: ExtensiveForm, chosen: Indices, side: int, column: int) -> Member:
        """Of the first scenario that sets it."""
        kind = ("lower", "upper")[side]
        return next(
            Member(index, kind, own)
            for index, columns in zip(chosen.tolist(), form.columns, strict=True)
            for own in np.flatnonzero(columns == column).tolist()
            if getattr(self._scenarios[index].program, kind)[own]
            == getattr(form.program, kind)[column]
        )

    def _filter(
        self, count: int, program_of: Callable[[Indices], Program], least: int = 0
    ) -> Indices:
        """Of so many members, those that keep it infeasible: it drops halves, then quarters.

        LPs are quick, so they go first where they suffice.
        """
        kept = np.arange(count)
        is_linear = count > 0 and self._is_infeasible(program_of(kept).relaxed())
        for relaxes in (True, False)[not is_linear :]:
            if is_linear and not relaxes and not program_of(kept).integer.any():
                break
            parts = [kept]
            while parts and len(kept):
                if _is_over():
                    self.is_irreducible = False
                    return kept
                rest = np.setdiff1d(kept, part := parts.pop(), assume_unique=True)
                program = program_of(rest) if len(rest) >= least else None
                if program and self._is_infeasible(program.relaxed() if relaxes else program):
                    kept = rest
                elif len(part) > 1:
                    parts += np.array_split(part, 2)
        return kept

    def _is_infeasible(self, program: Program) -> bool:
        if (program.lower > program.upper + 1e-9).any():
            return True
        work.spend_on_scenarios(100)
        outcome = Highs().load(program).solve(Request(work=1.0, lean=True)).outcome
        self.is_irreducible &= outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE)
        return outcome is Outcome.INFEASIBLE


def _is_over() -> bool:
    return governor().work_left() <= 0 or governor().seconds_left() <= 0


def _only_rows(program: Program, rows: Indices) -> Program:
    lower, upper = program.row_lower[rows], program.row_upper[rows]
    return replace(program, matrix=program.matrix[rows], row_lower=lower, row_upper=upper)


def _are_used(program: Program) -> Mask:
    in_rows = np.bincount(program.matrix.indices, minlength=program.width) > 0
    return in_rows | (program.lower > program.upper)


def _compact(program: Program) -> Program:
    used = _are_used(program)
    columns = {name: getattr(program, name)[used] for name in ("cost", "lower", "upper", "integer")}
    return replace(program, matrix=program.matrix[:, used], **columns)


def _bounds_that_may_count(program: Program, have_data: Mask) -> Indices:
    """As places in the lower bounds followed by the upper. A binary's go without saying."""
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1) & ~have_data
    counts = np.tile(_are_used(program) & ~is_binary, 2)
    return np.flatnonzero(counts & np.isfinite(np.append(program.lower, program.upper)))


def _with_bounds(program: Program, sides: Indices, kept: Indices) -> Program:
    ends, dropped = np.append(program.lower, program.upper), np.setdiff1d(sides, kept)
    ends[dropped] = np.where(dropped < program.width, -np.inf, np.inf)
    lower, upper = np.split(ends, 2)
    return _compact(replace(program, lower=lower, upper=upper))
