"""The extensive form in the MILP solver: on request, or as the search's way with a small problem."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..extensive import ExtensiveForm, derive_big_m, unbounded_error, with_indicators
from ..problem import Scenario, Vector
from ..result import Status
from ..solvers import Highs, LicenceError, Outcome, Request, Solution, Solver
from .evaluation import Evaluator
from .progress import Progress, Stop

_FEW_SCENARIOS = 50
_FEW_ENTRIES = 100_000
_TRIAL = 15.0  # seconds before the solver has to show progress


def solve_extensive_form(progress: Progress, solver: Solver) -> Status:
    """For a single process."""
    evaluator = Evaluator(progress, solver)
    try:
        form = _form(progress.problem.scenarios, solver, progress)
        program = form.program
        progress.observer.note(
            f"Extensive form: {program.width:,} variables, {program.height:,} rows"
        )

        def watch(bound: float, best: float) -> bool:
            progress.raise_bound(bound)
            _show(progress, best)
            return any(progress.signals()[:2])

        found = solver.load(program, threads=0).solve(_request(progress, watch))
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return Status[found.outcome.name]
        progress.raise_bound(found.bound)
        if found.values is not None:
            _accept(progress, evaluator, form.split(found.values))
        if progress.is_closed:
            return Status.OPTIMAL
        if found.outcome is not Outcome.OPTIMAL:
            progress.check()
    except Stop as stop:
        return stop.status
    return Status.STALLED


def is_small(progress: Progress) -> bool:
    """Few scenarios leave decomposition little to gain."""
    problem = progress.problem
    entries = problem.comm.total(sum(s.program.matrix.nnz for s in problem.scenarios))
    return problem.count <= _FEW_SCENARIOS and entries <= _FEW_ENTRIES


def hand_over(progress: Progress, evaluator: Evaluator, solver: Solver) -> None:
    """Let the MILP solver have the whole problem while it gains ground. The ranks race."""
    problem, comm = progress.problem, progress.comm
    scenarios = comm.concatenate([replace(s, column_names=()) for s in problem.scenarios])
    form = comm.from_root(lambda: _form_or_none(scenarios, progress))
    if form is None:
        return
    progress.observer.note("The problem is small: handing it to the MILP solver whole")
    race = _Race(progress)
    request = replace(_request(progress, race.watch), seed=comm.rank)
    try:
        found = solver.load(form.program).solve(request)
    except LicenceError:
        found = Highs().load(form.program).solve(request)
    race.finish()
    results = comm.gather(found)
    # The search goes on to prove infeasibility itself, and names the scenarios.
    bound = max((result.bound for result in results if result.bound < math.inf), default=-math.inf)
    progress.raise_bound(bound)
    values = [result.values for result in results if result.values is not None]
    if values:
        solutions = form.split(min(values, key=lambda each: form.program.cost @ each))
        _accept(progress, evaluator, solutions[problem.start :][: len(problem.scenarios)])
    if not progress.is_closed:
        progress.check()
        progress.observer.note("The MILP solver did not close the gap: back to decomposition")


class _Race:
    """Stops every rank's solve when one has finished, or when all have slowed down."""

    def __init__(self, progress: Progress):
        self._progress, self._comm = progress, progress.comm
        self._started = self._posted = time.monotonic()
        self._next_review, self._last_gap = _TRIAL / 2, math.inf
        self._is_slow = False
        self._pending = self._comm.start_sum([0.0, 0.0])

    def _is_over(self) -> bool:
        finished, slow = self._pending.wait()
        return bool(finished or slow == self._comm.size)

    def watch(self, bound: float, best: float) -> bool:
        now = time.monotonic()
        if now < self._posted + 0.05:
            return False
        _show(self._progress, best, bound)
        if now - self._started > self._next_review:
            gap = best - bound
            is_near = gap < 3e-3 * abs(best) and best < math.inf
            is_trial = self._next_review < _TRIAL
            self._is_slow = not (is_trial or is_near or gap < 0.6 * self._last_gap)
            self._next_review, self._last_gap = 2 * self._next_review, gap
        if not self._pending.ready():
            return False
        if self._is_over():
            return True
        self._posted = now
        self._pending = self._comm.start_sum([any(self._progress.signals()[:2]), self._is_slow])
        return False

    def finish(self) -> None:
        while not self._is_over():
            self._pending = self._comm.start_sum([1.0, 0.0])


def _show(progress: Progress, best: float, bound: float = -math.inf) -> None:
    """The solver's incumbent is shown but not recorded: it has not been evaluated."""
    best, bound = min(best, progress.best), max(bound, progress.bound)
    progress.observer.update(
        replace(
            progress.entry(),
            objective=best if math.isfinite(best) else None,
            bound=bound if math.isfinite(bound) else None,
        )
    )


