"""The measures of risk in the master: a level for each, and cuts on the excess over it."""

import math

import numpy as np
from scipy import sparse

from ...problem import Box, Indices, Paths, Program, Vector
from ...recourse.cuts import Cuts, Highest, without_tiny
from ...risk import Level
from ...tolerances import LP_NOISE
from ..state.objective import Objective, is_known
from .groups import Groups
from .rows import CutLP


class MeasureRows:
    """Where an excess has a price, each group has a column for its scenarios' mean excess. A cut
    on it sums the cuts of those that exceed at the master's point.

    Where it has an indicator, a scenario has rows under the level while that is fixed to 0.
    """

    def __init__(self, objective: Objective, paths: Paths, groups: Groups, box: Box):
        self._objective, self._paths, self._groups, self._box = objective, paths, groups, box
        self._tails: list[tuple[int, Vector, float]] = []  # its level's column, prices, weight
        self._moving: list[int] = []  # the columns of the levels that have indicators

    def added_to(self, program: Program, lower_bounds: Vector, group_columns: Indices) -> Program:
        objective, groups = self._objective, self._groups
        for measure, form in objective.formulations:
            level, weight = program.width, measure.weight / objective.weight
            least = form.best_level(lower_bounds, objective.probabilities)
            low, high = (
                least if is_known(least) else -math.inf,
                math.inf if form.level_price else least,
            )
            program = program.with_columns([weight * form.level_price], low, high, False)
            if form.excess_prices is None:
                self._moving.append(level)
                continue
            self._tails.append((level, form.excess_prices, weight))
            totals = np.bincount(groups.of, form.excess_prices)
            program = program.with_columns(weight * totals, 0.0, math.inf, False)
            rows = self._under_the_means(program.width, level, form.excess_prices, group_columns)
            program = program.with_rows(rows, 0.0, math.inf)
            if form.level is Level.MEAN:
                row = np.zeros(program.width)
                row[group_columns], row[level] = -groups.prices, 1.0
                program = program.with_rows(row[None], 0.0, math.inf)
        return program

    def _under_the_means(
        self, width: int, level: int, prices: Vector, group_columns: Indices
    ) -> sparse.csr_array:
        """A group exceeds by no less than its mean does. For a group of one, that is all."""
        groups, probabilities = self._groups, self._objective.probabilities
        rates, counts = np.full(groups.count, math.inf), probabilities > 0
        np.minimum.at(rates, groups.of[counts], prices[counts] / probabilities[counts])
        chosen = np.flatnonzero((groups.scales == 1) & (groups.masses > 0))
        shares = rates[chosen] * groups.masses[chosen] / np.bincount(groups.of, prices)[chosen]
        columns = [level + 1 + chosen, group_columns[chosen], np.full(len(chosen), level)]
        entries = np.concatenate([np.ones(len(chosen)), -shares, shares])
        places = (np.tile(np.arange(len(chosen)), 3), np.concatenate(columns))
        return sparse.csr_array((entries, places), shape=(len(chosen), width))

    def levels(self, values: Vector) -> Vector:
        """As `Indicators` numbers them."""
        return np.array([0.0, *values[self._moving]])

    def add_violated(
        self,
        lp: CutLP,
        values: Vector,
        highest: Highest,
        upper_bounds: Vector,
        accuracy: float,
    ) -> int:
        """`upper_bounds` has a row for each of `levels`."""
        if not (self._tails or self._moving):
            return 0
        costs = highest.costs
        groups, count, noise = self._groups, 0, LP_NOISE + 1e-11 * abs(costs)
        for level, prices, weight in self._tails:
            totals = np.bincount(groups.of, prices)
            tail = np.flatnonzero(costs > values[level])
            of_tail = groups.of[tail]
            shares = prices[tail] / np.maximum(totals, 1e-300)[of_tail]
            over = np.bincount(
                of_tail, shares * (costs - values[level] - noise)[tail], groups.count
            )
            short = over - values[level + 1 : level + 1 + groups.count]
            gains = weight * totals * np.maximum(short, 0.0)
            if gains.sum() > accuracy:
                chosen = np.flatnonzero(gains > 0.2 * accuracy / groups.count)
                means = sparse.csr_array(
                    (shares, (of_tail, np.arange(len(tail)))), (groups.count, len(tail))
                )[chosen]
                cuts = highest.cuts(tail)
                summed = Cuts(groups.member[chosen], means @ cuts.slopes, means @ cuts.constants)
                more = [
                    (level + 1 + chosen, np.ones(len(chosen))),
                    (np.full(len(chosen), level), means.sum(axis=1)),
                ]
                count += self._add(lp, summed, more, np.full(len(chosen), -1))
        for place, level in enumerate(self._moving, start=1):
            excess = costs - values[level] - upper_bounds[place] - noise
            over = np.flatnonzero(excess > 0)
            over = over[np.argsort(-excess[over], kind="stable")[: 50 + 2 * self._paths.size]]
            more = [(np.full(len(over), level), np.ones(len(over)))]
            count += self._add(lp, highest.cuts(over), more, place * len(costs) + over)
        return count

    def _add(
        self, lp: CutLP, cuts: Cuts, more: list[tuple[Indices, Vector]], owners: Indices
    ) -> int:
        """Rows ``more - slope @ x >= constant``, where `more` has columns and coefficients."""
        if not len(owners):
            return 0
        slots = self._paths.slots[cuts.scenarios]
        slopes, constants = without_tiny(cuts.slopes, cuts.constants, self._box.part(slots))
        entries = np.column_stack([-slopes, *(values for _, values in more)])
        places = np.column_stack([slots, *(columns for columns, _ in more)])
        return lp.add_cuts(entries, places, constants, owners, [None] * len(owners))
