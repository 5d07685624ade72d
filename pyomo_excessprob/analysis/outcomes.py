"""What the scenarios make of one plan, and the two yardsticks for it."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..decomposition import Plan, Progress, Search, summarise
from ..decomposition.progress import NO_FLOOR, is_known
from ..decomposition.subproblem import Answer, Subproblem
from ..decomposition.summary import risk_results
from ..errors import InputError, some_of
from ..problem import Box, Program, Scenario, Vector, assemble
from ..problem.first_stage import FEASIBILITY
from ..problem.program import round_inwards
from ..result import ScenarioResult, Status
from ..solvers import Outcome, Solver
from .records import Evaluation


def outcome_of(progress: Progress, solver: Solver, point: Vector) -> Evaluation:
    """`point` is the root's decision."""
    if progress.problem.stages > 2:
        return _in_a_tree(progress, solver, point)
    problem, comm = progress.problem, progress.comm
    answers = [Answer(math.inf)] * len(problem.scenarios)

    def work(index: int) -> bool:
        scenario = problem.scenarios[index]
        if _is_within_bounds(scenario, point):
            answers[index] = Subproblem(scenario, solver).recourse(
                point, NO_FLOOR, progress.request()
            )
        return True

    progress.sweep(range(len(answers)), work)
    own = Progress(problem, progress.options, progress.started)
    solutions = [answer.solution for answer in answers if answer.solution is not None]
    if not comm.any(len(solutions) < len(answers)):
        value = problem.expected(np.array([answer.value for answer in answers]))
        own.incumbent = Plan(point, value, solutions, "given")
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
    progress: Progress, solver: Solver, point: Vector, pairs: list[tuple[Scenario, Answer]]
) -> Evaluation:
    sign = -1.0 if progress.problem.maximize else 1.0
    scenarios = progress.comm.concatenate(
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
    risks = risk_results(progress, scenarios)
    return replace(
        Evaluation(**vars(summarise(progress, Status.INFEASIBLE, solver, message))),
        first_stage=next(iter(progress.problem.first_stage.named(point).values())),
        scenarios=scenarios,
        risks=risks,
        excess_probability=risks[0].probability if risks else None,
        infeasible_scenarios=names,
        expected_cost_if_feasible=math.fsum(p * cost for p, cost in served) / mass
        if mass
        else None,
    )


def _in_a_tree(progress: Progress, solver: Solver, point: Vector) -> Evaluation:
    """The later stages are chosen anew, at their best."""
    problem, scenarios = progress.problem, []
    outside = [s.name for s in problem.scenarios if not _is_within_bounds(s, point)]
    for scenario in problem.scenarios:
        lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
        lower[scenario.path[0].columns] = upper[scenario.path[0].columns] = point
        scenarios.append(
            replace(scenario, program=replace(scenario.program, lower=lower, upper=upper))
        )
    options = replace(progress.options, rel_gap=min(progress.options.rel_gap, 1e-6))
    own = Progress(assemble(scenarios, problem.comm), options, progress.started)
    own.blockers = dict.fromkeys(outside)
    status = Status.INFEASIBLE if problem.comm.any(bool(outside)) else Search(own, solver).run()
    names = problem.comm.concatenate(list(own.blockers)) if status is Status.INFEASIBLE else []
    return Evaluation(**vars(summarise(own, status, solver)), infeasible_scenarios=names)


def perfect_information(progress: Progress, solver: Solver) -> float:
    """The objective if each scenario could have its own plan."""
    scenarios = progress.problem.scenarios
    values = np.zeros(len(scenarios))

    def work(index: int) -> bool:
        scenario = scenarios[index]
        box = Box(scenario.program.lower, scenario.program.upper).part(scenario.shared)
        nothing, request = np.zeros(len(scenario.shared)), progress.request()
        answer = Subproblem(scenario, solver).lagrangian(box, nothing, NO_FLOOR, request)
        values[index] = NO_FLOOR if answer.solution is None else answer.value
        return True

    progress.sweep(range(len(scenarios)), work)
    mean = progress.problem.expected(values)
    return mean if is_known(mean) else -math.inf


def mean_value_plan(progress: Progress, solver: Solver) -> Vector | None:
    """The root's decision in the model with every number at its mean. None if it has none."""
    problem, comm = progress.problem, progress.comm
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
    found = comm.from_root(lambda: solver.load(mean).solve(progress.request()))
    if found.outcome is Outcome.STOPPED:
        progress.check()
    if found.outcome is not Outcome.OPTIMAL or found.values is None:
        return None
    root = next(iter(problem.first_stage.nodes.values()))
    return mean.rounded(found.values)[[place[name] for name in root]]
