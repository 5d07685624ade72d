"""A run with a confidence, from its request to its files."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from ..analysis.evaluation import require_a_confidence
from ..errors import InputError
from ..io import log
from ..options import Options
from ..parallel.communicator import Communicator
from ..parallel.mpi import is_first_rank, mpi_world, wait_for_all
from ..parallel.signals import stopping_gracefully
from ..result import Result
from ..runner.memory import Memory
from ..runner.outputs import Outputs
from ..runner.session import Suggestion
from ..sample import Sample
from . import cap_search, true_gap
from .experiment import Experiment, Held, Sources


@dataclass(frozen=True)
class Request:
    confidence: float
    size: int | None  # of the first sample
    seed: int
    options: Options
    started: float
    start: Suggestion | None = None


def solve_with_confidence(
    sources: Sources,
    request: Request,
    outputs_for: Callable[[Held], Outputs],
    for_solving: Callable[[Held], Held] = lambda held: held,
) -> tuple[Result, Sample]:
    """Also returns the sample on which the plan was chosen. All ranks call this together."""

    def hold(sample: Sample) -> Held:
        return for_solving(Held(sample, sources(sample), Memory(keeps_cuts=True)))

    _check(request)
    with stopping_gracefully():
        experiment = Experiment(sources, request.seed, request.options, request.started)
        caps = {r.name: r.cap for r in experiment.risks if r.cap is not None and r.cap < 1}
        usual = cap_search.usual_size(caps) if caps else true_gap.usual_size(request.options)
        first = hold(Sample(request.size or usual, request.seed))
        outputs_for(first)  # it finds the paths that cannot be written
        confidence = float(request.confidence)
        if caps:
            search = cap_search.CapSearch(experiment, caps, confidence, hold)
            solve, result = search.run(first, request.start)
        else:
            solve, result = true_gap.estimate(experiment, first, confidence, request.start)
        seconds = Communicator(mpi_world()).from_root(lambda: time.monotonic() - request.started)
        result = result._with(seconds=seconds, work=experiment.work)
        result._answer_from(getattr(solve.result, "_tables", None))
        if request.options.verbose and is_first_rank():
            log.say(log.summary(result))
        outputs = outputs_for(solve.held)
        if solve.local is not None:
            solve.local.conclude(outputs.job, result)
        outputs.write(None, result)
        wait_for_all()
    assert solve.held.sample is not None
    return result, solve.held.sample


def _check(request: Request) -> None:
    require_a_confidence(request.confidence)
    if request.confidence < 0.5:
        raise InputError(
            f"The confidence is {request.confidence}. Give the chance to be right, such as 0.95."
        )
    Sample.checked(1 if request.size is None else request.size, request.seed)
    if request.options.checkpoint:
        raise InputError(
            "A run with confidence is many searches, and a checkpoint holds one. Leave it out."
        )
