"""A whole solve: the search or the extensive form, and what has to follow either."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

from ..problem import Scenario
from ..result import Result, Status
from ..solvers import Highs, Solver
from .checkpoint import Checkpoint
from .progress import Progress
from .search import Search, search_variant
from .summary import summarise
from .whole import solve_extensive_form


def solve_problem(progress: Progress, solver: Solver) -> Result:
    options = progress.options
    status = solve_extensive_form(progress, solver) if options.EF else _search(progress, solver)
    is_capped_out = status is Status.INFEASIBLE and progress.cap is not None
    message = _explain_the_cap(progress, solver) if is_capped_out else ""
    if options.write_failed:
        _write_failures(progress, Path(options.write_failed))
    result = summarise(progress, status, solver, message)
    if (
        progress.comm.any(bool(progress.failures))
        and progress.comm.rank == 0
        and not options.verbose
    ):
        warnings.warn(result.message, stacklevel=2)
    return result


def _search(progress: Progress, solver: Solver) -> Status:
    search = Search(progress, solver)
    if not progress.options.checkpoint:
        return search.run()
    checkpoint = Checkpoint(Path(progress.options.checkpoint), search)
    resumed = checkpoint.resume()
    progress.chores.append(checkpoint)
    status = search.run(resumed)
    checkpoint.save()
    return status


def _only_the_chance(scenario: Scenario) -> Scenario:
    risk = replace(scenario.risks[0], weight=1.0, capped=False)
    return replace(scenario, mean_weight=0.0, risks=(risk,))


def _explain_the_cap(progress: Progress, solver: Solver) -> str:
    """Look for the lowest probability, for about as long again as the run took."""
    status, lowest = search_variant(progress, solver, _only_the_chance, 10 + progress.seconds)
    if status is Status.INFEASIBLE:
        return ""  # not for the cap
    known = f"at least {max(lowest.bound, progress.cap or 0.0):.6g}"
    if lowest.incumbent is not None:
        reached = f"{lowest.incumbent.value:.6g}"
        known = reached if status is Status.OPTIMAL else f"{known}, and at most {reached}"
    return (
        f"No plan keeps the probability at or below {progress.cap:g}: the lowest that can be had "
        f"is {known}. Raise the cap, or ease the threshold."
    )


def _write_failures(progress: Progress, folder: Path) -> None:
    """Each scenario with its first stage held as it was when the solver failed."""
    problem = progress.problem
    for index, box in progress.failures.items():
        scenario, own = problem.scenarios[index], box.part(problem.slots[index])
        model = Highs().load(scenario.program)
        model.set_bounds(scenario.shared, own.lower, own.upper)
        folder.mkdir(parents=True, exist_ok=True)
        model.write(str(folder / (re.sub(r"[^\w.-]", "_", scenario.name) + ".mps")))
