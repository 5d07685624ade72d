"""A cylinder's scenarios, as mpi-sppy holds them and as the search does."""

import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.spbase import SPBase

from ..errors import InputError
from ..modeling import PyomoScenario, PyomoSource
from ..options import Options
from ..parallel.communicator import Communicator
from ..parallel.mpi import failing_together
from ..problem import Indices, Scenario
from ..runner.job import Job, build_local


def ending_the_job_on_failure() -> AbstractContextManager[None]:
    """mpi-sppy leaves the other ranks waiting when one raises."""
    world = MPI.COMM_WORLD
    return failing_together(world if world.Get_size() > 1 else None, everyone=False)


class ExcessProbabilityOpt(SPBase):
    """The ``opt_class`` of our hub and spoke.

    ``options["excessprob"]`` holds keywords of `pyomo_excessprob.solve`.
    """

    def __init__(
        self,
        options: dict[str, Any],
        all_scenario_names: list[str],
        scenario_creator: Any,
        scenario_denouement: Any = None,
        all_nodenames: list[str] | None = None,
        mpicomm: Any = None,
        scenario_creator_kwargs: dict[str, Any] | None = None,
        job: Job | None = None,
    ):
        with ending_the_job_on_failure():
            self.job = job or Job(
                PyomoSource.of(scenario_creator, all_scenario_names, scenario_creator_kwargs),
                Options(**options.get("excessprob", {})),
                time.monotonic(),
                scenario_denouement,
            )
            ranks = (mpicomm or MPI.COMM_WORLD).Get_size()
            if ranks > len(all_scenario_names):
                raise InputError(
                    f"There are {ranks} ranks in a cylinder for {len(all_scenario_names)} "
                    f"scenarios. Run with at most {len(all_scenario_names)} for each cylinder."
                )
            super().__init__(
                # We align the variables by name, where mpi-sppy would refuse another order.
                {**options, "turn_off_names_check": True, "toc": False},
                all_scenario_names,
                scenario_creator,
                scenario_denouement,
                all_nodenames,
                mpicomm,
            )

    def _create_scenarios(self, _: Any) -> None:
        first = self.all_scenario_names.index(self.local_scenario_names[0])
        own = slice(first, first + len(self.local_scenario_names))
        comm = Communicator(self.mpicomm if hasattr(self.mpicomm, "Iprobe") else None)
        self.resources = ExitStack()
        self.local = build_local(self.job, own, comm, self.resources)
        self.session = self.local.session
        problem = self.session.problem
        self.nonant_places: list[Indices] = []  # along each scenario's path
        share = self.local.share
        all_built: Iterable[PyomoScenario | Scenario] = share.models or share.scenarios
        for built, scenario in zip(all_built, problem.scenarios, strict=True):
            model = built.model if isinstance(built, PyomoScenario) else _stand_in(scenario)
            model._mpisppy_probability = scenario.probability
            self.local_scenarios[scenario.name] = model
            place_of = np.zeros(scenario.program.width, dtype=int)
            place_of[scenario.shared] = np.arange(len(scenario.shared))
            self.nonant_places.append(place_of[_nonant_columns(built)])
        self.scenarios_constructed = True

    def _create_communicators(self) -> None:
        """The search keys variables by tree node itself, and need not be told the tree."""
        if self.multistage:
            super()._create_communicators()
        else:
            self.comms["ROOT"] = self.mpicomm

    def _attach_nonant_indices(self) -> None:
        """mpi-sppy ends this by asserting that all paths are equally long. Ours need not be."""
        with suppress(AssertionError):
            super()._attach_nonant_indices()

    def _compute_unconditional_node_probabilities(self) -> None:
        """mpi-sppy divides by a node's probability, which may be 0."""
        for model in self.local_scenarios.values():
            data, mass = model._mpisppy_data, 1.0
            data.prob_coeff, data.prob0_mask = {}, {}
            for depth, node in enumerate(model._mpisppy_node_list):
                mass = node.uncond_prob = mass * node.cond_prob if depth else 1.0
                data.prob_coeff[node.name] = model._mpisppy_probability / mass if mass else 0.0
                data.prob0_mask[node.name] = 1.0

    def _check_variable_probabilities_sum(self, verbose: bool) -> None:
        """The session has checked the probabilities."""

    def _verify_nonant_lengths(self) -> None:
        """The session has compared the names."""


def _nonant_columns(built: PyomoScenario | Scenario) -> Indices:
    """In the order of mpi-sppy's buffers."""
    if not isinstance(built, PyomoScenario):
        return built.shared
    column_of = {id(variable): column for column, variable in enumerate(built.variables)}
    nodes = built.model._mpisppy_node_list
    return np.array([column_of[id(v)] for node in nodes for v in node.nonant_vardata_list], int)


def _stand_in(scenario: Scenario) -> Any:
    """As much of a Pyomo model as mpi-sppy needs to size its windows."""
    model = pyo.ConcreteModel(scenario.name)
    model.shared = pyo.Var(range(len(scenario.shared)), initialize=0.0)
    model.objective = pyo.Objective(expr=0.0, sense=-1 if scenario.maximize else 1)
    model._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0.0, [model.shared], model)]
    return model
