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


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    if parsed.output.resolve() in [path.resolve() for path in parsed.results]:
        raise InputError(f"The report would overwrite {parsed.output}. Name another file.")
    are_distinct = len({path.stem for path in parsed.results}) == len(parsed.results)
    results = {
        path.stem if are_distinct else str(path): read_result(path) for path in parsed.results
    }
    if is_first_rank():
        write_report(results, parsed.output)
    return 0
