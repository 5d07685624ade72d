"""A solve with the threshold 5% lower: after one with the case's own, and on a fresh program."""

import argparse
import statistics
import sys
import time
import warnings
from pathlib import Path

from pyomo_excessprob import Result, StochasticProgram
from pyomo_excessprob.cli.model import Model

from .cases import Case, read_cases
from .launch import GAP


def program_of(case: Case) -> StochasticProgram:
    if case.model[0] == "--smps":
        return StochasticProgram.from_smps(case.model[1])
    parser, model = argparse.ArgumentParser(), Model(list(case.model))
    model.add_arguments(parser)
    source = model.source(model.parse(parser, list(case.model)))
    return StochasticProgram.from_creator(source.creator, source.names, source.keywords)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--case", action="append")
    parser.add_argument("--cap", type=float, default=60)
    parser.add_argument("--cores", type=int, default=1)
    warnings.simplefilter("ignore")
    given, ratios = parser.parse_args(), []
    print("| case | warm | cold | ratio |\n| --- | --- | --- | --- |")
    for case in read_cases(given.folder):
        if case.threshold is None or (given.case and case.name not in given.case):
            continue

        def timed(
            program: StochasticProgram | None, threshold: float, case: Case = case
        ) -> tuple[float, Result]:
            started, limits = time.perf_counter(), {"rel_gap": GAP, "time_limit": given.cap}
            result = (program or program_of(case)).solve(
                threshold=threshold, weight=case.weight, cores=given.cores, **limits
            )
            return time.perf_counter() - started, result

        used, lower = program_of(case), case.threshold - 0.05 * abs(case.threshold)
        if timed(used, case.threshold)[1].status != "optimal":
            continue
        (warm, again), (cold, fresh) = timed(used, lower), timed(None, lower)
        if {again.status, fresh.status} != {"optimal"}:
            print(f"| {case.name} | {again.status} | {fresh.status} | |", flush=True)
            continue
        if abs(again.objective - fresh.objective) > 1.01 * GAP * abs(fresh.objective):
            return print(f"{case.name}: {again.objective} warm, but {fresh.objective} cold") or 1
        ratios.append(warm / cold)
        print(f"| {case.name} | {warm:.2f} s | {cold:.2f} s | {ratios[-1]:.2f} |", flush=True)
    print(f"\nThe geometric mean is {statistics.geometric_mean(ratios):.2f}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
