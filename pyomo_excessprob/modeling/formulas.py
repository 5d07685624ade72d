"""Pyomo expressions for many scenarios at once: as formulas in their parameters, and as arrays."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from ..errors import some_of
from .terms import NonlinearError, number_of

Formula = Any  # a number, or an expression of the parameters that vary

_ARITHMETIC = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.NegationExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
)


def _is_operation(node: Any) -> bool:
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def leaves(node: Any) -> Iterator[Any]:
    """Its numbers, parameters and variables."""
    stack = [node]
    while stack:
        if _is_operation(node := stack.pop()):
            stack += node.args
        else:
            yield node


def evaluate(node: Any, value_of: Callable[[Any], Any]) -> Any:
    """`value_of` gives a number or an array for each leaf. What is undefined becomes NaN."""
    with np.errstate(all="ignore"):
        return _evaluate(node, value_of)


def _evaluate(node: Any, value_of: Callable[[Any], Any]) -> Any:
    if not _is_operation(node):
        return np.asarray(value_of(node), dtype=float)
    arguments = [_evaluate(argument, value_of) for argument in node.args]
    if node.is_named_expression_type():
        return arguments[0]
    if isinstance(node, _ARITHMETIC):
        return node._apply_operation(arguments)

    def apply(*numbers: float) -> float:
        try:
            return float(node._apply_operation(list(numbers)))
        except (ValueError, ArithmeticError):
            return math.nan

    return np.vectorize(apply, otypes=[float])(*arguments)


class LinearFormulas:
    """A linear expression whose coefficients and constant are formulas.

    Pyomo's own representation would settle a power or a condition with the values of the moment.
    """

    def __init__(self, expression: Any, varying: Mapping[int, Any], owner: Any):
        """`varying` has the ids of the parameters that stay open. `owner` is named in an error."""
        self._varying, self._owner = varying, owner
        self.variables: dict[int, Any] = {}  # by id
        self._terms: defaultdict[int | None, list[Formula]] = defaultdict(list)
        self._add(expression, 1.0)
        self.constant = _sum(self._terms.pop(None, []))
        sums = {key: _sum(terms) for key, terms in self._terms.items() if key is not None}
        self.coefficients = {key: each for key, each in sums.items() if not _is_zero(each)}

    def _add(self, node: Any, factor: Formula) -> None:
        if _is_zero(factor):
            return
        if _is_free(node):
            self.variables[id(node)] = node
            self._terms[id(node)].append(factor)
        elif _is_operation(node) and node.is_named_expression_type():
            self._add(node.expr, factor)
        elif isinstance(node, nodes.SumExpression):
            for argument in node.args:
                self._add(argument, factor)
        elif not _has_free(node):
            self._terms[None].append(factor * self._formula(node))
        elif isinstance(node, nodes.NegationExpression):
            self._add(node.args[0], -factor)
        else:
            self._add_other(node, factor)

    def _add_other(self, node: Any, factor: Formula) -> None:
        first, *rest = node.args
        if isinstance(node, nodes.ProductExpression):
            for data, other in (node.args, node.args[::-1]):
                if not _has_free(data):
                    return self._add(other, factor * self._formula(data))
        elif isinstance(node, nodes.DivisionExpression) and not _has_free(rest[0]):
            return self._add(first, factor / self._formula(rest[0]))
        elif isinstance(node, nodes.PowExpression) and not _has_free(rest[0]):
            if isinstance(power := self._formula(rest[0]), float) and power in (0, 1):
                return self._add(first if power else 1.0, factor)
        elif isinstance(node, nodes.Expr_ifExpression) and not _has_free(first):
            condition = self._formula(first)
            self._add(rest[0], factor * _choice(condition, 1.0, 0.0))
            return self._add(rest[1], factor * _choice(condition, 0.0, 1.0))
        names = dict.fromkeys(leaf.name for leaf in leaves(node) if _is_free(leaf))
        raise NonlinearError(
            f"{self._owner.name} is nonlinear in {some_of(names)}. "
            "Only linear models can be solved: linearise the term."
        )

    def _formula(self, node: Any) -> Formula:
        return formula_of(node, self._varying)


def formula_of(node: Any, varying: Mapping[int, Any]) -> Formula:
    """Of an expression without free variables. What does not vary becomes a number."""
    if id(node) in varying:
        return node
    if not _is_operation(node) or not any(id(leaf) in varying for leaf in leaves(node)):
        return number_of(node)
    if node.is_named_expression_type():
        return formula_of(node.expr, varying)
    return node.create_node_with_local_data(tuple(formula_of(each, varying) for each in node.args))


def _is_free(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type() and not node.fixed


def _has_free(node: Any) -> bool:
    return any(map(_is_free, leaves(node)))


def _is_zero(formula: Formula) -> bool:
    return isinstance(formula, int | float) and formula == 0


def _choice(condition: Formula, then: float, otherwise: float) -> Formula:
    if isinstance(condition, float):
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


def _sum(terms: list[Formula]) -> Formula:
    number = float(sum(term for term in terms if isinstance(term, int | float)))
    others = [term for term in terms if not isinstance(term, int | float)]
    if len(others) == 1 and not number:
        return others[0]
    return nodes.NPV_SumExpression([number, *others]) if others else number
