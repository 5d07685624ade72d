"""From a source to this rank's scenarios, with the checks that span several of them."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from . import garbage
from .decomposition import Limits
from .errors import InputError, some_of
from .modeling import PyomoScenario
from .parallel import Communicator
from .problem import Scenario

Built = PyomoScenario | Scenario

_PATIENCE = 1.0  # seconds


class Source(Protocol):
    """Scenarios that can be built one at a time."""

    @property
    def names(self) -> Sequence[str]: ...

    def build(self, name: str) -> Built: ...


def matrices(built: Built) -> Scenario:
    return built.scenario if isinstance(built, PyomoScenario) else built


def build_all(
    source: Source, names: Sequence[str], limits: Limits, on_first: Callable[[Scenario], None]
) -> list[Built]:
    """Each gets a model of its own, even if the source returns the same object again and again."""
    built: list[Built] = []
    owners: dict[int, int] = {}  # by the model's id
    reused: set[int] = set()
    began = time.monotonic()
    with limits.overtime():
        for index, name in enumerate(names):
            # A stop that comes late in the building is better served by the search, with a bound.
            if time.monotonic() > began + _PATIENCE:
                limits.raise_if_ending()
            each = source.build(name)
            if index == 0:
                on_first(matrices(each))
            if isinstance(each, PyomoScenario):
                owner = owners.setdefault(id(each.model), index)
                if owner != index:
                    reused.add(owner)
                    each = each.on_a_copy()
                garbage.keep_to_the_end()  # a model is thousands of objects
            built.append(each)
        for index in sorted(reused):  # its model has the last scenario's data by now
            built[index] = source.build(names[index])
    return built


def require_a_cost(built: Built, scenario: Scenario) -> None:
    """`scenario` has the risk terms that were asked for."""
    if isinstance(built, PyomoScenario) and any(risk.on_cost for risk in scenario.risks):
        built.require_a_cost()


def require_use(built: Sequence[Built], comm: Communicator) -> None:
    """All ranks call this together. A listed variable may be unused in some scenarios only."""
    models = [each for each in built if isinstance(each, PyomoScenario)]
    mine = (
        {name for each in models for name in each.used},
        {name for each in models for name in each.unused},
    )
    used, unused = (set().union(*each) for each in zip(*comm.gather(mine), strict=True))
    if idle := unused - used:
        raise InputError(
            f"The tree nodes list {some_of(sorted(idle))}, which no scenario's objective or "
            "constraints use. List the variables that they do use, or leave it out."
        )
