"""Running one solver as its own command, timed from launch to exit."""

import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo_excessprob.result import relative_gap

GAP = 1e-3
ROOT = Path(__file__).resolve().parent.parent
_OVERRUN = 30.0  # seconds past its cap, after which a run is killed


@dataclass
class Run:
    seconds: float  # a run that did not close counts as its cap
    megabytes: float  # the peak of the largest process
    closed: bool = False
    objective: float | None = None
    bound: float | None = None
    history: list[tuple[float, float | None, float | None]] = field(default_factory=list)
    result: dict[str, Any] = field(default_factory=dict, repr=False)
    log: str = field(default="", repr=False)

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)

    @property
    def final_gap(self) -> float:
        return GAP if self.closed else math.inf if self.gap is None else max(self.gap, GAP)

    def seconds_to(self, gap: float) -> float:
        """When it reached this gap. To close, it also has to end."""
        if gap <= GAP:
            return self.seconds
        reached, before = self.seconds, math.inf
        for seconds, bound, objective in self.history:
            if bound is None or objective is None:
                continue
            now = relative_gap(objective, bound)
            # A better plan that is nearer to 0 widens the gap, so the earlier gaps flattered.
            if now > before * (1 + 1e-6):
                reached = self.seconds
            if now <= gap:
                reached = min(reached, seconds)
            before = now
        return reached

    def until(self, cap: float) -> "Run":
        """As it would have ended under a shorter cap."""
        if self.seconds <= cap:
            return self
        history = [entry for entry in self.history if entry[0] <= cap]
        _, bound, objective = history[-1] if history else (0.0, None, None)
        return Run(cap, self.megabytes, False, objective, bound, history)

    def plan_at(self, seconds: float) -> float | None:
        plans = [objective for at, _, objective in self.history if at <= seconds]
        return plans[-1] if plans else None

    def __str__(self) -> str:
        if self.closed:
            return f"{self.seconds:.1f} s"
        left = "no plan" if self.gap is None else f"{self.gap:.2%}"
        return f"{left} at {self.seconds:.0f} s"


def ratio(peer: Run, own: Run) -> float:
    """The peer's time over ours, each to the worse of the two final gaps."""
    gap = max(peer.final_gap, own.final_gap)
    return peer.seconds_to(gap) / own.seconds_to(gap)


def _tool(name: str, environment: Path | None = None) -> str:
    """From that virtual environment, or else from the one that this Python runs in."""
    folder = environment / "bin" if environment else Path(sys.executable).parent
    return shutil.which(name, path=folder) or name


def _main_of(module: str) -> list[str]:
    """A command that loads the package as quickly as our own does, and so starts level with it."""
    code = f"import excessprob_command as c; c.load(); from {module} import main; main()"
    return [sys.executable, "-c", code]


def _execute(command: list[str], cap: float, folder: Path = ROOT) -> tuple[float, float, str]:
    with tempfile.TemporaryFile("w+") as output:
        started = time.monotonic()
        process = subprocess.Popen(
            command, stdout=output, stderr=output, cwd=folder, start_new_session=True
        )
        watchdog = threading.Timer(cap + _OVERRUN, os.killpg, (process.pid, signal.SIGKILL))
        watchdog.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            watchdog.cancel()
        seconds = time.monotonic() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    if process.returncode not in (0, 3, -signal.SIGKILL):
        raise RuntimeError(f"{' '.join(command)} failed:\n{text[-2000:]}")
    return seconds, usage.ru_maxrss / 1024, text


def _with_json(command: list[str], cap: float, gap: float = GAP) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.json")
        limits = [f"--rel-gap={gap}", f"--time-limit={cap}", f"--json={path}"]
        seconds, megabytes, log = _execute(command + limits, cap)
        if not path.exists():
            return Run(cap, megabytes)
        result = json.loads(path.read_text())
    closed = result["status"] == "optimal" and seconds <= cap
    late = seconds - result["seconds"]  # its own clock started after the launch
    history = [(e["seconds"] + late, e["bound"], e["objective"]) for e in result["history"]]
    ends = (result["objective"], result["bound"])
    return Run(seconds if closed else cap, megabytes, closed, *ends, history, result, log)


def ours(
    flags: list[str], cap: float, ranks: int = 2, without: Sequence[str] = (), gap: float = GAP
) -> Run:
    """`without` names methods of the search that are to be left out. 0 ranks is no mpiexec."""
    program = [_tool("excessprob")]
    if without:
        program = [*_main_of("benchmarks.without"), ",".join(without)]
    launcher = [_tool("mpiexec"), "-n", str(ranks)] if ranks else []
    return _with_json([*launcher, *program, "solve", *flags], cap, gap)


def other_version(environment: Path, flags: list[str], cap: float, ranks: int = 2) -> Run:
    """This package as it is installed in another virtual environment."""
    if not (program := environment / "bin" / "excessprob").exists():
        sys.exit(f"{program} is not there. Install the other version, with the extra [mpich].")
    launcher = [_tool("mpiexec", environment), "-n", str(ranks)] if ranks else []
    return _with_json([*launcher, str(program), "solve", *flags], cap)


def on_one_core(arguments: Sequence[object], cap: float, environment: Path | None = None) -> Run:
    """Any command of ours, with no JSON to write. It has closed if it has ended in time."""
    command = [_tool("excessprob", environment), *map(str, arguments), "--cores=1"]
    seconds, megabytes, log = _execute(command, cap)
    return Run(min(seconds, cap), megabytes, seconds < cap, log=log)


def extensive_form(solver: str, flags: list[str], big_m: float | None, cap: float) -> Run | None:
    """None where the solver's licence does not allow it, or no big M is known."""
    command = [*_main_of("benchmarks.extensive_form"), f"--solver-name={solver}", *flags]
    run = _with_json(command + ([] if big_m is None else [f"--big-m={big_m}"]), cap)
    return None if run.result.get("status") == "unable" else run


def hedging(flags: list[str], big_m: float | None, cap: float) -> Run:
    """mpi-sppy's PH hub with its Lagrangian and shuffle spokes. Rho is not tuned."""
    command = [
        *(_tool("mpiexec"), "-n", "3", sys.executable, "-u", "-m", "mpi4py"),
        *("-m", "mpisppy.generic_cylinders", "--module-name", str(ROOT / "benchmarks/transformed")),
        f"--case={json.dumps([str(ROOT), flags, big_m])}",
        *("--solver-name=highs", "--default-rho=1", "--linearize-proximal-terms"),
        *("--lagrangian", "--xhatshuffle", "--max-iterations=100000"),
        *("--max-stalled-iters=100000", f"--rel-gap={GAP}", f"--time-limit={int(cap)}"),
    ]
    with tempfile.TemporaryDirectory() as folder:  # it leaves log files
        seconds, megabytes, text = _execute(command, cap, Path(folder))
    rows = re.findall(r"^\[\s*([\d.]+)\]\s+\d+ [ A-Z*]+ (\S+)\s+(\S+)\s+\S+%", text, re.MULTILINE)
    history = [
        (float(at), None if "inf" in low else float(low), None if "inf" in high else float(high))
        for at, low, high in rows
        if float(at) <= cap
    ]
    _, bound, objective = history[-1] if history else (0.0, None, None)
    run = Run(cap, megabytes, False, objective, bound, history)
    if run.gap is not None and run.gap <= GAP:
        run.closed, run.seconds = True, min(seconds, cap)
    return run
