"""All that a run prints: the problem's size, a throttled table, and a summary."""

import math
import os
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..problem import Problem, Vector
from ..result import HistoryEntry, Result, plan_rows, relative_gap
from ..search.state.history import Account, Observer
from ..text import aligned, number, percent

_MOST_VARIABLES = 40


def say(text: str = "") -> None:
    """A log that cannot be shown is no reason to lose the run."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere, suppress(OSError, ValueError):
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def describe(problem: Problem, solver_name: str) -> list[str]:
    """All ranks call this together."""
    comm, integer = problem.comm, problem.first_stage.integer
    scenarios, whole = problem.scenarios, problem.scenarios.stacked
    entries = [scenarios.entry_counts[own].max() for _, own in scenarios.spans()]
    programs = zip((kind.program for kind in scenarios.kinds), entries, strict=True)
    sizes = [(p.width, int(p.integer.sum()), p.height, int(count)) for p, count in programs]
    width, integers, height, most = max(comm.gather(max(sizes)))
    cores = (
        f"{comm.size} core{'s' * (comm.size > 1)}{' (MPI ranks)' * (comm.is_mpi and comm.size > 1)}"
    )
    lines = [
        f"{problem.count:,} scenarios, {problem.stages} stages, {solver_name} on {cores}",
        f"Shared by scenarios: {len(integer):,} variables ({integer.sum():,} integer)",
        f"Largest scenario: {width:,} variables ({integers:,} integer), {height:,} rows, "
        f"{most:,} nonzeros",
    ]
    ranges = {
        "matrix": _range(problem, [whole.matrix.data]),
        "objective": _range(problem, [whole.cost]),
        "right-hand side": _range(problem, [whole.row_lower, whole.row_upper]),
    }
    shown = {name: ends for name, ends in ranges.items() if ends[1] > 0}
    lines.append("Ranges: " + ", ".join(f"{n} [{a:.0e}, {b:.0e}]" for n, (a, b) in shown.items()))
    return lines


def _range(problem: Problem, arrays: Iterable[Vector]) -> tuple[float, float]:
    low, high = math.inf, 0.0
    for array in arrays:
        sizes = abs(array[np.isfinite(array) & (array != 0)])
        low, high = sizes.min(initial=low), sizes.max(initial=high)
    lows, highs = zip(*problem.comm.gather((low, high)), strict=True)
    return min(lows), max(highs)


class Log(Observer):
    def __init__(self, maximize: bool):
        self._sign = -1.0 if maximize else 1.0
        self._last: HistoryEntry | None = None
        self._latest: HistoryEntry | None = None  # shown or not
        self._has_heads = False

    def note(self, text: str) -> None:
        say(text)
        self._has_heads = False

    def update(self, entry: HistoryEntry) -> None:
        last, self._latest = self._last, entry
        since = entry.seconds - (last.seconds if last else -math.inf)
        is_first_plan = last and last.objective is None and entry.objective is not None
        wait = 0.2 if entry.source else min(max(1.0, entry.seconds / 10), 60.0)
        if (since >= wait or is_first_plan) and (last or entry.bound is not None or entry.source):
            self._row(entry)

    def account(self, accounts: Mapping[str, Account]) -> None:
        last, latest = self._last, self._latest
        if last and latest and (last.bound, last.objective) != (latest.bound, latest.objective):
            self._row(latest)
        gains = f"{'Bound gain':>12} {'Plans':>6} {'Plan gain':>12}"
        say(f"\n{'Method':<16} {'Turns':>8} {'Work':>8} {'Time':>9} {'Longest':>9} {gains}")
        for name, each in accounts.items():
            bound, plan = (
                f"{gain:.4g}" if gain else "-" for gain in (each.bound_gain, each.plan_gain)
            )
            effort = (
                f"{each.calls:>8,} {each.work:>8.1f} {each.seconds:>8.1f}s {each.longest:>8.1f}s"
            )
            say(f"{name:<16} {effort} {bound:>12} {each.plans or '-':>6} {plan:>12}")

    def _row(self, entry: HistoryEntry) -> None:
        before = self._last.objective if self._last and self._has_heads else None
        if before is not None and entry.objective is not None and entry.objective > before:
            entry = replace(entry, objective=before)  # by a solver's tolerance, when it is proved
        if not self._has_heads:
            say(f"\n{'Nodes':>8} {'Bound':>17} {'Incumbent':>17} {'Gap':>10} {'Time':>9}")
        self._last, self._has_heads = entry, True
        bound, best = entry.bound, entry.objective
        gap = None if bound is None or best is None else relative_gap(best, bound)
        shown = [
            number(None if value is None else self._sign * value + 0.0) for value in (bound, best)
        ]
        row = f"{entry.nodes:>8} {shown[0]:>17} {shown[1]:>17} {percent(gap):>10}"
        say(f"{row} {entry.seconds:>8.1f}s  {entry.source or ''}".rstrip())


class Progress:
    """A line now and then, in work that has no bound to show."""

    def __init__(self, count: int, is_on: bool):
        self._count, self._is_on = count, is_on
        self._began = self._last = time.monotonic()

    def tell(self, done: int) -> None:
        now = time.monotonic()
        if self._is_on and now - self._last >= max(2.0, (now - self._began) / 10):
            say(f"{done:,} of {self._count:,} scenarios after {now - self._began:.0f} s")
            self._last = now


def summary(result: Result, with_plan: bool = True) -> str:
    lines = ["", *aligned(result._figures())]
    if result.first_stage and with_plan:
        rows = plan_rows(result.first_stage, _MOST_VARIABLES)
        lines += ["", "Plan", *(f"  {line}" for line in aligned(rows))]
    return "\n".join(lines + (["", result.message] if result.message else []))
