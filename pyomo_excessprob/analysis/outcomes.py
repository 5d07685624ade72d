"""What the scenarios make of one plan, and the two yardsticks for it."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..decomposition import Plan, Run, Search, summarise
from ..decomposition.objective import NO_FLOOR, is_known
from ..decomposition.scenarios.subproblem import Answer, Subproblem
from ..decomposition.scenarios.sweep import sweep
from ..decomposition.summary import risk_results
from ..errors import InputError, some_of
from ..problem import Box, Program, Scenario, Vector, assemble
from ..problem.first_stage import FEASIBILITY
from ..problem.program import round_inwards
from ..result import ScenarioResult, Status
from ..solvers import Outcome, Solver
from .records import Evaluation


def outcome_of(run: Run, solver: Solver, point: Vector) -> Evaluation:
    """`point` is the root's decision."""
    if run.problem.stages > 2:
        return _in_a_tree(run, solver, point)
    problem, comm = run.problem, run.problem.comm
    answers = [Answer(math.inf)] * len(problem.scenarios)

    def work(index: int) -> bool:
        scenario = problem.scenarios[index]
        if _is_within_bounds(scenario, point):
            answers[index] = Subproblem(scenario, solver).recourse(
                point, NO_FLOOR, run.limits.request()
            )
        return True

    sweep(run, range(len(answers)), work)
    own = Run(problem, run.options, run.limits.started)
    solutions = [answer.solution for answer in answers if answer.solution is not None]
    if not comm.any(len(solutions) < len(answers)):
        value = problem.expected(np.array([answer.value for answer in answers]))
        own.incumbent.plan = Plan(point, value, solutions, "given")
        return Evaluation(**vars(summarise(own, Status.OPTIMAL, solver)))
    if comm.any(any(answer.unbounded for answer in answers)):
        return Evaluation(**vars(summarise(own, Status.UNBOUNDED, solver)))
    pairs = list(zip(problem.scenarios, answers, strict=True))
    if failed := comm.concatenate(
        [s.name for s, a in pairs if a.solution is None and a.bound < math.inf]
    ):
        message = f"The solver failed on scenario {some_of(failed)}. Try another solver."
        return Evaluation(**vars(summarise(own, Status.STALLED, solver, message)))
    return _partly_infeasible(own, solver, point, pairs)


def _is_within_bounds(scenario: Scenario, point: Vector) -> bool:
    columns, program = scenario.path[0].columns, scenario.program
    slack = FEASIBILITY * (1 + abs(point))
    return bool(Box(program.lower[columns] - slack, program.upper[columns] + slack).holds(point))


def _partly_infeasible(
    run: Run, solver: Solver, point: Vector, pairs: list[tuple[Scenario, Answer]]
) -> Evaluation:
    sign = -1.0 if run.problem.maximize else 1.0
    scenarios = run.problem.comm.concatenate(
        [
            ScenarioResult(s.name, s.probability, None, [True] * len(s.risks))
            if a.solution is None
            else ScenarioResult(
                s.name, s.probability, sign * s.cost(a.solution), s.excesses(a.solution)
            )
            for s, a in pairs
        ]
    )
    names = [scenario.name for scenario in scenarios if scenario.cost is None]
    served = [(s.probability, s.cost) for s in scenarios if s.cost is not None]
    mass = math.fsum(probability for probability, _ in served)
    share = f"{len(names):,} of {len(scenarios):,}"
    message = f"The plan is infeasible in {share} scenarios: {some_of(names)}."
    risks = risk_results(run, scenarios)
    return replace(
        Evaluation(**vars(summarise(run, Status.INFEASIBLE, solver, message))),
        first_stage=next(iter(run.problem.first_stage.named(point).values())),
        scenarios=scenarios,
        risks=risks,
        excess_probability=risks[0].probability if risks else None,
        infeasible_scenarios=names,
        expected_cost_if_feasible=math.fsum(p * cost for p, cost in served) / mass
        if mass
        else None,
    )


