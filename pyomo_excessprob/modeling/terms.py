"""A linear Pyomo expression as coefficients, in double precision."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..errors import InputError, some_of

_WIDE = {float, int, np.float64, np.int64}


class NonlinearError(InputError):
    pass


def unevaluable(what: Any, error: Exception) -> InputError:
    return InputError(
        f"{getattr(what, 'name', what)} cannot be evaluated ({' '.join(str(error).split())}). "
        "Give a value to each parameter and fixed variable, and one number as each coefficient."
    )


def linear_form(expression: Any, owner: Any, is_row: bool = False) -> Any:
    """Pyomo's standard representation. `owner` is named in an error.

    A row's constant may be infinite, as in ``y <= x + limit`` where there is no limit.
    """
    try:
        linear = _in_double_precision(expression)
    except (ValueError, ArithmeticError) as error:
        raise unevaluable(owner, error) from None
    if not linear.is_linear():
        raise NonlinearError(
            f"{owner.name} is nonlinear in {some_of(v.name for v in linear.nonlinear_vars)}. "
            "Only linear models can be solved: linearise the term."
        )
    constant = 0.0 if is_row and math.isinf(linear.constant) else linear.constant
    if not math.isfinite(sum(linear.linear_coefs) + constant):
        raise InputError(f"{owner.name} holds a NaN or an infinity. Correct its data.")
    return linear


def number_of(expression: Any) -> float:
    """Of an expression without free variables. Raises ValueError."""
    return (
        float(expression) if type(expression) in _WIDE else float(pyo.value(_widened(expression)))
    )


def _in_double_precision(expression: Any) -> Any:
    """With one ``numpy.float32`` among its numbers, Pyomo would add them all up in that type."""
    try:
        linear = generate_standard_repn(expression, quadratic=False)
        if {type(linear.constant), *map(type, linear.linear_coefs)} <= _WIDE:
            return linear
    except (TypeError, AttributeError, OverflowError):
        pass  # widening finds the number at fault
    return generate_standard_repn(_widened(expression), quadratic=False)


def _widened(node: Any) -> Any:
    if np.ndim(node) if isinstance(node, np.ndarray) else isinstance(node, list | tuple):
        raise ValueError("a coefficient is an array")
    if not hasattr(node, "is_expression_type"):
        try:
            return float(node)
        except TypeError:
            raise ValueError(f"{node!r} is no real number") from None
    if node.is_named_expression_type():
        return _widened(node.expr)
    if node.is_expression_type():
        return node.create_node_with_local_data(tuple(map(_widened, node.args)))
    return _widened(pyo.value(node)) if node.is_fixed() else node
