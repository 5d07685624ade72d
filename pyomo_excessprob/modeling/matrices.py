"""A Pyomo model as a `Scenario`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..errors import InputError, some_of
from ..problem import Program, Scenario, TreeNode, Vector
from ..problem.program import round_inwards
from ..risk import Risk
from .block import ExcessProbabilityData, blocks_in
from .objective import mean_weight_of, users_objective

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_INFINITE = 1e20  # as solvers read a bound


class NonlinearError(InputError):
    pass


@dataclass(frozen=True)
class Terms:
    columns: list[int]
    coefficients: Sequence[float]
    constant: float

    def dense(self, width: int) -> Vector:
        vector = np.zeros(width)
        vector[self.columns] = self.coefficients
        return vector


class _Names(Sequence[str]):
    """Pyomo is slow to make names, and only an error message needs them."""

    def __init__(self, variables: list[Any]):
        self._variables = variables

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, column: Any) -> Any:
        return self._variables[column].name

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return list, (list(self),)


class Compiler:
    """Gives each variable a column. A fixed one is a constant, unless it is in the tree."""

    def __init__(self, model: Any):
        self.model = model
        self.blocks = blocks_in(model)
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}

    def compile(self, name: str, probability: float) -> Scenario:
        self._refuse_other_components()
        objective = users_objective(self.model)
        path = tuple(self._node(node) for node in getattr(self.model, "_mpisppy_node_list", ()))
        cost = self._terms(objective.expr, objective)
        watched = [None if b.expr is None else self._terms(b.expr, b) for b in self.blocks]
        matrix, row_lower, row_upper = self._rows()
        self._refuse_indicators()
        sign = 1.0 if objective.is_minimizing() else -1.0
        lower, upper, integer = self._domains()
        program = Program(
            sign * cost.dense(len(lower)),
            matrix,
            row_lower,
            row_upper,
            *round_inwards(lower, upper, integer),
            integer,
            sign * cost.constant,
        )
        risks = zip(self.blocks, watched, strict=True)
        return Scenario(
            name,
            probability,
            program,
            path,
            _Names(self.variables),
            tuple(_risk(block, terms, program, sign) for block, terms in risks),
            maximize=sign < 0,
            mean_weight=mean_weight_of(self.model),
        )

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _node(self, node: Any) -> TreeNode:
        listed = [*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())]
        new = {id(v): v for v in listed if id(v) not in self._columns}.values()
        columns = np.array([self._column(variable) for variable in new], dtype=np.int32)
        return TreeNode(node.name, tuple(variable.name for variable in new), columns)

    def _terms(self, expression: Any, owner: Any) -> Terms:
        try:
            linear = generate_standard_repn(expression, quadratic=False)
        except ValueError as error:
            raise InputError(
                f"{owner.name} cannot be evaluated ({' '.join(str(error).split())}). "
                "Give a value to every parameter and fixed variable in it."
            ) from None
        if not linear.is_linear():
            raise NonlinearError(
                f"{owner.name} is nonlinear in {some_of(v.name for v in linear.nonlinear_vars)}. "
                "Only linear models can be solved: linearise the term."
            )
        if not math.isfinite(sum(linear.linear_coefs) + linear.constant):
            raise InputError(f"{owner.name} holds a NaN or an infinity. Correct its data.")
        columns = [self._column(variable) for variable in linear.linear_vars]
        return Terms(columns, linear.linear_coefs, float(linear.constant))

    def _rows(self) -> tuple[sparse.csr_array, Vector, Vector]:
        ours = {id(block) for block in self.blocks}
        columns: list[int] = []
        coefficients: list[float] = []
        starts, lower, upper = [0], [], []
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            if id(constraint.parent_block()) in ours and constraint.local_name in _OUR_ROWS:
                continue
            try:
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            except ValueError as error:
                raise InputError(
                    f"{constraint.name} has a bound that is no number "
                    f"({' '.join(str(error).split())}). Correct its data."
                ) from None
            terms = self._terms(body, constraint)
            columns += terms.columns
            coefficients += terms.coefficients
            starts.append(len(columns))
            lower.append(-math.inf if low is None else low - terms.constant)
            upper.append(math.inf if high is None else high - terms.constant)
            if math.isnan(lower[-1]) or math.isnan(upper[-1]):
                raise InputError(f"{constraint.name} has a NaN for a bound. Correct its data.")
        entries = (
            np.array(coefficients, float),
            np.array(columns, np.int32),
            np.array(starts, np.int32),
        )
        matrix = sparse.csr_array(entries, shape=(len(lower), len(self.variables)))
        matrix.eliminate_zeros()
        return matrix, _bounds(lower), _bounds(upper)

    def _domains(self) -> tuple[Vector, Vector, Any]:
        lower, upper, integer = [], [], []
        for variable in self.variables:
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed to no value. Give it one.")
            low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
            lower.append(-math.inf if low is None else low)
            upper.append(math.inf if high is None else high)
            integer.append(variable.is_integer())
            if not integer[-1] and not variable.is_continuous():
                raise InputError(
                    f"The domain of {variable.name} is no interval of reals or integers. "
                    "Model the choice among its values with binary variables."
                )
        return _bounds(lower), _bounds(upper), np.array(integer, dtype=bool)

    def _refuse_other_components(self) -> None:
        for ctype in self.model.collect_ctypes(active=True, descend_into=True):
            if ctype in _UNDERSTOOD or not issubclass(ctype, ActiveComponent):
                continue
            names = [c.name for c in self.model.component_data_objects(ctype, active=True)]
            if names:
                raise InputError(
                    f"{ctype.__name__} components are not supported ({some_of(names)}). Write "
                    "them as linear constraints first, as gdp.bigm does for a disjunction."
                )

    def _refuse_indicators(self) -> None:
        for block in self.blocks:
            if id(block.indicator) in self._columns or block.indicator.fixed:
                raise InputError(
                    f"The model uses or fixes {block.indicator.name}, which only the risk term "
                    "may do. Put your constraint on the cost itself."
                )


_OUR_ROWS = ("link", "untransformed")


def _bounds(values: Iterable[float]) -> Vector:
    bounds = np.array(values, dtype=float)
    return np.where(abs(bounds) >= _INFINITE, np.copysign(np.inf, bounds), bounds)


def _risk(block: ExcessProbabilityData, terms: Terms | None, program: Program, sign: float) -> Risk:
    coefficients = None if terms is None else terms.dense(program.width)
    offset = 0.0 if terms is None else terms.constant
    if offset == program.offset and np.array_equal(coefficients, program.cost):  # type: ignore[arg-type]
        coefficients = None  # the cost, under another name
    mirrored = terms is None and sign < 0
    return Risk(
        block.name,
        -block.threshold if mirrored else block.threshold,
        block.weight,
        block.tolerance,
        mirrored,
        coefficients,
        offset,
        block._settings.get("given_big_m"),
    )
