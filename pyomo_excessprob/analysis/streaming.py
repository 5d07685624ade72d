"""A plan on very many draws, a chunk at a time, so that only their costs stay in memory."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..io.log import Progress
from ..parallel import garbage_collection
from ..parallel.mpi import is_first_rank, mpi_world
from ..result import MeasureResult, Status, measured
from ..risk import Measure
from ..runner.building import Source, build
from ..runner.job import Job, run_on_all_ranks
from ..runner.memory import Memory
from ..runner.session import Session
from ..scenario_results import ScenarioArrays
from .outcomes import partly_infeasible
from .records import Evaluation

FEWEST_STREAMED = 1000
_FIRST = 200  # draws of a chunk, which shows how much work they take
_MOST_ROWS, _MOST_MODELS, _MOST_NUMBERS = 10_000, 500, 2_000_000  # of a chunk, on one rank
_LONG, _HEAVY = 10.0, 2.0  # work of a chunk: to aim at, and from which helpers pay


class Tried(NamedTuple):
    """A plan on some scenarios."""

    evaluation: Evaluation
    is_separable: bool  # each scenario's recourse was chosen without regard to the others
    missed: str = ""  # why a scenario has none


@dataclass(frozen=True)
class Stretch:
    """Some of a source's scenarios, as a source."""

    source: Source
    places: range

    @property
    def names(self) -> Sequence[Any]:
        return self.source.names[self.places.start : self.places.stop]

    def part(self, own: slice) -> Any:
        return self.source.part(slice(self.places[own].start, self.places[own].stop))


def in_chunks(job: Job, work: Callable[[Session], Tried]) -> Tried | None:
    """None if the scenarios cannot be taken apart."""
    count, options, most = len(job.source.names), job.options, _largest_chunk(job.source)
    progress = Progress(count, options.verbose and is_first_rank())
    parts: list[Tried] = []
    done, size, cores, spent = 0, min(_FIRST, most), 1, 0.0
    while done < count:
        chunk = Stretch(job.source, range(done, min(done + size, count)))
        left = None if options.work_limit is None else max(options.work_limit - spent, 0.0)
        own = replace(options, verbose=False, work_limit=left, cores=cores)
        part = run_on_all_ranks(replace(job, source=chunk, options=own, memory=Memory()), work)
        garbage_collection.let_go()
        if not part.is_separable:
            return None
        if not len(part.evaluation._arrays):  # such as an unbounded one
            return part
        parts.append(part)
        done, spent = chunk.places.stop, spent + part.evaluation.work
        progress.tell(done)
        if part.evaluation.work > _HEAVY:
            cores = options.cores  # type: ignore[assignment]
        size = min(most, max(size, int(size * _LONG / max(part.evaluation.work, 0.1))))
    return joined(parts, options.measures)


def _largest_chunk(source: Source) -> int:
    first, world = build(source, slice(0, 1)), mpi_world()
    program = first.scenarios[0].program
    fitting = _MOST_NUMBERS // (program.matrix.nnz + program.width + program.height)
    most = min(max(fitting, 20), _MOST_MODELS if first.models else _MOST_ROWS)
    return most * (1 if world is None else world.Get_size())


def joined(parts: Sequence[Tried], measures: Sequence[Measure]) -> Tried:
    """Of equally likely draws. The drivers are those of the largest part."""
    found = [part.evaluation for part in parts]
    scenarios = ScenarioArrays.joined([each._arrays for each in found])
    scenarios.probabilities[:] = 1 / len(scenarios)
    largest = max(found, key=lambda each: len(each._arrays))
    sign = -1.0 if largest.sense == "maximize" else 1.0
    risks = [
        replace(risk, probability=scenarios.chance_of(scenarios.exceeds[:, k]))
        for k, risk in enumerate(largest.risks)
    ]
    whole = largest._with(
        risks=risks,
        excess_probability=risks[0].probability if risks else None,
        scenarios=scenarios,
        measures=[measured(each, scenarios, sign) for each in measures],
        work=math.fsum(each.work for each in found),
        solves=dict(sum((Counter(each.solves) for each in found), Counter())),
        history=[],
        checksum=None,
    )
    if failed := [part for part in parts if part.evaluation.objective is None]:
        unknown = dict.fromkeys(("objective", "bound", "gap", "expected_cost"))
        whole = whole._with(status=Status.INFEASIBLE, **unknown)
        return Tried(partly_infeasible(whole, scenarios), True, failed[0].missed)
    sums = (len(each._arrays) * without_measures(each) for each in found)
    objective = math.fsum(sums) / len(scenarios) + _terms(whole.measures, sign)
    figures = {"objective": objective, "expected_cost": scenarios.mean_of()}
    return Tried(whole._with(**figures, bound=whole.bound and objective), True)


def without_measures(evaluation: Evaluation) -> float:
    """The part of its objective that is a mean over the scenarios."""
    sign = -1.0 if evaluation.sense == "maximize" else 1.0
    return (evaluation.objective or 0.0) - _terms(evaluation.measures, sign)


def _terms(measures: Sequence[MeasureResult], sign: float) -> float:
    signs = (1.0 if each.as_measure().is_a_cost else sign for each in measures)
    return sum(s * m.weight * (m.value or 0.0) for s, m in zip(signs, measures, strict=True))
