"""What the scenarios make of one plan, and the two yardsticks for it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import some_of
from ..presolve.switches import restated, with_caps
from ..problem import Box, Problem, Scenario, Vector, assemble
from ..recourse import RecourseOracle
from ..recourse.sweep import sweep
from ..result import ScenarioResult, Status
from ..risk.rounding import with_rounding
from ..runner.summary import risk_results, summarise
from ..search.evaluation.subproblem import Answer, Subproblem
from ..search.search import Search
from ..search.state.incumbent import Plan
from ..search.state.objective import is_known
from ..search.state.run import Run, only_the_chances
from ..solvers import Request, Solver
from ..tolerances import FEASIBILITY, NO_BOUND
from .records import Evaluation


class Outcome(NamedTuple):
    evaluation: Evaluation
    solutions: list[Vector | None]  # of this rank's scenarios, in the user's units


def _outcome(run: Run, status: Status, solver: Solver, message: str = "") -> Outcome:
    evaluation, plan = (
        Evaluation(**vars(summarise(run, status, solver, message))),
        run.incumbent.plan,
    )
    return Outcome(evaluation, list(run.problem.units.to_users(plan.solutions)) if plan else [])


def outcome_of(run: Run, solver: Solver, point: Vector) -> Outcome:
    """`point` is the root's decision, with NaN where that is still open."""
    if run.problem.scenarios[0].switches or run.objective.cap is not None:
        return _under_caps(run, solver, point)
    if run.problem.stages > 2 or np.isnan(point).any():
        return _in_a_tree(run, solver, point)
    problem, comm = run.problem, run.problem.comm
    answers = [Answer(math.inf)] * len(problem.scenarios)

    def solve(index: int) -> bool:
        scenario = problem.scenarios[index]
        if _is_within_bounds(scenario, point) and _meets_its_own_rows(scenario, point):
            answer = Subproblem.alone(scenario, solver).recourse(point, NO_BOUND, Request())
            if answer.solution is not None:
                checked = run.plan_check.admit_one(index, point, answer.solution)
                answer = replace(answer, solution=checked)
            answers[index] = answer
        return True

    sweep(run.problem.comm, range(len(answers)), solve)
    own = Run(problem, run.options, run.limits.started)
    solutions = [answer.solution for answer in answers if answer.solution is not None]
    if not comm.any(len(solutions) < len(answers)):
        value, _ = own.objective.of_solutions(solutions)
        own.incumbent.plan = Plan(point, value, solutions, "given")
        return _outcome(own, Status.OPTIMAL, solver)
    if comm.any(any(answer.unbounded for answer in answers)):
        return _outcome(own, Status.UNBOUNDED, solver)
    pairs = list(zip(problem.scenarios, answers, strict=True))
    if failed := comm.concatenate(
        [s.name for s, a in pairs if a.solution is None and a.bound < math.inf]
    ):
        message = f"The solver failed on scenario {some_of(failed)}. Try another solver."
        if missed := dict.fromkeys(comm.concatenate(list(run.plan_check.missed))):
            message += f" Its solutions miss {some_of(missed)}: bound the variables there."
        return _outcome(own, Status.STALLED, solver, message)
    return _partly_infeasible(own, solver, point, pairs)


def _is_within_bounds(scenario: Scenario, point: Vector) -> bool:
    columns, program = scenario.path[0].columns, scenario.program
    slack = FEASIBILITY + 1e-10 * abs(point)
    return not (
        (point < program.lower[columns] - slack) | (point > program.upper[columns] + slack)
    ).any()


def _meets_its_own_rows(scenario: Scenario, point: Vector) -> bool:
    """Those that no recourse can mend."""
    program, values = scenario.program, np.zeros(scenario.program.width)
    values[scenario.shared] = point
    return bool(program.rows_touching(scenario.is_recourse)[program.missed_rows(values)].all())


