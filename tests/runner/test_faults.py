"""Runs that fail, are stopped, or are killed and resumed."""

import json
import random
import shutil
import signal
from pathlib import Path

import enumeration
import pytest
import test_linear_recourse as linear
from conftest import (
    AVERSE,
    FARMER,
    PROGRAM,
    RISK,
    TESTS,
    command,
    finish,
    kill,
    launch_command,
    start,
    wait_for,
)
from random_models import draw
from test_against_enumeration import SETTINGS, WAYS, check, problem, run

from pyomo_excessprob import InputError
from pyomo_excessprob.cli import main
from pyomo_excessprob.result import Status, Stop
from pyomo_excessprob.search.limits import Limits

SEED, FIXTURE_SEED, LINEAR_FIXTURE_SEED = 33, 0, 3
INSTANCE = draw(SEED, continuous=True, scenarios=6)
MODEL = ["solve", "--module-name", "random_module", "--num-scens", 6, "--instance", SEED]
MODEL += ["--continuous", "--no-shortcuts", "--mean-weight", INSTANCE.mean_weight]


@pytest.mark.parametrize(
    ("fault", "flags"),
    [("raise", []), ("raise", ["--rounding-spoke"]), ("raise-later", []), ("die", [])],
)
def test_a_failure_on_one_rank_ends_the_job(fault, flags):
    status, output = finish(start(2, *PROGRAM, *MODEL, "--fault", fault, *flags))
    assert status not in (0, 2, 3)
    if fault != "die":
        assert "Rank 1 failed" in output
        assert "ZeroDivisionError: planted on rank 1" in output


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(("ranks", "flags"), [(0, []), (2, []), (2, ["--rounding-spoke"])])
def test_a_signal_ends_with_the_best_plan_so_far(ranks, flags, number):
    process = start(ranks, *PROGRAM, *MODEL, *flags, "--fault", "crawl", "--json", "out.json")
    wait_for(Path("crawling").exists, process)
    process.send_signal(number)
    status, output = finish(process)
    result = json.loads(Path("out.json").read_text())
    assert (status, result["status"]) == (0, "interrupted"), output
    value = enumeration.value(INSTANCE, list(result["first_stage"].values()))
    assert INSTANCE.sign * result["objective"] == pytest.approx(value)
    assert INSTANCE.sign * result["bound"] <= enumeration.optimum(INSTANCE) + 1e-6


def test_a_killed_run_resumes_on_another_number_of_ranks():
    def has_a_plan():
        return Path("state").exists() and json.loads(Path("state").read_text())["content"]["plan"]

    process = start(2, *PROGRAM, *MODEL, "--fault", "crawl", "--checkpoint", "state")
    wait_for(has_a_plan, process)
    kill(process)
    finish(process)
    assert json.loads(Path("state").read_text())["content"]["open"]
    result = launch_command(3, *MODEL, "--checkpoint", "state", "--rel-gap", 1e-6)
    assert (result["status"], result["history"][0]["source"]) == ("optimal", "checkpoint")
    assert INSTANCE.sign * result["objective"] == pytest.approx(
        enumeration.optimum(INSTANCE), abs=1e-3
    )


@pytest.mark.parametrize(("way", "continuous"), [each for each in SETTINGS if each[0] != "EF"])
@pytest.mark.parametrize("seed", range(6))
def test_a_run_stopped_anywhere_resumes_to_the_optimum(seed, way, continuous, monkeypatch):
    instance, optimum = problem(seed, continuous)
    react, left = Limits.react, 0

    def stop_in_a_while(self, signals):
        nonlocal left
        if (left := left - 1) == 0:
            raise Stop(Status.INTERRUPTED)
        react(self, signals)

    monkeypatch.setattr(Limits, "react", stop_in_a_while)
    for left in (2, 9, 20, 45, 100):  # noqa: B007
        stopped = run(instance, checkpoint="state", **WAYS[way])
        assert stopped.bound is None or instance.sign * stopped.bound <= optimum + 1e-6
    left = 0
    check(run(instance, checkpoint="state", **WAYS[way]), instance, optimum)


def test_resuming_with_a_tighter_gap(capsys):
    flags = ["solve", *FARMER, *RISK, "--checkpoint", "state"]
    assert command(*flags, "--rel-gap", 0.2)["gap"] > 1e-6
    result = command(*flags, "--rel-gap", 1e-6)
    assert "Resuming from state" in capsys.readouterr().out
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(AVERSE, abs=0.01))
    assert result["gap"] <= 1e-6


@pytest.mark.parametrize(
    "change", [["--threshold", "-54000"], ["--weight", "1"], ["--num-scens", "4"]]
)
def test_a_checkpoint_of_another_problem_is_refused(change, capsys):
    flags = ["solve", *FARMER, *RISK, "--checkpoint", "state"]
    command(*flags)
    saved = Path("state").read_bytes()
    assert main(flags + change) == 2
    assert "another problem" in capsys.readouterr().err
    assert Path("state").read_bytes() == saved


def test_a_damaged_checkpoint_is_refused_and_left():
    instance, _ = problem(1, False)
    run(instance, checkpoint="state", node_limit=1, **WAYS["dual"])
    whole, rng = Path("state").read_bytes(), random.Random(0)
    for _ in range(30):
        place = rng.randrange(len(whole))
        damaged = rng.choice([whole[:place], whole[:place] + b"~" + whole[place + 1 :]])
        Path("state").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            run(instance, checkpoint="state")
        assert Path("state").read_bytes() == damaged


@pytest.mark.parametrize(("kind", "continuous"), [("boxes", True), ("listed", False)])
def test_a_checkpoint_of_format_1_resumes(kind, continuous):
    """One has open boxes with multipliers, the other a listed node."""
    shutil.copy(TESTS / "fixtures" / f"checkpoint_1_{kind}.json", "state")
    instance, optimum = problem(FIXTURE_SEED, continuous)
    result = run(instance, checkpoint="state")
    assert result.history[0].source == "checkpoint"
    check(result, instance, optimum)


def test_a_checkpoint_of_format_2_resumes():
    """Its open nodes keep some indicators and pay others."""
    shutil.copy(TESTS / "fixtures" / "checkpoint_2.json", "state")
    nodes = json.loads(Path("state").read_text())["content"]["open"]
    assert any(node["kept"] for node in nodes)
    assert any(node["paid"] for node in nodes)
    instance, cap, _ = linear.problem(LINEAR_FIXTURE_SEED)
    result = run(instance, max_probability=cap, checkpoint="state")
    assert result.history[0].source == "checkpoint"
    linear.check(result, LINEAR_FIXTURE_SEED)
