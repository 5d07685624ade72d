"""What a run returns, in the user's own sign and names."""

import os
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .errors import InputError
from .files import write_json
from .risk import MEASURES, CVaR, Measure, ValueAtRisk, WorstCase
from .scenario_results import ListWhenRead, Record, ScenarioArrays
from .scenario_results import ScenarioResult as ScenarioResult
from .text import Rows, html_note, html_table, number, percent

if TYPE_CHECKING:
    from .analysis.records import Evaluation

FORMAT_VERSION = 1
# A message's start and end, by which a report knows what to say.
NOT_SHOWN = "The cap is not shown to hold."
LIKELY_TOO_LOW = (
    "is likely too low if they are a sample: solve with confidence=0.95 (--confidence)."
)
_USUAL = (WorstCase(0.0), CVaR(0.95, 0.0))
_PERCENTILES = (50, 80, 90, 95)
_SHOWN = 12  # variables of a plan, in a notebook


class Status(StrEnum):
    """Why a run ended. Each compares equal to its name in lower case.

    `OPTIMAL`: the gap is proved. The three limits and `INTERRUPTED`: stopped, with the best plan
    and bound so far. `STALLED`: the gap cannot be closed, and the result's message says why.
    `VALIDATED`: with `confidence`, the caps are shown to hold, though the sample's gap is open.
    """

    OPTIMAL = "optimal"
    VALIDATED = "validated"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    WORK_LIMIT = "work_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Stop(Exception):
    """Ends a run early. It is raised on all ranks at once."""

    @property
    def status(self) -> Status:
        return self.args[0]


@dataclass(frozen=True)
class RiskResult(Record):
    name: str
    threshold: float | None  # None where the scenarios differ in it
    weight: float | None
    probability: float | None
    on_objective: bool = True
    max_probability: float | None = None
    interval: list[float] | None = field(default=None, repr=False)  # of an evaluation on a sample


@dataclass(frozen=True)
class MeasureResult(Record):
    name: str
    weight: float
    value: float | None  # None without a plan
    alpha: float | None = None
    threshold: float | None = None
    interval: list[float] | None = None  # of an evaluation on a sample

    def as_measure(self) -> Measure:
        kind: Any = next((kind for kind in MEASURES if kind.name == self.name), None)
        if kind is None:
            raise InputError(f"The measure {self.name} is unknown. Upgrade pyomo_excessprob.")
        return kind(**{each.name: self[each.name] for each in fields(kind)})


@dataclass(frozen=True)
class HistoryEntry(Record):
    seconds: float
    nodes: int
    bound: float | None
    objective: float | None
    source: str | None = None  # of a plan that is new in this entry


@dataclass(frozen=True)
class Driver(Record):
    """Its mean in the scenarios that exceed, and in the others. If none or all exceed, the worst
    tenth stands in for the former.
    """

    kind: str  # "cost" for a variable's part of the objective, or "input" for data of the table
    name: str
    in_overruns: float
    otherwise: float


@dataclass(frozen=True)
class Requirement(Record):
    """A row or a bound in a conflict."""

    scenario: str
    kind: str  # "row", "lower", "upper" or "fix"
    name: str  # of the constraint or variable
    value: float | None = None  # of a bound


