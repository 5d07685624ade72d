"""What a run is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .errors import InputError, finite, nonnegative
from .problem import Scenario
from .risk import Risk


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
    # For tests and benchmarks: which of the search's shortcuts to do without.
    _without: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for name in ("weight", "mean_weight", "rel_gap", "abs_gap", "time_limit", "node_limit"):
            if getattr(self, name) is not None:
                nonnegative(f"The {name}", getattr(self, name))
        if self.threshold is not None:
            finite("The threshold", self.threshold)
        if (self.threshold is None) != (self.weight is None):
            raise InputError(
                "A threshold and a weight go together: give both, or neither for the risk-neutral "
                "model. With weight 0, the probability is reported and not priced."
            )
        if self.EF and self.rounding_spoke:
            raise InputError("The extensive form has no spoke. Drop --EF or --rounding-spoke.")
        object.__setattr__(self, "solver_options", _as_mapping(self.solver_options))

    def annotate(self, scenario: Scenario) -> Scenario:
        """The scenario with the risk term and the mean weight that were asked for here."""
        if self.mean_weight is not None:
            scenario = replace(scenario, mean_weight=float(self.mean_weight))
        if self.threshold is not None and self.weight is not None:
            if scenario.risks:
                raise InputError(
                    f"Scenario {scenario.name} already has the ExcessProbability block "
                    f"{scenario.risks[0].name}. Leave out the threshold and the weight, or the block."
                )
            threshold = float(-self.threshold if scenario.maximize else self.threshold)
            risk = Risk("risk", threshold, float(self.weight), mirrored=scenario.maximize)
            scenario = replace(scenario, risks=(risk,))
        if scenario.mean_weight == 0 and not scenario.risks:
            raise InputError(
                "With a mean weight of 0 and no risk term there is nothing to minimise. "
                "Give a threshold and a weight."
            )
        return scenario


def _as_mapping(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Also takes mpi-sppy's string form, ``"key=value key=value"``."""
    if not isinstance(options, str):
        return dict(options or {})
    pairs = [word.partition("=") for word in options.split()]
    if bad := [key for key, _, value in pairs if not value]:
        raise InputError(f"The solver option {bad[0]} has no value. Write it as {bad[0]}=VALUE.")
    return {key: _number_if_possible(value) for key, _, value in pairs}


def _number_if_possible(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
