"""What a second rank gains, as a part of the hub and as the rounding spoke."""

import argparse
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pyomo_excessprob.result import relative_gap

from . import launch
from .cases import Case, read_suites
from .launch import Run

_LONG = 10.0  # seconds on one rank; a shorter run is mostly its start
_GOOD = 0.005  # from the best known plan


def gain_of_the_machine(case: Case, cap: float) -> float:
    """Two separate processes at once against one after the other, on the same work."""

    def seconds(_: object = None) -> float:
        return float(launch.ours([*case.flags, "--work-limit=2"], cap, 1).result["seconds"])

    alone = seconds()
    with ThreadPoolExecutor(2) as pool:
        return 2 * alone / max(pool.map(seconds, range(2)))


def seconds_to_a_good_plan(run: Run, best: float, cap: float) -> float:
    plans = ((at, value) for at, _, value in run.history if value is not None)
    return min((at for at, value in plans if relative_gap(value, best) <= _GOOD), default=cap)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="each holds SMPS sets and cases.csv")
    parser.add_argument("--cap", type=float, default=60.0, help="seconds a run (default 60)")
    given = parser.parse_args()
    print("| case | one rank | two | gain | the machine's | a good plan | with the spoke |")
    print("| --- " * 7 + "|")
    gains, most, delays = [], [], []
    for case in read_suites(given.folders):
        one, two = (launch.ours(case.flags, given.cap, ranks) for ranks in (1, 2))
        spoke = launch.ours([*case.flags, "--rounding-spoke"], given.cap)
        runs = {"one rank": one, "two ranks": two, "the spoke": spoke}
        if faults := case.faults(runs):
            sys.exit("\n".join(faults))
        cells = [case.name, str(one), str(two), "", ""]
        if one.seconds > _LONG:
            gains.append(launch.ratio(one, two))
            most.append(gain_of_the_machine(case, given.cap))
            cells[3:] = f"{gains[-1]:.2f}", f"{most[-1]:.2f}"
        best = case.best_plan(runs)
        plain, spoked = (seconds_to_a_good_plan(run, best, given.cap) for run in (two, spoke))
        delays.append(spoked / plain)
        print("| " + " | ".join([*cells, f"{plain:.1f} s", f"{spoked:.1f} s"]) + " |", flush=True)
    mean = statistics.geometric_mean
    if gains:
        print(f"\nA second rank gains {mean(gains):.2f}, and a second process {mean(most):.2f}.")
    print(f"With the spoke, a good plan takes {mean(delays):.2f} times as long.")


if __name__ == "__main__":
    main()
