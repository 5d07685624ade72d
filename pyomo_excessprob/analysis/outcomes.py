"""What the scenarios make of one plan, and the two yardsticks for it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import some_of
from ..presolve.switches import restated, with_caps
from ..problem import Box, Problem, Scenarios, Solutions, Vector, assemble
from ..problem.fingerprint import checksum
from ..recourse import RecourseOracle
from ..recourse.sweep import sweep
from ..result import Status
from ..risk.rounding import with_rounding
from ..runner.summary import risk_results, scenario_results, summarise
from ..scenario_results import ScenarioArrays
from ..search.evaluation.subproblem import Subproblem
from ..search.search import Search
from ..search.state.incumbent import Plan
from ..search.state.objective import is_known
from ..search.state.run import Run, only_the_chances
from ..solvers import Request, Solver
from ..tolerances import NO_BOUND
from .records import Evaluation
from .recourses import is_within_bounds, recourses_for


class Outcome(NamedTuple):
    evaluation: Evaluation
    solutions: Solutions  # of this rank's scenarios, in the user's units; NaN for no recourse


def _outcome(run: Run, status: Status, solver: Solver, message: str = "") -> Outcome:
    evaluation, plan = (
        Evaluation(**vars(summarise(run, status, solver, message))),
        run.incumbent.plan,
    )
    return Outcome(evaluation, run.problem.units.to_users(plan.solutions) if plan else [])


def outcome_of(run: Run, solver: Solver, point: Vector) -> Outcome:
    """`point` is the root's decision, with NaN where that is still open."""
    if run.problem.scenarios[0].switches or run.objective.cap is not None:
        return _under_caps(run, solver, point)
    if run.problem.stages > 2 or np.isnan(point).any():
        return _in_a_tree(run, solver, point)
    problem, comm = run.problem, run.problem.comm
    found, own = recourses_for(run, solver, point), Run(problem, run.options, run.limits.started)
    if not comm.any(not found.are_solved.all()):
        value, _ = own.objective.of_solutions(found.solutions)
        own.incumbent.plan = Plan(point, value, found.solutions, "given")
        return _outcome(own, Status.OPTIMAL, solver)
    if comm.any(found.is_unbounded):
        return _outcome(own, Status.UNBOUNDED, solver)
    if failed := comm.concatenate([problem.scenarios.names[index] for index in found.failures]):
        message = f"The solver failed on scenario {some_of(failed)}. Try another solver."
        if missed := dict.fromkeys(comm.concatenate(list(run.plan_check.missed))):
            message += f" Its solutions miss {some_of(missed)}: bound the variables there."
        return _outcome(own, Status.STALLED, solver, message)
    solutions = problem.units.to_users(found.solutions)
    scenarios = scenario_results(problem.given, solutions)
    evaluation = _outcome(own, Status.INFEASIBLE, solver, "No plan.").evaluation._with(
        first_stage=next(iter(problem.first_stage.named(point * problem.root_units).values())),
        risks=risk_results(own, scenarios),
        checksum=checksum(problem.given),
    )
    return Outcome(partly_infeasible(evaluation, scenarios), solutions)


def partly_infeasible(evaluation: Evaluation, scenarios: ScenarioArrays) -> Evaluation:
    """With these scenarios, in some of which the plan has no recourse."""
    is_served = ~np.isnan(scenarios.costs)
    names = [scenarios.names[place] for place in np.flatnonzero(~is_served).tolist()]
    share, mass = f"{len(names):,} of {len(scenarios):,}", scenarios.chance_of(is_served)
    return evaluation._with(
        message=f"The plan is infeasible in {share} scenarios: {some_of(names)}.",
        scenarios=scenarios,
        excess_probability=evaluation.risks[0].probability if evaluation.risks else None,
        infeasible_scenarios=names,
        expected_cost_if_feasible=scenarios.mean_of(is_served) / mass if mass else None,
    )


