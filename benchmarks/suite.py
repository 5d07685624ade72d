"""Ours on two ranks against the peers, on a table of cases."""

import argparse
import json
import statistics
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from pyomo_excessprob.result import relative_gap

from . import launch
from .cases import Case, read_cases
from .launch import Run
from .plot import draw_gaps

_EARLY = 10  # seconds


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds the SMPS sets")
    add("--cases", type=Path, help="the table (default: cases.csv in the folder)")
    add("--case", action="append", help="run only this one; may be repeated")
    add("--all", action="store_true", help="also the cases outside the suite")
    add(
        "--peers",
        nargs="*",
        choices=["highs", "gurobi", "ph", "EF"],
        default=["highs"],
        help="none: ours alone. EF is our own --EF",
    )
    add("--other", type=Path, metavar="VENV", help="another installed version, as one more peer")
    add("--cap", type=float, default=300.0, help="seconds a run (default 300)")
    add("--ranks", type=int, default=2, help="for ours (default 2)")
    add("--risk-neutral", action="store_true", help="weight 0, instead of the table's")
    add("--enough", type=float, help="stop a peer once it has taken so many times our time")
    add("--vary", action="store_true", help="other thresholds and weights, instead of the table's")
    add("--output", type=Path, help="for the runs and the plot (default: build/benchmark/FOLDER)")
    given = parser.parse_args()
    given.output = given.output or Path("build/benchmark", given.folder.resolve().name)
    given.peers += ["other"] * bool(given.other)
    return given


def variations(case: Case, cap: float) -> list[Case]:
    """Thresholds near each end of the optimum's cost distribution, and ten times the weight."""
    costs = [s["cost"] for s in launch.ours(case.flags, cap).result["scenarios"]]
    low, high = np.quantile(costs, [0.1, 0.95]).round(1).tolist()
    return [
        case.varied("low threshold", low, case.weight),
        case.varied("high threshold", high, case.weight),
        case.varied("weight x10", case.threshold, 10 * case.weight),
    ]


def run_case(case: Case, given: argparse.Namespace) -> dict[str, Run]:
    runs = {"ours": launch.ours(case.flags, given.cap, given.ranks)}
    cap = min(given.cap, given.enough * runs["ours"].seconds) if given.enough else given.cap
    for peer in given.peers:
        if peer == "ph":
            runs[peer] = launch.hedging(case.flags, case.big_m, cap)
        elif peer == "other":
            runs[peer] = launch.other_version(given.other, case.flags, cap, given.ranks)
        elif peer == "EF":
            runs[peer] = launch.ours([*case.flags, "--EF"], cap, ranks=1)
        elif run := launch.extensive_form(peer, case.flags, case.big_m, cap):
            runs[peer] = run
    return runs


def row(case: Case, runs: dict[str, Run], peers: list[str]) -> str:
    ours = runs["ours"]
    solves = ours.result.get("solves", {})
    cells = [case.name, str(ours)]
    for peer in peers:
        run = runs.get(peer)
        cells += [str(run), f"{launch.ratio(run, ours):.2f}"] if run else ["cannot run", ""]
    best, early = case.best_plan(runs), ours.plan_at(_EARLY)
    cells.append("none" if early is None else f"{relative_gap(early, best):.1%}")
    cells += [f"{ours.megabytes:.0f}", *(f"{solves.get(kind, 0):,}" for kind in ("LP", "MILP"))]
    return "| " + " | ".join(cells) + " |"


def main() -> int:
    given = parse()
    table = read_cases(given.folder, given.cases)
    cases = [c for c in table if (c.name in given.case if given.case else c.in_suite or given.all)]
    if not cases or set(given.case or ()) - {case.name for case in cases}:
        sys.exit(f"Choose --all, or cases among: {', '.join(case.name for case in table)}")
    if given.risk_neutral:
        cases = [case.varied("weight 0", case.threshold, 0.0) for case in cases]
    if given.vary:
        cases = [varied for case in cases for varied in variations(case, given.cap)]
    heads = ["case", "ours", *(word for peer in given.peers for word in (peer, "ratio"))]
    heads += [f"plan at {_EARLY} s, over the best", "MB a rank", "LPs", "MILPs"]
    print("| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|", flush=True)
    given.output.mkdir(parents=True, exist_ok=True)
    results, faults = {}, []
    for case in cases:
        results[case.name] = run_case(case, given)
        faults += case.faults(results[case.name])
        print(row(case, results[case.name], given.peers), flush=True)
        saved = {
            name: {s: asdict(run) for s, run in runs.items()} for name, runs in results.items()
        }
        (given.output / "runs.json").write_text(json.dumps(saved))
    draw_gaps(results, given.cap, given.output / "gaps.png")
    counted = [results[case.name] for case in cases if case.in_suite] or list(results.values())
    for solver in ("ours", *given.peers):
        closed = sum(runs[solver].closed for runs in counted if solver in runs)
        print(f"\n{solver}: {closed} of {len(counted)} closed", end="")
    print()
    for peer in given.peers:
        if ratios := [launch.ratio(r[peer], r["ours"]) for r in counted if peer in r]:
            mean = statistics.geometric_mean(ratios)
            print(f"{peer} over ours: geometric mean {mean:.2f}, worst {min(ratios):.2f}")
    print("\n".join(faults) or "All results agree with the table and with each other.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
