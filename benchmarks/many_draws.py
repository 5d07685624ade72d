"""Very many scenarios on one core: a solve, an evaluation, and a cap with a confidence."""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np

from .launch import GAP, ROOT, Run, on_one_core

_CAP = 900.0
_NEWSVENDOR = {
    "cor": """NAME newsvendor
ROWS
 N cost
 L room
 G meet
COLUMNS
 stock cost 3 room 1
 stock meet 1
 rush cost 7 meet 1
RHS
 RHS room 300 meet 100
ENDATA
""",
    "tim": "TIME newsvendor\nPERIODS IMPLICIT\n stock room ONE\n rush meet TWO\nENDATA\n",
}


def newsvendor(folder: Path, count: int) -> Path:
    """As an SMPS set that lists its lognormal demands."""
    demands = np.random.default_rng(0).lognormal(4.5, 0.35, count)
    lines = (f" SC S{k} ROOT {1 / count} TWO\n RHS meet {d:.6f}\n" for k, d in enumerate(demands))
    listed = f"STOCH newsvendor\nSCENARIOS DISCRETE\n{''.join(lines)}ENDATA\n"
    for ending, text in (_NEWSVENDOR | {"sto": listed}).items():
        (folder / f"newsvendor_{count}.{ending}").write_text(text)
    return folder / f"newsvendor_{count}"


def show(label: str, run: Run, line: str, base: Run | None = None) -> Run:
    """`line` is how the summary's line of interest begins."""
    found = re.findall(rf"^{re.escape(line)}.*?  +(.*)$", run.log, re.MULTILINE) or ["nothing"]
    cells = [label, f"{run.seconds:.1f} s", f"{run.megabytes:,.0f} MB", f"{line}: {found[-1]}"]
    if base is not None:
        cells += [f"{run.seconds / base.seconds:.1f}, {run.megabytes / base.megabytes:.1f}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return run


def solves(folder: Path, other: Path | None) -> None:
    def solve(count: int, gap: float, environment: Path | None = None) -> Run:
        risk = ["--threshold=650", "--weight=400", f"--rel-gap={gap}", f"--time-limit={_CAP}"]
        return on_one_core(["solve", "--smps", newsvendor(folder, count), *risk], _CAP, environment)

    base = show("newsvendor, 100,000", solve(100_000, GAP), "Gap")
    show("newsvendor, 1,000,000", solve(1_000_000, GAP), "Gap", base)
    if other:
        show("the other version, 100,000, to 2%", solve(100_000, 0.02, other), "Gap", base)


def evaluations(field: Path, folder: Path, other: Path | None) -> None:
    model = ["--smps", field / "gbd_500", "--threshold=2400", "--weight=2000"]
    on_one_core(["solve", *model, f"--solution-base-name={folder / 'plan'}"], _CAP)
    call = ["evaluate", *model, f"--first-stage={folder / 'plan.csv'}", "--sample=100000"]
    base = show("gbd, 100,000 draws", on_one_core(call, _CAP), "Expected cost")
    if other:
        show("the other version", on_one_core(call, _CAP, other), "Expected cost", base)


def portfolios(field: Path) -> None:
    own = ["--pyomo-model", ROOT / "benchmarks/portfolio.py", "--first-stage-vars=hold"]
    for label, model in ("its 200 scenarios", ["--smps", field / "portfolio_200"]), ("a law", own):
        cap = ["--threshold=5", "--max-probability=0.05", "--confidence=0.95"]
        show(f"portfolio, from {label}", on_one_core(["solve", *model, *cap], _CAP), "True P")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path)
    parser.add_argument("--other", type=Path, help="a virtual environment with another version")
    given = parser.parse_args()
    print("| run | time | memory | result | both over the first |\n|" + " --- |" * 5)
    with tempfile.TemporaryDirectory() as folder:
        solves(Path(folder), given.other)
        evaluations(given.field.resolve(), Path(folder), given.other)
    portfolios(given.field.resolve())


if __name__ == "__main__":
    main()
