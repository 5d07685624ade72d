"""A random instance as a model module, with faults to order."""

import os
import signal
import time
from pathlib import Path

import random_models
from ways import WAYS

from pyomo_excessprob.search import branch_and_bound as search
from pyomo_excessprob.search import search as solve
from pyomo_excessprob.search.evaluation import subproblem


def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("instance", "its seed", int, 0)
    cfg.add_to_config("continuous", "a continuous first variable", bool, False)
    cfg.add_to_config("fault", "raise, raise-later, die or crawl", str, None)
    cfg.add_to_config("no_shortcuts", "only the dual and branching", bool, False)


def kw_creator(cfg):
    instance = random_models.draw(cfg.instance, cfg.continuous, cfg.num_scens)
    if cfg.no_shortcuts:
        _wrap(solve.Search, "__init__", _drop_shortcuts)
    if cfg.fault == "crawl":
        _wrap(search.BranchAndBound, "_visit", _crawl)
    elif cfg.fault in ("raise-later", "die") and _rank() == 1:
        for kind, name in (
            (subproblem.Subproblem, "lagrangian"),
            (search.BranchAndBound, "_visit"),
        ):
            _wrap(kind, name, lambda *_: _fail(cfg.fault))
    return {"instance": instance, "fault": cfg.fault}


def scenario_names_creator(num_scens, start=None):
    return [f"scen{index}" for index in range(num_scens)]


def scenario_creator(name, instance, fault):
    if fault == "raise" and _rank() == 1:
        _fail(fault)
    return random_models.scenario_creator(name, instance)


def _rank():
    from mpi4py import MPI

    return MPI.COMM_WORLD.Get_rank()


def _fail(fault):
    if fault == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    raise ZeroDivisionError("planted on rank 1")


def _drop_shortcuts(_, run, solver):
    object.__setattr__(run.options, "_methods", WAYS["dual"]["_methods"])


def _crawl(self, node):
    """Once there is a plan, mark time until the run is stopped."""
    while self.subtrees.incumbent.plan is not None:
        self.limits.check()
        Path("crawling").touch()
        time.sleep(0.05)


def _wrap(owner, name, before):
    original = getattr(owner, name)

    def wrapped(*arguments):
        before(*arguments)
        return original(*arguments)

    setattr(owner, name, wrapped)
