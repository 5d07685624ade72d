"""All scenarios as one problem: checked against each other, of which a rank holds its share."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..errors import InputError, some_of
from ..parallel.communicator import Communicator
from ..risk.rounding import as_meant
from .batch import Batch, distinct_rows
from .first_stage import FirstStage, OwnRows, Row
from .paths import Paths
from .program import Indices, Mask, Vector
from .ragged import Ragged, starts_of
from .scenario import Scenario
from .scenario_list import Scenarios, Solutions
from .switches import chance_row
from .tree import as_a_tree, reordered, variable_orders
from .units import Units

PROBABILITY_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    scenarios: Scenarios  # this rank's
    first_stage: FirstStage
    slots: Ragged  # for each scenario, where its shared columns are in the first stage
    paths: Paths  # the same, as one array
    comm: Communicator
    count: int  # of scenarios on all ranks
    start: int  # the position of this rank's first scenario among them
    stages: int
    entries: int  # in the matrices of all scenarios
    original: "Problem | None" = None  # as the user gave it, if this one is conditioned
    units: Units = field(default_factory=Units)
    imprecise: Sequence[str] = ()  # coefficients that are beyond a solver's precision
    has_huge_ms: bool = False  # which no MILP solver may be shown

    @property
    def given(self) -> "Problem":
        return self.original or self

    @property
    def root_units(self) -> Vector:
        return self.local_units[0, : len(self.scenarios[0].path[0].columns)]

    @cached_property
    def local_units(self) -> Vector:
        """Of the shared variables, as a local array with ones for padding."""
        units = self.units.first_stage * np.ones(self.paths.size)
        return np.where(self.paths.has, units[self.paths.slots], 1.0)

    @property
    def probabilities(self) -> Vector:
        return self.scenarios.probabilities

    @property
    def mean_weight(self) -> float:
        return self.scenarios[0].mean_weight

    @property
    def maximize(self) -> bool:
        return self.scenarios[0].maximize

    def average(self, points: Vector) -> Vector:
        """The mean of a local array, taken in each tree node over its scenarios."""
        weights = np.maximum(self.probabilities, 1e-300)[:, None] * self.paths.has
        sums, masses = self.comm.sum(
            [self.paths.total(weights * points), self.paths.total(weights)]
        )
        return sums / masses

    def highest(self, points: Vector) -> Vector:
        """For each variable, its highest value in a local array."""
        mine = np.full(self.paths.size, -np.inf)
        np.maximum.at(mine, self.paths.slots[self.paths.has], points[self.paths.has])
        return np.max(self.comm.gather(mine), axis=0)

    def deviations(self, points: Vector) -> Vector:
        """A local array less its mean."""
        return points - self.paths.local(self.average(points))

    @property
    def own(self) -> slice:
        """This rank's scenarios among all."""
        return slice(self.start, self.start + len(self.scenarios))

    def expected(self, values: Vector) -> float:
        return self.comm.total(float(self.probabilities @ values))

    def point_of(self, solutions: Solutions) -> Vector:
        """The first stage that the scenarios' solutions share."""
        point = np.full(self.first_stage.size, -np.inf)
        point[self.slots.values] = Ragged.of(solutions).values[self.scenarios.shared]
        return np.max(self.comm.gather(point), axis=0)

    def by_name(self, solutions: Solutions) -> Vector:
        """This rank's solutions as one array that another process can take apart.

        It is in the user's units.
        """
        return self.units.to_users(solutions).values[self.given.scenarios.name_order]

    def from_names(self, values: Vector) -> Solutions:
        order = self.given.scenarios.name_order
        own = np.empty(len(order))
        own[order] = values[: len(order)]
        return self.from_users(self.given.scenarios.split(own))

    def from_users(self, solutions: Solutions) -> Solutions:
        own = self.units.from_users(solutions)
        if not self.units.switches:
            return own
        pairs = zip(self.scenarios, own, strict=True)
        return [np.append(x, s.switches_for(np.pad(x, (0, len(s.switches))))) for s, x in pairs]

    @cached_property
    def switch_slots(self) -> Indices:
        """A row for each scenario of any rank. All ranks ask together the first time."""
        return _switch_slots(self.scenarios, self.slots, self.comm)

    @cached_property
    def is_switch(self) -> Mask:
        return np.isin(np.arange(self.first_stage.size), self.switch_slots)


