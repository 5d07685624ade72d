"""Modules and command lines that were written for mpi-sppy's generic_cylinders, and PySP models."""

import json
import sys
from pathlib import Path

import pytest
from conftest import AVERSE, FARMER, NEUTRAL, RISK, command, launch
from mpisppy.utils import sputils
from small_models import NEUTRAL_ORDER, SAFE_ORDER

from pyomo_excessprob.cli import main

BUDGET = ["--threshold", 30, "--weight", 40]
ORDERS = """
from small_models import order

def inparser_adder(cfg):
    cfg.add_to_config("instance_name", "ends in the number of scenarios", str, None)

def kw_creator(cfg):
    cfg.add_and_assign("num_scens", "", int, None, int(cfg.instance_name.split("_")[-1]))
    return {"unit": 1 + cfg.presolve}

def scenario_names_creator(num_scens, start=None):
    return [f"case{n}" for n in range(num_scens)]

def scenario_creator(name, unit):
    return order(int(name[4:]), unit)

def scenario_denouement(rank, name, model):
    pass
"""


def orders(more=""):
    Path("orders.py").write_text(ORDERS + more)
    return ["--module-name", "orders.py", "--instance-name", "orders_3"]


def test_a_module_that_counts_its_scenarios_in_kw_creator():
    assert command("solve", *orders())["objective"] == pytest.approx(NEUTRAL_ORDER)


