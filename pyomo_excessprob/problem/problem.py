"""All scenarios as one problem: checked against each other, of which a rank holds its share."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..errors import InputError, some_of
from ..parallel.communicator import Communicator
from ..risk.rounding import as_meant
from .first_stage import FirstStage, OwnRows, Row
from .paths import Paths
from .program import Indices, Mask, Vector
from .scenario import Scenario
from .switches import chance_row
from .tree import as_a_tree, reordered, variable_orders
from .units import Units

PROBABILITY_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    scenarios: list[Scenario]  # this rank's
    first_stage: FirstStage
    slots: list[Indices]  # for each scenario, where its shared columns are in the first stage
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

    @cached_property
    def stacked_shared(self) -> Indices:
        """The shared columns, where this rank's programs are stacked."""
        starts = np.cumsum([0, *(scenario.program.width for scenario in self.scenarios)])
        return np.concatenate(
            [s.shared + at for s, at in zip(self.scenarios, starts, strict=False)]
        )

    @property
    def root_units(self) -> Vector:
        return self.local_units[0, : len(self.scenarios[0].path[0].columns)]

    @cached_property
    def local_units(self) -> Vector:
        """Of the shared variables, as a local array with ones for padding."""
        units = self.units.first_stage * np.ones(self.paths.size)
        return np.where(self.paths.has, units[self.paths.slots], 1.0)

    @cached_property
    def probabilities(self) -> Vector:
        return np.array([scenario.probability for scenario in self.scenarios])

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

    def point_of(self, solutions: list[Vector]) -> Vector:
        """The first stage that the scenarios' solutions share."""
        point = np.full(self.first_stage.size, -np.inf)
        for scenario, slots, solution in zip(self.scenarios, self.slots, solutions, strict=True):
            point[slots] = solution[scenario.shared]
        return np.max(self.comm.gather(point), axis=0)

    def by_name(self, solutions: list[Vector]) -> Vector:
        """This rank's solutions as one array that another process can take apart.

        It is in the user's units.
        """
        pairs = zip(self.given.scenarios, self.units.to_users(solutions), strict=True)
        return np.concatenate([solution[scenario.name_order] for scenario, solution in pairs])

    def from_names(self, values: Vector) -> list[Vector]:
        solutions, start = [], 0
        for scenario in self.given.scenarios:
            solutions.append(np.empty(scenario.program.width))
            solutions[-1][scenario.name_order] = values[start : start + scenario.program.width]
            start += scenario.program.width
        return self.from_users(solutions)

    def from_users(self, solutions: list[Vector]) -> list[Vector]:
        pairs = zip(self.scenarios, self.units.from_users(solutions), strict=True)
        return [np.append(x, s.switches_for(np.pad(x, (0, len(s.switches))))) for s, x in pairs]

    @cached_property
    def switch_slots(self) -> Indices:
        """A row for each scenario of any rank. All ranks ask together the first time."""
        return _switch_slots(self.scenarios, self.slots, self.comm)

    @cached_property
    def is_switch(self) -> Mask:
        return np.isin(np.arange(self.first_stage.size), self.switch_slots)


