"""What each method earns: a suite's mean ratio with that method left out, and with the spoke."""

import argparse
import json
import math
import statistics
import sys
from pathlib import Path

from pyomo_excessprob.search.methods import METHODS

from . import launch
from .cases import Case, read_cases
from .launch import Run

_WHOLE, _SPOKE = "whole", "with the rounding spoke"
_AGAIN = "whole, again"  # shows how far two runs differ by chance


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds the SMPS sets and cases.csv")
    add("runs", type=Path, help="the runs.json of that suite, for HiGHS's runs")
    add("--cap", type=float, default=15.0, help="seconds a run, on both sides (default 15)")
    add("--without", nargs="*", default=[method.name for method in METHODS], metavar="METHOD")
    return parser.parse_args()


def ratio(case: Case, peer: Run, cap: float, variant: str) -> float:
    flags = ["--rounding-spoke"] if variant == _SPOKE else []
    without = [] if variant in (_WHOLE, _AGAIN, _SPOKE) else [variant]
    run = launch.ours(case.flags + flags, cap, without=without)
    if faults := case.faults({"ours": run, "highs": peer}):
        sys.exit("\n".join(faults))
    return launch.ratio(peer, run)


def main() -> None:
    given = parse()
    table = read_cases(given.folder / "cases.csv", given.folder.resolve())
    cases, saved = [case for case in table if case.in_suite], json.loads(given.runs.read_text())
    peers = {case.name: Run(**saved[case.name]["highs"]).until(given.cap) for case in cases}
    variants = (_WHOLE, *given.without, _SPOKE, _AGAIN)
    ratios: dict[str, dict[str, float]] = {variant: {} for variant in variants}
    for case in cases:  # the variants take turns, since the machine's speed drifts
        for variant in variants:
            ratios[variant][case.name] = ratio(case, peers[case.name], given.cap, variant)
        print(case.name, *(f"{ratios[v][case.name]:.2f}" for v in variants), file=sys.stderr)
    print("| the search | mean ratio | worst | cases whose ratio halves | or doubles |")
    print("| --- " * 5 + "|")
    whole = {name: math.sqrt(one * ratios[_AGAIN][name]) for name, one in ratios[_WHOLE].items()}
    for variant, found in ratios.items():
        label = f"without {variant}" if variant in given.without else variant
        mean, worst = statistics.geometric_mean(found.values()), min(found.values())
        worse = ", ".join(name for name in found if found[name] < whole[name] / 2)
        better = ", ".join(name for name in found if found[name] > whole[name] * 2)
        print(f"| {label} | {mean:.1f} | {worst:.2f} | {worse} | {better} |")


if __name__ == "__main__":
    main()
