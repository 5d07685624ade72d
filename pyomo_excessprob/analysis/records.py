"""What `frontier` and `evaluate` return, and reading any result back from its JSON."""

import json
import math
import os
import types
import typing
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..result import FORMAT_VERSION, Result, Status, plain_name
from ..storage import read_text, write_json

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
    """A given plan's result. A scenario in which it is infeasible counts as an excess."""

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


@dataclass(frozen=True)
class Frontier:
    """The efficient plans, in order of rising `expected_cost`."""

    points: list[Result]
    # For each point, the lowest and highest weight that picks it: None if none does, and None
    # for the highest if there is no end to them.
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


def read_result(path: str | os.PathLike[str]) -> Result | Frontier:
    """What `solve`, `evaluate` or `frontier` wrote, in this release or an earlier one."""
    return parse_result(read_text(Path(path), _MOST_BYTES), Path(path))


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
        return kind(**{f.name: _build(f.type, value[f.name], f.name) for f in wanted})
    if kind is float and isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind is str and type(value) is int and where in ("name", "infeasible_scenarios"):
        return value
    if kind is Status or (kind in (str, int, bool) and isinstance(value, kind)):
        return kind(value)
    expected = _IN_WORDS.get(origin or kind, "an object")
    raise TypeError(f"{where} holds {json.dumps(value)[:40]}, where {expected} belongs")