def test_an_old_command_line(capsys):
    old = "--default-rho 1 --max-iterations=5 --lagrangian --max-solver-threads 2 --crops-mult 1"
    assert command("solve", *FARMER, *RISK, *old.split())["objective"] == pytest.approx(AVERSE)
    (line,) = capsys.readouterr().err.splitlines()
    assert "--max-iterations, --default-rho, --lagrangian have no effect" in line


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--admm", "--admm gives each variable"),
        ("--user-defined-extensions mine", "may change the problem"),
        ("--pickle-scenarios-dir jar", "pickles instead of solving"),
        ("--unpickle-bundles-dir jar", "reads bundles"),
        ("--unpickle-scenarios-dir jar", "cannot be unpickled"),
        ("--default-rhino 1", "unrecognized arguments: --default-rhino"),
        ("--max-probabilty 0.1", "Did you mean --max-probability?"),
        ("--default-rho high", "default_rho"),
        ("--config-file nowhere", "nowhere cannot be read"),
        ("--solver-options-file nowhere", "nowhere cannot be read"),
        ("--EF --EF-solver-name wizard", "'wizard' is unknown"),
        ("--solver-n wizard", "'wizard' is unknown"),
    ],
)
def test_a_flag_that_is_refused(flags, words, capsys):
    assert main(["solve", *FARMER, *flags.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_config_file(capsys):
    lines = (
        "num_scens: 3 # years\nthreshold: -55000\nweight: 1\nEF: True\nAPH: False\ncolour: red\n"
    )
    Path("run.cfg").write_text(lines)
    result = command("solve", *FARMER[:2], "--config-file", "run.cfg", "--weight", 30000)
    assert result["objective"] == pytest.approx(AVERSE)
    said = capsys.readouterr()
    assert "Extensive form:" in said.out
    assert "--colour=red means nothing" in said.err


def test_a_file_of_solver_options(capsys):
    Path("options.json").write_text(json.dumps({"default": {"magic": 1}, "iter0": {"threads": 1}}))
    assert main(["solve", *FARMER, "--solver-options-file", "options.json"]) == 2
    said = capsys.readouterr().err
    assert "solver option magic" in said
    assert "not ['iter0']" in said


@pytest.mark.parametrize(("solver", "words"), [("highs", "Model status"), ("gurobi", "Optimal")])
def test_solver_logs(solver, words, capfd):
    option = {"highs": "log_file", "gurobi": "LogFile"}[solver]
    for flags in (["--solver-log-dir", "logs"], ["--solver-options", f"{option}=one.log"]):
        command("solve", *orders(), "--solver-name", solver, "--quiet", *flags)
    assert Path("logs/rank0.log").read_text().count(words) > 1
    assert Path("one.log").read_text().count(words) > 1
    assert capfd.readouterr().out == ""


def test_smps_dir(data):
    result = command(
        "solve", "--smps-dir", data / "smps" / "sizes3", "--xhatshuffle", "--rel-gap", 0.5
    )
    assert len(result["scenarios"]) == 3


def test_pickled_scenarios_of_generic_cylinders():
    generic = [sys.executable, "-m", "mpisppy.generic_cylinders", *FARMER]
    Path("jar").mkdir()
    launch(0, *generic, "--pickle-scenarios-dir", "jar")
    # The pickles hold the data, so this flag has no say.
    result = command("solve", *FARMER, "--crops-multiplier", 2, "--unpickle-scenarios-dir", "jar")
    assert result["objective"] == pytest.approx(NEUTRAL)


def test_an_xhat_file_is_written_and_started_from():
    command("solve", *orders(), *BUDGET, "--write-xhat-file", "xhat.csv")
    assert sputils.read_nonant_tree_csv("xhat.csv", {"ROOT": ["x"]})["ROOT"].tolist() == [9]
    Path("xhat.csv").write_text("ROOT, x, 10\n")
    history = command("solve", *orders(), *BUDGET, "--xhat-from-file", "xhat.csv")["history"]
    assert next((e["source"], e["objective"]) for e in history if e["source"]) == ("xhat file", 30)


@pytest.mark.parametrize("flags", [[], ["--EF"]])
def test_a_modules_custom_writer(flags):
    writer = """
def custom_writer(solved, cfg):
    def write(file_name, model, bundling):
        open(file_name, "w").write(f"{cfg.instance_name} orders {model.x.value}")
    solved.write_first_stage_solution("order.txt", first_stage_solution_writer=write)
"""
    command("solve", *orders(writer), *BUDGET, *flags)
    assert Path("order.txt").read_text() == "orders_3 orders 9.0"


@pytest.mark.parametrize(
    ("hook", "flags"),
    [
        ("hub_and_spoke_dict_callback(hub, spokes, cfg):\n    given = hub['opt_kwargs']", []),
        ("ef_dict_callback(given, cfg):", ["--EF"]),
    ],
)
def test_a_hook_that_changes_the_scenarios(hook, flags):
    change = "\n    given['scenario_creator'] = lambda name, unit: order(2 * (name == 'case2'))"
    more = f"def {hook}{change}\n    given['all_scenario_names'] = ['case0', 'case00']\n"
    result = command("solve", *orders(more), *flags)
    assert result["objective"] == pytest.approx(3 * 2)


def test_an_extension_of_the_extensive_form_is_refused(capsys):
    more = "def ef_dict_callback(given, cfg):\n    given['extensions'] = object\n"
    assert main(["solve", *orders(more), "--EF"]) == 2
    assert "ef_dict_callback adds an extension" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--lshaped-hub"]])
def test_our_hub_in_generic_cylinders_after_the_modules_popular_args(flags):
    Path("mine.py").write_text(
        "from farmer_risk import *\n"
        "def inparser_adder(cfg):\n"
        "    cfg.popular_args()\n    farmer.inparser_adder(cfg)\n    cylinders.add_arguments(cfg)\n"
    )
    generic = [sys.executable, "-m", "mpisppy.generic_cylinders", "--module-name", "./mine"]
    assert "-107428.57" in launch(0, *generic, "--num-scens", 3, *flags)


REFERENCE = """
from pyomo.environ import *
model = AbstractModel()
model.demand = Param()
model.x = Var([(1, "a")], domain=Integers, bounds=(0, 10))
model.y = Var(domain=NonNegativeReals)
model.meet = Constraint(rule=lambda m: m.x[1, "a"] + m.y >= m.demand)
model.now = Expression(rule=lambda m: 3 * m.x[1, "a"])
model.later = Expression(rule=lambda m: 7 * m.y)
"""
STRUCTURE = """
set Stages := Now Later;
set Nodes := Root A B C;
param NodeStage := Root Now A Later B Later C Later;
set Children[Root] := A B C;
param ConditionalProbability := Root 1 A 0.5 B 0.3 C 0.2;
set Scenarios := Low Middle High;
param ScenarioLeafNode := Low A Middle B High C;
set StageVariables[Now] := "x[1,a]";
set StageVariables[Later] := y;
param StageCost := Now now Later later;
"""


def test_a_pysp_model(capsys):
    Path("data").mkdir()
    Path("ReferenceModel.py").write_text(REFERENCE)
    Path("data/ScenarioStructure.dat").write_text(STRUCTURE)
    for name, demand in (("Low", 2), ("Middle", 5), ("High", 9)):
        Path(f"data/{name}.dat").write_text(f"param demand := {demand};")
    model = ["--model-location", ".", "--scenario-tree-location", "data"]
    result = command("solve", *model, *BUDGET, "--quiet")
    assert (result["objective"], result["first_stage"]) == (SAFE_ORDER, {"x[1,a]": 9})
    assert capsys.readouterr() == ("", "")
    Path("data/High.dat").unlink()
    assert main(["solve", *model]) == 2
    assert "data file for scenario 'High'" in capsys.readouterr().err
