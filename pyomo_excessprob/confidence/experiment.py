"""The solves and evaluations of one run, with its limits and its draws shared out among them."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from ..analysis.answers import attach_tables
from ..analysis.evaluation import try_plan
from ..analysis.plans import SavedPlan
from ..analysis.streaming import Tried, joined
from ..errors import InputError
from ..io import log
from ..options import Options
from ..parallel.mpi import is_first_rank
from ..problem import Scenario
from ..result import Result, Status
from ..runner.building import Source, build
from ..runner.job import Job, LocalScenarios
from ..runner.memory import Memory
from ..runner.session import Suggestion
from ..sample import DRAWS_A_CALL, Sample
from ..solving import run

Sources = Callable[[Sample], Source]
Prices = Mapping[str, float]
"""By risk, in place of its weight: the rule by which a fresh draw's recourse is chosen."""

# Where the draws for choosing plans and for testing them begin, far beyond any plain sample. So no
# plan of any call has been fitted to a draw on which one is tested.
_FOR_CHOOSING, _FOR_TESTING = 1_000_000_000, 1_500_000_000
_INSPECTED = 20  # draws, for whether they can make a sample
_PATIENCE, _PATIENT_SHARE = 1.5, 0.02  # units of work; or this share of the run's limit


@dataclass(frozen=True)
class Held:
    """The scenarios of one sample, and what the calls so far have left of them."""

    sample: Sample | None
    source: Source
    memory: Memory


@dataclass(frozen=True, eq=False)
class Solve:
    result: Result
    held: Held
    local: LocalScenarios | None  # on the ranks that hold the plan

    @property
    def plan(self) -> SavedPlan:
        return SavedPlan("The plan", named=self.result.first_stage)


class Experiment:
    """All ranks make the same calls on it. A limit that ends the run raises `Stop`."""

    def __init__(self, sources: Sources, seed: int, options: Options, started: float):
        self.sources, self.seed, self.options, self.started = sources, seed, options, started
        self.work, self._next = 0.0, {False: _FOR_CHOOSING, True: _FOR_TESTING}
        some = build(sources(Sample(_INSPECTED, seed))).scenarios
        if len((given := some[0]).path) > 1:
            raise InputError(
                "Single scenarios drawn from a tree would each see their own future, so "
                "confidence needs a model with two stages. Leave it out."
            )
        if some.probabilities.max() > (1 + 1e-6) * some.probabilities.min():
            raise InputError(
                "The drawn scenarios differ in their probabilities, but a sample counts each draw "
                "alike. Draw from the distribution itself, and leave _mpisppy_probability uniform."
            )
        self.risks = options.annotate(given).risks

    def fresh(self, size: int, is_a_test: bool = False) -> Sample:
        """Draws that this run has not seen."""
        sample = Sample(size, self.seed, self._next[is_a_test])
        self._next[is_a_test] += -(-size // DRAWS_A_CALL) * DRAWS_A_CALL
        return sample

    def note(self, text: str) -> None:
        if self.options.verbose and is_first_rank():
            log.say(f"{time.monotonic() - self.started:>7.1f}s  {text}")

    def _limited(self, share: float) -> Options:
        """With this share of the time and the work that are left."""
        seconds, work = self.options.time_limit, self.options.work_limit
        spent = time.monotonic() - self.started
        return replace(
            self.options,
            time_limit=None if seconds is None else share * max(seconds - spent, 0.0),
            work_limit=None if work is None else share * max(work - self.work, 0.0),
            verbose=False,
        )

    def solve(
        self,
        held: Held,
        share: float,
        start: Suggestion | None,
        caps: Mapping[str, float] | None = None,
        patience: float = 1.0,
    ) -> Solve:
        """It ends once its gap stops shrinking, later with more `patience`. `caps` is by risk."""
        caps, locals_ = caps or {}, []
        limit = self.options.work_limit or self.options.time_limit or 0.0
        units = max(patience * _PATIENCE, _PATIENT_SHARE * limit)
        options = replace(self._limited(share), _patience=units if units < math.inf else None)
        job = Job(
            held.source,
            options,
            time.monotonic(),
            on_result=lambda local, _: locals_.append(local),
            amend=partial(_with_caps, caps=caps),
            is_a_sample=True,
            suggest=start,
            memory=held.memory,
        )
        result, most = run(job), math.inf if options.work_limit is None else options.work_limit
        self.work += result.work
        if result.status is Status.WORK_LIMIT and result.work < most:
            result = result._with(status=Status.STALLED)  # its patience has ended
        attach_tables([result], held.source, held.memory)
        return Solve(result, held, next(iter(locals_), None))

    def try_plan(self, plan: SavedPlan, source: Source, prices: Prices) -> Tried:
        tried = try_plan(self.job_for(source, prices), plan)
        self.work += (found := tried.evaluation).work
        if not tried.is_separable or not len(found._arrays):
            raise InputError(f"The plan cannot be tried on fresh draws. {found.message}".strip())
        return joined([tried], self.options.measures)

    def job_for(self, source: Source, prices: Prices) -> Job:
        """Without the caps and measures that would tie the draws' recourses together."""
        options = replace(self._limited(1.0), fix={}, EF=False, rounding_spoke=False)
        options = replace(options, write_failed=None)
        if not all(risk.on_cost for risk in self.risks):
            options = replace(options, measures=())
        job = Job(source, options, time.monotonic(), has_a_plan=True, is_a_sample=True)
        return replace(job, amend=partial(_priced, prices=prices))


def _with_caps(scenario: Scenario, caps: Mapping[str, float]) -> Scenario:
    risks = (
        replace(r, cap=caps.get(r.name), capped=r.capped and r.name in caps) for r in scenario.risks
    )
    return replace(scenario, risks=tuple(risks))


def _priced(scenario: Scenario, prices: Prices) -> Scenario:
    risks = (replace(r, weight=prices.get(r.name, r.weight)) for r in scenario.risks)
    return _with_caps(replace(scenario, risks=tuple(risks)), {})
