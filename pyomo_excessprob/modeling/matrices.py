"""A Pyomo model as a `Scenario`."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from scipy import sparse

from ..errors import InputError, some_of
from ..problem import Indices, Program, Scenario, TreeNode, Vector
from ..problem.program import round_inwards
from ..risk import Risk
from ..tolerances import INFINITE
from .block import OWN_ROWS, ExcessProbabilityData, blocks_in
from .catalogue import legend_of
from .nodes import listed_variables, nodes_of, require_whole_lists
from .objective import mean_weight_of, users_objective
from .sense import Use, require_discretised, require_own, use_of
from .sos import OrderedSet, with_binaries
from .terms import linear_form, number_of

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
_REPEATABLE = pyo.SortComponents.ORDERED_INDICES  # sorts only the index sets that have no order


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
        self.listed = Use()  # of the variables in the tree nodes
        self.watched = Use()  # and of the others in the blocks' expressions
        self._columns: dict[int, int] = {}
        self.constraints: list[Any] = []

    def compile(self, name: str, probability: float) -> Scenario:
        self._refuse_other_components()
        objective = users_objective(self.model)
        path = tuple(self._node(node) for node in nodes_of(self.model))
        listed = len(self.variables)
        cost = self._terms(objective.expr, objective)
        watched = [None if b.expr is None else self._terms(b.expr, b) for b in self.blocks]
        matrix, row_lower, row_upper = self._rows()
        sets = self._ordered_sets()
        places = self._sort_columns(listed)
        matrix.indices = places[matrix.indices]
        matrix.has_canonical_format = matrix.has_sorted_indices = False
        for each in filter(None, (cost, *watched, *sets)):
            each.columns[:] = places[each.columns].tolist()
        self._refuse_indicators()
        self._check_variables(listed, matrix, [cost, *sets], watched)
        if self._add_crossed():
            matrix.resize(len(row_lower), len(self.variables))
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
            row_names=_Names(self.constraints, more_rows),
            numbered_rows=[
                row
                for row, constraint in enumerate(self.constraints)
                if isinstance(constraint.parent_component(), pyo.ConstraintList)
            ],
            legend=legend_of(self.variables, path),
        )

    def _check_variables(
        self, listed: int, matrix: Any, others: list[Any], watched: list[Terms | None]
    ) -> None:
        """The tree nodes list the first so many columns."""
        model, variables, ours = self.model, self.variables, set(map(id, self.blocks))
        require_own(model, variables[:listed], "The tree nodes list")
        require_own(model, variables[listed:], "The objective, a constraint or a block has")
        columns = set(np.unique(matrix.indices).tolist()).union(*(o.columns for o in others))
        only_watched = {c for each in watched if each for c in each.columns} - columns
        used = {id(variables[column]) for column in columns}
        with_watched = used | {id(variables[column]) for column in only_watched}
        require_whole_lists(model, variables[:listed], with_watched)
        self.listed = use_of(model, variables[:listed], with_watched, ours)
        # Two blocks may pull a variable of their own in opposite directions.
        uses = Counter(c for each in watched if each for c in each.columns if c >= listed)
        late = [column for column, count in uses.items() if count == 1]
        self.watched = use_of(model, [variables[column] for column in late], used, ours)
        merged = getattr(getattr(model, "_var_aggregator_info", None), "var_to_z", ())
        if gone := [variables[c].name for c in sorted(only_watched) if variables[c] in merged]:
            raise InputError(
                f"contrib.aggregate_vars has replaced {some_of(gone)}, but not in the expr of a "
                "block. Leave that transformation out."
            )

    def _sort_columns(self, listed: int) -> Indices:
        """Put those after the tree's in the model's order. Returns each column's new place.

        The order of a sum over a Python set differs between processes, and runs are to repeat.
        """
        declared = self.model.component_data_objects(pyo.Var, sort=_REPEATABLE)
        ranks = {id(variable): rank for rank, variable in enumerate(declared)}
        later = np.argsort([ranks.get(id(v), -1) for v in self.variables[listed:]], kind="stable")
        order = [*range(listed), *(listed + later).tolist()]
        self.variables = [self.variables[column] for column in order]
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}
        return np.argsort(order).astype(np.int32)

    def _add_crossed(self) -> bool:
        """A variable that nothing uses still has to have a value. Returns whether one cannot."""
        components, width = self.model.component_objects(pyo.Var, active=True), len(self.variables)
        for variable in (v for component in components for v in component.values()):
            if id(variable) not in self._columns and not variable.fixed:
                low, high = _bounds_of(variable)
                if low > high + 1e-6 or (high - low < 1 and _has_no_integer(variable, low, high)):
                    self._column(variable)
        return len(self.variables) > width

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

    def _terms(self, expression: Any, owner: Any, is_row: bool = False) -> Terms:
        linear = linear_form(expression, owner, is_row)
        columns = [self._column(variable) for variable in linear.linear_vars]
        return Terms(columns, linear.linear_coefs, float(linear.constant))

    def _ordered_sets(self) -> list[OrderedSet]:
        sets = []
        for each in self.model.component_data_objects(pyo.SOSConstraint, active=True):
            members = sorted(each.get_items(), key=lambda pair: pyo.value(pair[1]))
            sets.append(OrderedSet(each.name, each.level, [self._column(v) for v, _ in members]))
        return [each for each in sets if each.windows > 1]

    def _rows(self) -> tuple[sparse.csr_array, Vector, Vector]:
        ours = {id(getattr(block, name, None)) for block in self.blocks for name in OWN_ROWS}
        columns: list[int] = []
        coefficients: list[float] = []
        starts, lower, upper = [0], [], []
        found = self.model.component_data_objects(pyo.Constraint, active=True, sort=_REPEATABLE)
        for constraint in found:
            if id(constraint) in ours:
                continue
            if hasattr(constraint, "template_expr"):
                _ = constraint.expr  # reading it fills in the template's indices
            try:
                low, body, high = constraint.to_bounded_expression()
                low = -math.inf if low is None else number_of(low)
                high = math.inf if high is None else number_of(high)
            except (ValueError, ArithmeticError) as error:
                raise InputError(
                    f"{constraint.name} has a bound that is no number "
                    f"({' '.join(str(error).split())}). Correct its data."
                ) from None
            terms = self._terms(body, constraint, is_row=True)
            columns += terms.columns
            coefficients += terms.coefficients
            starts.append(len(columns))
            low, high = (end if math.isinf(end) else end - terms.constant for end in (low, high))
            lower.append(low)
            upper.append(high)
            self.constraints.append(constraint)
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
        return matrix, as_bounds(lower), as_bounds(upper)

    def _domains(self) -> tuple[Vector, Vector, Any]:
        lower, upper, integer = [], [], []
        for variable in self.variables:
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed to no value. Give it one.")
            low, high = _bounds_of(variable)
            lower.append(low)
            upper.append(high)
            integer.append(_is_integer(variable))
        return as_bounds(lower), as_bounds(upper), np.array(integer, dtype=bool)

    def _refuse_other_components(self) -> None:
        ctypes = self.model.collect_ctypes(active=True, descend_into=True)
        require_discretised(self.model, ctypes)
        for ctype in ctypes:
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


def _has_no_integer(variable: Any, low: float, high: float) -> bool:
    return math.ceil(low - 1e-6) > high + 1e-6 and variable.is_integer()


def _is_integer(variable: Any) -> bool:
    try:
        if (is_integer := variable.is_integer()) or variable.is_continuous():
            return bool(is_integer)
    except IndexError:  # Pyomo looks for the domain's first value
        raise InputError(f"The domain of {variable.name} is empty. Correct its data.") from None
    raise InputError(
        f"The domain of {variable.name} is no interval of reals or integers. "
        "Model the choice among its values with binary variables."
    )


def _bounds_of(variable: Any) -> tuple[float, float]:
    try:
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (ValueError, TypeError, ArithmeticError):
        low = high = math.nan
    if not (low < math.inf and high > -math.inf):
        raise InputError(
            f"{variable.name} has a bound or a fixed value that is no number, such as a NaN. "
            "Give a number, or None for no bound."
        )
    return low, high


def as_bounds(values: Iterable[float]) -> Vector:
    bounds = np.array(values, dtype=float)
    return np.where(abs(bounds) >= INFINITE, np.copysign(np.inf, bounds), bounds)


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
