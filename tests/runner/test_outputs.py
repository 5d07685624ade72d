"""Nothing is lost after the solve, and what is written reads back."""

import datetime
import json
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import FARMER, NEUTRAL, PROGRAM, command, finish, launch, start
from mpisppy.utils import sputils
from small_models import BUDGET, NEUTRAL_ORDER, SAFE_ORDER, order, orders, solve_models

from pyomo_excessprob import InputError, evaluate, read_result, solve
from pyomo_excessprob.cli import main

NAMES = {
    "integers": [0, 1, 2],
    "numpy": list(np.arange(3)),
    "dates": [datetime.date(2030, 1, day) for day in (1, 2, 3)],
    "slashes": ["a/b", "a_b", "../c"],
    "long": ["é" * 300, "é" * 301, "x"],
    "tuples": [(0, "a"), (1, "a"), (2, "b")],
}


@pytest.mark.parametrize("kind", NAMES)
def test_scenario_names_of_any_kind(kind):
    names = NAMES[kind]
    files = {"json": "out.json", "solution_base_name": "plan"}
    result = solve(lambda name: order(names.index(name)), names, **files)
    assert [scenario.name for scenario in result.scenarios] == names
    saved = read_result("out.json")
    assert [str(scenario.name) for scenario in saved.scenarios] == list(map(str, names))
    assert saved.objective == pytest.approx(NEUTRAL_ORDER)
    shortfalls = sorted(file.read_text().split()[1] for file in Path("plan_soldir").iterdir())
    assert shortfalls == ["y,0.0", "y,0.0", "y,4.0"]
    assert main(["report", "out.json", "-o", "page.html"]) == 0


@pytest.mark.parametrize("blocked", ["plan.npy", "plan_soldir/s1.csv"])
def test_what_is_in_the_way_is_found_before_any_work(blocked):
    Path(blocked).mkdir(parents=True)
    with pytest.raises(InputError, match=f"{blocked} is a folder"):
        solve(pytest.fail, ["s0", "s1"], solution_base_name="plan")


def test_two_results_in_one_file_are_refused():
    with pytest.raises(InputError, match="overwrite"):
        solve(pytest.fail, ["s0"], json="plan.csv", solution_base_name="plan")


def test_one_file_that_fails_costs_no_other():
    def creator(case):
        Path("out.json").mkdir(exist_ok=True)
        Path("plan_soldir/0.csv").mkdir(parents=True, exist_ok=True)
        return order(case)

    with pytest.warns(UserWarning, match=r"out\.json, plan_soldir/0\.csv could not be written"):
        result = solve(creator, range(3), json="out.json", solution_base_name="plan")
    assert result.objective == pytest.approx(NEUTRAL_ORDER)
    assert (Path("plan.csv").read_text(), np.load("plan.npy").tolist()) == ("x,5.0\n", [5])
    assert "y,4.0" in Path("plan_soldir/2.csv").read_text()


def test_a_modules_writer_that_fails(capsys):
    Path("broken.py").write_text(
        "from mpisppy.tests.examples.farmer import *\n"
        "def first_stage_solution_writer(*_):\n    raise KeyError('acres')\n"
    )
    flags = ["--module-name", "broken.py", "--num-scens", 3, "--solution-base-name", "plan"]
    assert command("solve", *flags, status=1)["objective"] == pytest.approx(NEUTRAL)
    assert "plan.npy could not be written (KeyError('acres'))" in capsys.readouterr().err
    assert len(list(Path("plan_soldir").iterdir())) == 3


def test_a_log_that_nobody_reads():
    process = start(0, *PROGRAM, "solve", *FARMER, "--json", "out.json")
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(60) == 0
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(NEUTRAL)


def test_a_log_that_cannot_spell_a_name():
    Path("script.py").write_text(
        "from small_models import *\n"
        "def rename(m):\n"
        "    m.sklad = pyo.Var(['\\u0142\\u00f3d\\u017a'], bounds=(1, 1))\n"
        "    m.cost.expr += sum(m.sklad.values())\n"
        "    sputils.attach_root_node(m, 0, [m.x, m.sklad])\n"
        "solve_models(orders(rename), verbose=True)\n"
    )
    assert "sklad[\\u0142" in launch(0, sys.executable, "script.py", PYTHONIOENCODING="ascii")


def with_a_supplement(m):
    m.twice = pyo.Var(bounds=(0, 20))
    m.link = pyo.Constraint(expr=m.twice == 2 * m.x)
    sputils.attach_root_node(m, 0, [m.x], nonant_ef_suppl_list=[m.twice])


def with_indices(*indices):
    def change(m):
        m.part = pyo.Var(indices, bounds=(0, 10))
        m.link = pyo.Constraint(indices, rule=lambda m, i: m.part[i] == m.x)
        sputils.attach_root_node(m, 0, [m.part, m.x])

    return change


def evaluate_file(change, file):
    return evaluate(dict(enumerate(orders(change))).get, range(3), first_stage=file, **BUDGET)


@pytest.mark.parametrize("file", ["plan.csv", "plan.npy", "out.json"])
@pytest.mark.parametrize("change", [with_a_supplement, with_indices("Paris, TX", 'a,"b"', "1,5")])
def test_our_own_files_read_back(change, file):
    result = solve_models(orders(change), **BUDGET, json="out.json", solution_base_name="plan")
    outcome = evaluate_file(change, file)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(SAFE_ORDER))
    assert outcome.first_stage == pytest.approx(result.first_stage)


@pytest.mark.parametrize(
    ("page", "place"),
    [("cp1250", "Łódź"), ("cp1251", "Киев"), ("cp932", "東京ソ"), ("cp1252", "Œuf")],
)
def test_a_plan_in_a_windows_code_page(page, place):
    name = orders(with_indices(place))[0].part[place].name
    Path("plan.csv").write_text(f"{name};9\r\nx;9\r\n", encoding=page)
    assert evaluate_file(with_indices(place), "plan.csv").objective == pytest.approx(SAFE_ORDER)


def edited_result(**changes):
    result = solve_models(orders())
    Path("out.json").write_text(json.dumps(result.to_dict() | changes))
    return result


def test_a_result_that_another_program_has_rewritten():
    result = edited_result(format_version="1", nodes=1.0)
    assert (read_result("out.json").objective, read_result("out.json").nodes) == (
        result.objective,
        1,
    )


@pytest.mark.parametrize("change", [{"format_version": "one"}, {"nodes": 1.5}])
def test_a_value_of_the_wrong_kind_is_named(change):
    edited_result(**change)
    with pytest.raises(InputError, match=f"{next(iter(change))} holds .*a whole number"):
        read_result("out.json")


def test_a_sample_of_scenarios_that_are_files():
    Path("filed.py").write_text(
        "from mpisppy.tests.examples.farmer import *\n"
        "def scenario_creator(name, **_):\n    return open(name + '.dat')\n"
    )
    status, output = finish(start(0, *PROGRAM, "solve", "--module-name", "filed.py", "--sample", 5))
    assert (status, "Traceback" in output) == (2, False)
    assert "scen0.dat" in output
    assert "use --num-scens" in output
