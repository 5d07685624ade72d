"""A run takes the same path however busy the machine is, and its work stays what it was."""

import ast
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import network_design
import pytest
from conftest import EXAMPLES, FARMER, PROGRAM, command, launch

import pyomo_excessprob
from pyomo_excessprob import InputError, read_result, solve
from pyomo_excessprob.options import Keywords, Options

DEPOTS = ["--module-name", EXAMPLES / "depots.py", "--weight", 100]
PLANT = ["--module-name", EXAMPLES / "batch_plant.py", "--threshold", 130, "--weight", 100]
OPEN = {
    "depots": [*DEPOTS, "--num-scens", 3, "--sites", 15, "--capacity", 70, "--threshold", 1200],
    "plant": [*PLANT, "--num-scens", 6, "--fractional"],
    "network": ["--module-name", network_design.__file__, "--num-scens", 8, "--nodes", 16],
}
LAUNCHES = {"one core": (0, ["--cores", 1]), "helpers": (0, ["--cores", 2]), "two ranks": (2, [])}


@contextmanager
def a_busy_machine():
    burner = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        yield
    finally:
        burner.kill()
        burner.wait()


def path_of(result):
    steps = [(e.nodes, e.bound, e.objective, e.source) for e in result.history]
    return steps, result.first_stage, result.work, result.solves


@pytest.mark.parametrize(
    ("model", "way"),
    [*(("network", way) for way in LAUNCHES), ("depots", "two ranks"), ("plant", "helpers")],
)
def test_a_stopped_run_repeats_on_a_busy_machine(model, way):
    ranks, cores = LAUNCHES[way]
    call = [*PROGRAM, "solve", *OPEN[model], *cores, "--work-limit", 2, "--json"]
    log = launch(ranks, *call, "idle.json", PYTHONHASHSEED="1")
    with a_busy_machine():
        launch(ranks, *call, "busy.json", PYTHONHASHSEED="2")
    idle, busy = read_result("idle.json"), read_result("busy.json")
    assert idle.status == "work_limit" and len(idle.history) > 3
    assert "\nextensive form " in log  # the race has had turns
    assert model != "network" or "sub-MIPs" in {entry.source for entry in idle.history}
    assert ("on 1 core" if way == "one core" else "on 2 cores") in log
    assert path_of(idle) == path_of(busy)


def test_a_lower_limit_stops_on_the_same_path():
    def plans(limit):
        flags = [*OPEN["depots"], "--num-scens", 8, "--sites", 25, "--work-limit", limit]
        history = command("solve", *flags)["history"]
        return [(entry["objective"], entry["source"]) for entry in history if entry["source"]]

    short, long = plans(1), plans(2)
    assert len(short) > 1 and short == long[: len(short)]


def test_the_seed_changes_the_path():
    call = ["solve", *OPEN["plant"], "--EF", "--cores", 1, "--work-limit", 1, "--random-seed"]
    first, again, other = (command(*call, seed)["work"] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seed", [-1, 0.5, "a"])
def test_a_bad_seed(seed):
    with pytest.raises(InputError, match="random_seed"):
        solve(lambda name: None, ["a"], random_seed=seed)


# A band is a quarter to three times what the model took when it was set. That is no expected
# answer: it is there so that a large change of speed is seen, and then looked into.
BANDS = {
    "depots": ([*DEPOTS, "--num-scens", 30, "--sites", 30, "--threshold", 850], 3.0),
    "plant": ([*PLANT, "--num-scens", 20], 4.0),
    "farmer": ([*FARMER[:-1], 1000, "--threshold", -80000, "--weight", 30000], 0.8),
}


@pytest.mark.parametrize("model", BANDS)
def test_the_work_to_close_stays_in_its_band(model):
    flags, usual = BANDS[model]
    result = command("solve", *flags, "--rel-gap", 1e-3, "--work-limit", 3 * usual)
    assert result["status"] == "optimal"
    assert result["work"] > usual / 4


def test_a_few_failed_dives_do_not_hold_up_a_good_plan():
    """Depots are full in some scenarios. The LP bound is 5% under the optimum."""
    model = ["--num-scens", 40, "--sites", 40, "--capacity", 110, "--seed", 3, "--threshold", 1100]
    assert command("solve", *DEPOTS, *model, "--work-limit", 6)["gap"] < 0.15


def test_only_the_limits_import_a_clock():
    package, readers = Path(pyomo_excessprob.__file__).parent, set()
    for folder in ("search", "recourse", "presolve", "extensive", "problem", "risk"):
        for file in (package / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
                names += [node.module] if isinstance(node, ast.ImportFrom) else []
                if {"time", "datetime", "timeit"} & set(names):
                    readers.add(file.relative_to(package).as_posix())
    assert readers == {"search/limits.py"}


def test_an_editor_sees_every_keyword():
    public = {each.name for each in fields(Options) if not each.name.startswith("_")}
    assert set(Keywords.__annotations__) == public
