"""How our time compares with its floor, and how it grows with ranks and with scenarios."""

import argparse
import statistics
import sys
import time
from pathlib import Path

import numpy as np

from pyomo_excessprob.solvers import Highs

from . import launch
from .cases import Case, read_cases
from .scenarios import read_scenarios

_ROUNDS = 21


def cold_evaluation(case: Case, plan: dict[str, float]) -> float:
    """Seconds to load and solve every scenario at the plan, with the solver's defaults."""
    scenarios, point = read_scenarios(case.flags), np.array(list(plan.values()))
    started = time.monotonic()
    for scenario in scenarios:
        model = Highs().load(scenario.program)
        model.set_bounds(scenario.shared, point, point)
        model.solve()
    return time.monotonic() - started


def median_runs(case: Case, counts: list[int]) -> list[launch.Run]:
    """For each number of ranks. They take turns, since the machine's speed drifts."""
    rounds = [[launch.ours(case.flags, 300.0, ranks) for ranks in counts] for _ in range(_ROUNDS)]
    if faults := [fault for runs in rounds for run in runs for fault in case.faults({"ours": run})]:
        sys.exit("\n".join(faults))
    return [
        sorted(runs, key=lambda run: run.seconds)[_ROUNDS // 2]
        for runs in zip(*rounds, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the SMPS sets and cases.csv")
    parser.add_argument("small", help="a case")
    parser.add_argument("large", help="the same with more scenarios")
    given = parser.parse_args()
    cases = {c.name: c for c in read_cases(given.folder)}
    small = cases[given.small]
    one, two, plain = median_runs(small, [1, 2, 0])
    large = launch.ours(cases[given.large].flags, 300.0)
    if faults := cases[given.large].faults({"ours": large}):
        sys.exit("\n".join(faults))
    lower_bound = statistics.median(
        cold_evaluation(small, one.result["first_stage"]) for _ in range(3)
    )

    def searching(run: launch.Run) -> float:
        return run.result["seconds"] - run.result["history"][0]["seconds"]

    print("| measure | over | ratio |\n| --- | --- | --- |")
    for label, top, bottom, unit in (
        ("one rank over one cold evaluation", one.seconds, lower_bound, "s"),
        ("one rank over two", one.seconds, two.seconds, "s"),
        ("the same, from the first bound on", searching(one), searching(two), "s"),
        ("one rank over the plain command", one.seconds, plain.seconds, "s"),
        (
            "its gain over a second rank's",
            one.seconds - plain.seconds,
            one.seconds - two.seconds,
            "s",
        ),
        ("large over small, time", large.seconds, two.seconds, "s"),
        ("large over small, memory a rank", large.megabytes, two.megabytes, "MB"),
    ):
        print(f"| {label} | {top:.1f} {unit} / {bottom:.1f} {unit} | {top / bottom:.2f} |")


if __name__ == "__main__":
    main()
