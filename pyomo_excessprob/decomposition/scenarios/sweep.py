"""A pass over the scenarios on all ranks, which ends early once its outcome is known."""

import time
from collections.abc import Callable, Iterable
from enum import Enum, auto

import numpy as np

from ...problem import Vector
from ..objective import NO_FLOOR
from ..run import Run


class Sweep(Enum):
    DONE = auto()
    LOST = auto()  # stopped early: the bound reached the cutoff
    INFEASIBLE = auto()


def sweep(
    run: Run,
    order: Iterable[int],
    work: Callable[[int], bool],
    partial: Callable[[], Vector] | None = None,
    cutoff: float | None = None,
) -> Sweep:
    """Work through this rank's scenarios; `work` returns False for an infeasible one.

    `partial` is this rank's part of a bound, as `Objective.partial` gives it. The ranks compare
    notes without waiting for each other.
    """
    queue, limits, comm = iter(order), run.limits, run.problem.comm
    done = infeasible = False
    pause = 2e-7 * len(run.problem.scenarios)

    def advance(seconds: float) -> None:
        nonlocal done, infeasible
        until = time.monotonic() + seconds
        while not done:
            index = next(queue, None)
            infeasible = index is not None and not work(index)
            done = index is None or infeasible
            if time.monotonic() >= until:
                return

    while True:
        advance(pause)
        mine = [NO_FLOOR, 0.0] if partial is None else partial()
        signals = limits.signals()
        pending = comm.start_sum([not done, infeasible, *mine, *signals])
        while not done and not any(signals[:2]) and not pending.ready():
            advance(0.0)
        busy, rejected, value, chance, *rest = comm.finish_sum(pending)
        limits.react(np.array(rest))
        if rejected:
            return Sweep.INFEASIBLE
        if not busy:
            return Sweep.DONE
        if run.objective.capped(value, chance) >= (
            run.incumbent.cutoff if cutoff is None else cutoff
        ):
            return Sweep.LOST
