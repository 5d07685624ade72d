"""Work: a count that stands in for time, and is the same however busy the machine is.

Every solve and every step over arrays adds to it, from pivots, nodes and nonzeros. The rates were
fitted so that a unit takes about a second on one core. Each thread has its own count.
"""

import threading


class Meter(threading.local):
    done = 0.0


meter = Meter()


def spend(units: float) -> None:
    meter.done += units


def spend_on_arrays(numbers: float, calls: float = 1.0) -> None:
    """For so many calls of numpy, which go through so many numbers in all."""
    meter.done += 2e-6 * calls + 1e-9 * numbers


def spend_on_scenarios(count: float) -> None:
    """For a loop in Python that makes a few small calls for each."""
    meter.done += 5e-6 * count


class Rates:
    """What a solver's steps cost on a program of this size."""

    def __init__(self, width: int, height: int, entries: int):
        self.height = height
        self.load = 1e-4 + 4e-7 * (width + height) + 5e-8 * entries
        self.lp = 9e-5 + 2e-7 * (width + height) + 3e-8 * entries
        self.pivot = 7e-6 + 4e-9 * height + 2e-9 * entries
        self.milp = 2e-4 + 1e-6 * entries
        self.heuristics = 5e-3 + 1e-5 * entries
        self.node_step = 1e-4 + 3e-6 * height + 5e-5 * max(height - 4000, 0)
        self.root_step = 1e-4 + 3e-6 * height + 1e-8 * height * min(height, 4000)


class LPBill:
    """Charges one solve of an LP as it goes."""

    def __init__(self, rates: Rates):
        self._rate, self._pivots = rates.pivot, 0
        spend(rates.lp)

    def settle(self, pivots: int) -> None:
        spend(self._rate * max(pivots - self._pivots, 0))
        self._pivots = max(pivots, self._pivots)


class MILPBill:
    """Charges one solve of a MILP. HiGHS counts pivots only at its end, and callbacks till then."""

    def __init__(self, rates: Rates, has_heuristics: bool):
        self._rates, self._steps, self._paid = rates, 0, 0.0
        spend(rates.milp + has_heuristics * rates.heuristics)

    def step(self, nodes: int) -> None:
        """For one callback: a round of cuts, a part of a node or, with threads, many nodes."""
        steps = max(nodes - self._steps, 1)
        price = steps * self._rates.node_step if nodes else self._rates.root_step
        self._steps, self._paid = self._steps + steps, self._paid + price
        spend(price)

    def settle(self, pivots: int) -> None:
        cuts = 1.6e-7 * min(self._steps, 50) ** 2 * self._rates.height  # later rounds are denser
        spend(max(1e-4 * pivots + cuts - self._paid, 0.0))
