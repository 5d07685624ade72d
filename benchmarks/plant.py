"""The paper's Table 1 on our batch plant: the worst of five scenario sets."""

import argparse
import math
import statistics
import sys

from . import launch
from .cases import Case
from .launch import Run

THRESHOLD, WEIGHT = 130, 100


def worst(runs: list[Run]) -> Run:
    return max(runs, key=lambda run: (run.seconds, math.inf if run.gap is None else run.gap))


def compare(count: int, weight: float, cap: float, sets: int) -> tuple[list[Run], list[Run]]:
    """Once the extensive form has reached the cap on one set, it is spared the others."""
    ours: list[Run] = []
    theirs: list[Run] = []
    for seed in range(sets):
        model = (
            "--module-name",
            "examples/batch_plant.py",
            f"--num-scens={count}",
            f"--seed={seed}",
        )
        case = Case(f"{count} scenarios, set {seed}", model, THRESHOLD, weight)
        runs = {"ours": launch.ours(case.flags, cap)}
        if all(run.closed for run in theirs) and (
            run := launch.extensive_form("highs", case.flags, None, cap)
        ):
            theirs.append(runs.setdefault("highs", run))
        if faults := case.faults(runs):
            sys.exit("\n".join(faults))
        ours.append(runs["ours"])
    return ours, theirs


def change(neutral: list[Run], averse: list[Run], key: str) -> str:
    """Of the mean over the sets in which both have a plan."""
    pairs = [(a.result.get(key), b.result.get(key)) for a, b in zip(neutral, averse, strict=True)]
    known = [pair for pair in pairs if None not in pair]
    if not known:
        return ""
    before, after = (statistics.fmean(values) for values in zip(*known, strict=True))
    return f"{before:.4g} to {after:.4g}" + (f" ({after / before - 1:+.1%})" if before else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, nargs="+", default=[5, 20, 100, 1000])
    parser.add_argument("--cap", type=float, default=300.0, help="seconds a run (default 300)")
    parser.add_argument("--sets", type=int, default=5, help="of scenarios (default 5)")
    given = parser.parse_args()
    print(
        "| scenarios | risk-neutral: ours | HiGHS | mean-risk: ours | HiGHS | probability | mean |"
    )
    print("| --- " * 7 + "|", flush=True)
    for count in given.scenarios:
        neutral, averse = (compare(count, w, given.cap, given.sets) for w in (0, WEIGHT))
        cells = [f"{count:,}", *(str(worst(runs)) for runs in (*neutral, *averse))]
        cells += [
            change(neutral[0], averse[0], key) for key in ("excess_probability", "expected_cost")
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
