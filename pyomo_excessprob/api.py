"""One call on an mpi-sppy model. `StochasticProgram` has the same as methods."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

from .analysis.plans import PlanLike
from .analysis.records import Evaluation, Frontier
from .options import Keywords, ObjectiveKeywords
from .result import Result
from .stochastic_program import StochasticProgram


def _for_one_call(*model: Any) -> StochasticProgram:
    program = StochasticProgram.from_creator(*model)
    program._is_reused = False
    return program


def solve(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    start: PlanLike | None = None,
    scenario_denouement: Callable[[int, str, Any], None] | None = None,
    all_nodenames: Iterable[str] | None = None,
    json: str | os.PathLike[str] | None = None,
    solution_base_name: str | os.PathLike[str] | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Minimise ``mean_weight * E[cost] + weight * P(cost > threshold)``.

    Under ``mpiexec`` every rank makes this call, and every rank gets the same result.

    Args:
        scenario_creator: Returns an mpi-sppy scenario: transformed, only annotated, or plain.
        scenario_names: The names to call it with.
        scenario_creator_kwargs: Its further arguments.
        start: A plan to try first, in any form that `evaluate` takes. It may be partial.
        scenario_denouement: Called as in mpi-sppy, with the plan loaded in each scenario.
        all_nodenames: Accepted as in mpi-sppy, and not needed: the scenarios tell the tree.
        json: A file to write the result to.
        solution_base_name: Write mpi-sppy's solution files under this name.

    Keyword Args:
        threshold, weight: The risk term, for plain scenarios.
        mean_weight: Multiplies the expected cost. By default 1, or the transformation's.
        max_probability: A cap on the first block's probability. It needs no weight.
        measures: Further terms, such as ``[CVaR(alpha=0.95, weight=0.5)]``.
        fix: First-stage variables to hold, such as ``{"open[north]": 1}``.
        solver_name: ``"highs"``, ``"gurobi"``, or Pyomo's name for another MILP solver.
        solver_options: A dictionary, or ``"key=value key=value"``.
        rel_gap, abs_gap: The gap to prove, 1e-4 and 1e-6. Either suffices.
        time_limit, node_limit, work_limit: When to stop with the best plan and bound so far.
        random_seed: For the solvers. With the same seed and cores, a run takes the same path.
        cores: How many to use outside MPI. By default the idle ones, unless the model is small.
        rounding_spoke: Under MPI, give half of the ranks to the rounding spoke.
        EF: Solve the extensive form instead.
        checkpoint: A file to save the search in, and to resume from if it is there.
        write_failed: A folder for the models of scenarios that the solver fails on.
        solver_log_dir: A folder for the solver's own logs.
        verbose: Print the log.

    Raises:
        InputError: A model or an option cannot be used.
    """
    program = _for_one_call(scenario_creator, scenario_names, scenario_creator_kwargs)
    return program.solve(
        start=start,
        scenario_denouement=scenario_denouement,
        json=json,
        solution_base_name=solution_base_name,
        **options,
    )


def frontier(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    start: PlanLike | None = None,
    max_points: int | None = None,
    json: str | os.PathLike[str] | None = None,
    **options: Unpack[Keywords],
) -> Frontier:
    """Every efficient pair of expected cost and probability, with its plan.

    The probability is that of `threshold`, or of the scenarios' first block; weights are ignored.
    The search starts from the cheapest plan, and keeps what it has when it is stopped.

    Args:
        start: A plan to try first.
        max_points: Stop after so many.
        json: A file to write the frontier to.
        **options: As in `solve`. The time limit is for the whole, and `rel_gap` is 1e-6.
    """
    program = _for_one_call(scenario_creator, scenario_names, scenario_creator_kwargs)
    return program.frontier(start=start, max_points=max_points, json=json, **options)


def evaluate(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    first_stage: PlanLike,
    sample: bool = False,
    confidence: float = 0.95,
    vss: bool = False,
    evpi: bool = False,
    json: str | os.PathLike[str] | None = None,
    **options: Unpack[Keywords],
) -> Evaluation:
    """The mean and the probability of a given plan.

    Args:
        first_stage: A `Result`, a dictionary or a Series by name, an array in the model's
            order, or a file: a result, a CSV, JSON by name or an .npy.
            A result also supplies its threshold and weights to scenarios that have none.
        sample: The scenarios are independent draws: weigh them equally, and add intervals.
        confidence: Of those intervals.
        vss: Add what the plan gains over the plan for the mean data.
        evpi: Add what knowing the scenario in advance would gain over the plan.
        json: A file to write the evaluation to.
        **options: As in `solve`.
    """
    program = _for_one_call(scenario_creator, scenario_names, scenario_creator_kwargs)
    return program.evaluate(
        first_stage,
        sample=bool(sample),
        confidence=confidence,
        vss=vss,
        evpi=evpi,
        json=json,
        **options,
    )


def write_problem(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    path: str | os.PathLike[str],
    **options: Unpack[ObjectiveKeywords],
) -> None:
    """Write the problem for another solver, with its risk terms as indicators and proved Ms.

    Args:
        path: ``NAME.mps`` or ``NAME.lp`` for the extensive form. ``NAME.smps`` lists the SMPS
            files ``NAME.cor``, ``NAME.tim`` and ``NAME.sto``, which are written beside it.
        **options: Those of `solve` that state the objective.
    """
    program = _for_one_call(scenario_creator, scenario_names, scenario_creator_kwargs)
    program.write(path, **options)
