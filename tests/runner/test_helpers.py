"""Several cores without MPI."""

import io
import json
import os
import signal
import sys
import threading
import time
from multiprocessing import Pipe
from pathlib import Path

import enumeration
import numpy as np
import psutil
import pytest
from conftest import AVERSE, FARMER, PROGRAM, RISK, command, finish, launch, start, wait_for
from random_models import draw
from small_models import BUDGET, NEUTRAL_ORDER, SAFE_ORDER, order
from test_against_enumeration import check, run

from pyomo_excessprob import InputError, evaluate, frontier, parameters, solve
from pyomo_excessprob.parallel import cores, launcher
from pyomo_excessprob.parallel.communicator import Communicator
from pyomo_excessprob.parallel.pipes import Pipes

IDLE_CORES = cores.Load.idle_cores
ENDLESS = ["solve", "--module-name", "market_split", "--num-scens", 2, "--cores", 2]


@pytest.mark.parametrize("seed", range(6))
def test_helpers_find_the_enumerated_optimum(seed, capsys):
    instance, count = draw(seed, seed % 2, scenarios=5), 2 + seed % 3 // 2
    check(run(instance, cores=count, verbose=True), instance, enumeration.optimum(instance))
    assert f"on {count} cores" in capsys.readouterr().out


def test_the_plan_comes_back_into_every_model():
    short = {}

    def denouement(rank, name, model):
        short[name] = model.y.value

    solve(order, range(3), cores=2, scenario_denouement=denouement, solution_base_name="plan")
    assert short == {0: 0, 1: 0, 2: pytest.approx(4)}
    assert "y,4.0" in Path("plan_soldir/2.csv").read_text()


def test_a_frontier_and_an_evaluation():
    points = frontier(order, range(3), threshold=30, cores=2).points
    assert [p.expected_cost for p in points] == pytest.approx([NEUTRAL_ORDER, SAFE_ORDER])
    outcome = evaluate(order, range(3), first_stage={"x": 5}, cores=3, **BUDGET)
    assert outcome.objective == pytest.approx(NEUTRAL_ORDER + 0.2 * 40)


@pytest.mark.parametrize(("least", "words"), [(0, "on 2 cores"), (10**6, "on 1 core")])
def test_a_model_gets_the_idle_cores_unless_it_is_small(least, words, monkeypatch, capsys):
    monkeypatch.setattr(cores.Load, "idle_cores", lambda self: 2)
    monkeypatch.setattr(parameters, "HELPERS_FOR_LPS", least)
    assert solve(order, range(3), verbose=True).objective == pytest.approx(NEUTRAL_ORDER)
    assert words in capsys.readouterr().out


def test_a_script_needs_no_guard_and_no_mpi():
    Path("script.py").write_text(
        "import sys\nsys.modules['mpi4py'] = None\n"
        "from small_models import BUDGET, order\nfrom pyomo_excessprob import solve\n"
        "print('value', solve(order, range(3), cores=2, **BUDGET).objective)\n"
    )
    assert launch(0, sys.executable, "script.py").count("value 27.0") == 1


def test_a_checkpoint_serves_any_number_of_cores():
    command("solve", *FARMER, *RISK, "--cores", 2, "--checkpoint", "state")
    again = command("solve", *FARMER, *RISK, "--checkpoint", "state")
    assert again["objective"] == pytest.approx(AVERSE)
    assert again["history"][0]["source"] == "checkpoint"


def helpers_of(process):
    children = psutil.Process(process.pid).children()
    return [
        child for child in children if "pyomo_excessprob.runner.helpers.worker" in child.cmdline()
    ]


def busy_run():
    process = start(0, *PROGRAM, *ENDLESS, "--json", "out.json", "--checkpoint", "state")
    wait_for(Path("state").exists, process)
    return process, helpers_of(process)[0]


def test_a_signal_ends_the_helpers_too():
    process, helper = busy_run()
    process.send_signal(signal.SIGTERM)
    finish(process, 20)
    assert json.loads(Path("out.json").read_text())["status"] == "interrupted"
    assert not helper.is_running()


def test_a_helper_that_is_killed_costs_no_plan():
    model = ["--module-name", "fixed_charge_stock", "--num-scens", 40, "--cores", 2]
    files = ["--json", "out.json", "--checkpoint", "state", "--solution-base-name", "plan"]
    process = start(0, *PROGRAM, "solve", *model, *files)

    def saved_plan():
        return Path("state").exists() and json.loads(Path("state").read_text())["content"]["plan"]

    wait_for(saved_plan, process)
    Path("state").unlink()
    helpers_of(process)[0].kill()
    while "went on with one core" not in (line := process.stdout.readline()):
        assert line
    process.terminate()
    assert finish(process, 20)[0] == 0
    result = json.loads(Path("out.json").read_text())
    assert "A helper process ended with status -9" in result["message"]
    assert result["bound"] <= result["objective"]
    assert len(list(Path("plan_soldir").iterdir())) == 40


