"""Limits and signals reach every solve, and a kill loses little."""

import json
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import FARMER, PROGRAM, command, finish, kill, launch_command, start, wait_for
from fixed_charges import Supply
from mpisppy.utils import sputils
from scipy import sparse
from small_models import BUDGET, order, orders, solve_models

from pyomo_excessprob import ExcessProbability, InputError, evaluate, parameters, solve
from pyomo_excessprob.modeling import PyomoSource
from pyomo_excessprob.options import Options
from pyomo_excessprob.parallel.child import Child
from pyomo_excessprob.problem import Program
from pyomo_excessprob.runner.extensive_form import killable
from pyomo_excessprob.runner.job import Job
from pyomo_excessprob.solvers import (
    Governor,
    Outcome,
    Request,
    Solution,
    governed_by,
    governor,
    make_solver,
    work,
)
from pyomo_excessprob.solvers.highs import HighsModel

ENDLESS = ["solve", "--module-name", "market_split", "--num-scens", 2]
needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
SOLVERS = ["highs", "gurobi", pytest.param("cbc", marks=needs_cbc)]


def hang(monkeypatch, first):
    """From its `first` call on, the solver uses up its limit. Returns when each call was to end.

    The clock starts at 0, and only those calls move it.
    """
    original, ends, now = HighsModel._run, [], [0.0]

    def hanging(self, request):
        seconds = governor().seconds_left()
        ends.append(now[0] + seconds)
        if len(ends) < first:
            return original(self, request)
        now[0] += min(max(seconds, 0), 1000)
        return Solution(Outcome.STOPPED)

    monkeypatch.setattr(HighsModel, "_run", hanging)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return ends


@pytest.mark.parametrize("way", [{}, {"EF": True}], ids=["search", "EF"])
@pytest.mark.parametrize("first", [1, 3, 8, 15, 22, 29])
def test_a_solver_that_hangs_until_its_own_limit(first, way, monkeypatch):
    """Every call, in the derivation of M too, is to end with the run or in the second after it."""
    supply, ends = Supply(4), hang(monkeypatch, first)

    def creator(name):
        m = supply.scenario(name)
        m.risk = ExcessProbability(threshold=supply.threshold, weight=supply.weight)
        if name == 3 and first < 8:
            pyo.TransformationFactory("excessprob.bigm").apply_to(m)
        return m

    result = solve(creator, range(4), time_limit=60, **way)
    assert len(ends) >= first
    assert max(ends) < 61.5
    assert result.status in ("time_limit", "optimal")
    assert result.bound is None or result.bound <= supply.optimum() + 1e-5
    assert result.objective is None or result.objective >= supply.optimum() - 1e-4


def test_an_evaluation_obeys_its_limit(monkeypatch):
    ends = hang(monkeypatch, 2)
    outcome = evaluate(order, range(3), first_stage={"x": 5}, time_limit=60)
    assert (outcome.status, outcome.objective) == ("time_limit", None)
    assert max(ends) < 61.5


def test_deriving_m_does_not_solve_an_lp_for_each_of_many_rows(monkeypatch):
    """Each LP is made dear. Bounds then prove M: 200 links at 1, and 200 units at 3."""
    m, links, calls, original = pyo.ConcreteModel(), range(200), [], HighsModel._run
    m.built, m.hired = pyo.Var(links, bounds=(0, 1)), pyo.Var(links, bounds=(0, None))
    m.meet = pyo.Constraint(links, rule=lambda m, i: m.built[i] + m.hired[i] >= 1)
    m.cost = pyo.Objective(expr=sum(m.built.values()) + 3 * sum(m.hired.values()))
    m.risk = ExcessProbability(**BUDGET)
    sputils.attach_root_node(m, 0, [m.built])
    monkeypatch.setattr(
        HighsModel, "_run", lambda *a: calls.append(work.spend(0.05)) or original(*a)
    )
    transformation = pyo.TransformationFactory("excessprob.bigm")
    transformation.apply_to(m)
    assert len(calls) < 20
    assert 600 - 30 <= transformation.get_M_value(m.risk) <= 800.01 - 30


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_long_lp_is_stopped_from_outside(solver):
    class Impatient(Governor):
        def stops_the_solve(self):
            return True

    size, rng = 1500, np.random.default_rng(0)
    matrix, ones = sparse.csr_array(rng.normal(size=(size, size))), np.ones(size)
    program = Program(rng.normal(size=size), matrix, -np.inf * ones, ones, -ones, ones, ones < 0)
    with governed_by(Impatient()):
        found = make_solver(solver, {}).load(program).solve(Request())
    assert found.outcome is Outcome.STOPPED


