"""The problem in files for other solvers."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import enumeration
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from conftest import AVERSE, FARMER, NEUTRAL, RISK, command, launch
from mpisppy.utils import sputils
from random_models import draw, scenario_creator
from small_models import BUDGET, CHANCES, DEMANDS, SAFE_ORDER, order

from pyomo_excessprob import InputError, write_problem
from pyomo_excessprob.cli import main
from pyomo_excessprob.io.export.names import portable

needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")


def by_cbc(path):
    subprocess.run(["cbc", path, "-solve", "-solution", "found"], check=True, capture_output=True)
    head = Path("found").read_text().splitlines()[0]
    return float(re.search(r"value (\S+)", head)[1]) if head.startswith("Optimal") else math.inf


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) == highspy.HighsStatus.kOk
    highs.run()
    return highs


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    return scip.getObjVal()


@needs_cbc
@pytest.mark.parametrize("seed", range(16))
def test_each_format_has_the_enumerated_optimum(seed):
    instance = draw(seed, continuous=seed % 4 == 3)
    optimum = enumeration.optimum(instance)
    if optimum == math.inf:
        optimum = enumeration.optimum(instance := draw(100 + seed))
    for ending in ("mps", "lp", "smps"):
        model = (scenario_creator, instance.names, {"instance": instance})
        write_problem(*model, path=f"out/model.{ending}", mean_weight=instance.mean_weight)
    assert by_cbc("out/model.mps") == pytest.approx(optimum, abs=1e-4)
    assert instance.sign * by_highs("out/model.lp").getObjectiveValue() == pytest.approx(
        optimum, abs=1e-2
    )
    assert instance.sign * by_cbc("out/model.lp") == pytest.approx(optimum, abs=1e-4)
    assert instance.sign * by_scip("out/model.smps") == pytest.approx(optimum, abs=1e-4)
    result = command("solve", "--smps", "out/model.smps", "--EF", "--rel-gap", 1e-7)
    assert instance.sign * result["objective"] == pytest.approx(optimum, abs=1e-4)


@needs_cbc
@pytest.mark.parametrize("ending", ["mps", "lp"])
def test_the_farmer_keeps_his_names(ending):
    assert main(["write", *FARMER, *RISK, "-o", f"farmer.{ending}"]) == 0
    assert by_cbc(f"farmer.{ending}") == pytest.approx(AVERSE)
    program = by_highs(f"farmer.{ending}").getLp()
    names = {"DevotedAcreage(CORN0)", "scen1.QuantityPurchased(WHEAT0)", "scen2.risk.indicator"}
    assert names <= set(program.col_names_)
    assert {"scen0.ConstrainTotalAcreage", "scen0.risk.link"} <= set(program.row_names_)


@needs_cbc
def test_a_cap_goes_into_the_extensive_form_only():
    capped = {"threshold": 30, "max_probability": 0.1}
    write_problem(order, range(3), path="orders.lp", **capped)
    assert by_cbc("orders.lp") == pytest.approx(SAFE_ORDER)
    with pytest.raises(InputError, match="ties the scenarios together"):
        write_problem(order, range(3), path="orders.smps", **capped)


def test_mpisppy_reads_the_smps():
    assert main(["write", *FARMER, "-o", "set/farmer.smps"]) == 0
    generic = [sys.executable, "-m", "mpisppy.generic_cylinders", "--smps-dir", "set"]
    output = launch(0, *generic, "--EF", "--EF-solver-name", "highs")
    assert float(re.search(r"EF objective: (\S+)", output)[1]) == pytest.approx(NEUTRAL)


def test_mpisppy_reads_a_first_stage_without_a_row():
    from mpisppy.problem_io.mps_reader import read_mps_and_create_pyomo_model

    write_problem(order, range(3), path="orders.smps")
    core = read_mps_and_create_pyomo_model(str(Path("orders.cor").rename("orders.mps")))
    assert core.nconstraints() == 2


def test_a_tree_reads_back_as_the_same_tree():
    model = ["--module-name", "mpisppy.tests.examples.aircond", "--branching-factors", "2 3 2"]
    assert main(["write", *model, "-o", "tree.smps"]) == 0
    original, copy = command("solve", *model), command("solve", "--smps", "tree.smps")
    assert len(copy["later_stages"]) == 2 + 2 * 3
    assert copy["objective"] == pytest.approx(original["objective"], rel=1e-4)


def test_scenarios_that_differ_in_rows_columns_and_bounds():
    """The first needs 2 within a range. The second needs 5, and can also borrow 1 at 1."""

    def create(case):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(-case, None))
        m.loan = pyo.Var(bounds=(None, 1))
        m.meet = pyo.Constraint(expr=(2, m.x + m.y, 3) if case == 0 else m.x + m.y + m.loan >= 5)
        if case:
            m.owed = pyo.Constraint(expr=m.loan + m.y == 3)
        m.cost = pyo.Objective(expr=m.x + 4 * m.y + case * (m.loan + 10))
        sputils.attach_root_node(m, 0, [m.x])
        return m

    write_problem(create, range(2), path="odd.smps")
    result = command("solve", "--smps", "odd.smps")
    assert [scenario["cost"] for scenario in result["scenarios"]] == pytest.approx([2, 21])
    assert by_scip("odd.smps") == pytest.approx(11.5)


def renamed(m, old, new):
    part = m.component(old)
    m.del_component(part)
    m.add_component(new, part)


def with_a_random_price(m, case):
    m.cost.expr += (case - 1) * m.x + 10 * case


# Unchanged, 5 are ordered, for costs of 15, 15 and 43.
SMPS_CASES = {
    "no first-stage row": (lambda m, case: None, [15, 15, 43]),
    "a free first stage": (lambda m, case: setattr(m.x, "bounds", (None, None)), [15, 15, 43]),
    "only an upper bound": (lambda m, case: m.x.setlb(None), [15, 15, 43]),
    "a bound in one scenario": (lambda m, case: m.y.setub(2 if case == 2 else None), [21, 21, 35]),
    "a lower bound": (lambda m, case: m.y.setlb(1 - min(case, 1)), [22, 15, 43]),
    "a first-stage bound": (lambda m, case: m.x.setub(4 if case == 1 else 10), [12, 19, 47]),
    "a first-stage cost and a constant": (with_a_random_price, [10, 25, 68]),
    "a row like the objective": (lambda m, case: renamed(m, "meet", "job_obj"), [15, 15, 43]),
}


@pytest.mark.parametrize("kind", SMPS_CASES)
def test_scip_and_we_read_the_same_smps(kind):
    change, costs = SMPS_CASES[kind]

    def create(case):
        change(m := order(case), case)
        return m

    write_problem(create, range(3), path="orders.smps")
    assert by_scip("orders.smps") == pytest.approx(np.dot(CHANCES, costs))
    result = command("solve", "--smps", "orders.smps")
    assert [scenario["cost"] for scenario in result["scenarios"]] == pytest.approx(costs)
    assert list(result["first_stage"]) == ["x"]


@pytest.mark.parametrize(
    "name", ["int", "Name", "OBJSENSE", "free", "st", "End", "inflow", "e1", "RHSx", "y_1_0"]
)
def test_names_like_keywords(name):
    """Each unit ordered covers 1, or 2 in the last scenario: 5 cover all, for 15."""

    def create(case):
        m = order(case)
        m.meet.set_value((2 if case == 2 else 1) * m.x + m.y >= DEMANDS[case])
        renamed(m, "x", name)
        return m

    for ending in ("lp", "mps", "smps"):
        write_problem(create, range(3), path=f"orders.{ending}")
        assert by_scip(f"orders.{ending}") == pytest.approx(15)
    assert by_highs("orders.lp").getObjectiveValue() == pytest.approx(15)
    assert by_highs("orders.mps").getLp().col_names_[0].lstrip("_") == name
    assert by_highs("orders.mps").getObjectiveValue() == pytest.approx(15)


def test_names_that_a_reader_would_trip_over():
    names = ["x[1,a b]", "x[1,a,b]", "2nd", "e1", "End", "Zürich", "東京", "大阪", "objective"]
    expected = [
        "x(1_a_b)",
        "x(1_a_b)_2",
        "_2nd",
        "_e1",
        "_End",
        "Zurich",
        "__",
        "___8",
        "objective_9",
    ]
    assert portable(names, ["objective"]) == expected


def test_a_word_that_only_cplex_reserves():
    assert portable(["int", "Ints", "intake"]) == ["_int", "_Ints", "intake"]


def test_an_unknown_ending():
    with pytest.raises(InputError, match=r"End it in \.mps"):
        write_problem(order, range(3), path="orders.txt", **BUDGET)
