"""A whole solve: the search or the extensive form, and what has to follow either."""

import re
import warnings
from functools import partial
from pathlib import Path

from ..errors import some_of
from ..recourse import RecourseOracle
from ..result import Result, Status
from ..search.checkpoint import Checkpoint
from ..search.search import Search, search_variant
from ..search.state.incumbent import Plan
from ..search.state.run import Run, only_the_chances
from ..solvers import Highs, Solver, governed_by
from .explanation import doubt_about_a_cap
from .extensive_form.solve import solve_extensive_form
from .infeasibility import with_conflict
from .summary import summarise


def solve_problem(run: Run, oracle: RecourseOracle, first: Plan | None = None) -> Result:
    """`first` is a plan that is already known."""
    options, comm, solver = run.options, run.problem.comm, oracle.solver
    with governed_by(run.limits):
        status = _solve(run, oracle, first)
    message = _explain_the_caps(run, solver) if status is Status.INFEASIBLE else ""
    if options.write_failed:
        _write_failures(run, Path(options.write_failed))
    result = summarise(run, status, solver, message)
    if result.status is Status.INFEASIBLE and not message:
        result = with_conflict(result, run)
    if options._patience is None and (doubt := doubt_about_a_cap(result)):
        result = result._with(message=f"{result.message} {doubt}".strip())
    if comm.any(bool(run.faults.failures)) and comm.rank == 0 and not options.verbose:
        warnings.warn(result.message, stacklevel=2)
    return result


def _solve(run: Run, oracle: RecourseOracle, first: Plan | None) -> Status:
    search, checkpoint, resumed = Search(run, oracle), None, False
    if run.options.checkpoint:
        checkpoint = Checkpoint(Path(run.options.checkpoint), run, search.tree)
        resumed = checkpoint.resume()
        run.limits.periodic.append(checkpoint)
    if first is not None:
        run.incumbent.offer(first.point, first.solutions, "small Ms", is_exact=False)
    status = None
    if run.options.EF and not run.history.is_closed:
        status = None if run.problem.has_huge_ms else solve_extensive_form(run, oracle)
        if status is None:
            run.note("The solver cannot be relied on with this extensive form: decomposing it")
    if status is None:
        status = search.solve(resumed)
        if resumed and status is Status.STALLED and search.tree.source in run.history.refuted:
            status = search.solve()
        run.history.report(search.schedule.accounts)
    if checkpoint is not None:
        checkpoint.save()
    return status


def _explain_the_caps(run: Run, solver: Solver) -> str:
    """Look for each lowest probability, for about as long again as the run took."""
    risks = run.problem.given.scenarios[0].risks
    caps = {risk.name: risk.cap for risk in risks if risk.cap is not None}
    patience = run.options._patience or 10
    work, are_met = (patience + run.limits.agree()) / max(len(caps), 1), True
    for name, cap in caps.items():
        status, lowest = search_variant(run, solver, partial(only_the_chances, names=[name]), work)
        if status is Status.INFEASIBLE:
            return ""  # not for a cap
        plan, most = lowest.incumbent.plan, run.objective.most_under(cap)
        if len(caps) > 1 and lowest.history.bound <= most + 1e-7:
            are_met &= plan is not None and plan.value <= most
            continue
        if plan is None and lowest.history.bound <= most:
            return (
                f"No plan meets the cap of {cap:g}. The time ran out before it was known whether "
                "the cap is the cause, so try without it."
            )
        known = f"at least {max(lowest.history.bound, cap):.6g}"
        if plan is not None:
            reached = f"{plan.value:.6g}"
            known = reached if status is Status.OPTIMAL else f"{known}, and at most {reached}"
        which = f" of {name}" * (len(risks) > 1)
        return (
            f"No plan keeps the probability{which} at or below {cap:g}: the lowest that can be "
            f"had is {known}. Raise the cap, or ease the threshold."
        )
    alone = ", though each can be met alone" * are_met
    return f"No plan meets the caps on {some_of(caps)} together{alone}. Raise one of them." * bool(
        caps
    )


def _write_failures(run: Run, folder: Path) -> None:
    """Each scenario with its first stage held as it was when the solver failed."""
    problem = run.problem
    for index, box in run.faults.failures.items():
        scenario = problem.given.scenarios[index]
        own = box.part(problem.slots[index][: len(scenario.shared)])
        units = problem.local_units[index, : len(own.lower)]
        model = Highs().load(scenario.program)
        model.set_bounds(scenario.shared, units * own.lower, units * own.upper)
        folder.mkdir(parents=True, exist_ok=True)
        model.write(str(folder / (re.sub(r"[^\w.-]", "_", str(scenario.name)) + ".mps")))
