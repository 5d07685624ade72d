"""A frontier against its points solved one by one, both in this process and from the files."""

import argparse
import sys
import time

from pyomo_excessprob import solving
from pyomo_excessprob.analysis.frontiers import trace
from pyomo_excessprob.cli.model import Model
from pyomo_excessprob.options import Options
from pyomo_excessprob.runner.job import Job


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    model = Model(sys.argv[1:])
    parser.add_argument("--threshold", type=float, required=True)
    model.add_arguments(parser)
    given = model.parse(parser, sys.argv[1:])
    source, started = model.source(given), time.monotonic()
    settings = {"threshold": given.threshold, "cores": 1, "rel_gap": 1e-6}
    points = trace(source, settings, None, started).points
    together, started = time.monotonic() - started, time.monotonic()
    for point in points:
        options = Options(max_probability=point.max_probability, **settings)
        alone = solving.run(Job(source, options, time.monotonic())).objective
        if alone is None or abs(alone - (point.objective or 0.0)) > 1e-5 * (1 + abs(alone)):
            sys.exit(f"Under the cap {point.max_probability}: {point.objective}, but alone {alone}")
    apart = time.monotonic() - started
    print(f"{len(points)} points: {together:.1f} s / {apart:.1f} s = {together / apart:.2f}")


if __name__ == "__main__":
    main()
