"""Write results or a frontier as one HTML page."""

import argparse
from pathlib import Path

from ..analysis.records import read_result
from ..analysis.report import write_report
from ..errors import InputError
from ..parallel.mpi import is_first_rank
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    parser.add_argument(
        "results", nargs="+", type=Path, metavar="RESULT.json", help="several are compared"
    )
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="REPORT.html")
    add = parser.add_argument
    add("--title", default="Plan and risk", help="of the page")
    add("--unit", default="", help="of the cost, such as EUR")
    add(
        "--label",
        action="append",
        default=[],
        metavar="NAME=WORDS",
        help="for a variable or a parameter",
    )
    add("--threshold", type=float, metavar="T", help="at which every plan gets its chance")


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    if parsed.output.resolve() in [path.resolve() for path in parsed.results]:
        raise InputError(f"The report would overwrite {parsed.output}. Name another file.")
    are_distinct = len({path.stem for path in parsed.results}) == len(parsed.results)
    results = {
        path.stem if are_distinct else str(path): read_result(path) for path in parsed.results
    }
    if bare := [each for each in parsed.label if "=" not in each]:
        raise InputError(f"--label has {bare[0]!r}. Write it like 'open=Sites to open'.")
    labels = dict(each.split("=", 1) for each in parsed.label)
    if is_first_rank():
        looks = {name: getattr(parsed, name) for name in ("title", "unit", "threshold")}
        write_report(results, parsed.output, labels=labels, **looks)
    return 0