def assemble(scenarios: list[Scenario], comm: Communicator) -> Problem:
    """Check and align the scenarios. Every rank calls this, and all raise the same error."""
    _require_same(scenarios, comm, "objective sense", _sense)
    _require_same(scenarios, comm, "mean_weight", lambda s: f"{s.mean_weight:g}")
    _require_same(scenarios, comm, "ExcessProbability blocks", _blocks)
    _require_same(scenarios, comm, "root node", lambda s: s.path[0].name)
    _require_same(scenarios, comm, "caps on probabilities", _caps)
    probabilities = _probabilities(scenarios, comm)
    counts = comm.gather(len(scenarios))
    start = sum(counts[: comm.rank])
    scenarios = as_a_tree(scenarios, comm)
    orders = variable_orders(scenarios, comm)
    first_risks = comm.from_root(lambda: [risk.name for risk in scenarios[0].risks])
    aligned = [
        replace(
            scenario,
            probability=probabilities[place],
            path=tuple(reordered(node, orders[node.name]) for node in scenario.path),
            risks=tuple(sorted(scenario.risks, key=lambda risk: first_risks.index(risk.name))),
        )
        for place, scenario in enumerate(scenarios, start)
    ]
    stages = 1 + max(comm.gather(max(len(scenario.path) for scenario in aligned)))
    starts = dict(zip(orders, accumulate(map(len, orders.values()), initial=0), strict=False))
    slots = [
        np.concatenate([starts[node.name] + np.arange(len(node.columns)) for node in scenario.path])
        for scenario in aligned
    ]
    first_stage = _first_stage(aligned, slots, orders, comm, sum(counts))
    paths = Paths.of(slots, max(comm.gather(max(map(len, slots)))), first_stage.size)
    entries = int(comm.total(sum(scenario.program.matrix.nnz for scenario in aligned)))
    return Problem(aligned, first_stage, slots, paths, comm, sum(counts), start, stages, entries)


def _sense(scenario: Scenario) -> str:
    return "maximize" if scenario.maximize else "minimize"


def _blocks(scenario: Scenario) -> str:
    return ", ".join(sorted(risk.name for risk in scenario.risks)) or "none"


def _caps(scenario: Scenario) -> str:
    capped = [risk for risk in scenario.risks if risk.cap is not None]
    words = (f"{r.cap:g} on {r.name}{' (first, on the cost)' * r.capped}" for r in capped)
    return ", ".join(sorted(words)) or "none"


def _switch_slots(scenarios: list[Scenario], slots: list[Indices], comm: Communicator) -> Indices:
    count = len(scenarios[0].switches)
    return np.array(comm.concatenate([own[len(own) - count :] for own in slots]), dtype=int)


def _cap_rows(scenarios: list[Scenario], slots: list[Indices], comm: Communicator) -> list[Row]:
    if not scenarios[0].switches:
        return []
    probabilities = np.array(comm.concatenate([scenario.probability for scenario in scenarios]))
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


def _probabilities(scenarios: list[Scenario], comm: Communicator) -> list[float]:
    """Of all ranks' scenarios, with a sum of 1."""
    bad = [f"{s.name} ({s.probability:g})" for s in scenarios if not s.probability >= 0]
    if bad := comm.concatenate(bad):
        raise InputError(f"Negative probability in scenario {some_of(bad)}; give zero or more.")
    given = as_meant(comm.concatenate([scenario.probability for scenario in scenarios]))
    total = math.fsum(given)
    if abs(total - 1) > PROBABILITY_ROUNDING:
        raise InputError(
            f"The scenarios' probabilities sum to {total:g}, not 1. "
            "Correct them, or list all the scenarios."
        )
    return [probability / total for probability in given]


def _first_stage(
    scenarios: list[Scenario],
    slots: list[Indices],
    nodes: dict[str, tuple[str, ...]],
    comm: Communicator,
    count: int,
) -> FirstStage:
    integer = np.zeros(sum(map(len, nodes.values())))
    alike: dict[object, tuple[OwnRows, list[str]]] = {}
    for scenario, places in zip(scenarios, slots, strict=True):
        integer[places] += scenario.program.integer[scenario.shared]
        own = OwnRows(scenario, places)
        alike.setdefault(own.key, (own, []))[1].append(scenario.name)
    uses: Counter[Row] = Counter()
    owners: dict[Row, str] = {}
    for own, names in alike.values():
        for row in dict.fromkeys(own):
            uses[row] += len(names)
            owners.setdefault(row, names[0])
    all_uses: Counter[Row] = Counter()
    all_owners: dict[Row, str] = {}
    for rank_uses, rank_owners in comm.gather((uses, owners)):
        all_uses += rank_uses
        all_owners = rank_owners | all_owners
    rows = {row: None if used == count else all_owners[row] for row, used in all_uses.items()}
    rows |= dict.fromkeys(_cap_rows(scenarios, slots, comm))
    return FirstStage(nodes, comm.sum(integer) > 0, rows)
