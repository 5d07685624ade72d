"""`write_problem`: the extensive form as MPS or LP, or the scenarios as SMPS."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from ..errors import InputError
from ..files import require_writable, write_atomically
from ..io.export.extensive import extensive_sheet
from ..io.export.formats import lp_lines, mps_lines
from ..io.export.names import distinct
from ..io.export.smps import SmpsWriter
from ..options import Options
from ..presolve.switches import with_switches
from ..problem import Program, Scenario
from ..result import Stop
from ..runner.building import Source
from ..runner.extensive_form.big_ms import joined, with_proved_ms
from ..runner.job import Job, run_on_all_ranks
from ..runner.memory import Memory
from ..runner.session import Session
from ..search.limits import Limits
from ..search.state.run import Run
from ..solvers import governed_by

_NEGATED = "* This minimises the negated profit, since some readers ignore OBJSENSE."


def export(
    source: Source, options: Options, path: Path, started: float, memory: Memory | None = None
) -> None:
    if path.suffix.lower() not in (".mps", ".lp", ".smps"):
        raise InputError(f"{path} names no format. End it in .mps, .lp or .smps.")
    require_writable(path, make_folders=True)
    job = Job(source, options, started, memory=memory or Memory())
    try:
        run_on_all_ranks(job, partial(_write, path=path), most_ranks=1)
    except Stop as stop:
        raise InputError(
            f"Nothing was written: proving the Ms ended with the status {stop.status}. "
            "Solve the problem to see why."
        ) from None


def _write(session: Session, path: Path) -> None:
    limits = Limits(session.comm, session.settings.started, session.options)
    with governed_by(limits):
        _write_files(session, path)


def _write_files(session: Session, path: Path) -> None:
    problem, kind = with_switches(session.problem.given), path.suffix.lower()
    run = Run(problem, session.settings.options, session.settings.started)
    if kind == ".smps" and not run.objective.is_separable:
        raise InputError(
            "A cap or a measure ties the scenarios together, which SMPS cannot say. "
            "Write the extensive form instead, as .mps or .lp."
        )
    programs = with_proved_ms(run, session.solver)
    scenarios = [_with_names(*pair) for pair in zip(problem.scenarios, programs, strict=True)]
    files: dict[Path, Iterable[str]]
    if kind == ".smps":
        writer = SmpsWriter(scenarios)
        parts = {".cor": writer.core(), ".tim": writer.time(), ".sto": writer.stoch()}
        files = {path.with_suffix(ending): lines for ending, lines in parts.items()}
        files[path] = [file.name for file in files]
    elif kind == ".lp":
        files = {
            path: lp_lines(
                extensive_sheet(joined(run, session.solver, programs), scenarios, problem.maximize)
            )
        }
    else:
        sheet = extensive_sheet(joined(run, session.solver, programs), scenarios, maximize=False)
        files = {path: chain([_NEGATED] * problem.maximize, mps_lines(sheet))}
    path.parent.mkdir(parents=True, exist_ok=True)
    for file in files:
        require_writable(file)
    for file, lines in files.items():
        write_atomically(file, "".join(line + "\n" for line in lines))


def _with_names(scenario: Scenario, program: Program) -> Scenario:
    """The scenario with this program, which has its indicators."""
    risks = [risk.name for risk in scenario.risks if risk.matters]
    rows = [scenario.row_name(row) for row in range(scenario.program.height)]
    return replace(
        scenario,
        program=program,
        column_names=distinct([*scenario.column_names, *(f"{name}.indicator" for name in risks)]),
        row_names=distinct([*rows, *(f"{name}.link" for name in risks)]),
    )
