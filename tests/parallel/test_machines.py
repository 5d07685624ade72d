"""Installs without MPI, launchers, licences, and the order of imports."""

import configparser
import sys
from pathlib import Path

import gurobipy
import pyomo.environ as pyo
import pytest
from conftest import FARMER, PROGRAM, RISK, TESTS, launch
from mpisppy.tests.examples import apl1p
from mpisppy.utils import sputils
from packaging.requirements import Requirement
from small_models import NEUTRAL_ORDER, order

from pyomo_excessprob import ExcessProbability, InputError, solve

NO_MPI4PY = "import sys; sys.modules['mpi4py'] = None\n"
NO_LIBRARY = "import os; os.environ['MPI4PY_LIBMPI'] = 'no-such-library.so'\n"


def python(program, ranks=0, **settings):
    Path("script.py").write_text(program)
    return launch(ranks, sys.executable, "script.py", **settings)


@pytest.mark.parametrize("lack", [NO_MPI4PY, NO_LIBRARY])
def test_a_module_with_our_hub_solves_without_mpi(lack):
    output = python(
        f"{lack}from pyomo_excessprob import InputError, cli, cylinders\n"
        "cli.main('solve --module-name farmer_risk --num-scens 3'.split())\n"
        "try:\n    cylinders.ExcessProbabilityHub\nexcept InputError as error:\n    print(error)\n"
    )
    assert "-107428.57" in output
    assert "hubs and spokes need MPI" in output


def test_each_system_gets_an_mpi_and_keeps_its_gurobi():
    setup = configparser.ConfigParser()
    setup.read(TESTS.parent / "setup.cfg")
    extra = [*map(Requirement, setup["options.extras_require"]["mpich"].strip().splitlines())]
    for system, library in (("Windows", "impi-rt"), ("Linux", "mpich"), ("Darwin", "mpich")):
        chosen = [
            r for r in extra if not r.marker or r.marker.evaluate({"platform_system": system})
        ]
        assert {r.name for r in chosen} == {"mpi4py", library}
    needed = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    assert "12.0.3" in next(r for r in needed if r.name == "gurobipy").specifier


def test_tasks_of_srun_that_mpi_does_not_join():
    output = launch(0, *PROGRAM, "solve", *FARMER, SLURM_PROCID="1", SLURM_STEP_NUM_TASKS="4")
    assert output.count("srun started 4 tasks that MPI does not join") == 1


@pytest.mark.parametrize("keeps_files", [False, True])
def test_the_command_as_a_subprocess_of_a_rank(keeps_files):
    arguments = [*PROGRAM, "solve", *FARMER, *RISK]
    output = python(
        "import os, subprocess\nfrom mpi4py import MPI\n"
        f"os.set_inheritable(int(os.environ.get('PMI_FD', 0)), {keeps_files})\n"
        f"print(subprocess.check_output({arguments}, close_fds={not keeps_files}, text=True))\n"
        "MPI.COMM_WORLD.Barrier()\n",
        ranks=2,
    )
    assert output.count("on 1 core") == output.count("optimal") == 2


def test_a_shell_between_the_launcher_and_the_command():
    line = " ".join([*PROGRAM, "solve", *FARMER, "; true"])
    assert "on 2 cores (MPI ranks)" in launch(2, "sh", "-c", line)


def test_our_package_may_be_imported_first():
    output = python(
        "import pyomo_excessprob\nimport numpy\n"
        "from pyomo.common import dependencies, numeric_types\n"
        "print(numpy.float32 in numeric_types.native_numeric_types, "
        "numpy.bool_ in numeric_types.native_logical_types, dependencies.scipy.stats.norm.cdf(0))"
    )
    assert output.split() == ["True", "True", "0.5"]


def test_a_scenario_just_within_the_free_gurobi_licence():
    """Orders above 5 have no recourse in the first scenario, so feasibility cuts are needed."""

    def create(case):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 10))
        m.y = pyo.Var(range(1998), bounds=(0, 1))
        m.each = pyo.Constraint(range(1998), rule=lambda m, i: 5 * (1 + case) * m.y[i] >= m.x)
        m.cost = pyo.Objective(expr=sum(m.y.values()) / 1998 - m.x)
        sputils.attach_root_node(m, 0, [m.x])
        return m

    for way in ({}, {"max_probability": 0.5}):
        result = solve(create, range(2), solver_name="gurobi", threshold=-4.2, weight=1, **way)
        assert result.objective == pytest.approx((-4 - 4.5) / 2 + 0.5)


@pytest.mark.parametrize("fails", [False, True])
def test_gurobis_environment_is_released(fails, monkeypatch):
    made, plain = [], gurobipy.Env
    monkeypatch.setattr(gurobipy, "Env", lambda **k: made.append(plain(**k)) or made[-1])
    if fails:
        with pytest.raises(InputError):
            solve(order, range(2), solver_name="gurobi", cores=1)
    else:
        assert solve(order, range(3), solver_name="gurobi").objective == pytest.approx(
            NEUTRAL_ORDER
        )
    with pytest.raises(gurobipy.GurobiError):
        gurobipy.Model(env=made[0])


def test_the_block_alone_is_enough_where_no_m_exists():
    def create(name, transform=False):
        m = apl1p.scenario_creator(name, num_scens=4)
        m.risk = ExcessProbability(threshold=25_000, weight=1000)
        if transform:
            pyo.TransformationFactory("excessprob.bigm").apply_to(m)
        return m

    with pytest.raises(InputError, match="the block alone is enough"):
        create("scen0", transform=True)
    assert solve(create, apl1p.scenario_names_creator(4)).status == "optimal"


def test_the_last_line_of_a_run_without_solves(capsys):
    solve(order, range(3), checkpoint="state")
    solve(order, range(3), checkpoint="state", verbose=True)
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Effort")]
    assert ", ," not in line
    assert line.endswith(" s")
