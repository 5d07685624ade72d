"""The model with every number at its mean, for the value of the stochastic solution."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..errors import InputError, some_of
from ..parallel.communicator import Communicator
from ..presolve import condition
from ..problem import Indices, Mask, Problem, Program, Scenario, Vector, assemble
from ..problem.program import round_inwards
from ..problem.tree import plain
from ..search.state.run import Run
from ..solvers import LeakProof, Outcome, Solver


def mean_value_plan(run: Run, solver: Solver) -> Vector | None:
    """The root's decision in that model. None if it has none."""
    mean = _mean_scenario(run.problem.given)
    outcome, point = run.problem.comm.from_root(lambda: _best_alone(mean, solver))
    if outcome is Outcome.STOPPED:
        run.limits.check()
    return None if point is None else point / run.problem.root_units


@dataclass(frozen=True, eq=False)
class _Rows:
    """A scenario's, over the columns of all scenarios."""

    names: list[str]
    numbered: set[int]
    matrix: sparse.csr_array
    ends: Vector  # the lower, and the upper

    @classmethod
    def of(cls, scenario: Scenario, columns: Indices, width: int) -> "_Rows":
        program = scenario.program
        entries = (program.matrix.data, columns[program.matrix.indices], program.matrix.indptr)
        matrix = sparse.csr_array(entries, shape=(program.height, width)).sorted_indices()
        names = [plain(scenario.row_name(row)) for row in range(program.height)]
        return cls(
            names,
            set(scenario.numbered_rows),
            matrix,
            np.array([program.row_lower, program.row_upper]),
        )

    def _supports(self) -> list[bytes]:
        indices = self.matrix.indices.astype(np.int64)
        return [indices[start:end].tobytes() for start, end in pairwise(self.matrix.indptr)]

    def partners_of(self, first: "_Rows") -> Indices:
        """For each of the first scenario's rows, the one here that stands for it, or -1.

        A name alone may mislead: a ``ConstraintList`` numbers its rows as they come.
        """
        partners, free = np.full(len(first.names), -1), set(range(len(self.names)))
        own, theirs = (list(zip(r.names, r._supports(), strict=True)) for r in (self, first))
        both, name, columns = slice(0, 2), slice(0, 1), slice(1, 2)
        for part, left_out in (
            (both, set()),
            (name, self.numbered),
            (columns, set()),
            (name, set()),
        ):
            waiting = defaultdict(list)
            for row in sorted(free - left_out, reverse=True):
                waiting[own[row][part]].append(row)
            for row in np.flatnonzero(partners < 0).tolist():
                if alike := waiting[theirs[row][part]]:
                    partners[row] = alike.pop()
                    free.remove(partners[row])
        return partners

    def lined_up(self, first: "_Rows", partners: Indices) -> tuple[sparse.csr_array, Vector]:
        """In the order of the first scenario's rows, and the same way round."""
        rows = replace(self, matrix=self.matrix[partners], ends=self.ends[:, partners])
        is_negated = rows._negates(first)
        signs = sparse.diags_array(np.where(is_negated, -1.0, 1.0))
        return signs @ rows.matrix, np.where(is_negated, -rows.ends[::-1], rows.ends)

    def _negates(self, first: "_Rows") -> Mask:
        """An inequality shows it by its side, and an equation by all of its signs."""
        sides = [np.isfinite(rows.ends).T @ [1, -1] for rows in (self, first)]
        products = self.matrix.multiply(first.matrix)
        against, along = ((sign * products > 0).sum(axis=1) for sign in (-1, 1))
        is_mirror = abs(self.matrix + first.matrix).sum(axis=1) == 0
        by_signs = (along == 0) & (against > np.where(is_mirror, 0, 1))
        return np.where(sides[0] * sides[1] != 0, sides[0] != sides[1], by_signs)


def _mean_scenario(problem: Problem) -> Scenario:
    comm, scenarios = problem.comm, problem.scenarios
    own_names = {name for scenario in scenarios for name in scenario.column_names}
    every = set(comm.concatenate(list(own_names)))
    names = sorted(set(map(plain, every)))
    position = {name: column for column, name in enumerate(names)}
    place = {name: position[plain(name)] for name in every}
    places = [np.array([place[name] for name in s.column_names]) for s in scenarios]
    first = comm.from_root(lambda: _Rows.of(scenarios[0], places[0], len(names)))
    matrix, ends, odd = sparse.csr_array(first.matrix.shape), np.zeros(first.ends.shape), []
    columns = np.zeros((5, len(names)))  # cost, lower, upper, integer, and the chance to be there
    for scenario, where in zip(scenarios, places, strict=True):
        program, share = scenario.program, scenario.probability
        rows = _Rows.of(scenario, where, len(names))
        partners = rows.partners_of(first)
        if len(partners) != program.height or (partners < 0).any():
            odd += [first.names[row] for row in np.flatnonzero(partners < 0)]
            odd += [rows.names[row] for row in np.setdiff1d(range(program.height), partners)]
        elif share > 0:
            own_matrix, own_ends = rows.lined_up(first, partners)
            matrix, ends = matrix + share * own_matrix, ends + share * own_ends
            own = [program.cost, program.lower, program.upper, program.integer, np.ones(len(where))]
            columns[:, where] += share * np.array(own)
    if odd := comm.concatenate(odd):
        raise InputError(
            f"The scenarios differ in their constraints ({some_of(dict.fromkeys(odd))}), so there "
            "is no model of mean data. Leave out the value of the stochastic solution."
        )
    cost, lower, upper, integer, there = comm.sum(columns)
    there = np.maximum(there, 1e-300)
    bounds = round_inwards(lower / there, upper / there, integer > 0)
    matrix, ends = sum(comm.gather(matrix), sparse.csr_array(matrix.shape)), comm.sum(ends)
    mean = Program(cost, sparse.csr_array(matrix), ends[0], ends[1], *bounds, integer > 0)
    root = scenarios[0].path[0]
    node = replace(root, columns=places[0][root.columns].astype(np.int32))
    return Scenario("mean", 1.0, mean, (node,), names)


def _best_alone(scenario: Scenario, solver: Solver) -> tuple[Outcome, Vector | None]:
    """Its first stage, in the user's units."""
    problem = condition(assemble([scenario], Communicator()))
    program = problem.scenarios[0].program
    found = LeakProof(solver, program, program.height).solve()
    if found.outcome is not Outcome.OPTIMAL or found.values is None:
        return found.outcome, None
    return found.outcome, program.rounded(found.values)[scenario.shared] * problem.root_units
