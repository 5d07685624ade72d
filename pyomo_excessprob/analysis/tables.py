"""A result's answers as tables, with a row for each scenario. All work waits until it is asked."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..modeling.catalogue import name_of
from ..options import Options
from ..parallel.communicator import Communicator
from ..problem import Scenario, Vector
from ..problem.names import Index
from ..result import ScenarioResult
from ..runner.building import Built, Source, build_all, matrices
from ..search.limits import Limits
from .layouts import Layout, layouts_of
from .shadow_prices import shadow_prices


class BuiltScenarios:
    """For all results of one call. An MPI rank builds the others' scenarios when it must."""

    def __init__(self, source: Source, known: Mapping[Any, Built]):
        self.source, self._known = source, known

    def of(self, names: Sequence[Any]) -> list[Built]:
        if not all(name in self._known for name in names):
            limits = Limits(Communicator(), time.monotonic(), Options())
            built = build_all(self.source, self.source.names, limits, lambda _: None)
            self._known = dict(zip(self.source.names, built, strict=True))
        return [self._known[name] for name in names]


@dataclass(frozen=True, eq=False)
class Tables:
    scenarios: BuiltScenarios
    results: list[ScenarioResult]
    solutions: Mapping[Any, Vector | None]  # by scenario; None where there is no recourse
    are_by_name: bool  # in the order of the columns' names, as they pass between MPI ranks

    @cached_property
    def _names(self) -> list[Any]:
        return [result.name for result in self.results if result.name in self.solutions]

    @cached_property
    def _solved(self) -> list[tuple[Scenario, Vector]]:
        """Where there is no recourse, the solution is all NaN."""
        costs, pairs = {result.name: result.cost for result in self.results}, []
        for name, built in zip(self._names, self.scenarios.of(self._names), strict=True):
            scenario, given = matrices(built), self.solutions[name]
            solution = np.full(scenario.program.width, np.nan)
            if given is not None and len(given) == len(solution):
                solution[scenario.name_order if self.are_by_name else slice(None)] = given
            cost = scenario.cost(solution) * (-1 if scenario.maximize else 1)
            if given is not None and not math.isclose(cost, costs[name] or 0, abs_tol=1e-6):
                raise InputError(
                    f"Scenario {name} is another one on this rank than on the one that solved it. "
                    "Seed the random numbers from which it is built."
                )
            pairs.append((scenario, solution))
        return pairs

    @cached_property
    def _layouts(self) -> list[tuple[Layout, list[int]]]:
        return layouts_of(self.scenarios.source, self.scenarios.of(self._names))

    def values(self, component: Any) -> Any:
        def find(layout: Layout, places: list[int]) -> dict[Index, Any]:
            return layout.values(name, np.array([self._solved[place][1] for place in places]))

        name = name_of(component)
        return self._table(
            name, "variable or named expression", find, lambda layout: layout.hint(name, False)
        )

    def duals(self, component: Any) -> Any:
        def find(layout: Layout, places: list[int]) -> dict[Index, Any]:
            if not (rows := layout.rows(name)):
                return {}
            prices = np.array([self._shadow_prices[place] for place in places])
            return {index: prices[:, row] for index, row in rows.items()}

        name = name_of(component)
        return self._table(name, "active constraint", find, lambda layout: layout.hint(name, True))

    @cached_property
    def _shadow_prices(self) -> list[Vector]:
        return [shadow_prices(scenario, solution) for scenario, solution in self._solved]

    def _table(
        self,
        name: str,
        kind: str,
        find: Callable[[Layout, list[int]], dict[Index, Any]],
        hint: Callable[[Layout], str],
    ) -> Any:
        import pandas

        columns: dict[Index, Vector] = {}
        for layout, places in self._layouts:
            for index, values in find(layout, places).items():
                columns.setdefault(index, np.full(len(self._names), np.nan))[places] = values + 0.0
        if not columns:
            raise InputError(f"{name} is no {kind} of the model.{hint(self._layouts[0][0])}")
        frame = self._frame(np.column_stack(list(columns.values())), range(len(columns)))
        if list(columns) == [()]:
            return frame[0].rename(name)
        labels = [index[0] if len(index) == 1 else index for index in columns]
        return frame.set_axis(pandas.Index(labels), axis="columns")

    def cost_breakdown(self) -> Any:
        parts: dict[str, Vector] = {}
        constants = np.zeros(len(self._names))
        for place, (scenario, solution) in enumerate(self._solved):
            legend, program = scenario.legend, scenario.program
            assert legend is not None
            sign, totals = (
                -1.0 if scenario.maximize else 1.0,
                legend.totals(program.cost * solution),
            )
            for at in np.flatnonzero(legend.totals(abs(program.cost))).tolist():
                own = parts.setdefault(legend.components[at], np.zeros(len(constants)))
                own[place] = sign * totals[at] + 0.0
            constants[place] = sign * program.offset + 0.0
        parts["(constant)" if "constant" in parts else "constant"] = constants
        return self._frame(np.column_stack(list(parts.values())), list(parts))

    def _frame(self, values: Vector, columns: Sequence[Any]) -> Any:
        import pandas

        values[[self.solutions[name] is None for name in self._names]] = np.nan
        rows = pandas.Index(self._names)
        return pandas.DataFrame(
            values, rows.rename("scenario") if rows.nlevels == 1 else rows, columns
        )
