"""How long past its time limit a run ends, on a table of cases, with and without --EF."""

import argparse
import sys
from pathlib import Path

from . import launch
from .cases import read_suites


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="each holds SMPS sets and cases.csv")
    parser.add_argument("--limit", type=float, default=5.0, help="seconds (default 5)")
    given = parser.parse_args()
    print("| case | search | gap | --EF | gap |\n" + "| --- " * 5 + "|", flush=True)
    latest, faults = 0.0, []
    for case in read_suites(given.folders):
        runs = {
            "search": launch.ours(case.flags, given.limit),
            "EF": launch.ours([*case.flags, "--EF"], given.limit, ranks=1),
        }
        cells = [case.name]
        for run in runs.values():
            seconds = run.result["seconds"]
            cells += [f"{seconds:.1f} s", "no plan" if run.gap is None else f"{run.gap:.1%}"]
            latest = max(latest, seconds - given.limit)
        faults += case.faults(runs)
        print("| " + " | ".join(cells) + " |", flush=True)
    print(f"\nThe latest run ended {latest:.1f} s past its limit.", *faults, sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
