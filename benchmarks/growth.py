"""How time and memory grow with ten times the scenarios, on two of mpi-sppy's examples."""

import argparse
import shlex

from . import launch

_FARMER = (
    "--module-name mpisppy.tests.examples.farmer --crops-multiplier 5 "
    "--threshold -450000 --weight 150000 --num-scens"
)
_AIRCOND = (
    "--module-name mpisppy.tests.examples.aircond --threshold 800 --weight 500 --branching-factors"
)
_ANY_GAP = 100.0
_ROWS = (  # the goal, its gap, the flags, and their last value for the small and the large case
    ("farmer, to 0.1%", launch.GAP, _FARMER, ("1000",)),
    ("farmer, to 1%", 0.01, _FARMER, ("1000", "10000")),
    ("aircond, to a plan and a bound", _ANY_GAP, _AIRCOND, ("10 10 10", "10 10 10 10")),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=300.0, help="seconds a run (default 300)")
    cap = parser.parse_args().cap
    print("| model and goal | 1,000 scenarios | 10,000 | time ratio | memory ratio |")
    print("| --- " * 5 + "|", flush=True)
    for label, gap, flags, sizes in _ROWS:
        runs = [launch.ours([*shlex.split(flags), size], cap, gap=gap) for size in sizes]
        cells = [f"{run}, {run.megabytes:.0f} MB" for run in runs]
        if len(runs) == 2:
            small, large = runs
            ratios = (large.seconds / small.seconds, large.megabytes / small.megabytes)
            cells += [f"{ratio:.1f}" for ratio in ratios]
        print("| " + " | ".join([label, *cells, *[""] * (4 - len(cells))]) + " |", flush=True)


if __name__ == "__main__":
    main()
