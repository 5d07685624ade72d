"""What a run is asked to do."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from .errors import InputError, finite, nonnegative
from .problem import Scenario
from .risk import Risk

_NONNEGATIVE = (
    "weight",
    "mean_weight",
    "max_probability",
    "rel_gap",
    "abs_gap",
    "time_limit",
    "node_limit",
)


@dataclass(frozen=True)
class Options:
    """The keywords of `solve`; the reference describes them."""

    threshold: float | None = None
    weight: float | None = None
    mean_weight: float | None = None
    solver_name: str = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    time_limit: float | None = None
    node_limit: int | None = None
    rounding_spoke: bool = False
    EF: bool = False
    verbose: bool = False
    max_probability: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    write_failed: str | os.PathLike[str] | None = None
    cores: int | None = None
    solver_log_dir: str | os.PathLike[str] | None = None
    # For tests and benchmarks: the search's bounders and heuristics, in place of the usual ones.
    _methods: Sequence[type] | None = None

    def __post_init__(self) -> None:
        for name in ("solver_name", "rel_gap", "abs_gap"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, getattr(Options, name))
        for name in _NONNEGATIVE:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, nonnegative(f"The {name}", getattr(self, name)))
        if self.cores is not None and (not isinstance(self.cores, Integral) or self.cores < 1):
            raise InputError(f"The number of cores is {self.cores!r}; give a whole number from 1.")
        if self.threshold is not None:
            finite("The threshold", self.threshold)
        if (self.max_probability or 0.0) > 1:
            raise InputError(
                f"The max_probability is {self.max_probability:g}. Give a fraction, such as 0.05."
            )
        has_use = self.weight is not None or self.max_probability is not None
        if (self.threshold is not None and not has_use) or (
            self.threshold is None and self.weight is not None
        ):
            raise InputError(
                "A threshold goes with a weight or a max probability, and a weight with a "
                "threshold. With weight 0, the probability is reported and not priced."
            )
        if self.EF and self.rounding_spoke:
            raise InputError(
                "--rounding-spoke does not apply to the extensive form. Drop it, or --EF."
            )
        object.__setattr__(self, "solver_options", as_mapping(self.solver_options))

    def annotate(self, scenario: Scenario) -> Scenario:
        """The scenario with the risk term, the mean weight and the cap that were asked for here."""
        if self.mean_weight is not None:
            scenario = replace(scenario, mean_weight=self.mean_weight)
        if self.threshold is not None:
            if scenario.risks:
                raise InputError(
                    f"Scenario {scenario.name} already has the ExcessProbability block "
                    f"{scenario.risks[0].name}. Leave out the threshold and weight, or the block."
                )
            scenario = with_risk(scenario, self.threshold, self.weight or 0.0)
        if scenario.mean_weight == 0 and not scenario.risks:
            raise InputError(
                "With a mean weight of 0 and no risk term there is nothing to minimise. "
                "Give a threshold and a weight."
            )
        return scenario if self.max_probability is None else _capped(scenario)


def with_risk(scenario: Scenario, threshold: float, weight: float) -> Scenario:
    """`threshold` has the user's sign."""
    level = float(-threshold if scenario.maximize else threshold)
    return replace(scenario, risks=(Risk("risk", level, weight, mirrored=scenario.maximize),))


def _capped(scenario: Scenario) -> Scenario:
    if not scenario.risks:
        raise InputError("There is no probability to cap. Give a threshold, or add a block.")
    first, *rest = scenario.risks
    if not first.on_cost or not scenario.cheapest_is_best:
        other = next(r for r in scenario.risks if not r.on_cost and (r.weight or r is first))
        raise InputError(
            f"The block {other.name} is on another expression than the objective. Under a cap, "
            "one scenario's best recourse would then depend on the others'. Use weights instead."
        )
    return replace(scenario, risks=(replace(first, capped=True), *rest))


def as_mapping(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Also takes mpi-sppy's string form, ``"key=value key=value"``. A bare key has None."""
    if not isinstance(options, str):
        return dict(options or {})
    pairs = [word.partition("=") for word in options.split()]
    if bad := [key for key, equals, value in pairs if equals and not value]:
        raise InputError(f"The solver option {bad[0]} has no value. Write it as {bad[0]}=VALUE.")
    return {key: _number_if_possible(value) if value else None for key, _, value in pairs}


def _number_if_possible(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