def misses_a_cap(outcome: Evaluation) -> bool:
    probabilities = outcome._arrays.probabilities
    return any(
        (risk.probability or 0.0) > with_rounding(risk.max_probability, probabilities)
        for risk in outcome.risks
        if risk.max_probability is not None
    )


def _under_caps(run: Run, solver: Solver, point: Vector) -> Outcome:
    """A cap that the plan cannot meet is raised to what it can."""
    (outcome, solutions), problem = _in_a_tree(run, solver, point), run.problem
    caps = {r.name: r.cap for r in problem.given.scenarios[0].risks if r.cap is not None}
    if outcome.status is not Status.INFEASIBLE or not caps:
        return Outcome(outcome, solutions)

    def outcome_in(other: Problem) -> Outcome:
        return _in_a_tree(Run(other, run.options, run.limits.started), solver, point)

    safest, _ = outcome_in(
        restated(problem, [only_the_chances(s, caps) for s in problem.scenarios])
    )
    if safest.objective is None:
        return Outcome(outcome._with(status=safest.status, message=safest.message), [])
    least = {r.name: r.probability or 0.0 for r in safest.risks if r.name in caps}
    missed = {name: p for name, p in least.items() if p > run.objective.most_under(caps[name])}
    outcome, solutions = outcome_in(with_caps(problem, missed))
    risks = [replace(risk, max_probability=caps.get(risk.name)) for risk in outcome.risks]
    outcome = outcome._with(risks=risks, max_probability=risks[0].max_probability)
    note = (
        f"The plan cannot meet the cap on {some_of(missed)}. Its recourse comes as near as it can."
    )
    return Outcome(outcome._with(message=f"{note} {outcome.message}".strip()), solutions)


def _in_a_tree(run: Run, solver: Solver, point: Vector) -> Outcome:
    """The later stages, and what is open of the first, are chosen anew at their best."""
    problem, scenarios = run.problem, []
    outside = [s.name for s in problem.scenarios if not is_within_bounds(s, point)]
    for scenario in problem.scenarios:
        lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
        held = scenario.path[0].columns[~np.isnan(point)]
        lower[held] = upper[held] = point[~np.isnan(point)]
        scenarios.append(
            replace(scenario, program=replace(scenario.program, lower=lower, upper=upper))
        )
    options = replace(run.options, rel_gap=min(run.options.rel_gap, 1e-6))
    first_stage = assemble(scenarios, problem.comm).first_stage
    restricted = replace(problem, scenarios=Scenarios.of(scenarios), first_stage=first_stage)
    own = Run(restricted, options, run.limits.started)
    oracle = RecourseOracle(restricted, solver)
    own.faults.blockers = oracle.blockers = dict.fromkeys(outside)
    status = Status.INFEASIBLE if problem.comm.any(bool(outside)) else Search(own, oracle).solve()
    names = (
        problem.comm.concatenate(list(own.faults.blockers)) if status is Status.INFEASIBLE else []
    )
    evaluation, solutions = _outcome(own, status, solver)
    return Outcome(evaluation._with(infeasible_scenarios=names), solutions)


def perfect_information(run: Run, solver: Solver) -> float:
    """The objective if each scenario could have its own plan."""
    scenarios = run.problem.scenarios
    values = np.zeros(len(scenarios))

    def solve(index: int) -> bool:
        scenario = scenarios[index]
        box = Box(scenario.program.lower, scenario.program.upper).part(scenario.shared)
        nothing = np.zeros(len(scenario.shared))
        if scenario.measures:  # then the cheapest is the best
            values[index] = max(
                Subproblem.alone(scenario, solver).cheapest(box, nothing, Request()), NO_BOUND
            )
            return True
        answer = Subproblem.alone(scenario, solver).lagrangian(box, nothing, NO_BOUND, Request())
        values[index] = NO_BOUND if answer.solution is None else answer.value
        return True

    sweep(run.problem.comm, range(len(scenarios)), solve)
    mean = run.objective.bound(values) if run.objective.measures else run.problem.expected(values)
    return run.problem.units.objective * mean if is_known(mean) else -math.inf
