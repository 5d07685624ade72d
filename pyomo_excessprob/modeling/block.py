"""The ExcessProbability block."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.initializer import Initializer
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import identify_mutable_parameters

from ..errors import InputError, finite, fraction, nonnegative
from .terms import unevaluable
from .tripwire import Tripwire, TripwireRow
from .units import as_plain

OWN_ROWS = ("link", "untransformed", "watched")


class _Setting:
    """A number or a mutable parameter, checked when it is set, and read as a number."""

    def __init__(self, check: Any, optional: bool = False):
        self._check = check
        self._optional = optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type) -> Any:
        return self if block is None else self._number(block, block._settings[self._name])

    def __set__(self, block: Any, setting: Any) -> None:
        if block.is_transformed:
            raise InputError(
                f"{block.name} is already transformed. Reverse the transformation before you "
                f"change its {self._name}, or give it a mutable Param."
            )
        # A parameter may get its value later, from a table of scenarios.
        is_open = _is_pyomo(setting) and not is_potentially_variable(setting) and _is_unset(setting)
        number = None if is_open else self._number(block, setting)
        block._settings[self._name] = setting if _is_pyomo(setting) else number

    def _number(self, block: Any, setting: Any) -> float | None:
        if setting is None and self._optional:
            return None
        what = f"The {self._name} of {block.name}"
        if _is_pyomo(setting):
            if is_potentially_variable(setting) and not setting.is_fixed():
                raise InputError(f"{what} holds a variable; give a number or a Param.")
            try:
                setting = pyo.value(setting, exception=False)
            except ArithmeticError as error:
                raise unevaluable(what, error) from None
        return self._check(what, setting)


def _is_unset(expression: Any) -> bool:
    parameters = identify_mutable_parameters(expression)
    return any(pyo.value(each, exception=False) is None for each in parameters)


def _is_pyomo(setting: Any) -> bool:
    return hasattr(setting, "is_numeric_type") and setting.is_numeric_type()


class ExcessProbabilityData(BlockData):
    """One term ``weight * P(expr > threshold)``."""

    threshold = _Setting(finite)
    weight = _Setting(nonnegative)
    tolerance = _Setting(nonnegative, optional=True)
    max_probability = _Setting(fraction, optional=True)

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(getattr(type(self), name, None), _Setting):
            object.__setattr__(self, name, value)  # a block would try to adopt a Param
        else:
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """core.scale_model renames the components."""
        if name in (*OWN_ROWS, "indicator") and f"scaled_{name}" in vars(self):
            return vars(self)[f"scaled_{name}"]
        raise AttributeError(f"An ExcessProbability block has no attribute {name!r}.")

    @property
    def expr(self) -> Any:
        """None stands for the active objective."""
        return self.watched.body if hasattr(self, "watched") else self._settings["expr"]

    @property
    def is_transformed(self) -> bool:
        return hasattr(self, "link")

    def _plain_settings(self, objective: Any) -> list[Any]:
        """The threshold, the weight and the tolerance, checked, and in the model's own units."""
        level = objective.expr if self.expr is None else self.expr
        uses = (("threshold", level), ("weight", objective.expr), ("tolerance", level))
        return [
            None
            if getattr(self, name) is None
            else as_plain(self._settings[name], compared, f"The {name} of {self.name}")
            for name, compared in uses
        ]

    def _fill(self, threshold: Any, weight: Any, expr: Any, tolerance: Any, cap: Any) -> None:
        self._settings: dict[str, Any] = {"expr": expr}
        if expr is None:  # to tell if another objective takes this one's place
            self._settings["objectives"] = list(
                self.model().component_objects(pyo.Objective, active=True, descend_into=False)
            )
        self.threshold, self.weight, self.tolerance = threshold, weight, tolerance
        self.max_probability = cap
        if expr is not None and not (_is_pyomo(expr) or isinstance(expr, int | float)):
            raise InputError(f"The expr of {self.name} is {expr}; give one linear expression.")
        self.indicator = pyo.Var(domain=pyo.Binary, initialize=0)
        self.apply_excessprob_bigm = Tripwire(mutable=True)
        self.untransformed = TripwireRow()
        self.untransformed.set_value(self.apply_excessprob_bigm * self.indicator <= 1)
        if expr is not None and is_potentially_variable(expr):
            # In a row, so that core.scale_model gives it the new variables too.
            self.watched = pyo.Constraint(expr=(None, expr, math.inf))
            self.watched.deactivate()


class ExcessProbability(pyo.Block):
    """Adds ``weight * P(cost > threshold)`` to a scenario's objective.

    Args:
        threshold: The budget (the paper's phi_0). For a profit, the level not to fall below.
        weight: The price of an excess that is certain (the paper's rho). Zero or more.
        expr: A linear expression to watch instead of the objective. Excess then means "above".
        tolerance: How far past the threshold still counts as on it.
            By default ``1e-6 + 1e-8 * abs(threshold)``.
        max_probability: A cap on the probability. The weight may then be left out.

    With index sets as positional arguments, each keyword also takes a dictionary or a rule.
    """

    _ComponentDataClass = ExcessProbabilityData

    def __new__(cls, *sets: Any, **keywords: Any) -> Any:
        if cls is ExcessProbability:
            cls = IndexedExcessProbability if sets else ScalarExcessProbability
        return super().__new__(cls)

    def __init__(
        self,
        *sets: Any,
        threshold: Any,
        weight: Any = None,
        expr: Any = None,
        tolerance: Any = None,
        max_probability: Any = None,
        **keywords: Any,
    ):
        if weight is None and max_probability is None:
            odd = "".join(f" It has no keyword {key}." for key in keywords.keys() - {"name", "doc"})
            raise InputError(
                f"An ExcessProbability block needs a weight or a max_probability.{odd}"
            )
        weight = 0.0 if weight is None else weight
        if isinstance(max_probability, str | int | float):
            fraction("The max_probability of an ExcessProbability block", max_probability)
        for name, setting, check in (
            ("threshold", threshold, finite),
            ("weight", weight, nonnegative),
        ):
            if setting is None or isinstance(setting, str | int | float):
                check(f"The {name} of an ExcessProbability block", setting)
        self._rules = [
            Initializer(setting)
            for setting in (threshold, weight, expr, tolerance, max_probability)
        ]
        pyo.Block.__init__(self, *sets, rule=_build, **keywords)


def _build(block: ExcessProbabilityData, *_: Any) -> None:
    parent, index = block.parent_block(), block.index()
    settings = []
    for rule in block.parent_component()._rules:
        try:
            settings.append(None if rule is None else rule(parent, index))
        except KeyError:
            raise InputError(
                f"A setting of {block.name} has no entry for the index {index}. "
                "Give one value per index; for a sum over an indexed variable, pass sum(...)."
            ) from None
    block._fill(*settings)


class ScalarExcessProbability(ExcessProbabilityData, ExcessProbability):
    def __init__(self, **keywords: Any):
        BlockData.__init__(self, component=self)
        ExcessProbability.__init__(self, **keywords)
        self._data[None] = self
        self._index = UnindexedComponent_index


class IndexedExcessProbability(ExcessProbability):
    pass


def blocks_in(model: Any) -> list[ExcessProbabilityData]:
    """The active blocks, in the order of their declaration."""
    found = model.block_data_objects(active=True, descend_into=True)
    return list(dict.fromkeys(b for b in found if isinstance(b, ExcessProbabilityData)))
