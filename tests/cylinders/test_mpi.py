"""Cylinders under a real mpiexec."""

import json
import re
import sys
from pathlib import Path

import enumeration
import pytest
from conftest import AVERSE, EXAMPLES, FARMER, PROGRAM, RISK, TESTS, command, launch, launch_command
from random_models import draw
from test_against_enumeration import SETTINGS
from test_linear_recourse import LINEAR_WAYS

PYTHON = [sys.executable, "-m", "mpi4py"]
GENERIC = [
    *PYTHON,
    "-m",
    "mpisppy.generic_cylinders",
    "--module-name",
    "farmer_risk",
    "--num-scens",
    3,
]


@pytest.mark.parametrize(
    ("ranks", "extra", "seeds"), [(2, [], 4), (2, ["spoke"], 2), (4, ["spoke"], 1)]
)
def test_every_rank_gets_the_enumerated_optimum(ranks, extra, seeds):
    output = launch(ranks, *PYTHON, TESTS / "scripts/many_problems.py", seeds, *extra)
    assert f"{seeds * (len(SETTINGS) + len(LINEAR_WAYS))} agree" in output


@pytest.mark.parametrize(
    ("ranks", "flags"),
    [(1, []), (1, ["--rounding-spoke"]), (2, ["--EF"]), (3, ["--rounding-spoke"]), (4, [])],
)
def test_the_farmer_on_any_number_of_ranks(ranks, flags):
    """Among them, fewer scenarios than ranks, and an odd number of ranks with a spoke."""
    result = launch_command(ranks, "solve", *FARMER, *RISK, *flags)
    assert result["objective"] == pytest.approx(AVERSE, abs=0.01)
    assert [path.name for path in Path().iterdir()] == ["out.json"]


def test_ranks_that_talk_by_tcp():
    network = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}
    network |= {"FI_TCP_IFACE": "lo", "MPIR_CVAR_DEBUG_SUMMARY": "1"}
    output = launch(2, *PROGRAM, "solve", *FARMER, *RISK, "--rounding-spoke", **network)
    assert re.search(r"provider: tcp", output)
    assert "-107428.57" in output


@pytest.mark.parametrize("ranks", [2, 4])
def test_an_incumbent_comes_from_the_spoke(ranks):
    instance = draw(1, scenarios=6)
    launch(ranks, *PYTHON, TESTS / "scripts/patient_hub.py", 1)
    result = json.loads(Path("out.json").read_text())
    assert next(entry["source"] for entry in result["history"] if entry["source"]) == "spoke"
    optimum = instance.sign * enumeration.optimum(instance)
    assert result["objective"] == pytest.approx(optimum)
    plan = [float(line.split(",")[1]) for line in Path("plan.csv").read_text().split()]
    assert instance.sign * enumeration.value(instance, plan) == pytest.approx(optimum)


def test_the_farmer_through_solve():
    output = launch(2, *PYTHON, EXAMPLES / "farmer_solve.py")
    assert output.count("optimal: -107428.57 at probability 0") == 2
    assert "Nodes" not in output
    assert "cylinder" not in output.lower()


def test_the_farmer_through_a_wheel_of_ones_own():
    output = launch(2, *PYTHON, EXAMPLES / "farmer_wheel.py")
    assert "and -107428.57" in output
    assert output.count("SUGAR_BEETS0 for scenario scen0 is 285.714") == 1
    assert "DevotedAcreage[SUGAR_BEETS0],285.714" in Path("farmer_plan.csv").read_text()


def test_the_farmer_through_generic_cylinders():
    output = launch(2, *GENERIC, "--rounding-spoke", "--solution-base-name", "farm")
    assert "ExcessProbabilityHub and RoundingSpoke" in output
    assert "-107428.57" in output
    assert float(re.search(r"Gap +([\d.]+)%", output)[1]) <= 0.01
    assert "risk.indicator,0" in Path("farm_soldir/scen0.csv").read_text()


def test_the_demo():
    output = launch(2, *PYTHON, EXAMPLES / "batch_plant_demo.py")
    neutral, averse = map(int, re.search(r"P\(cost above 130\) +(\d+)% +(\d+)%", output).groups())
    assert averse < neutral


def test_our_spoke_serves_the_ph_hub():
    output = launch(2, *PYTHON, TESTS / "scripts/with_ph.py")
    value = command("evaluate", *FARMER, *RISK, "--first-stage", "plan.csv")["objective"]
    assert float(re.search(r"inner bound (\S+)", output)[1]) == pytest.approx(value)
    assert value >= AVERSE - 0.01


def test_our_hub_takes_incumbents_from_a_stock_spoke():
    launch(2, *PYTHON, TESTS / "scripts/with_xhat.py")
    result = json.loads(Path("out.json").read_text())
    assert "xhat spoke" in [entry["source"] for entry in result["history"]]
    assert result["objective"] == pytest.approx(AVERSE, abs=0.01)


def test_a_spoke_that_needs_ph_multipliers_is_refused():
    output = launch(2, *GENERIC, "--lagrangian", "--solver-name", "highs", status=2)
    assert "LagrangianOuterBound cannot serve" in output


def test_bad_input_is_told_once():
    output = launch(2, *PROGRAM, "solve", *FARMER, "--solver-name", "wizard", status=2)
    assert output.count("'wizard' is unknown") == 1


def test_an_mpiexec_of_another_mpi():
    output = launch(0, *PROGRAM, "solve", *FARMER, status=2, OMPI_COMM_WORLD_SIZE="2")
    assert "each believes it is alone" in output