@pytest.mark.parametrize("flags", [[], ["--EF"]])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_time_limit_reaches_into_an_endless_solve(solver, flags):
    result = launch_command(0, *ENDLESS, *flags, "--solver-name", solver, "--time-limit", 5)
    assert result["status"] == "time_limit"
    assert result["objective"] > result["bound"]
    assert "not proved best" in result["message"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("flags", [[], ["--EF"]])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_signal_reaches_into_an_endless_solve(solver, flags, number):
    process = start(0, *PROGRAM, *ENDLESS, *flags, "--solver-name", solver, "--json", "out.json")
    assert any(line.startswith(("Enumerating", "Extensive form")) for line in process.stdout)
    time.sleep(2)
    process.send_signal(number)
    assert finish(process)[0] in (0, 3)
    assert json.loads(Path("out.json").read_text())["status"] == "interrupted"


def saved_plan():
    return Path("state").exists() and json.loads(Path("state").read_text())["content"]["plan"]


@pytest.mark.parametrize(("ranks", "flags"), [(0, []), (2, []), (0, ["--EF"])])
def test_a_checkpoint_is_written_during_an_endless_solve(ranks, flags):
    process = start(ranks, *PROGRAM, *ENDLESS, *flags, "--checkpoint", "state")
    wait_for(saved_plan, process)
    time.sleep(5)
    Path("state").unlink()
    wait_for(saved_plan, process)
    kill(process)
    finish(process)
    result = launch_command(0, *ENDLESS, *flags, "--checkpoint", "state", "--time-limit", 3)
    assert result["history"][0]["source"] == "checkpoint"
    assert result["history"][0]["bound"] is not None


DEAF = """
import time
from pathlib import Path
from market_split import scenario_creator
from pyomo_excessprob import solve
from pyomo_excessprob.solvers.highs import HighsModel
original, started = HighsModel._run, time.monotonic()

def deaf(self, request):
    def watch(bound, best):
        if time.monotonic() > started + 6:
            Path("deaf").touch()
            time.sleep(300)
        return request.watch(bound, best)

    return original(self, type(request)(**vars(request) | {"watch": watch}))

HighsModel._run = deaf
solve(scenario_creator, ["a", "b"], json="out.json")
"""


def test_a_result_is_there_if_a_kill_follows_the_signal():
    """The solver never comes back, so only the result that stood by can have been written."""
    Path("script.py").write_text(DEAF)
    process = start(2, sys.executable, "script.py")
    wait_for(Path("deaf").exists, process)
    process.terminate()
    wait_for(Path("out.json").exists, process)
    kill(process)
    finish(process)
    result = json.loads(Path("out.json").read_text())
    assert result["status"] == "interrupted"
    assert result["objective"] > result["bound"]


def test_a_stop_while_the_scenarios_are_built():
    def slowly(name):
        time.sleep(0.5)
        return order(0)

    result = solve(slowly, [f"s{n}" for n in range(10_000)], time_limit=1, json="out.json")
    assert (result.status, result.objective) == ("time_limit", None)
    assert json.loads(Path("out.json").read_text())["status"] == "time_limit"


def test_a_cap_that_no_plan_meets_needs_no_weight():
    """No year's profit reaches 200,000."""
    result = command("solve", *FARMER, "--threshold", -200000, "--max-probability", 0.2, status=3)
    assert result["status"] == "infeasible"
    assert "the lowest that can be had is 1." in result["message"]


class Commercial:
    """Stands in for a solver whose licence has run out."""

    def __init__(self, **_):
        self.calls = Commercial.calls

    def available(self, **_):
        return True

    def solve(self, model, **keywords):
        self.calls.append(keywords)
        raise RuntimeError("The licence has expired")


@pytest.mark.parametrize(
    ("name", "gap"), [("cplex_direct", "mip_tolerances_mipgap"), ("xpress", "miprelstop")]
)
def test_what_reaches_a_solver_through_pyomo_and_what_comes_back(name, gap, monkeypatch):
    monkeypatch.setattr(Commercial, "calls", [], raising=False)
    monkeypatch.setitem(pyo.SolverFactory._cls, name, Commercial)
    with pytest.raises(InputError, match="The licence has expired"):
        solve_models(orders(), solver_name=name, solver_options="threads timelimit=7")
    assert Commercial.calls[0]["options"].items() >= {"threads": "", "timelimit": 7, gap: 0}.items()


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_native_option_needs_its_value(solver):
    with pytest.raises(InputError, match="presolve has no value"):
        solve_models(orders(), solver_name=solver, solver_options="presolve")


def test_a_deaf_solver_of_a_large_extensive_form_is_killed_at_the_limit(monkeypatch):
    """As HiGHS is while it presolves. The time is up once it is at work."""
    Path("deaf.py").write_text(
        "import pathlib, time\n"
        "def main():\n"
        "    pathlib.Path('asleep').touch(), time.sleep(200), pathlib.Path('awake').touch()\n"
    )
    real = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + 1000 * Path("asleep").exists())
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(parameters, "EF_OWN_PROCESS", 0)
    monkeypatch.setattr(killable, "Child", lambda _: Child("deaf"))
    assert solve_models(orders(), EF=True, time_limit=500).status == "time_limit"
    assert Path("asleep").exists() and not Path("awake").exists()


def test_time_is_kept_back_for_the_results_of_very_many_scenarios():
    def limit(count, seconds):
        source = PyomoSource.of(order, range(count), None)
        return Job(source, Options(time_limit=seconds), 0.0).settings.options.time_limit

    assert limit(100, 100) > 99.9
    assert 85 < limit(100_000, 100) < 95
    assert limit(100_000, 5) == 4
