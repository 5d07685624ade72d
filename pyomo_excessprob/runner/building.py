"""From a source to this rank's scenarios, with the checks that span several of them."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Protocol

from ..errors import InputError, some_of
from ..modeling import PyomoScenario, objective
from ..modeling.filling import TableSource
from ..modeling.nodes import nodes_of
from ..modeling.sense import Use, doubts_about
from ..parallel import garbage_collection
from ..parallel.communicator import Communicator
from ..problem import Problem, Scenario
from ..problem.problem import PROBABILITY_ROUNDING
from ..search.limits import Limits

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
                garbage_collection.keep_to_the_end()  # a model is thousands of objects
            built.append(each)
        for index in sorted(reused):  # its model has the last scenario's data by now
            built[index] = source.build(names[index])
    return built


def require_a_cost(source: Source, built: list[Built], scenarios: list[Scenario]) -> None:
    """`scenarios` have the risk terms that were asked for."""
    for each, scenario in zip(built, scenarios, strict=True):
        if not any(risk.on_cost for risk in scenario.risks):
            continue
        if isinstance(source, TableSource):  # its scenarios have one model
            return objective.require_a_cost(source.template.model)
        if isinstance(each, PyomoScenario):
            each.require_a_cost()
    return None


def watching_alike(scenarios: list[Scenario], comm: Communicator) -> list[Scenario]:
    """All ranks call this together. An `expr` that equals the cost in some scenarios only, where
    a price happens to be 0 perhaps, is another expression in all.
    """
    others = set(comm.concatenate([*{r.name for s in scenarios for r in s.risks if not r.on_cost}]))

    def apart(scenario: Scenario) -> Scenario:
        cost, offset = scenario.program.cost, scenario.program.offset
        risks = [
            replace(r, coefficients=cost, offset=offset) if r.on_cost and r.name in others else r
            for r in scenario.risks
        ]
        return replace(scenario, risks=tuple(risks))

    return list(map(apart, scenarios)) if others else scenarios


def check_sense(built: Sequence[Built], problem: Problem, has_a_plan: bool) -> None:
    """All ranks call this together. It refuses what cannot be meant, and warns of what may not."""
    models, comm = [each for each in built if isinstance(each, PyomoScenario)], problem.comm
    if not has_a_plan and (idle := _never_used([each.listed for each in models], comm)):
        raise InputError(
            f"The tree nodes list {idle}, which no scenario's objective or constraints use. "
            "List the variables that they do use, or leave it out."
        )
    if idle := _never_used([each.watched for each in models], comm):
        raise InputError(
            f"The expr of a block has {idle}, which no scenario's objective or constraints use. "
            "If a transformation has replaced it, declare the block after that."
        )
    doubts = _doubts_about_the_tree(built, problem)
    if comm.rank == 0 and models:
        first = models[0]
        doubts += doubts_about(first.model, first.scenario.probability)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)


def _never_used(uses: list[Use], comm: Communicator) -> str:
    """A variable may well be unused in some scenarios."""
    mine = set().union(*(u.used for u in uses)), set().union(*(u.unused for u in uses))
    used, unused = (set().union(*each) for each in zip(*comm.gather(mine), strict=True))
    return some_of(sorted(unused - used))


def _doubts_about_the_tree(built: Sequence[Built], problem: Problem) -> list[str]:
    # By tree node: the user's name for it, and its probability by cond_prob.
    claims: dict[str, tuple[str, float]] = {}
    masses: defaultdict[str, float] = defaultdict(float)
    for each, scenario in zip(built, problem.scenarios, strict=True):
        claimed, nodes = 1.0, nodes_of(each.model) if isinstance(each, PyomoScenario) else []
        for node, ours in zip(nodes, scenario.path, strict=False):
            claimed *= float(node.cond_prob) if isinstance(node.cond_prob, Real) else math.nan
            claims.setdefault(ours.name, (node.name, claimed))
            masses[ours.name] += scenario.probability
    for rank, (other_claims, other_masses) in enumerate(problem.comm.gather((claims, {**masses}))):
        if rank != problem.comm.rank:
            claims = other_claims | claims
            for name, mass in other_masses.items():
                masses[name] += mass
    renamed = [
        f"Tree node {given} is reached by several ways. Each way gets a node of its own, such as "
        f"{name}, since a decision may depend on the past. Give each its own name."
        for name, (given, _) in claims.items()
        if name != given
    ]
    ignored = [
        f"By cond_prob, tree node {name} has a probability of {claimed:.6g}, but its scenarios "
        f"have {masses[name]:.6g}. Only theirs count: set _mpisppy_probability in each."
        for name, (_, claimed) in claims.items()
        if abs(claimed - masses[name]) > PROBABILITY_ROUNDING
    ]
    return renamed[:1] + ignored[:1]
