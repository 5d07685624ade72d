"""A Pyomo model as a `Scenario`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from scipy import sparse

from ..errors import InputError, some_of
from ..problem import Program, Scenario, TreeNode, Vector
from ..problem.program import round_inwards
from ..risk import Risk
from .block import ExcessProbabilityData, blocks_in
from .nodes import listed_variables, nodes_of, survey
from .objective import mean_weight_of, users_objective
from .sos import OrderedSet, with_binaries
from .terms import linear_form, number_of

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
_INFINITE = 1e20  # as solvers read a bound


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

    def __init__(self, components: list[Any], more: Sequence[str] = ()):
        self._components = [*components, *more]

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return getattr(self._components[index], "name", self._components[index])

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return list, (list(self),)


class Compiler:
    """Gives each variable a column. A fixed one is a constant, unless it is in the tree."""

    def __init__(self, model: Any):
        self.model = model
        self.blocks = blocks_in(model)
        self.variables: list[Any] = []
        self.used: set[str] = set()  # of the components that the tree nodes list
        self.unused: set[str] = set()
        self._columns: dict[int, int] = {}
        self._constraints: list[Any] = []

    def compile(self, name: str, probability: float) -> Scenario:
        self._refuse_other_components()
        objective = users_objective(self.model)
        path = tuple(self._node(node) for node in nodes_of(self.model))
        listed = len(self.variables)
        cost = self._terms(objective.expr, objective)
        watched = [None if b.expr is None else self._terms(b.expr, b) for b in self.blocks]
        matrix, row_lower, row_upper = self._rows()
        sets = self._ordered_sets()
        self._refuse_indicators()
        others = [each.columns for each in (cost, *watched, *sets) if each is not None]
        columns = set(np.unique(matrix.indices).tolist()).union(*others)
        used = {id(self.variables[column]) for column in columns}
        self.used, self.unused = survey(self.model, self.variables[:listed], used)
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
        more_columns: list[str] = []
        more_rows: list[str] = []
        if sets:
            program, more_columns, more_rows = with_binaries(program, sets, _Names(self.variables))
        risks = zip(self.blocks, watched, strict=True)
        return Scenario(
            name,
            probability,
            program,
            path,
            _Names(self.variables, more_columns),
            tuple(_risk(block, terms, program, objective) for block, terms in risks),
            maximize=sign < 0,
            mean_weight=mean_weight_of(self.model),
            row_names=_Names(self._constraints, more_rows),
        )

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _node(self, node: Any) -> TreeNode:
        nonants, more = listed_variables(node)
        new = {id(v): v for v in (*nonants, *more) if id(v) not in self._columns}.values()
        columns = np.array([self._column(variable) for variable in new], dtype=np.int32)
        names = tuple(variable.name for variable in new)
        is_plain = not more and len(nonants) == len(names)
        listed = None if is_plain else tuple(variable.name for variable in nonants)
        return TreeNode(node.name, names, columns, listed)

    def _terms(self, expression: Any, owner: Any) -> Terms:
        linear = linear_form(expression, owner)
        columns = [self._column(variable) for variable in linear.linear_vars]
        return Terms(columns, linear.linear_coefs, float(linear.constant))

    def _ordered_sets(self) -> list[OrderedSet]:
        sets = []
        for each in self.model.component_data_objects(pyo.SOSConstraint, active=True):
            members = sorted(each.get_items(), key=lambda pair: pyo.value(pair[1]))
            sets.append(OrderedSet(each.name, each.level, [self._column(v) for v, _ in members]))
        return [each for each in sets if each.windows > 1]

    def _rows(self) -> tuple[sparse.csr_array, Vector, Vector]:
        ours = {id(block) for block in self.blocks}
        columns: list[int] = []
        coefficients: list[float] = []
        starts, lower, upper = [0], [], []
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            if id(constraint.parent_block()) in ours and constraint.local_name in _OUR_ROWS:
                continue
            try:
                low, body, high = constraint.to_bounded_expression()
                low = -math.inf if low is None else number_of(low)
                high = math.inf if high is None else number_of(high)
            except ValueError as error:
                raise InputError(
                    f"{constraint.name} has a bound that is no number "
                    f"({' '.join(str(error).split())}). Correct its data."
                ) from None
            terms = self._terms(body, constraint)
            columns += terms.columns
            coefficients += terms.coefficients
            starts.append(len(columns))
            lower.append(low - terms.constant)
            upper.append(high - terms.constant)
            self._constraints.append(constraint)
            if not (low < math.inf and high > -math.inf):
                raise InputError(
                    f"{constraint.name} has a NaN for a bound, or an infinity that nothing meets. "
                    "Correct its data."
                )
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
            low, high = _bounds_of(variable)
            lower.append(low)
            upper.append(high)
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


def _bounds_of(variable: Any) -> tuple[float, float]:
    try:
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (ValueError, TypeError):
        low = high = math.nan
    if not (low < math.inf and high > -math.inf):
        raise InputError(
            f"{variable.name} has a bound or a fixed value that is no number, such as a NaN. "
            "Give a number, or None for no bound."
        )
    return low, high


def _bounds(values: Iterable[float]) -> Vector:
    bounds = np.array(values, dtype=float)
    return np.where(abs(bounds) >= _INFINITE, np.copysign(np.inf, bounds), bounds)


def _risk(
    block: ExcessProbabilityData, terms: Terms | None, program: Program, objective: Any
) -> Risk:
    coefficients = None if terms is None else terms.dense(program.width)
    offset = 0.0 if terms is None else terms.constant
    if offset == program.offset and np.array_equal(coefficients, program.cost):  # type: ignore[arg-type]
        coefficients = None  # the cost, under another name
    mirrored = terms is None and not objective.is_minimizing()
    threshold, weight, tolerance = (
        None if setting is None else float(pyo.value(setting))
        for setting in block._plain_settings(objective)
    )
    assert threshold is not None and weight is not None
    return Risk(
        block.name,
        -threshold if mirrored else threshold,
        weight,
        tolerance,
        mirrored,
        coefficients,
        offset,
        block._settings.get("given_big_m"),
        block.max_probability,
    )
