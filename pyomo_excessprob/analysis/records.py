"""What `frontier` and `evaluate` return, and reading any result back from its JSON."""

import json
import math
import os
import types
import typing
import warnings
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError
from ..files import read_text, require_writable, write_json
from ..parallel.mpi import is_first_rank, wait_for_all
from ..parallel.signals import stopping_gracefully
from ..result import FORMAT_VERSION, MeasureResult, Result, Status, event, noun, plain_name
from ..text import Rows, html_note, html_table, number

_MOST_BYTES = 1 << 31
_IN_WORDS = {
    int: "a whole number",
    float: "a finite number",
    str: "text",
    bool: "true or false",
    list: "a list",
}


@dataclass(frozen=True)
class Evaluation(Result):
    """A given plan's result. A scenario in which it is infeasible counts as an excess.

    Attributes:
        infeasible_scenarios: Their names.
        expected_cost_if_feasible: The mean over the others, if there are such scenarios.
        confidence, expected_cost_interval, excess_probability_interval: On a sample.
        in_sample_expected_cost, in_sample_excess_probability: What the plan's own result said.
        vss, evpi: The values of the stochastic solution and of perfect information, if asked for.
    """

    infeasible_scenarios: list[str] = field(default_factory=list)
    expected_cost_if_feasible: float | None = None
    confidence: float | None = None
    expected_cost_interval: list[float] | None = None
    excess_probability_interval: list[float] | None = None
    in_sample_expected_cost: float | None = None
    in_sample_excess_probability: float | None = None
    vss: float | None = None
    evpi: float | None = None

    def to_dict(self) -> dict[str, Any]:
        names = [plain_name(name) for name in self.infeasible_scenarios]
        return super().to_dict() | {"infeasible_scenarios": names}

    def _figures(self) -> Rows:
        def figure(value: float | None, interval: list[float] | None, before: float | None) -> str:
            text = number(value)
            if interval and self.confidence:
                text += f"   {self.confidence:.0%} interval {interval[0]:.6g} to {interval[1]:.6g}"
            return text + ("" if before is None else f"   in sample {number(before)}")

        mean = (self.expected_cost, self.expected_cost_interval, self.in_sample_expected_cost)
        status = "feasible" if self.status is Status.OPTIMAL else self.status.value
        rows = [("Plan", status), ("Objective", number(self.objective))]
        rows.append((f"Expected {noun(self)}", figure(*mean)))
        ends, before = self.excess_probability_interval, self.in_sample_excess_probability
        for risk in self.risks:
            chance = figure(risk.probability, risk.interval or ends, before)
            rows.append((f"P({event(risk, self)})", chance))
            ends, before = None, None
        rows += [
            (m.as_measure().label, figure(m.value, m.interval, None)) for m in self._measured()
        ]
        rows += self._percentile_rows()
        for label, value in (
            ("Mean where feasible", self.expected_cost_if_feasible),
            ("Value of the stochastic solution", self.vss),
            ("Value of perfect information", self.evpi),
        ):
            rows += [] if value is None else [(label, number(value))]
        return rows


@dataclass(frozen=True)
class Frontier:
    """The efficient plans, in order of rising `expected_cost`.

    Attributes:
        points: A result for each.
        weights: For each point, the lowest and highest weight that picks it. None if no weight
            does, and None for the highest if there is no end to them.
        status, message: How the search ended.
        complete: Whether no efficient pair of cost and probability is missing.
    """

    points: list[Result]
    weights: list[list[float | None] | None]
    status: Status
    complete: bool
    message: str = ""

    def to_dict(self) -> dict[str, Any]:
        points = [point.to_dict() for point in self.points]
        own = {"format_version": FORMAT_VERSION, **vars(self), "status": self.status.value}
        return own | {"points": points}

    def write_json(self, path: str | os.PathLike[str]) -> None:
        write_json(path, self.to_dict())

    def _table(self) -> list[list[str]]:
        """Its heads, and a row for each point."""
        if not self.points:
            return []
        first = self.points[0]
        chance = f"P({event(first.risks[0], first)})"
        return [["Point", f"Expected {noun(first)}", chance, "Weights that pick it"]] + [
            [str(n), number(p.expected_cost), f"{p.excess_probability:.6g}", verdict(p, ends)]
            for n, (p, ends) in enumerate(zip(self.points, self.weights, strict=True), start=1)
        ]

    def _repr_html_(self) -> str:
        heads, *rows = self._table() or [[]]
        return html_table(heads, rows) + html_note(f"Status: {self.status.value}. {self.message}")


