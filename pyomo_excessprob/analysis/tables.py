"""A result's answers as tables, with a row for each scenario. All work waits until it is asked."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..modeling.catalogue import name_of
from ..problem import Ragged, Scenarios, Vector
from ..problem.names import Index
from ..result import Result
from ..runner.building import Share
from .layouts import Layout, layouts_of
from .shadow_prices import shadow_prices


@dataclass(frozen=True, eq=False)
class Solved:
    """Scenarios with their solutions, which are NaN where there is no recourse."""

    share: Share
    solutions: Ragged


@dataclass(frozen=True, eq=False)
class Tables:
    find: Callable[[], Solved]  # it may have to build the scenarios, or to solve them again
    costs: Vector  # of all scenarios, as the result has them
    limits: frozenset[str]  # the risks with a weight or a cap, in the call that gave the result

    @classmethod
    def of(cls, result: Result, find: Callable[[], Solved]) -> "Tables":
        counted = (r.name for r in result.risks if r.weight != 0 or r.max_probability is not None)
        return cls(find, result._arrays.costs, frozenset(counted))

    @cached_property
    def _solved(self) -> Solved:
        solved = self.find()
        scenarios, known = solved.share.scenarios, self.costs[solved.share.own]
        is_same = np.diff(solved.solutions.starts) == np.diff(scenarios.column_starts)
        if is_same.all():
            costs = scenarios.costs(solved.solutions) * (-1 if scenarios[0].maximize else 1)
            is_same = np.isclose(costs, known, rtol=1e-6, atol=1e-6, equal_nan=True)
        if not is_same.all():
            raise InputError(
                f"Scenario {scenarios.names[int(is_same.argmin())]} is another one now than where "
                "it was solved. Seed the random numbers from which it is built."
            )
        return solved

    @property
    def _scenarios(self) -> Scenarios:
        return self._solved.share.scenarios

    def _solutions(self, own: slice) -> Vector:
        """A row for each of these scenarios, which have the same columns."""
        return self._solved.solutions[own].values.reshape(own.stop - own.start, -1)

    @cached_property
    def _layouts(self) -> list[tuple[Layout, slice]]:
        return layouts_of(self._solved.share)

    def values(self, component: Any) -> Any:
        def find(layout: Layout, places: slice) -> dict[Index, Any]:
            return layout.values(name, self._solutions(places))

        name = name_of(component)
        return self._table(
            name, "variable or named expression", find, lambda layout: layout.hint(name, False)
        )

    def duals(self, component: Any) -> Any:
        def find(layout: Layout, places: slice) -> dict[Index, Any]:
            if not (rows := layout.rows(name)):
                return {}
            prices = np.array(self._shadow_prices[places])
            return {index: prices[:, row] for index, row in rows.items()}

        name = name_of(component)
        return self._table(name, "active constraint", find, lambda layout: layout.hint(name, True))

    @cached_property
    def _shadow_prices(self) -> list[Vector]:
        prices = partial(shadow_prices, limits=self.limits)
        return list(map(prices, self._scenarios, self._solved.solutions))

    def _table(
        self,
        name: str,
        kind: str,
        find: Callable[[Layout, slice], dict[Index, Any]],
        hint: Callable[[Layout], str],
    ) -> Any:
        import pandas

        columns: defaultdict[Index, Vector] = defaultdict(
            lambda: np.full(len(self._scenarios), np.nan)
        )
        for layout, places in self._layouts:
            for index, values in find(layout, places).items():
                columns[index][places] = values + 0.0
        if not columns:
            raise InputError(f"{name} is no {kind} of the model.{hint(self._layouts[0][0])}")
        frame = self._frame(np.column_stack(list(columns.values())), range(len(columns)))
        if list(columns) == [()]:
            return frame[0].rename(name)
        labels = [index[0] if len(index) == 1 else index for index in columns]
        return frame.set_axis(pandas.Index(labels), axis="columns")

    def cost_breakdown(self) -> Any:
        scenarios = self._scenarios
        sign = -1.0 if scenarios[0].maximize else 1.0
        parts: defaultdict[str, Vector] = defaultdict(lambda: np.zeros(len(scenarios)))
        for batch, own in scenarios.spans():
            legend, costs = batch.kind.legend, batch.table("cost")
            assert legend is not None
            totals = sign * legend.totals(costs * self._solutions(own)) + 0.0
            for at in np.flatnonzero(legend.totals(abs(costs)).any(axis=0)).tolist():
                parts[legend.components[at]][own] = totals[:, at]
        parts["(constant)" if "constant" in parts else "constant"] = sign * scenarios.offsets + 0.0
        return self._frame(np.column_stack(list(parts.values())), list(parts))

    def _frame(self, values: Vector, columns: Sequence[Any]) -> Any:
        import pandas

        values[np.isnan(self.costs[self._solved.share.own])] = np.nan
        rows = pandas.Index(list(self._scenarios.names))
        return pandas.DataFrame(
            values, rows.rename("scenario") if rows.nlevels == 1 else rows, columns
        )
