"""What a run is asked to do."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any, TypedDict

from .errors import InputError, did_you_mean, finite, fraction, nonnegative, some_of
from .problem import Scenario, fixing
from .risk import MEASURES, Measure, Risk

_NONNEGATIVE = (
    "weight",
    "mean_weight",
    "max_probability",
    "rel_gap",
    "abs_gap",
    "time_limit",
    "node_limit",
    "work_limit",
)


class ObjectiveKeywords(TypedDict, total=False):
    """The keywords that state the objective. These classes show an editor what `Options` takes."""

    threshold: float | None
    weight: float | None
    mean_weight: float | None
    max_probability: float | None
    measures: Sequence[Measure]
    fix: Mapping[Any, float] | None


class Keywords(ObjectiveKeywords, total=False):
    solver_name: str
    solver_options: str | Mapping[str, Any] | None
    rel_gap: float
    abs_gap: float
    time_limit: float | None
    node_limit: int | None
    work_limit: float | None
    random_seed: int
    cores: int | None
    rounding_spoke: bool
    EF: bool
    checkpoint: str | os.PathLike[str] | None
    write_failed: str | os.PathLike[str] | None
    solver_log_dir: str | os.PathLike[str] | None
    verbose: bool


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
    measures: Sequence[Measure] = ()
    work_limit: float | None = None
    random_seed: int = 0
    fix: Mapping[str, float] = field(default_factory=dict)
    # Where plans are validated afterwards: the work, beyond half of what it has done, for
    # which a search waits for its gap to halve.
    _patience: float | None = None
    # For tests and benchmarks: the search's bounders and heuristics, in place of the usual ones.
    _methods: Sequence[type] | None = None
    # A feasible plan by scenario and variable, against which the search checks each of its steps.
    _debug_solution: Mapping[str, Mapping[str, float]] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        known = [each.name for each in fields(cls)]
        if odd := [name for name in keywords if name not in known]:
            raise TypeError(f"There is no keyword {odd[0]}.{did_you_mean(odd[0], known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name in ("solver_name", "rel_gap", "abs_gap", "random_seed"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, getattr(Options, name))
        if not isinstance(self.solver_name, str):
            raise InputError('solver_name is no text. Give the solver\'s name, such as "highs".')
        for name in _NONNEGATIVE:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, nonnegative(f"The {name}", getattr(self, name)))
        if self.cores is not None and (not isinstance(self.cores, Integral) or self.cores < 1):
            raise InputError(f"The number of cores is {self.cores!r}; give a whole number from 1.")
        if not isinstance(self.random_seed, Integral) or not 0 <= self.random_seed <= 10**9:
            raise InputError(
                f"The random_seed is {self.random_seed!r}; give a whole number from 0 to 10**9."
            )
        object.__setattr__(self, "random_seed", int(self.random_seed))
        if self.threshold is not None:
            finite("The threshold", self.threshold)
        fraction("The max_probability", self.max_probability or 0.0)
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
        object.__setattr__(self, "measures", _as_measures(self.measures))
        object.__setattr__(self, "solver_options", as_mapping(self.solver_options))
        object.__setattr__(self, "fix", fixing.by_name(self.fix))

    def fixed_places(self, first_stage: tuple[str, ...]) -> dict[int, float]:
        """The value of each variable that is held, by its place among these names."""
        return fixing.places(tuple(self.fix.items()), first_stage)

    @property
    def weight_taken_in(self) -> float:
        """The part of the mean's weight that the search leaves to measures which take it in."""
        return sum(measure.weight for measure in self.measures if measure.takes_in_the_mean)

    def annotate(self, scenario: Scenario) -> Scenario:
        """The scenario with the risk terms, the mean weight and the cap that are asked for."""
        mean_weight = scenario.mean_weight if self.mean_weight is None else self.mean_weight
        if self.weight_taken_in > mean_weight * (1 + 1e-12):
            raise InputError(
                f"The semideviation's weight, {self.weight_taken_in:g}, is above the mean's, "
                f"{mean_weight:g}, so a plan could gain by wasting money. Give at most that."
            )
        sign = -1.0 if scenario.maximize else 1.0
        measures = tuple(each.in_units(sign) for each in self.measures if each.weight > 0)
        rest = max(mean_weight - self.weight_taken_in, 0.0)
        scenario = replace(scenario, mean_weight=rest, measures=measures)
        if self.threshold is not None:
            if blocks := [risk.name for risk in scenario.risks if risk.on_cost or risk.cap is None]:
                raise InputError(
                    f"Scenario {scenario.name} already has the ExcessProbability block "
                    f"{blocks[0]}. Leave out the threshold and weight, or the block."
                )
            scenario = with_risk(scenario, self.threshold, self.weight or 0.0)
        if mean_weight == 0 and not scenario.risks and not measures:
            raise InputError(
                "With a mean weight of 0 and no risk term there is nothing to minimise. "
                "Give a threshold and a weight."
            )
        if self.fix:
            fixing.require_first_stage(self.fix, scenario)
            scenario = fixing.held(scenario, self.fixed_places(scenario.path[0].variables))
        return _capped(scenario, self.max_probability)


def with_risk(scenario: Scenario, threshold: float, weight: float) -> Scenario:
    """`threshold` has the user's sign."""
    level = float(-threshold if scenario.maximize else threshold)
    name = "risk" + "_" * any(risk.name == "risk" for risk in scenario.risks)
    own = Risk(name, level, weight, mirrored=scenario.maximize)
    return replace(scenario, risks=(own, *scenario.risks))


def _capped(scenario: Scenario, cap: float | None) -> Scenario:
    """`cap` takes the place of the first block's own."""
    if not scenario.risks:
        if cap is not None:
            raise InputError("There is no probability to cap. Give a threshold, or add a block.")
        return scenario
    first, *rest = scenario.risks
    if (cap := first.cap if cap is None else cap) is None:
        return scenario
    return replace(scenario, risks=(replace(first, cap=cap, capped=first.on_cost), *rest))


def _as_measures(given: Any) -> tuple[Measure, ...]:
    measures = (
        tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)
    )
    for measure in measures:
        if not isinstance(measure, MEASURES):
            kinds = some_of(kind.__name__ for kind in MEASURES)
            raise InputError(
                f"measures holds {measure!r}. Give a list of {kinds}, such as "
                "[CVaR(alpha=0.95, weight=0.5)]. ExcessProbability goes into the model."
            )
    return measures


def as_mapping(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Also takes mpi-sppy's string form, ``"key=value key=value"``. A bare key has None."""
    if not isinstance(options, str):
        try:
            return dict(options or {})
        except (TypeError, ValueError):
            raise InputError(
                f'solver_options is {options!r}; give a dictionary, or "key=value key=value".'
            ) from None
    pairs = [word.partition("=") for word in re.sub(r"\s+=\s*", "=", options).split()]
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
