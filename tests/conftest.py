import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pyomo_excessprob.cli import main
from pyomo_excessprob.parallel.cores import Load

TESTS = Path(__file__).parent
EXAMPLES = TESTS.parent / "examples"
FARMER = ["--module-name", "mpisppy.tests.examples.farmer", "--num-scens", "3"]
RISK = ["--threshold", "-55000", "--weight", "30000"]
# Birge and Louveaux's farmer. With the risk term: 100 acres of corn feed the cattle in a bad year,
# and 2000/7 of beets earn exactly 55,000 in it; the mean is then -752000/7.
NEUTRAL, AVERSE = -108390.0, -752000 / 7
PROGRAM = [sys.executable, "-m", "pyomo_excessprob"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_no_idle_core(monkeypatch):
    """Other tests run beside this one, and a helper process would not see its fakes."""
    monkeypatch.setattr(Load, "idle_cores", lambda self: 1)


@pytest.fixture
def data():
    folder = Path(os.environ.get("EXCESSPROB_DATA", "/nonexistent"))
    if not (folder / "smps").is_dir():
        pytest.skip("EXCESSPROB_DATA does not name the public instances")
    return folder


def with_later_keys(stored):
    """What a result of this release has, beyond those that earlier releases stored."""
    later = {"work": 0.0, "fixed": {}, "drivers": [], "labels": {}, "conflict": []}
    later |= dict.fromkeys(("validation", "true_gap", "checksum"))
    return stored | later | {"risks": [risk | {"interval": None} for risk in stored["risks"]]}


def command(*arguments, status=0):
    """Run the command in this process, and return its JSON."""
    assert main([*map(str, arguments), "--json", "out.json"]) == status
    return json.loads(Path("out.json").read_text(), parse_constant=pytest.fail)


def start(ranks, *arguments, **environment):
    """With `ranks` 0, no mpiexec."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    paths = os.pathsep.join(map(str, [TESTS, TESTS / "support", TESTS / "end_to_end", EXAMPLES]))
    return subprocess.Popen(
        [*([mpiexec, "-n", str(ranks)] if ranks else []), *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PYTHONPATH": paths} | environment,
        start_new_session=True,
    )


def finish(process, seconds=240):
    """Its exit status and output. A hang fails the test."""
    try:
        output, _ = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        kill(process)
        pytest.fail(f"It hangs:\n{process.communicate()[0]}")
    assert "beats the bound" not in output
    return process.returncode, output


def kill(process):
    """The launcher puts its ranks in process groups of their own."""
    family = [process.pid]
    for pid in family:
        listed = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True)
        family += map(int, listed.stdout.split())
    for pid in reversed(family):
        subprocess.run(["kill", f"-{signal.SIGKILL.value}", str(pid)], capture_output=True)


def launch(ranks, *arguments, status=0, **environment):
    code, output = finish(start(ranks, *arguments, **environment))
    assert code == status, output
    return output


def launch_command(ranks, *arguments, status=0, **environment):
    launch(ranks, *PROGRAM, *arguments, "--json", "out.json", status=status, **environment)
    return json.loads(Path("out.json").read_text())


def wait_for(condition, process, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            kill(process)
            pytest.fail(f"It never got there:\n{process.communicate()[0]}")
        time.sleep(0.05)