def assemble(given: Iterable[Scenario], comm: Communicator) -> Problem:
    """Check and align the scenarios. Every rank calls this, and all raise the same error."""
    scenarios = Scenarios.of(given)
    kinds = scenarios.kinds
    _require_same(kinds, comm, "objective sense", _sense)
    _require_same(kinds, comm, "mean_weight", lambda s: f"{s.mean_weight:g}")
    _require_same(kinds, comm, "ExcessProbability blocks", _blocks)
    _require_same(kinds, comm, "root node", lambda s: s.path[0].name)
    _require_same(kinds, comm, "caps on probabilities", _caps)
    counts = comm.gather(len(scenarios))
    start = sum(counts[: comm.rank])
    probabilities = _probabilities(scenarios, comm)[start : start + len(scenarios)]
    scenarios = as_a_tree(scenarios.with_probabilities(probabilities), comm)
    orders = variable_orders(scenarios.kinds, comm)
    first_risks = comm.from_root(lambda: [risk.name for risk in kinds[0].risks])
    aligned = scenarios.map(
        lambda scenario: replace(
            scenario,
            path=tuple(reordered(node, orders[node.name]) for node in scenario.path),
            risks=tuple(sorted(scenario.risks, key=lambda risk: first_risks.index(risk.name))),
        )
    )
    stages = 1 + max(comm.gather(max(len(kind.path) for kind in kinds)))
    starts = dict(zip(orders, accumulate(map(len, orders.values()), initial=0), strict=False))
    of_kinds = [
        np.concatenate([starts[node.name] + np.arange(len(node.columns)) for node in kind.path])
        for kind in aligned.kinds
    ]
    lengths = aligned.each(lambda kind: len(kind.shared))
    repeated = [np.tile(own, len(b)) for own, b in zip(of_kinds, aligned.batches, strict=True)]
    slots = Ragged(np.concatenate(repeated), starts_of(lengths))
    first_stage = _first_stage(aligned, slots, orders, comm, sum(counts))
    width = max(comm.gather(int(lengths.max())))
    paths = Paths.packed(slots.values, lengths, width, first_stage.size)
    entries = int(comm.total(aligned.entry_counts.sum()))
    return Problem(aligned, first_stage, slots, paths, comm, sum(counts), start, stages, entries)


def _sense(scenario: Scenario) -> str:
    return "maximize" if scenario.maximize else "minimize"


def _blocks(scenario: Scenario) -> str:
    return ", ".join(sorted(risk.name for risk in scenario.risks)) or "none"


def _caps(scenario: Scenario) -> str:
    capped = [risk for risk in scenario.risks if risk.cap is not None]
    words = (f"{r.cap:g} on {r.name}{' (first, on the cost)' * r.capped}" for r in capped)
    return ", ".join(sorted(words)) or "none"


def _switch_slots(scenarios: Scenarios, slots: Ragged, comm: Communicator) -> Indices:
    count = len(scenarios[0].switches)
    return np.array(comm.concatenate([own[len(own) - count :] for own in slots]), dtype=int)


def _cap_rows(scenarios: Scenarios, slots: Ragged, comm: Communicator) -> list[Row]:
    if not scenarios[0].switches:
        return []
    probabilities = np.concatenate(comm.gather(scenarios.probabilities))
    counts, rows = probabilities > 0, []
    for switch, own in zip(
        scenarios[0].switches, _switch_slots(scenarios, slots, comm).T, strict=True
    ):
        if switch.risk.cap is not None:
            shares, most = chance_row(probabilities[counts], switch.risk.cap)
            rows.append(Row(tuple(own[counts].tolist()), tuple(shares.tolist()), -math.inf, most))
    return rows