class _WithTables:
    """The scenarios behind a result are no field of it, and no part of its copies."""

    __slots__ = ("_tables",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _answer_from(self, tables: Any) -> None:
        object.__setattr__(self, "_tables", tables)

    def _asked(self) -> Any:
        if (tables := getattr(self, "_tables", None)) is not None:
            return tables
        if not len(vars(self)["scenarios"]):
            raise InputError("This result has no plan, and so no tables. See its message.")
        raise InputError(
            "Only a result that comes straight from a call has its scenarios' solutions, and this "
            "one was read or copied. Evaluate it, and ask the evaluation."
        )

    def values(self, name: Any) -> Any:
        """A variable or a named expression in every scenario, given itself or by its name.

        A pandas `Series` if it is scalar, and else a `DataFrame` with a column for each index.
        """
        return self._asked().values(name)

    def duals(self, name: Any) -> Any:
        """The same for a constraint: what a unit more on its bound, as `pprint` shows it, adds to
        each scenario's own cost or profit, with the plan and the integer recourse held.
        """
        return self._asked().duals(name)

    def cost_breakdown(self) -> Any:
        """A `DataFrame` of each scenario's cost by variable, and the constant."""
        return self._asked().cost_breakdown()


@dataclass(frozen=True)
class Result(Record, _WithTables):
    """The best plan of a run, and what is proved about it. Without a plan, its figures are None.

    Attributes:
        status: Why the run ended.
        objective, bound, gap: The plan's value, the proven bound, and their relative distance.
        expected_cost, excess_probability: Of the plan. The probability is the first block's.
        risks, measures: The figures of each block, and of each other measure of risk.
        first_stage: The root's variables by name.
        later_stages: The same for each other tree node.
        scenarios: The probability and cost of each, and whether it exceeds.
        history: The bound and the objective over time.
        nodes, seconds, work, solves: The effort. Work repeats, and a unit takes about a second.
        sense, mean_weight, max_probability, fixed: What was solved.
        drivers: The parts of the cost and the inputs that differ most in the overruns.
        labels: Words for the model's names, from its components' `doc`.
        conflict: If no plan is feasible, rows and bounds that cannot all hold.
        validation: With `confidence`, the plan on fresh draws.
        true_gap: With `confidence` and no cap, how far at most the plan is from the true optimum.
        checksum: Of what the scenarios differ in. A report tells two tables apart by it.
        message: What else you should know, or nothing.
    """

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    expected_cost: float | None
    excess_probability: float | None
    risks: list[RiskResult]
    first_stage: dict[str, float]
    scenarios: list[ScenarioResult] = field(repr=False)
    nodes: int
    seconds: float
    history: list[HistoryEntry] = field(repr=False)
    sense: str = "minimize"
    mean_weight: float = 1.0
    message: str = ""
    max_probability: float | None = None
    later_stages: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    solves: dict[str, int] = field(default_factory=dict, repr=False)
    measures: list[MeasureResult] = field(default_factory=list, kw_only=True)
    work: float = field(default=0.0, kw_only=True)
    fixed: dict[str, float] = field(default_factory=dict, kw_only=True, repr=False)
    drivers: list[Driver] = field(default_factory=list, kw_only=True, repr=False)
    labels: dict[str, str] = field(default_factory=dict, kw_only=True, repr=False)
    conflict: list[Requirement] = field(default_factory=list, kw_only=True, repr=False)
    validation: "Evaluation | None" = field(default=None, kw_only=True, repr=False)
    true_gap: float | None = field(default=None, kw_only=True, repr=False)
    checksum: float | None = field(default=None, kw_only=True, repr=False, compare=False)

    @property
    def _arrays(self) -> ScenarioArrays:
        given = vars(self)["scenarios"]
        return given if isinstance(given, ScenarioArrays) else ScenarioArrays.of(given)

    def _with(self, **changes: Any) -> Self:
        """Unlike `dataclasses.replace`, it makes no record of each scenario."""
        return type(self)(**vars(self) | changes)

    def to_dict(self) -> dict[str, Any]:
        rest = asdict(self._with(scenarios=[], validation=None))  # too slow for 100,000 of them
        scenarios = [
            {"name": plain_name(name), "probability": chance, "cost": cost, "exceeds": exceeds}
            for name, chance, cost, exceeds in self._arrays.rows()
        ]
        later = {plain_name(node): dict(values) for node, values in self.later_stages.items()}
        own: dict[str, Any] = {
            "status": self.status.value,
            "scenarios": scenarios,
            "later_stages": later,
        }
        own["conflict"] = [vars(r) | {"scenario": plain_name(r.scenario)} for r in self.conflict]
        own["validation"] = self.validation and self.validation.to_dict()
        return {"format_version": FORMAT_VERSION, **rest, **own}

    def write_json(self, path: str | os.PathLike[str]) -> None:
        write_json(path, self.to_dict())

    def _figures(self) -> Rows:
        """For the log and for a notebook."""
        rows = [*self._validated_rows(), ("Status", self.status.value)]
        if self.objective is not None:
            rows += [("Objective", number(self.objective))]
        rows += [("Bound", number(self.bound)), ("Gap", percent(self.gap))]
        if self.objective is not None:
            where = " in the sample" * (self.validation is not None)
            rows += [(f"Expected {noun(self)}{where}", number(self.expected_cost))]
            rows += [(f"P({event(r, self)}){where}", f"{r.probability:.6g}") for r in self.risks]
        rows += self._measure_rows() + self._percentile_rows()
        counts = {"node": self.nodes, **self.solves}
        effort = [f"{count:,} {kind}{'s' * (count != 1)}" for kind, count in counts.items()]
        return [
            *rows,
            (
                "Effort",
                ", ".join([*effort, f"{self.work:.2f} units of work", f"{self.seconds:.1f} s"]),
            ),
        ]

    def _validated_rows(self) -> Rows:
        if (fresh := self.validation) is None:
            return []
        sure, rows = f"with {100 * (fresh.confidence or 0):g}% confidence", []
        for risk in fresh.risks:
            assert risk.interval is not None
            cap = "" if risk.max_probability is None else f"; the cap is {risk.max_probability:g}"
            text = f"{risk.probability:.4g}, and at most {risk.interval[1]:.4g} {sure}{cap}"
            rows.append((f"True P({event(risk, self)})", text))
        if ends := fresh.expected_cost_interval:
            text = f"{fresh.expected_cost:.7g}, from {ends[0]:.7g} to {ends[1]:.7g}"
            rows.append((f"True expected {noun(self)}", text))
        if self.true_gap is not None:
            rows.append(("True gap", f"at most {percent(self.true_gap)} {sure}"))
        return [*rows, ("Fresh draws", f"{len(fresh._arrays):,}")]

    def _measured(self) -> list[MeasureResult]:
        """Those that were asked for, and two that every summary has."""
        sign = -1.0 if self.sense == "maximize" else 1.0
        labels = {each.as_measure().label for each in self.measures}
        usual = [measured(each, self._arrays, sign) for each in _USUAL if each.label not in labels]
        return [each for each in (*self.measures, *usual) if each.value is not None]

    def _measure_rows(self) -> Rows:
        return [(each.as_measure().label, number(each.value)) for each in self._measured()]

    def _percentile_rows(self) -> Rows:
        """Towards the bad end, where a threshold would lie."""
        sign = -1.0 if self.sense == "maximize" else 1.0
        found = {k: measured(ValueAtRisk(k / 100, 0.0), self._arrays, sign) for k in _PERCENTILES}
        cells = [
            f"{level if sign > 0 else 100 - level}%: {each.value:.7g}"
            for level, each in found.items()
            if each.value is not None
        ]
        return [(f"Percentiles of {noun(self)}", "   ".join(cells))] if cells else []

    def _repr_html_(self) -> str:
        plan = html_table(["Plan", ""], plan_rows(self.first_stage, _SHOWN))
        return (
            html_table([], self._figures())
            + plan * bool(self.first_stage)
            + html_note(self.message)
        )

    @classmethod
    def empty(cls, status: Status, seconds: float) -> "Result":
        message = "The run was stopped while the scenarios were being built."
        return cls(
            status, None, None, None, None, None, [], {}, [], 0, seconds, [], message=message
        )


Result.scenarios = ListWhenRead()  # type: ignore[assignment]


def measured(measure: Measure, scenarios: ScenarioArrays, sign: float) -> MeasureResult:
    """`sign` is -1 for a profit."""
    value, costs, probabilities = None, scenarios.costs, scenarios.probabilities
    if len(costs) and not np.isnan(costs).any():
        value = float(measure.in_units(sign).value(sign * costs, probabilities))
        value = sign * value + 0.0 if measure.is_a_cost else max(value, 0.0)
    return MeasureResult(measure.name, value=value, **vars(measure))


def noun(result: Result) -> str:
    return "profit" if result.sense == "maximize" else "cost"


def event(risk: RiskResult, result: Result) -> str:
    """In words, what the risk's probability is of."""
    level = "its threshold" if risk.threshold is None else number(risk.threshold)
    if not risk.on_objective:
        return f"{risk.name} above {level}"
    return f"profit below {level}" if result.sense == "maximize" else f"cost above {level}"


def plan_rows(values: dict[str, float], most: int) -> Rows:
    """Of a long plan, the first that are not zero."""
    is_short = len(values) <= min(most, 20)
    rows = [(name, number(value)) for name, value in values.items() if value or is_short]
    if len(values) == len(rows[:most]):
        return rows
    rest = f"{len(values) - len(rows[:most]):,} more"
    return [*rows[:most], (rest, "0" if len(rows) <= most else "not shown")]


def plain_name(name: object) -> str | int:
    """A scenario's name as JSON can hold it: a whole number stays one, and a date becomes text."""
    return int(name) if isinstance(name, Integral) else str(name)


def relative_gap(objective: float, bound: float) -> float:
    """At an objective of zero, the absolute gap."""
    return abs(objective - bound) / (abs(objective) if abs(objective) > 1e-9 else 1.0)
