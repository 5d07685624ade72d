"""Scenarios from an mpi-sppy ``scenario_creator``, and their solutions put back."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError, finite, some_of
from ..problem import Scenario, Vector
from ..risk import Measure
from .matrices import Compiler
from .objective import require_a_cost, require_unscaled
from .sense import PROBABILITY, Use


@dataclass(frozen=True, eq=False)
class PyomoScenario:
    """A model beside its matrices."""

    scenario: Scenario
    model: Any
    variables: list[Any]  # by column
    constraints: list[Any]  # by row
    blocks: list[Any]
    listed: Use  # of the variables in its tree nodes
    watched: Use  # and of the others in its blocks' expressions

    def on_a_copy(self) -> "PyomoScenario":
        copy = compile_scenario(self.model.clone(), self.scenario.name, 1)
        kept = {name: getattr(self.scenario, name) for name in ("probability", "legend", "inputs")}
        return replace(copy, scenario=replace(copy.scenario, **kept))

    def require_a_cost(self) -> None:
        with _naming(self.scenario.name):
            require_a_cost(self.model)

    def load(self, solution: Vector) -> None:
        """Put a solution into the model, with indicators that tell the truth."""
        for variable, value in zip(self.variables, solution.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        for block, exceeded in zip(self.blocks, self.scenario.excesses(solution), strict=True):
            block.indicator.set_value(int(exceeded))
        # mpi-sppy's writers need a value in every variable, also in one that nothing uses.
        for variable in self.model.component_data_objects(pyo.Var):
            if variable.value is None:
                variable.set_value(0.0, skip_validation=True)
                with suppress(ValueError):  # in a block that is not active, any bound may be
                    variable.set_value(float(np.clip(0, *variable.bounds)), skip_validation=True)


@dataclass(frozen=True)
class PyomoSource:
    creator: Callable[..., Any]
    names: Sequence[str]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    among: int | None = None  # the number of all scenarios, if these are a part

    @classmethod
    def of(
        cls, creator: Callable[..., Any], names: Iterable[str], keywords: Mapping[str, Any] | None
    ) -> "PyomoSource":
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"scenario_names is {names!r}; give a list of names.")
        if not callable(creator):
            raise InputError(f"scenario_creator is {creator!r}; give a function of a name.")
        return cls(creator, list(names), keywords or {})

    def __post_init__(self) -> None:
        if len(self.names) == 0:
            raise InputError("There are no scenarios. Give a list of one or more scenario names.")
        if len(set(self.names)) < len(self.names):
            twice = [name for name, count in Counter(self.names).items() if count > 1]
            raise InputError(f"The scenario name {some_of(twice)} is repeated. List each once.")

    def part(self, own: slice) -> "PyomoSource":
        return replace(self, names=self.names[own], among=self.among or len(self.names))

    def build(self, name: str) -> PyomoScenario:
        count = self.among or len(self.names)
        return compile_scenario(self.creator(name, **self.keywords), name, count)


def compile_scenario(model: Any, name: str, count: int) -> PyomoScenario:
    """`count` is the number of scenarios, for uniform probabilities."""
    require_concrete(model, f"What scenario_creator returned for scenario {name}")
    if not getattr(model, "_mpisppy_node_list", None):
        raise InputError(
            f"Scenario {name} does not say which variables are first-stage. "
            "Call mpisppy.utils.sputils.attach_root_node in scenario_creator."
        )
    if strays := [key for key, value in vars(model).items() if isinstance(value, Measure)]:
        raise InputError(
            f"In scenario {name}, {strays[0]} is a measure of all scenarios together, which no "
            "model can hold. Pass it to solve, as measures=[...]."
        )
    compiler = Compiler(model)
    with _naming(name):
        scenario = compiler.compile(name, _probability(model, count))
        require_unscaled(model)
    parts = (compiler.variables, compiler.constraints, compiler.blocks)
    return PyomoScenario(scenario, model, *parts, compiler.listed, compiler.watched)


def require_concrete(model: Any, what: str) -> None:
    if hasattr(model, "child_ctypes"):
        raise InputError(
            f"{what} is a pyomo.kernel model, which is not supported. "
            "Build it as a pyomo.environ.ConcreteModel."
        )
    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError(f"{what} is {type(model).__name__}. Give a ConcreteModel.")


def _probability(model: Any, count: int) -> float:
    given = getattr(model, PROBABILITY, None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        if hasattr(model, "PySP_prob"):
            raise InputError(f"PySP_prob is no longer read by mpi-sppy. Set {PROBABILITY} instead.")
        return 1 / count
    if isinstance(given, Decimal):
        return finite(PROBABILITY, float(given))
    if hasattr(given, "is_numeric_type") and given.is_numeric_type():
        given = pyo.value(given, exception=False)
    return finite(PROBABILITY, given[()] if isinstance(given, np.ndarray) else given)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In scenario {name}: {error}") from None
