"""The command, and `solve` as its user sees it."""

import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import (
    AVERSE,
    EXAMPLES,
    FARMER,
    NEUTRAL,
    PROGRAM,
    RISK,
    TESTS,
    command,
    launch,
    with_later_keys,
)
from small_models import newsvendor, solve_models

from benchmarks.launch import Run, ratio
from pyomo_excessprob import read_result
from pyomo_excessprob.cli import main
from pyomo_excessprob.search import search
from pyomo_excessprob.search.bounds.benders import Benders

PLANT = ["--module-name", EXAMPLES / "batch_plant.py"]


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("method", [[], ["--EF"]])
def test_the_farmer(solver, method):
    result = command("solve", *FARMER, *RISK, "--solver-name", solver, *method)
    assert (result["status"], result["excess_probability"]) == ("optimal", 0)
    assert result["objective"] == pytest.approx(AVERSE, abs=0.01)
    assert result["bound"] <= AVERSE + 1e-6
    assert result["gap"] <= 1e-4
    neutral = command("solve", *FARMER, "--solver-name", solver, *method)
    assert (neutral["objective"], neutral["risks"]) == (pytest.approx(NEUTRAL), [])
    assert sorted(neutral["first_stage"].values()) == pytest.approx([80, 170, 250])


def test_weight_zero_still_reports_the_probability():
    """The risk-neutral plan earns 48,820 in a bad year."""
    result = command("solve", *FARMER, "--threshold", "-5.5e4", "--weight", "0")
    assert result["excess_probability"] == pytest.approx(1 / 3)
    assert result["scenarios"][0]["cost"] == pytest.approx(-48820)


def test_a_profit_is_mirrored_in_figures_and_words(capsys):
    result = command("solve", *FARMER, "--farmer-maximize", "--threshold", 55000, "--weight", 30000)
    assert result["objective"] == pytest.approx(-AVERSE, abs=0.01)
    assert result["bound"] >= -AVERSE - 1e-6
    assert result["risks"][0]["threshold"] == 55000
    log = capsys.readouterr().out
    assert "Expected profit" in log
    assert "P(profit below 55000)" in log


def test_a_run_logs_and_leaves_no_file():
    log = launch(
        0,
        *PROGRAM,
        "solve",
        "--module-name",
        "mpisppy.tests.examples.aircond",
        "--branching-factors",
        "2 2",
    )
    assert list(Path().iterdir()) == []
    # Its stage costs have inventories that its nodes do not list.
    warnings = [line for line in log.splitlines(keepends=True) if "cost of tree node" in line]
    assert log.removeprefix("".join(warnings)).startswith("4 scenarios, 3 stages")
    assert all(word in log for word in ("Nodes", "Incumbent", "optimal", "Expected cost", "Plan"))


def test_from_python_nothing_is_printed(capfd):
    for solver in ("highs", "gurobi"):
        solve_models([newsvendor(1.5, pyo.NonNegativeIntegers)], solver_name=solver)
    assert capfd.readouterr() == ("", "")


def test_without_mpi4py():
    Path("mpi4py.py").write_text("raise ImportError('not installed')")
    assert "-107428.57" in launch(0, *PROGRAM, "solve", *FARMER, *RISK)
    assert "extra [mpi]" in launch(0, *PROGRAM, "solve", *FARMER, status=2, PMI_SIZE="2")


def test_mps_files_without_the_package_that_mpisppy_reads_them_with():
    Path("mip.py").write_text("raise ModuleNotFoundError('not installed', name='mip')")
    output = launch(0, *PROGRAM, "solve", "--mps-files-directory", ".", *RISK, status=2)
    assert "needs the package mip" in output
    assert "Traceback" not in output


def test_solution_files_and_the_denouement_hold_the_best_plan(capsys):
    result = command("solve", *FARMER, *RISK, "--solution-base-name", "plans/farm")
    assert "SUGAR_BEETS0 for scenario scen0 is 285.714" in capsys.readouterr().out
    assert np.load("plans/farm.npy") == pytest.approx([100, 2000 / 7, 800 / 7], abs=1e-4)
    lines = [f"{name},{value}" for name, value in result["first_stage"].items()]
    assert Path("plans/farm.csv").read_text().splitlines() == lines
    rows = dict(line.split(",") for line in Path("plans/farm_soldir/scen0.csv").read_text().split())
    assert float(rows["FirstStageCost"]) + float(rows["SecondStageCost"]) == pytest.approx(-55000)


def test_files_from_python():
    result = solve_models([newsvendor(5)], json="out.json", solution_base_name=Path("plan"))
    assert read_result("out.json") == result
    assert Path("plan.csv").read_text() == "x,5.0\n"


def test_limits(monkeypatch):
    """Benders alone leaves the root at the risk-neutral bound, so one node is too few."""
    monkeypatch.setattr(search, "METHODS", [Benders])
    stopped = command("solve", *FARMER, *RISK, "--node-limit", 1)
    assert (stopped["status"], stopped["nodes"]) == ("node_limit", 1)
    assert stopped["bound"] <= AVERSE <= stopped["objective"] + 1e-6
    stopped = command("solve", *FARMER, "--time-limit", 0, status=3)
    assert (stopped["status"], stopped["objective"]) == ("time_limit", None)


def module_with(lines):
    Path("model.py").write_text(
        "import pyomo.environ as pyo\n"
        "from mpisppy.tests.examples import farmer\n"
        "from mpisppy.tests.examples.farmer import *\n"
        "def scenario_creator(name, **keywords):\n"
        "    m = farmer.scenario_creator(name, **keywords)\n"
        "    x = m.DevotedAcreage['CORN0']\n"
        + "".join(f"    {line}\n" for line in lines)
        + "    return m\n"
    )
    return ["--module-name", "model.py", "--num-scens", "3"]


