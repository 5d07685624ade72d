"""One scenario: its program, its path through the tree, and its risk terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..risk import Measure, Risk
from .legend import Legend
from .program import Indices, Mask, Program, Vector


@dataclass(frozen=True, eq=False)
class TreeNode:
    """The columns that a scenario shares with all others that pass through this node."""

    name: str
    variables: tuple[str, ...]
    columns: Indices
    listed: tuple[str, ...] | None = None  # in mpi-sppy's solution files, if not just `variables`


@dataclass(frozen=True, eq=False)
class Switch:
    """A shared binary of one scenario. Unless it is set, the scenario meets this risk's limit."""

    column: int
    risk: Risk  # with the cap on the switches' probability, and their price as its weight


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    probability: float
    program: Program
    path: tuple[TreeNode, ...]  # from the root; the last stage has no node
    column_names: Sequence[str]
    risks: tuple[Risk, ...] = ()
    maximize: bool = False  # the program's cost is the user's profit, negated
    mean_weight: float = 1.0
    row_names: Sequence[str] = ()
    measures: tuple[Measure, ...] = ()  # those with a weight; the same in all scenarios
    switches: tuple[Switch, ...] = ()  # its last columns, and its path's last node
    numbered_rows: Sequence[int] = ()  # of a ConstraintList: their names say nothing
    legend: Legend | None = None
    inputs: Vector | None = None  # its data from a table, in the legend's order

    def row_name(self, row: int) -> str:
        return self.row_names[row] if row < len(self.row_names) else f"row {row}"

    def without_names(self) -> "Scenario":
        """To send to another process: Pyomo is slow to make names, and ours may be of any class."""
        return replace(self, name=str(self.name), column_names=(), row_names=(), legend=None)

    @cached_property
    def shared(self) -> Indices:
        """The columns decided before the last stage. With two stages, the first stage."""
        return np.concatenate([np.zeros(0, np.int32)] + [node.columns for node in self.path])

    @cached_property
    def is_recourse(self) -> Mask:
        mask = np.ones(self.program.width, dtype=bool)
        mask[self.shared] = False
        return mask

    @cached_property
    def name_order(self) -> Indices:
        """An order of the columns on which processes agree, however each built the model."""
        return np.argsort(list(self.column_names), kind="stable")

    @property
    def cheapest_is_best(self) -> bool:
        """A weight on another expression can make a dearer recourse pay."""
        return all(risk.on_cost or risk.weight == 0 for risk in self.risks)

    def expression(self, risk: Risk) -> tuple[Vector, float]:
        if risk.coefficients is None:
            return self.program.cost, self.program.offset
        return risk.coefficients, risk.offset

    def cost(self, solution: Vector) -> float:
        return float(self.program.cost @ solution + self.program.offset)

    def level(self, risk: Risk, solution: Vector) -> float:
        coefficients, offset = self.expression(risk)
        return float(coefficients @ solution + offset)

    def excesses(self, solution: Vector) -> list[bool]:
        return [risk.exceeded_by(self.level(risk, solution)) for risk in self.risks]

    def switches_for(self, solution: Vector) -> Vector:
        """Those that a solution needs set."""
        pairs = ((s.risk, self.level(s.risk, solution)) for s in self.switches)
        return np.array([risk.exceeded_by(level) for risk, level in pairs], dtype=float)

    def with_excesses(self, solution: Vector) -> Vector:
        """Followed by an indicator for each risk that matters."""
        pairs = zip(self.risks, self.excesses(solution), strict=True)
        return np.append(solution, [exceeds for risk, exceeds in pairs if risk.matters])

    def value(self, solution: Vector) -> float:
        """This scenario's term of the mean and the blocks, before its probability."""
        cost, penalty = self.cost(solution), 0.0
        for risk in self.risks:
            if risk.exceeded_by(cost if risk.on_cost else self.level(risk, solution)):
                penalty += risk.weight
        return self.mean_weight * cost + penalty
