"""From a source to this rank's scenarios, with the checks that span several of them."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import Any, Protocol

from ..errors import InputError, some_of
from ..modeling import PyomoScenario, PyomoSource, objective
from ..modeling.filling import TableSource
from ..modeling.nodes import nodes_of
from ..modeling.sense import Use, doubts_about
from ..options import Options
from ..parallel import garbage_collection
from ..parallel.communicator import Communicator
from ..problem import Problem, Scenario, Scenarios
from ..problem.problem import PROBABILITY_ROUNDING
from ..search.limits import Limits

_PATIENCE = 1.0  # seconds


class ArraySource(Protocol):
    """Scenarios that are built all at once."""

    def scenarios(self) -> Scenarios: ...


class Source(Protocol):
    """Scenarios of which any stretch can be built without the others."""

    @property
    def names(self) -> Sequence[Any]: ...

    def part(self, own: slice) -> PyomoSource | ArraySource:
        """Its probabilities are those that its scenarios have among all."""


@dataclass(frozen=True, eq=False)
class Share:
    """The scenarios that one process has built."""

    own: slice  # among the source's
    source: PyomoSource | ArraySource  # of just these
    scenarios: Scenarios
    models: Sequence[PyomoScenario] = ()  # one for each, or none


def build(
    source: Source,
    own: slice = slice(None),
    limits: Limits | None = None,
    on_first: Callable[[Scenario], None] = lambda _: None,
) -> Share:
    if isinstance(part := source.part(own), PyomoSource):
        limits = limits or Limits(Communicator(), time.monotonic(), Options())
        models = _build_models(part, limits, on_first)
        return Share(own, part, Scenarios.of(each.scenario for each in models), models)
    scenarios = part.scenarios()
    on_first(scenarios[0])
    return Share(own, part, scenarios)


def _build_models(
    source: PyomoSource, limits: Limits, on_first: Callable[[Scenario], None]
) -> list[PyomoScenario]:
    """Each gets a model of its own, even if the source returns the same object again and again."""
    built: list[PyomoScenario] = []
    owners: dict[int, int] = {}  # by the model's id
    reused: set[int] = set()
    began = time.monotonic()
    with limits.overtime():
        for index, name in enumerate(source.names):
            # A stop that comes late in the building is better served by the search, with a bound.
            if time.monotonic() > began + _PATIENCE:
                limits.raise_if_ending()
            each = source.build(name)
            if index == 0:
                on_first(each.scenario)
            if (owner := owners.setdefault(id(each.model), index)) != index:
                reused.add(owner)
                each = each.on_a_copy()
            garbage_collection.keep_to_the_end()  # a model is thousands of objects
            built.append(each)
        for index in sorted(reused):  # its model has the last scenario's data by now
            built[index] = source.build(source.names[index])
    return built


def require_a_cost(share: Share, scenarios: Scenarios) -> None:
    """`scenarios` have the risk terms that were asked for."""
    watch = [any(risk.on_cost for risk in kind.risks) for kind in scenarios.kinds]
    if isinstance(share.source, TableSource) and any(watch):  # its scenarios have one model
        objective.require_a_cost(share.source.template.model)
    for model in compress(share.models, watch):
        model.require_a_cost()


def watching_alike(scenarios: Scenarios, comm: Communicator) -> Scenarios:
    """All ranks call this together. An `expr` that equals the cost in some scenarios only, where
    a price happens to be 0 perhaps, is another expression in all.
    """
    own = {risk.name for kind in scenarios.kinds for risk in kind.risks if not risk.on_cost}
    others = set(comm.concatenate(list(own)))

    def apart(scenario: Scenario) -> Scenario:
        cost, offset = scenario.program.cost, scenario.program.offset
        risks = [
            replace(r, coefficients=cost, offset=offset) if r.on_cost and r.name in others else r
            for r in scenario.risks
        ]
        return replace(scenario, risks=tuple(risks))

    if not any(r.on_cost and r.name in others for kind in scenarios.kinds for r in kind.risks):
        return scenarios
    return Scenarios.of(map(apart, scenarios))


def check_sense(models: Sequence[PyomoScenario], problem: Problem, has_a_plan: bool) -> None:
    """All ranks call this together. It refuses what cannot be meant, and warns of what may not."""
    comm = problem.comm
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
    doubts = _doubts_about_the_tree(models, problem)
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


def _doubts_about_the_tree(models: Sequence[PyomoScenario], problem: Problem) -> list[str]:
    # By tree node: the user's name for it, and its probability by cond_prob.
    claims: dict[str, tuple[str, float]] = {}
    masses: defaultdict[str, float] = defaultdict(float)
    for each, scenario in zip(models, problem.scenarios, strict=False):
        claimed, nodes = 1.0, nodes_of(each.model)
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