def _require_same(
    scenarios: list[Scenario], comm: Communicator, what: str, describe: Callable[[Scenario], str]
) -> None:
    mine = {describe(scenario): scenario.name for scenario in reversed(scenarios)}
    seen = dict(comm.concatenate(list(mine.items())))
    if len(seen) > 1:
        cases = "; ".join(f"{name} has {value}" for value, name in list(seen.items())[:3])
        raise InputError(f"The scenarios differ in their {what}: {cases}. Make them the same.")


def _probabilities(scenarios: Scenarios, comm: Communicator) -> Vector:
    """Of all ranks' scenarios, with a sum of 1."""
    own = scenarios.probabilities
    bad = [f"{scenarios.names[at]} ({own[at]:g})" for at in np.flatnonzero(~(own >= 0)).tolist()]
    if bad := comm.concatenate(bad):
        raise InputError(f"Negative probability in scenario {some_of(bad)}; give zero or more.")
    given = np.asarray(as_meant(np.concatenate(comm.gather(own))))
    total = math.fsum(given.tolist())
    if abs(total - 1) > PROBABILITY_ROUNDING:
        raise InputError(
            f"The scenarios' probabilities sum to {total:g}, not 1. "
            "Correct them, or list all the scenarios."
        )
    return given / total


def _first_stage(
    scenarios: Scenarios,
    slots: Ragged,
    nodes: dict[str, tuple[str, ...]],
    comm: Communicator,
    count: int,
) -> FirstStage:
    integer = np.zeros(sum(map(len, nodes.values())))
    alike: dict[object, tuple[OwnRows, str]] = {}
    counts: Counter[object] = Counter()
    for batch, members in scenarios.spans():
        places = slots[members.start]
        integer[places] += batch.kind.program.integer[batch.kind.shared]
        for scenario, times in _distinct_in_own_rows(batch):
            own = OwnRows(scenario, places)
            alike.setdefault(own.key, (own, scenario.name))
            counts[own.key] += times
    uses: Counter[Row] = Counter()
    owners: dict[Row, str] = {}
    for key, (own, name) in alike.items():
        for row in dict.fromkeys(own):
            uses[row] += counts[key]
            owners.setdefault(row, name)
    all_uses: Counter[Row] = Counter()
    all_owners: dict[Row, str] = {}
    for rank_uses, rank_owners in comm.gather((uses, owners)):
        all_uses += rank_uses
        all_owners = rank_owners | all_owners
    rows = {row: None if used == count else all_owners[row] for row, used in all_uses.items()}
    rows |= dict.fromkeys(_cap_rows(scenarios, slots, comm))
    return FirstStage(nodes, comm.sum(integer) > 0, rows)


def _distinct_in_own_rows(batch: Batch) -> Iterator[tuple[Scenario, int]]:
    """Members that stand for all in what they ask of the first stage alone, and for how many."""
    if not batch.tables:
        yield batch.member(0), len(batch)
        return
    kind, program = batch.kind, batch.kind.program
    always = kind.is_recourse[program.matrix.indices] & batch.table("entries").all(axis=0)
    may_be_own = np.bincount(program.entry_rows, always, program.height) == 0
    places = dict.fromkeys(("lower", "upper"), ~kind.is_recourse)
    places |= dict.fromkeys(("row_lower", "row_upper"), may_be_own)
    places["entries"] = may_be_own[program.entry_rows]
    tables = [table[:, places[name]] for name, table in batch.tables.items() if name in places]
    first, labels = distinct_rows(np.hstack([np.zeros((len(batch), 0)), *tables]))
    yield from zip(map(batch.member, first.tolist()), np.bincount(labels).tolist(), strict=True)
