"""What each method earns: the search with and without it, on one core, under a limit on work.

A run's score is its work, times its gap over the one asked for. Work repeats exactly, so several
runs may share the machine. A method is left out only on the cases where it had a turn.
"""

import argparse
import re
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pyomo_excessprob.search.methods import METHODS

from . import launch
from .cases import Case, read_suites
from .launch import Run

_SEED = "another seed"  # shows how far two runs differ by chance
_NOTABLE = 1.5


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folders", type=Path, nargs="+", help="each holds SMPS sets and cases.csv")
    add("--cases", type=Path, help="another table, for a single folder")
    add("--work", type=float, default=15.0, help="units a run (default 15)")
    add("--jobs", type=int, default=2, help="runs at a time (default 2)")
    add("--without", nargs="*", default=[method.name for method in METHODS], metavar="METHOD")
    return parser.parse_args()


def run(case: Case, work: float, variant: str | None = None) -> Run:
    flags = [*case.flags, "--cores=1", f"--work-limit={work}"]
    flags += ["--random-seed=1"] if variant == _SEED else []
    without = [] if variant in (None, _SEED) else [variant]
    found = launch.ours(flags, cap=20 * work, ranks=0, without=without)
    if faults := case.faults({variant or "whole": found}):
        sys.exit("\n".join(faults))
    return found


def score(found: Run) -> float:
    """Half a unit stands for the start of Python. A run without a plan has a gap of 100%."""
    return (found.result["work"] + 0.5) * min(found.final_gap, 1.0) / launch.GAP


def losses(case: Case, work: float, names: list[str]) -> dict[str, float]:
    """For each variant, its score over that of the whole search."""
    whole = run(case, work)
    used = [name for name in names if re.search(rf"^{re.escape(name)}  +\d", whole.log, re.M)]
    found = {name: score(run(case, work, name)) / score(whole) for name in (*used, _SEED)}
    print(case.name, *(f"{name} {loss:.2f};" for name, loss in found.items()), file=sys.stderr)
    return found


def main() -> None:
    given = parse()
    cases = read_suites(given.folders, given.cases)
    with ThreadPoolExecutor(given.jobs) as pool:
        rows = list(pool.map(lambda case: losses(case, given.work, given.without), cases))
    print(f"| left out | cases | mean score | {_NOTABLE} times worse on | or better on |")
    print("| --- " * 5 + "|")
    for name in (*given.without, _SEED):
        found = {c.name: row[name] for c, row in zip(cases, rows, strict=True) if name in row}
        if found:
            worse = ", ".join(f"{c} ({loss:.1f})" for c, loss in found.items() if loss > _NOTABLE)
            better = ", ".join(c for c, loss in found.items() if loss < 1 / _NOTABLE)
            mean = statistics.geometric_mean(found.values())
            print(f"| {name} | {len(found)} | {mean:.2f} | {worse} | {better} |")


if __name__ == "__main__":
    main()
