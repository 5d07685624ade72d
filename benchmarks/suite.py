"""Ours on two ranks against the peers, on a table of cases."""

import argparse
import json
import statistics
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from . import launch
from .cases import Case, read_cases
from .launch import Run
from .plot import draw_gaps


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
        choices=["highs", "gurobi", "ph"],
        default=["highs"],
        help="none: ours alone",
    )
    add("--cap", type=float, default=300.0, help="seconds a run (default 300)")
    add("--enough", type=float, help="stop a peer once it has taken so many times our time")
    add("--vary", action="store_true", help="other thresholds and weights, instead of the table's")
    add("--output", type=Path, default=Path("build/benchmark"), help="for the runs and the plot")
    return parser.parse_args()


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
    runs = {"ours": launch.ours(case.flags, given.cap)}
    cap = min(given.cap, given.enough * runs["ours"].seconds) if given.enough else given.cap
    for peer in given.peers:
        if peer == "ph":
            runs[peer] = launch.hedging(case.flags, case.big_m, cap)
        elif run := launch.extensive_form(peer, case.flags, case.big_m, cap):
            runs[peer] = run
    return runs


def row(case: Case, runs: dict[str, Run], peers: list[str]) -> str:
    ours = runs["ours"]
    solves = ours.result.get("solves", {})
    cells = [case.name, str(ours)]
    for peer in peers:
        run = runs.get(peer)
        cells += [str(run), f"{run.seconds / ours.seconds:.1f}"] if run else ["no licence", ""]
    cells += [f"{ours.megabytes:.0f}", *(f"{solves.get(kind, 0):,}" for kind in ("LP", "MILP"))]
    return "| " + " | ".join(cells) + " |"


def main() -> int:
    given = parse()
    table = read_cases(given.cases or given.folder / "cases.csv", given.folder.resolve())
    cases = [c for c in table if (c.name in given.case if given.case else c.in_suite or given.all)]
    if not cases or set(given.case or ()) - {case.name for case in cases}:
        sys.exit(f"Choose --all, or cases among: {', '.join(case.name for case in table)}")
    if given.vary:
        cases = [varied for case in cases for varied in variations(case, given.cap)]
    heads = ["case", "ours", *(word for peer in given.peers for word in (peer, "ratio"))]
    heads += ["MB a rank", "LPs", "MILPs"]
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
    print(f"\nWe close {sum(runs['ours'].closed for runs in counted)} of {len(counted)}.")
    for peer in given.peers:
        if ratios := [r[peer].seconds / r["ours"].seconds for r in counted if peer in r]:
            mean = statistics.geometric_mean(ratios)
            print(f"{peer} over ours: geometric mean {mean:.1f}, worst {min(ratios):.2f}")
    print("\n".join(faults) or "All results agree with the table and with each other.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
