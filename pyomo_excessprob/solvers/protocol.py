"""What the rest of the package asks of an LP and MILP solver."""

import math
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..problem import Indices, Program, Vector
from .governor import governor, within
from .safe_options import SafeOptions, is_safe

Watch = Callable[[float, float], bool]
"""Told the bound and the best objective during a solve; True stops it."""


class LicenceError(InputError):
    """The solver's licence does not cover the model."""


class Outcome(Enum):
    OPTIMAL = auto()  # within the gap that the solver was given
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED = auto()  # at a limit
    FAILED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()  # `Model.solve` settles which


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    bound: float = -math.inf  # proven, with the program's offset
    values: Vector | None = None


@dataclass(frozen=True)
class Request:
    """How to run one solve."""

    work: float = math.inf
    abs_gap: float = 1e-9
    rel_gap: float = 0.0
    start: Vector | None = None
    watch: Watch | None = None
    lean: bool = False  # spare a MILP the heuristics and restarts that only large ones repay
    nodes: int | None = None  # stop a MILP after so many; 1 stops it before it branches
    cutoff: float = math.inf  # it may stop, or be called infeasible, once its bound passes this
    on_solution: Callable[[Vector], None] | None = None  # told each better solution of a MILP
    fetch_solution: Callable[[], Vector | None] | None = None  # asked now and then for one
    seed: int = 0
    careful: bool = False  # from scratch, and without presolve


Tally = Counter[str]  # a solver's solves by their kind


def _governed(request: Request) -> Request:
    limits, own = governor(), request.watch

    def watch(bound: float, best: float) -> bool:
        return (own is not None and own(bound, best)) or limits.stops_the_solve()

    return replace(request, watch=watch, seed=request.seed + limits.seed)


class Model(ABC):
    """A program that stays in the solver while its costs and bounds change."""

    def __init__(self, program: Program, counts: Tally):
        self.is_mip = bool(program.integer.any())
        self._cost, self._offset = program.cost.copy(), program.offset
        self._counts = counts

    @property
    @abstractmethod
    def gives_bounds(self) -> bool:
        """False if its numbers are too far apart for floating point. It still finds solutions."""

    def solve(self, request: Request | None = None) -> Solution:
        """The only way to a solver. So the governor in force limits every solve."""
        request = request or Request()
        governor().before_a_solve()
        with within(request.work):
            return self._solve(_governed(request))

    def _solve(self, request: Request) -> Solution:
        self._counts["MILP" if self.is_mip else "LP"] += 1
        solution = self._run(request)
        # Presolve has been seen to call feasible MILPs infeasible.
        doubted = self.is_mip and solution.outcome is Outcome.INFEASIBLE
        if self.gives_bounds and (doubted or solution.outcome is Outcome.FAILED):
            solution = self._run(replace(request, careful=True))
        if solution.outcome is Outcome.INFEASIBLE_OR_UNBOUNDED:
            return self._infeasible_or_unbounded(_governed(Request(careful=True)))
        return solution

    def _infeasible_or_unbounded(self, request: Request) -> Solution:
        cost, columns = self._cost.copy(), np.arange(len(self._cost), dtype=np.int32)
        self.set_costs(columns, np.zeros_like(cost))
        found = self._run(request)
        self.set_costs(columns, cost)
        if found.values is not None:
            return Solution(Outcome.UNBOUNDED, values=found.values)
        if found.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED):
            return Solution(Outcome.INFEASIBLE, math.inf)
        return Solution(found.outcome)

    def cost(self, values: Vector) -> float:
        return float(self._cost @ values) + self._offset

    def overlooked(self, values: Vector) -> float:
        """How far an LP's optimal solution may be above the minimum, for its faint costs."""
        return 0.0

    def set_costs(self, columns: Indices, costs: Vector) -> None:
        self._cost[columns] = costs
        self._set_costs(columns, costs)

    @abstractmethod
    def _run(self, request: Request) -> Solution: ...

    @abstractmethod
    def _set_costs(self, columns: Indices, costs: Vector) -> None: ...

    @abstractmethod
    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        """A row keeps its kind: an equation stays one, and only a free row may gain a bound."""

    def basis(self) -> Any:  # noqa: B027
        """After an LP was solved, for `start_from`. None if the solver does not tell."""

    def start_from(self, basis: Any) -> None:  # noqa: B027
        """The next solve begins at this basis of the same rows."""

    def reduced_costs(self, columns: Indices) -> Vector:
        """After an LP was solved to optimality."""
        raise TypeError("A MILP has no reduced costs.")

    def duals(self) -> Vector:
        """Likewise: positive where a row's lower bound holds it, negative where its upper does."""
        raise TypeError("A MILP has no duals.")


class Solver(ABC):
    """Loads programs, with the user's options, and counts their solves.

    As a context, it gives its licence back at the end.
    """

    log_option = ""  # the solver's own name for its log file

    def __init__(self, options: Mapping[str, Any] | None = None):
        self.options = dict(options or {})
        self.counts = Tally()
        self.last_error = ""  # in the solver's own words
        self.log_file = ""
        if path := self.options.pop(self.log_option, None):
            self.log_to(str(path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:  # noqa: B027
        pass

    @property
    def given_options(self) -> dict[str, Any]:
        """With these, another process makes the same solver."""
        return self.options | ({self.log_option: self.log_file} if self.log_file else {})

    def log_to(self, path: str) -> None:
        """Every solve is added to this file."""
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).open("a").close()
        except OSError as error:
            raise InputError(
                f"The solver's log {path} cannot be written ({error.strerror}). Name another file."
            ) from None
        self.log_file = path

    def _require_values(self) -> None:
        if bare := [key for key, value in self.options.items() if value is None]:
            raise InputError(
                f"The solver option {bare[0]} has no value. Write it as {bare[0]}=VALUE."
            )

    def _keep_safe_options(self, known: SafeOptions) -> None:
        for key, value in list(self.options.items()):
            if not is_safe(known, key, value):
                del self.options[key]
                option = key if value is None else f"{key}={value}"
                warnings.warn(
                    f"The solver option {option} is ignored: it is not known to be safe, so what "
                    "the solver reports under it might be no bound on this problem.",
                    stacklevel=2,
                )

    def require_capacity(self, programs: list[Program]) -> None:  # noqa: B027
        """Raises if the licence does not cover programs of this size."""

    @abstractmethod
    def load(self, program: Program, threads: int = 1) -> Model:
        """With `threads` 0, the solver chooses."""
