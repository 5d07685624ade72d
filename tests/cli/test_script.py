"""The installed ``excessprob`` script, which prepares its process before it imports the package."""

import json
import signal
import sys
from pathlib import Path

import psutil
import pytest
from conftest import AVERSE, FARMER, RISK, finish, launch, start, wait_for

SCRIPT = Path(sys.executable).with_name("excessprob")
# Two cores are idle, and any model is large. A helper notes its start, and its licence's variable.
SITE = """
import os, sys
if "pyomo_excessprob.runner.helpers.worker" in sys.orig_argv:
    with open("helpers", "a") as file:
        print(os.getpid(), os.environ.get("LICENCE"), file=file)
else:
    import psutil, time, types
    idle = lambda: 2 * time.monotonic() - time.process_time()
    psutil.cpu_times = lambda: types.SimpleNamespace(idle=idle())
    os.sched_getaffinity = lambda _: {0, 1}
"""
MODULE = """
import os, time
from mpisppy.tests.examples.farmer import *
from pyomo_excessprob import parameters

parameters.HELPERS_FOR_LPS = {large}
deadline = time.monotonic() + 30
while not os.path.exists("helpers"):  # so the helper has started before there is a model
    assert time.monotonic() < deadline
    time.sleep(0.01)
"""


def helpers_of_a_run(large, more=""):
    Path("sitecustomize.py").write_text(SITE)
    Path("model.py").write_text(MODULE.format(large=large) + more)
    model = ["--module-name", "model", "--num-scens", 3, *RISK, "--json", "out.json"]
    output = launch(0, SCRIPT, "solve", *model, PYTHONPATH=".")
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(AVERSE)
    helpers = [line.split() for line in Path("helpers").read_text().splitlines()]
    assert not any(psutil.pid_exists(int(pid)) for pid, _ in helpers)
    return [licence for _, licence in helpers], output


def test_a_helper_that_loaded_beforehand_is_taken():
    licences, output = helpers_of_a_run(large=0)
    assert licences == ["None"]
    assert "on 2 cores" in output


def test_one_that_is_not_needed_ends_with_the_run():
    licences, output = helpers_of_a_run(large=10**9)
    assert licences == ["None"]
    assert "on 1 core" in output


def test_a_helper_sees_the_variables_that_the_module_sets():
    licences, output = helpers_of_a_run(large=0, more='os.environ["LICENCE"] = "mine"\n')
    assert licences == ["None", "mine"]
    assert "on 2 cores" in output


@pytest.mark.parametrize(("ranks", "flags"), [(0, ["--cores=1"]), (0, ["--EF"]), (2, [])])
def test_none_is_started_where_it_cannot_serve(ranks, flags):
    Path("sitecustomize.py").write_text(SITE)
    launch(ranks, SCRIPT, "solve", *FARMER, *RISK, *flags, "--json", "out.json", PYTHONPATH=".")
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(AVERSE)
    assert not Path("helpers").exists()


def test_a_module_can_use_all_of_numpy_and_the_package():
    Path("model.py").write_text(
        "import gc, numpy as np, pyomo.environ as pyo\n"
        "from mpisppy.tests.examples.farmer import *\n"
        "from pyomo_excessprob import ExcessProbability\n"
        "from pyomo.common.numeric_types import native_types\n"
        "from numpy.testing import assert_allclose\n"
        "assert gc.isenabled() and np.f2py.get_include()\n"
        "assert pyo.TransformationFactory('excessprob.bigm') is not None\n"
        "assert np.float64 in native_types\n"
    )
    model = ["--module-name", "model", "--num-scens", 3, *RISK, "--json", "out.json"]
    launch(0, SCRIPT, "solve", *model)
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(AVERSE)


def test_what_a_scenario_creator_throws_away_is_freed():
    Path("model.py").write_text(
        "import weakref\n"
        "from mpisppy.tests.examples import farmer\n"
        "from mpisppy.tests.examples.farmer import *\n"
        "drafts = []\n"
        "def scenario_creator(name, **flags):\n"
        "    assert not any(each() is not None for each in drafts)\n"
        "    draft = farmer.scenario_creator(name, **flags)\n"
        "    draft.__dict__['itself'] = draft\n"
        "    drafts.append(weakref.ref(draft))\n"
        "    return farmer.scenario_creator(name, **flags)\n"
    )
    model = ["--module-name", "model", "--num-scens", 3, *RISK, "--json", "out.json"]
    launch(0, SCRIPT, "solve", *model)
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(AVERSE)


def test_ctrl_c_during_the_imports_leaves_no_traceback():
    Path("threadpoolctl.py").write_text(
        "import signal, time\n"
        # As in a terminal: tests that run as a background job inherit an ignored SIGINT.
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "open('here', 'w').close()\n"
        "time.sleep(60)\n"
    )
    process = start(0, SCRIPT, "solve", *FARMER, *RISK, "--cores=1", PYTHONPATH=".")
    wait_for(Path("here").exists, process)
    process.send_signal(signal.SIGINT)
    assert finish(process, 20) == (130, "")
