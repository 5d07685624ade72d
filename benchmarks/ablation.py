"""What each method earns: a suite's mean ratio with that method left out, and with the spoke."""

import argparse
import json
import statistics
import sys
from pathlib import Path

from pyomo_excessprob.decomposition.methods import BOUNDERS

from . import launch
from .cases import Case, read_cases
from .launch import Run

_SPOKE = "with the rounding spoke"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds the SMPS sets and cases.csv")
    add("runs", type=Path, help="the runs.json of that suite, for HiGHS's runs")
    add("--cap", type=float, default=15.0, help="seconds a run, on both sides (default 15)")
    add("--without", nargs="*", default=[bounder.name for bounder in BOUNDERS], metavar="METHOD")
    return parser.parse_args()


def ratios(cases: list[Case], peers: dict[str, Run], cap: float, variant: str) -> dict[str, float]:
    flags = ["--rounding-spoke"] if variant == _SPOKE else []
    without = [] if variant in ("", _SPOKE) else [variant]
    found = {}
    for case in cases:
        run = launch.ours(case.flags + flags, cap, without=without)
        if faults := case.faults({"ours": run, "highs": peers[case.name]}):
            sys.exit("\n".join(faults))
        found[case.name] = launch.ratio(peers[case.name], run)
    return found


def main() -> None:
    given = parse()
    table = read_cases(given.folder / "cases.csv", given.folder.resolve())
    cases, saved = [case for case in table if case.in_suite], json.loads(given.runs.read_text())
    peers = {case.name: Run(**saved[case.name]["highs"]).until(given.cap) for case in cases}
    print("| the search | mean ratio | worst | cases whose ratio halves | or doubles |")
    print("| --- " * 5 + "|", flush=True)
    whole: dict[str, float] = {}
    for variant in ("", *given.without, _SPOKE):
        found = ratios(cases, peers, given.cap, variant)
        whole = whole or found
        label = {"": "whole", _SPOKE: _SPOKE}.get(variant, f"without {variant}")
        mean, worst = statistics.geometric_mean(found.values()), min(found.values())
        worse = ", ".join(name for name in found if found[name] < whole[name] / 2)
        better = ", ".join(name for name in found if found[name] > whole[name] * 2)
        print(f"| {label} | {mean:.1f} | {worst:.2f} | {worse} | {better} |", flush=True)


if __name__ == "__main__":
    main()