Record = TypeVar("Record", Evaluation, Frontier)


def verdict(point: Result, ends: list[float | None] | None) -> str:
    """The weights that pick a frontier's point, and its gap if a cheaper plan may exist."""
    if point.status is Status.OPTIMAL:
        return _weights_in_words(ends)
    return f"{_weights_in_words(ends)} ({doubt(point)})"


def doubt(point: Result) -> str:
    return "not proved: " + ("no bound" if point.gap is None else f"gap {100 * point.gap:.3g}%")


def _weights_in_words(ends: list[float | None] | None) -> str:
    if ends is None:
        return "only a cap does"
    return f"{ends[0]:.6g} and more" if ends[1] is None else f"{ends[0]:.6g} to {ends[1]:.6g}"


def written(path: str | os.PathLike[str] | None, run: Callable[[], Record]) -> Record:
    """Run, and write the result if there is a path. A signal that stops the run waits for that."""
    if path:
        require_writable(path)
    with stopping_gracefully():
        result = run()
        try:
            if path and is_first_rank():
                result.write_json(path)
        except OSError as error:
            warnings.warn(f"{path} could not be written ({error.strerror}).", stacklevel=3)
        wait_for_all()
    return result


def read_result(path: str | os.PathLike[str]) -> Result | Frontier:
    """What `solve`, `evaluate` or `frontier` wrote, in this release or an earlier one."""
    return parse_result(read_text(Path(path), _MOST_BYTES, ["format_version"]), Path(path))


def parse_result(text: str, path: Path) -> Result | Frontier:
    try:
        data = json.loads(text)
        version = data["format_version"]
        version = int(version) if isinstance(version, str) and version.isdecimal() else version
        version = _build(int, version, "format_version")
        if version == FORMAT_VERSION:
            is_evaluation = "infeasible_scenarios" in data
            kind = Frontier if "points" in data else Evaluation if is_evaluation else Result
            return _build(kind, data, "the file")
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is no result of this package ({reason}). Give a file that --json wrote."
        ) from None
    raise InputError(
        f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
        "Upgrade pyomo_excessprob."
    )


def _build(kind: Any, value: Any, where: str) -> Any:
    """The JSON value as the annotated type, or a TypeError."""
    kind = Evaluation | None if kind == "Evaluation | None" else kind
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _build(arguments[0], value, where)
    if origin is list and isinstance(value, list):
        return [_build(arguments[0], item, where) for item in value]
    if origin is dict and isinstance(value, dict):
        return {key: _build(arguments[1], item, where) for key, item in value.items()}
    if is_dataclass(kind) and isinstance(value, dict) and isinstance(kind, type):
        wanted = [
            f for f in fields(kind) if f.name in value or f.default is f.default_factory is MISSING
        ]
        built = kind(**{f.name: _build(f.type, value[f.name], f.name) for f in wanted})
        if isinstance(built, MeasureResult):
            built.as_measure()  # checks its name and its parameters
        return built
    if kind is float and isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind is str and type(value) is int and where in ("name", "scenario", "infeasible_scenarios"):
        return value
    if kind is Status or (kind in (str, int, bool) and isinstance(value, kind)):
        return kind(value)
    expected = _IN_WORDS.get(origin or kind, "an object")
    raise TypeError(f"{where} holds {json.dumps(value)[:40]}, where {expected} belongs")