@pytest.mark.parametrize(
    ("lines", "flags", "words"),
    [
        (["m.Total_Cost_Objective.deactivate()"], [], "no active objective"),
        (["m.bend = pyo.Constraint(expr=x * x <= 4)"], [], "bend is nonlinear in DevotedAcreage"),
        (["del m._mpisppy_node_list"], [], "attach_root_node"),
        (
            ["m.p = pyo.Param(mutable=True)", "m.c = pyo.Constraint(expr=m.p * x <= 4)"],
            [],
            "Give a value",
        ),
        ([], ["--threshold", "1", "--weight", "-1"], "weight is negative"),
        ([], ["--threshold", "high", "--weight", "1"], "--threshold: invalid float"),
        ([], ["--threshold", "nan", "--weight", "1"], "finite number"),
        ([], ["--threshold", "1"], "goes with a weight"),
        ([], ["--solver-name", "wizard"], "'wizard' is unknown. Use highs"),
        ([], ["--solver-options", "magic=1"], "does not accept the solver option magic"),
        ([], ["--json", "missing/out.json"], "cannot be written"),
        ([], ["--checkpoint", "missing/state"], "cannot be written"),
        ([], ["--module-name", "no.such.module"], "no.such.module was not found"),
        ([], ["--max-scenarios", "2"], "raise --max-scenarios"),
    ],
)
def test_bad_input_gets_one_message(lines, flags, words, capsys):
    assert main(["solve", *module_with(lines), *flags]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message


def test_a_scenario_too_large_for_the_gurobi_licence(capsys):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.addVars(3000)
        try:
            model.optimize()
            pytest.skip("this licence has no size limit")
        except gurobipy.GurobiError:
            pass
    assert main(["solve", *FARMER, "--crops-multiplier", "200", "--solver-name", "gurobi"]) == 2
    assert "too large for this Gurobi licence" in capsys.readouterr().err


def test_no_solution_still_writes_the_json():
    flags = module_with(["m.impossible = pyo.Constraint(expr=x >= 501)"])
    assert command("solve", *flags, status=3)["status"] == "infeasible"


def test_a_failure_in_the_module_keeps_its_traceback():
    output = launch(0, *PROGRAM, "solve", *module_with(["1 / 0"]), status=1)
    assert "ZeroDivisionError" in output
    assert "model.py" in output


def test_the_batch_plant_has_the_papers_size_and_its_extensive_forms_optimum(capsys):
    flags = ["solve", *PLANT, "--num-scens", 3, "--threshold", 80, "--weight", 50]
    ours = command(*flags)
    log = capsys.readouterr().out
    assert "12 variables (12 integer)" in log
    assert "136 variables (86 integer), 132 rows" in log
    assert ours["objective"] == pytest.approx(command(*flags, "--EF")["objective"], rel=2e-4)


def test_depots_that_cannot_be_listed():
    flags = ["solve", "--module-name", EXAMPLES / "depots.py", "--num-scens", 4, "--towns", 12]
    flags += ["--threshold", 350, "--weight", 100]
    assert command(*flags)["objective"] == pytest.approx(
        command(*flags, "--EF")["objective"], rel=2e-4
    )


def test_a_result_of_format_1_opens_whole():
    import json

    path = TESTS / "fixtures" / "result_1.json"
    result = read_result(path)
    stored = json.loads(path.read_text())
    stored["risks"][0]["max_probability"] = None
    assert result.to_dict() == with_later_keys(stored | {"measures": []})
    assert result.objective == pytest.approx(AVERSE, abs=0.01)


def test_the_stability_example():
    import stability

    orders = np.linspace(0, 100, 3001)
    assert min(orders, key=stability.true_objective) == pytest.approx(
        stability.BEST_ORDER, abs=0.04
    )
    figures = stability.experiment([4, 100], trials=5)
    small, large = figures[:, :, 1].mean(axis=1)
    assert stability.true_objective(stability.BEST_ORDER) <= large < small
    stability.draw([4, 100], figures, "plot.png")
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_frontier_benchmark_runs():
    benchmark = [sys.executable, "-m", "benchmarks.frontier", *FARMER, "--threshold", "-55000"]
    assert " points: " in launch(0, *benchmark, PYTHONPATH=str(TESTS.parent))


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([(10, 50, 200), (30, 50, 100), (60, 50, 100)], 30 / 2),  # gaps 75%, 50%, 50%
        ([(1, -30, 30), (20, -30, 10), (40, -20, 10)], 40 / 1),  # gaps 200%, 400%, 300%
    ],
)
def test_the_benchmark_times_both_sides_to_the_worse_final_gap(history, expected):
    own = Run(5, 0, True, 100, 100, [(1, 0, 100), (2, 60, 100), (4, 100, 100)])
    peer = Run(60, 0, False, history[-1][2], history[-1][1], history)
    assert ratio(peer, own) == expected


def test_the_benchmark_runs_and_checks_its_table():
    model = " ".join(FARMER)
    header = "instance,model,threshold,weight,optimum_at_least,optimum_at_most,suite\n"
    benchmark = [sys.executable, "-m", "benchmarks.suite", ".", "--output", Path.cwd() / "out"]
    Path("cases.csv").write_text(f"{header}farm,{model},-55000,30000,{AVERSE},{AVERSE},yes\n")
    assert "All results agree" in launch(0, *benchmark, PYTHONPATH=str(TESTS.parent))
    assert Path("out/gaps.png").exists()
    Path("cases.csv").write_text(f"{header}farm,{model},-55000,30000,-120000,-120000,yes\n")
    assert "passes -120000" in launch(
        0, *benchmark, "--peers", status=1, PYTHONPATH=str(TESTS.parent)
    )
