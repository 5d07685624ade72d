"""A result's message: why the run ended as it did, and what the user can do."""

import numpy as np

from ..errors import some_of
from ..problem import FirstStage
from ..result import LIKELY_TOO_LOW, Result, Status
from ..search.state.run import Run
from ..solvers import Highs, Outcome, Solver, within

_FEWEST_DRAWS, _FEW_EXCESSES = 20, 100


def explain(run: Run, status: Status, solver: Solver) -> str:
    """All ranks call this together."""
    parts, folder, comm = [], run.options.write_failed, run.problem.comm
    missed = dict.fromkeys(comm.concatenate(list(run.plan_check.missed)))
    if doubts := run.problem.imprecise:
        parts.append(
            "No bound can be trusted: in any units, these coefficients are too far from those "
            f"beside them for floating point: {some_of(dict.fromkeys(doubts))}. Drop those that "
            "stand for zero, bound their variables, or use a smaller M."
        )
    elif status is Status.INFEASIBLE:
        blockers = run.problem.comm.concatenate(list(run.faults.blockers))
        with within(1.0):
            names = _conflict(run.problem.first_stage)
        names = blockers if names is None else names
        parts.append(
            f"No first stage is feasible in all scenarios. Look at {some_of(names)}."
            if names
            else "No first stage is feasible in all scenarios. Check the constraints they share."
        )
    elif status is Status.UNBOUNDED:
        parts.append("The objective can be improved without end. Check the variables' bounds.")
    elif run.faults.is_adrift:
        parts.append("The gap stays open along an unbounded first-stage variable. Give it bounds.")
    elif status is Status.STALLED and missed:
        parts.append(
            f"The solver's solutions miss {some_of(missed)} once their integers are whole, so the "
            "gap stays open. Give bounds to the variables there, or use a smaller M."
        )
    elif status is Status.STALLED and not run.history.refuted:
        parts.append(
            "The gap cannot be closed further: what is left is within the solver's tolerances, "
            "or within the gap or limits in the solver options."
        )
    if refuted := refutations(run):
        parts.append(refuted)
    if run.incumbent.plan is None and run.incumbent.safest and status is not Status.INFEASIBLE:
        parts.append(
            "No plan that meets the cap was found yet. The lowest probability so far is "
            f"{run.incumbent.least_chance:.6g}."
        )
    if run.incumbent.plan is not None and not run.incumbent.plan.is_exact:
        parts.append(
            "The plan's recourse is feasible, but not proved best: its scenarios may cost less "
            "than is reported. To find out, evaluate the plan."
        )
    if failures := run.problem.comm.concatenate(
        [run.problem.scenarios[index].name for index in run.faults.failures]
    ):
        parts.append(
            f"The solver failed on scenario {some_of(failures)}, also with safer settings; "
            "the bound holds. "
            + (
                f"Its model is in {folder}."
                if folder
                else "To get its model as a file, run again with --write-failed FOLDER."
            )
        )
    error = next(filter(None, comm.gather(solver.last_error)), "")
    if error and (failures or status is Status.STALLED):
        parts.append(f"The solver said: {error}")
    return " ".join([*parts, *run.faults.mishaps])


def refutations(run: Run) -> str:
    unit = run.problem.units.objective * (-1 if run.problem.maximize else 1)
    return " ".join(
        f"A plan of {unit * each.value:.10g} beats the bound of {source}, {unit * each.bound:.10g},"
        " so that bound was dropped. Most likely, a solver was misled by numbers of very different"
        " sizes: check the model's units and big Ms."
        for source, each in run.history.refuted.items()
    )


def _conflict(first_stage: FirstStage) -> list[str] | None:
    """Scenarios whose demands on the first stage cannot all be met; None if they can."""

    def clash(names: set[str | None]) -> bool:
        rows = [row for row, owner in first_stage.rows.items() if owner in names]
        program = first_stage.program_of(rows)
        if (program.lower > program.upper).any():
            return True
        return Highs().load(program).solve().outcome is Outcome.INFEASIBLE

    owners = list(dict.fromkeys(filter(None, first_stage.rows.values())))
    needed: set[str | None] = {None, *owners}
    if not clash(needed):
        return None
    size = len(owners)
    while size and len(needed) < 10_000:  # drop halves, then quarters, and so on
        remaining = [owner for owner in owners if owner in needed]
        for start in range(0, len(remaining), size):
            if clash(rest := needed - set(remaining[start : start + size])):
                needed = rest
        size //= 2
    return [owner for owner in owners if owner in needed]


def doubt_about_a_cap(result: Result) -> str:
    """A plan is fitted to the very scenarios that are counted. Equally likely ones may be draws."""
    scenarios = result._arrays
    if len(scenarios) < _FEWEST_DRAWS or np.ptp(scenarios.probabilities) or result.later_stages:
        return ""
    counts = [
        int(scenarios.exceeds[:, k].sum())
        for k, risk in enumerate(result.risks)
        if risk.max_probability is not None and risk.max_probability < 1
    ]
    if min(counts, default=_FEW_EXCESSES) >= _FEW_EXCESSES:
        return ""
    share = f"{min(counts)} of {len(scenarios):,}"
    return f"With {share} scenarios past the threshold, the probability {LIKELY_TOO_LOW}"