def test_names_of_a_class_that_the_script_defines():
    Path("script.py").write_text(
        "from collections import namedtuple\n"
        "from pyomo_excessprob import solve\n"
        "from small_models import order\n"
        "Key = namedtuple('Key', 'year case')\n"
        "keys = [Key(2030, case) for case in range(3)]\n"
        "result = solve(lambda key: order(key.case), keys, cores=2, verbose=True)\n"
        "assert [type(s.name) for s in result.scenarios] == [Key] * 3\n"
        f"assert abs(result.objective - {NEUTRAL_ORDER}) < 1e-6 and not result.message\n"
    )
    Path("temporary").mkdir()
    assert "on 2 cores" in launch(0, sys.executable, "script.py", TMPDIR="temporary")
    assert not list(Path("temporary").iterdir())


@pytest.mark.parametrize("call", ["solve(*model,", "frontier(*model, threshold=9,"])
@pytest.mark.parametrize(
    ("handler", "status"), [("signal.SIG_DFL", -15), ("lambda *_: exit(7)", 7)]
)
def test_the_callers_own_handling_follows_a_sigterm(call, handler, status):
    Path("script.py").write_text(
        "import os, signal\n"
        "from pyomo_excessprob import frontier, solve\n"
        "from market_split import scenario_creator\n"
        "def creator(name):\n"
        "    os.kill(os.getpid(), signal.SIGTERM)\n"
        "    return scenario_creator(name)\n"
        f"signal.signal(signal.SIGTERM, {handler})\n"
        "model = creator, ['a']\n"
        f"{call} json='out.json')\n"
    )
    launch(0, sys.executable, "script.py", status=status)
    assert json.loads(Path("out.json").read_text())["status"] == "interrupted"


def test_a_batch_script_of_slurm_is_no_rank(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert not launcher.is_launched()
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert launcher.is_launched()


def test_on_windows_a_handle_is_no_lost_descriptor(monkeypatch):
    monkeypatch.setenv("PMI_FD", "987")
    assert launcher._has_lost_its_line()
    monkeypatch.setattr(sys, "platform", "win32")
    assert not launcher._has_lost_its_line()


def test_no_helper_outlives_a_kill():
    process, helper = busy_run()
    process.kill()
    finish(process, 20)
    deadline = time.monotonic() + 10
    while helper.is_running() and helper.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(("ranks", "words"), [(1, "on 1 core"), (2, "on 2 cores (MPI ranks)")])
def test_a_rank_takes_one_core(ranks, words, data):
    model = ["--smps", data / "siplib" / "dcap233_500", "--node-limit", 0]
    status, output = finish(start(ranks, *PROGRAM, "solve", *model))
    assert status in (0, 3)
    assert words in output


@pytest.mark.parametrize(("spare", "idle"), [(0.1, 1), (2.9, 3), (60, 6)])
def test_only_idle_cores_are_taken(spare, idle, monkeypatch):
    monkeypatch.setattr(cores, "_spare_seconds", lambda: spare * time.monotonic())
    monkeypatch.setattr(cores, "_GLANCE", 0.3)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    # A container's quota of 5.5 cores, as version 1 of the control groups has it.
    files = {"cpu.cfs_quota_us": "550000", "cpu.cfs_period_us": "100000"}
    context, exists = sys.modules["loky.backend.context"], os.path.exists
    monkeypatch.setattr(context, "open", lambda p: io.StringIO(files[Path(p).name]), raising=False)
    monkeypatch.setattr(
        os.path, "exists", lambda p: Path(p).name in files if "cgroup" in str(p) else exists(p)
    )
    assert IDLE_CORES(cores.Load()) == idle


@pytest.mark.parametrize("count", [0, 1.5, "2"])
def test_a_bad_number_of_cores(count):
    with pytest.raises(InputError, match="number of cores"):
        solve(order, range(3), cores=count)


def test_long_messages_cross_while_a_sum_is_under_way():
    ends = {(a, b): Pipe() for a in range(3) for b in range(a)}
    found = {}

    def work(rank):
        mine = {b: pair[0] for (a, b), pair in ends.items() if a == rank}
        pipes = Pipes(rank, mine | {a: pair[1] for (a, b), pair in ends.items() if b == rank})
        comm = Communicator(pipes)
        pending = comm.start_sum([rank])
        long = comm.sum(np.full((500, 1000), rank + 1.0))
        found[rank] = (long.mean(), comm.finish_sum(pending)[0], comm.on_root([rank], tuple))
        pipes.close()

    threads = [threading.Thread(target=work, args=(rank,), daemon=True) for rank in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(30)
    assert found == dict.fromkeys(range(3), (6, 3, (0, 1, 2)))