def _in_a_tree(run: Run, solver: Solver, point: Vector) -> Evaluation:
    """The later stages are chosen anew, at their best."""
    problem, scenarios = run.problem, []
    outside = [s.name for s in problem.scenarios if not _is_within_bounds(s, point)]
    for scenario in problem.scenarios:
        lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
        lower[scenario.path[0].columns] = upper[scenario.path[0].columns] = point
        scenarios.append(
            replace(scenario, program=replace(scenario.program, lower=lower, upper=upper))
        )
    options = replace(run.options, rel_gap=min(run.options.rel_gap, 1e-6))
    own = Run(assemble(scenarios, problem.comm), options, run.limits.started)
    own.faults.blockers = dict.fromkeys(outside)
    status = Status.INFEASIBLE if problem.comm.any(bool(outside)) else Search(own, solver).solve()
    names = (
        problem.comm.concatenate(list(own.faults.blockers)) if status is Status.INFEASIBLE else []
    )
    return Evaluation(**vars(summarise(own, status, solver)), infeasible_scenarios=names)


def perfect_information(run: Run, solver: Solver) -> float:
    """The objective if each scenario could have its own plan."""
    scenarios = run.problem.scenarios
    values = np.zeros(len(scenarios))

    def work(index: int) -> bool:
        scenario = scenarios[index]
        box = Box(scenario.program.lower, scenario.program.upper).part(scenario.shared)
        nothing, request = np.zeros(len(scenario.shared)), run.limits.request()
        answer = Subproblem(scenario, solver).lagrangian(box, nothing, NO_FLOOR, request)
        values[index] = NO_FLOOR if answer.solution is None else answer.value
        return True

    sweep(run, range(len(scenarios)), work)
    mean = run.problem.expected(values)
    return mean if is_known(mean) else -math.inf


def mean_value_plan(run: Run, solver: Solver) -> Vector | None:
    """The root's decision in the model with every number at its mean. None if it has none."""
    problem, comm = run.problem, run.problem.comm
    own_names = {name for scenario in problem.scenarios for name in scenario.column_names}
    names = sorted(set(comm.concatenate(list(own_names))))
    heights = set(comm.concatenate([*{scenario.program.height for scenario in problem.scenarios}]))
    if len(heights) > 1:
        raise InputError(
            "The scenarios differ in their number of constraints, so there is no model of mean "
            "data. Leave out the value of the stochastic solution."
        )
    place = {name: column for column, name in enumerate(names)}
    height, width = heights.pop(), len(names)
    matrix, ends = sparse.csr_array((height, width)), np.zeros((2, height))
    columns = np.zeros(
        (5, width)
    )  # cost, lower, upper, integer, and the probability of being there
    for scenario in (s for s in problem.scenarios if s.probability > 0):
        program, share = scenario.program, scenario.probability
        where = np.array([place[name] for name in scenario.column_names])
        entries = (
            share * program.matrix.data,
            where[program.matrix.indices],
            program.matrix.indptr,
        )
        matrix += sparse.csr_array(entries, shape=(height, width))
        ends += share * np.array([program.row_lower, program.row_upper])
        own = [program.cost, program.lower, program.upper, program.integer, np.ones(program.width)]
        columns[:, where] += share * np.array(own)
    cost, lower, upper, integer, there = comm.sum(columns)
    lower, upper = (end / np.maximum(there, 1e-300) for end in (lower, upper))
    matrix = sum(comm.gather(matrix), sparse.csr_array((height, width)))
    ends = comm.sum(ends)
    mean = Program(
        cost, matrix, ends[0], ends[1], *round_inwards(lower, upper, integer > 0), integer > 0
    )
    found = comm.from_root(lambda: solver.load(mean).solve(run.limits.request()))
    if found.outcome is Outcome.STOPPED:
        run.limits.check()
    if found.outcome is not Outcome.OPTIMAL or found.values is None:
        return None
    root = next(iter(problem.first_stage.nodes.values()))
    return mean.rounded(found.values)[[place[name] for name in root]]