def _request(progress: Progress, watch: Callable[[float, float], bool]) -> Request:
    """A little of the gap is kept back for moving the plan off a threshold's edge."""
    options = progress.options
    request = progress.request(rel_gap=0.98 * options.rel_gap, abs_gap=0.5 * options.abs_gap)
    return replace(request, watch=watch)


def _accept(progress: Progress, evaluator: Evaluator, solutions: list[Vector]) -> None:
    """Indicators can lie, and a recourse need not be the best: evaluate the first stage."""
    problem = progress.problem
    pairs = enumerate(zip(problem.scenarios, solutions, strict=True))
    point = np.zeros(problem.first_stage.size)
    for index, (scenario, solution) in pairs:
        point[problem.slots[index]] = solution[scenario.shared]
    if problem.comm.size > 1:
        point = problem.average(np.tile(point, (len(solutions), 1)))
    progress.must_finish = True
    try:
        # The solver leans on its tolerances, which polishing takes out.
        if not evaluator.polish(solutions, always=True, source="MILP solver"):
            point = evaluator.snap(point, problem.first_stage.box)
            evaluator.evaluate(point, "MILP solver", cutoff=progress.best)
    finally:
        progress.must_finish = False


def _form_or_none(scenarios: list[Scenario], progress: Progress) -> ExtensiveForm | None:
    try:
        return _form(scenarios, Highs(), progress, trust_given=False)
    except (InputError, IndexError, Stop):
        return None


def _form(
    scenarios: list[Scenario], solver: Solver, progress: Progress, trust_given: bool = True
) -> ExtensiveForm:
    weighted = [replace(s, risks=tuple(r for r in s.risks if r.weight > 0)) for s in scenarios]
    has_risks = any(scenario.risks for scenario in weighted)
    caps = _cost_caps(weighted, solver, progress) if has_risks and progress.incumbent else None
    programs = []
    for index, scenario in enumerate(weighted):
        if any(signals := progress.signals()[:2]):
            raise Stop(Status.INTERRUPTED if signals[0] else Status.TIME_LIMIT)
        big_ms = [math.inf] if caps is not None else _proved(scenario)
        if math.inf in big_ms:
            caps = caps or _cost_caps(weighted, solver, progress)
            big_ms = _proved(scenario, caps[index])
        for k, risk in enumerate(scenario.risks):
            if big_ms[k] == math.inf and (risk.given_big_m is None or not trust_given):
                raise unbounded_error(scenario, risk)
            if big_ms[k] == math.inf and risk.given_big_m is not None:
                big_ms[k] = risk.given_big_m
                warnings.warn(
                    f"No big M can be proved for {risk.name}, so the bound holds only if the "
                    "bigM that you gave is large enough. Decomposition needs none.",
                    stacklevel=2,
                )
        programs.append(with_indicators(scenario, big_ms))
    return ExtensiveForm(scenarios, programs)


def _proved(scenario: Scenario, cap: float = math.inf) -> list[float]:
    if not scenario.risks:
        return []
    if cap < math.inf:
        program = scenario.program
        capped = program.with_rows(program.cost[None], -np.inf, cap - program.offset)
        scenario = replace(scenario, program=capped)
    return [big_m.value for big_m in derive_big_m(scenario)]


def _cost_caps(scenarios: list[Scenario], solver: Solver, progress: Progress) -> list[float]:
    """The most that each scenario can cost in a plan that beats a known one.

    The others cost at least their LP's minimum. Such a cap spares the optimum, if not every plan.
    """
    mean_weight, best = scenarios[0].mean_weight, progress.best
    if mean_weight > 0 and best == math.inf:
        neutral = ExtensiveForm(scenarios, [scenario.program for scenario in scenarios]).program
        found: Solution = solver.load(neutral).solve(progress.request(rel_gap=0.1))
        if found.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            raise Stop(Status[found.outcome.name])
        if found.values is not None:
            weights = sum(s.probability * risk.weight for s in scenarios for risk in s.risks)
            best = mean_weight * (neutral.cost @ found.values + neutral.offset) + weights
    floors = np.array([Highs().load(s.program.relaxed()).solve().bound for s in scenarios])
    if mean_weight == 0 or best == math.inf or not np.isfinite(floors).all():
        return [math.inf] * len(scenarios)
    spare = best / mean_weight - sum(
        s.probability * f for s, f in zip(scenarios, floors, strict=True)
    )
    spare += 1e-6 * (1 + abs(best / mean_weight))
    pairs = zip(scenarios, floors.tolist(), strict=True)
    return [f + spare / s.probability if s.probability > 0 else math.inf for s, f in pairs]