def _partly_infeasible(
    run: Run, solver: Solver, point: Vector, pairs: list[tuple[Scenario, Answer]]
) -> Outcome:
    problem, sign = run.problem, -1.0 if run.problem.maximize else 1.0
    solutions = [np.zeros(s.program.width) if a.solution is None else a.solution for s, a in pairs]
    solutions = problem.units.to_users(solutions)
    given = zip(problem.given.scenarios, solutions, pairs, strict=True)
    scenarios = problem.comm.concatenate(
        [
            ScenarioResult(s.name, s.probability, None, [True] * len(s.risks))
            if answer.solution is None
            else ScenarioResult(s.name, s.probability, sign * s.cost(x), s.excesses(x))
            for s, x, (_, answer) in given
        ]
    )
    names = [scenario.name for scenario in scenarios if scenario.cost is None]
    served = [(s.probability, s.cost) for s in scenarios if s.cost is not None]
    mass = math.fsum(probability for probability, _ in served)
    share = f"{len(names):,} of {len(scenarios):,}"
    message = f"The plan is infeasible in {share} scenarios: {some_of(names)}."
    risks = risk_results(run, scenarios)
    evaluation = replace(
        _outcome(run, Status.INFEASIBLE, solver, message).evaluation,
        first_stage=next(iter(problem.first_stage.named(point * problem.root_units).values())),
        scenarios=scenarios,
        risks=risks,
        excess_probability=risks[0].probability if risks else None,
        infeasible_scenarios=names,
        expected_cost_if_feasible=math.fsum(p * cost for p, cost in served) / mass
        if mass
        else None,
    )
    kept = (None if a.solution is None else x for x, (_, a) in zip(solutions, pairs, strict=True))
    return Outcome(evaluation, list(kept))


def misses_a_cap(outcome: Evaluation) -> bool:
    probabilities = [scenario.probability for scenario in outcome.scenarios]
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
        return Outcome(replace(outcome, status=safest.status, message=safest.message), [])
    least = {r.name: r.probability or 0.0 for r in safest.risks if r.name in caps}
    missed = {name: p for name, p in least.items() if p > run.objective.most_under(caps[name])}
    outcome, solutions = outcome_in(with_caps(problem, missed))
    risks = [replace(risk, max_probability=caps.get(risk.name)) for risk in outcome.risks]
    outcome = replace(outcome, risks=risks, max_probability=risks[0].max_probability)
    note = (
        f"The plan cannot meet the cap on {some_of(missed)}. Its recourse comes as near as it can."
    )
    return Outcome(replace(outcome, message=f"{note} {outcome.message}".strip()), solutions)


def _in_a_tree(run: Run, solver: Solver, point: Vector) -> Outcome:
    """The later stages, and what is open of the first, are chosen anew at their best."""
    problem, scenarios = run.problem, []
    outside = [s.name for s in problem.scenarios if not _is_within_bounds(s, point)]
    for scenario in problem.scenarios:
        lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
        held = scenario.path[0].columns[~np.isnan(point)]
        lower[held] = upper[held] = point[~np.isnan(point)]
        scenarios.append(
            replace(scenario, program=replace(scenario.program, lower=lower, upper=upper))
        )
    options = replace(run.options, rel_gap=min(run.options.rel_gap, 1e-6))
    first_stage = assemble(scenarios, problem.comm).first_stage
    restricted = replace(problem, scenarios=scenarios, first_stage=first_stage)
    own = Run(restricted, options, run.limits.started)
    oracle = RecourseOracle(restricted, solver)
    own.faults.blockers = oracle.blockers = dict.fromkeys(outside)
    status = Status.INFEASIBLE if problem.comm.any(bool(outside)) else Search(own, oracle).solve()
    names = (
        problem.comm.concatenate(list(own.faults.blockers)) if status is Status.INFEASIBLE else []
    )
    evaluation, solutions = _outcome(own, status, solver)
    return Outcome(replace(evaluation, infeasible_scenarios=names), solutions)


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
