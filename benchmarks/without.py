"""The command with some methods left out: ``python -m benchmarks.without NAME,NAME solve ...``."""

import sys

from pyomo_excessprob import cli
from pyomo_excessprob.search import methods


def main() -> None:
    names = set(sys.argv[1].split(","))
    if unknown := names - {method.name for method in methods.METHODS}:
        sys.exit(f"No method is called {', '.join(sorted(unknown))}.")
    methods.METHODS[:] = [method for method in methods.METHODS if method.name not in names]
    sys.exit(cli.main(sys.argv[2:]))


if __name__ == "__main__":
    main()
