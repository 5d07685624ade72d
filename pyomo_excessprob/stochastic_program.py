"""`StochasticProgram`: a problem that is built once, and then solved and asked again and again."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, Unpack

from .analysis.answers import attach_tables
from .analysis.evaluation import Wanted, validate
from .analysis.export import export
from .analysis.frontiers import trace
from .analysis.plans import PlanLike, open_plan
from .analysis.records import Evaluation, Frontier, written
from .confidence import Request, solve_with_confidence
from .confidence.experiment import Held, Sources
from .errors import InputError
from .modeling import PyomoSource
from .modeling.from_matrices import as_model
from .modeling.table_models import ParametricModel
from .options import Keywords, ObjectiveKeywords, Options
from .result import Result
from .runner.building import Source, build
from .runner.job import Job
from .runner.memory import Memory
from .runner.outputs import Outputs
from .runner.solution_files import Files
from .sample import Sample
from .solving import run_and_write
from .sources import SmpsScenarios, TableScenarios, require_no_sample, undrawable

PathLike = str | os.PathLike[str]


class StochasticProgram:
    """A model and its scenarios. Matrices, cuts and the last plan carry over from call to call.

    Under ``mpiexec`` every rank makes the same calls, and gets the same results.

    Args:
        model: A deterministic ``ConcreteModel`` whose uncertain data are mutable ``Param``s. The
            program works on a copy, which later edits do not reach. Or a function that takes one
            row of the table, and returns a model.
        scenarios: A ``DataFrame`` or a CSV file with a row for each scenario, and columns named
            like the parameters, such as ``demand[north,3]``; a column ``probability`` is optional.
            Or a dictionary from parameters to arrays, with the scenarios along their first axis.
            Or a function ``draw(rng, count)`` that returns a ``DataFrame`` or such a dictionary.
        first_stage: The variables that are decided before the scenario is known, slices of them,
            or their names.
        sample, seed: How many scenarios to draw, and which. A call may give its own.
    """

    def __init__(
        self,
        model: Any,
        scenarios: Any,
        first_stage: Any,
        *,
        sample: int | None = None,
        seed: int = 0,
    ):
        given = TableScenarios(model, scenarios, first_stage)
        self._set_up(given, sample, seed, waits=given.can_draw)

    def _set_up(
        self, sources: Callable[[Sample | None], Source], size: int | None, seed: int, waits: bool
    ) -> None:
        """Faults of the model show now, unless it `waits` for a call to give a sample's size."""
        self._sources, self._size, self._seed = sources, size, seed
        self._held: Held | None = None
        self._is_reused = True
        if size is not None or not waits:
            self._hold(None, None)

    @classmethod
    def from_creator(
        cls,
        scenario_creator: Callable[..., Any],
        names: Iterable[str],
        kwargs: Mapping[str, Any] | None = None,
    ) -> Self:
        """From an mpi-sppy model, whose tree may have any number of stages."""
        source, program = PyomoSource.of(scenario_creator, names, kwargs), cls.__new__(cls)

        def sources(sample: Sample | None) -> Source:
            require_no_sample(sample, "A scenario_creator has its list of names")
            return source

        program._set_up(sources, None, 0, waits=False)
        return program

    @classmethod
    def from_smps(cls, path: PathLike, *, sample: int | None = None, seed: int = 0) -> Self:
        """From an SMPS set: its folder, its stem or one of its files."""
        program = cls.__new__(cls)
        given = SmpsScenarios(path)
        program._set_up(given, sample, seed, waits=given.is_too_large)
        return program

    def _begin(self) -> float:
        """Each call's start."""
        if isinstance(model := getattr(self._sources, "model", None), ParametricModel):
            model.warn_if_edited()
        return time.monotonic()

    def _sample(self, size: int | None, seed: int | None) -> Sample | None:
        size = self._size if size is None else size
        if size is None and seed is not None:
            raise InputError(
                "seed picks a sample. Give sample=N too or, for the solvers' choices, random_seed."
            )
        return None if size is None else Sample.checked(size, self._seed if seed is None else seed)

    def _hold(self, size: int | None, seed: int | None) -> Held:
        sample = self._sample(size, seed)
        if self._held is None or self._held.sample != sample:
            self._held = Held(sample, self._sources(sample), Memory())
        self._held.memory.keeps_cuts = self._is_reused
        return self._held

    def solve(
        self,
        *,
        start: PlanLike | None = None,
        sample: int | None = None,
        seed: int | None = None,
        confidence: float | None = None,
        scenario_denouement: Callable[[int, str, Any], None] | None = None,
        all_nodenames: Iterable[str] | None = None,
        json: PathLike | None = None,
        solution_base_name: PathLike | None = None,
        **options: Unpack[Keywords],
    ) -> Result:
        """Minimise ``mean_weight * E[cost] + weight * P(cost > threshold)``.

        It takes the keywords of `pyomo_excessprob.solve`, such as `threshold`, `weight`,
        `max_probability`, `fix` and `start`. They hold for this call alone.

        With a `confidence`, such as 0.95, the caps are shown to hold on fresh draws: see the
        result's `validation`. The run chooses its samples, and `sample` is only where it starts.
        Without a cap, the result gets a `true_gap`.
        """
        started, given, files = self._begin(), Options.of(options), Files(solution_base_name)
        suggest = None if start is None else open_plan(start).start_in

        def outputs(held: Held) -> Outputs:
            job = Job(held.source, given, started, scenario_denouement, suggest=suggest)
            return Outputs(replace(job, memory=held.memory), json, files)

        def shown(held: Held) -> Held:
            """A denouement has to be shown a model of each scenario."""
            if not scenario_denouement or isinstance(held.source, PyomoSource):
                return held
            return Held(held.sample, PyomoSource(self._creator(held), held.source.names), Memory())

        if confidence is None:
            held = shown(self._hold(sample, seed))
            result = run_and_write(outputs(held))
            attach_tables([result], held.source, held.memory)
            return result
        size, seed = self._size if sample is None else sample, self._seed if seed is None else seed
        request = Request(confidence, size, seed, given, started, suggest)
        result, last = solve_with_confidence(self._drawn(), request, outputs, shown)
        self._held = Held(last, self._sources(last), Memory())
        return result

    def _drawn(self) -> Sources:
        if not isinstance(self._sources, TableScenarios | SmpsScenarios):
            raise InputError(undrawable("A scenario_creator has its list of names"))
        return self._sources.drawn()

    def frontier(
        self,
        *,
        start: PlanLike | None = None,
        sample: int | None = None,
        seed: int | None = None,
        max_points: int | None = None,
        json: PathLike | None = None,
        **options: Unpack[Keywords],
    ) -> Frontier:
        """Every efficient pair of expected cost and probability, as `pyomo_excessprob.frontier`."""
        started, held = self._begin(), self._hold(sample, seed)
        plan = None if start is None else open_plan(start)
        arguments = (held.source, dict(options), max_points, started, plan, held.memory)
        found = written(json, partial(trace, *arguments))
        attach_tables(found.points, held.source, held.memory)
        return found

    def evaluate(
        self,
        first_stage: PlanLike,
        *,
        sample: bool | int = False,
        seed: int | None = None,
        confidence: float = 0.95,
        vss: bool = False,
        evpi: bool = False,
        json: PathLike | None = None,
        **options: Unpack[Keywords],
    ) -> Evaluation:
        """The mean and the probability of a given plan, as `pyomo_excessprob.evaluate`.

        With ``sample=N`` it draws so many fresh scenarios, by default from the next seed.
        """
        started, plan = self._begin(), open_plan(first_stage)
        if isinstance(sample, bool):
            held = self._held if self._held and seed is None else self._hold(None, seed)
        else:
            used = self._held.sample.seed if self._held and self._held.sample else self._seed
            fresh = Sample.checked(sample, used + 1 if seed is None else seed)
            held = Held(fresh, self._sources(fresh), Memory())
        wanted = Wanted(bool(sample), confidence, vss, evpi)
        arguments = (held.source, plan, wanted, dict(options), started, held.memory)
        found = written(json, partial(validate, *arguments))
        attach_tables([found], held.source, held.memory)
        return found

    def write(
        self,
        path: PathLike,
        *,
        sample: int | None = None,
        seed: int | None = None,
        **options: Unpack[ObjectiveKeywords],
    ) -> None:
        """Write the problem for another solver, as `pyomo_excessprob.write_problem`."""
        started, held = self._begin(), self._hold(sample, seed)
        export(held.source, Options.of(options), Path(path), started, held.memory)
        held.memory.take_stock()

    @property
    def scenario_names(self) -> list[str]:
        """For `scenario_creator`."""
        return list(self._mpisppy[1])

    @property
    def scenario_creator(self) -> Callable[..., Any]:
        """An mpi-sppy model, for the transformation and any cylinder. It needs no keywords."""
        return self._mpisppy[0]

    @cached_property
    def _mpisppy(self) -> tuple[Callable[..., Any], list[Any]]:
        held = self._hold(None, None)
        source, creator = held.source, self._creator(held)
        if isinstance(source, PyomoSource) and not isinstance(self._sources, TableScenarios):
            return partial(source.creator, **source.keywords), list(source.names)
        by_text = {str(name): name for name in source.names}  # mpi-sppy's names are text

        def create(name: str) -> Any:
            if str(name) not in by_text:
                raise InputError(f"There is no scenario {name}. Give one of scenario_names.")
            return creator(by_text[str(name)])

        return create, list(by_text)

    def _creator(self, held: Held) -> Callable[[Any], Any]:
        if isinstance(self._sources, TableScenarios):
            return self._sources.model.creator(self._sources.table(held.sample))
        places = {name: slice(place, place + 1) for place, name in enumerate(held.source.names)}
        return lambda name: as_model(build(held.source, places[name]).scenarios[0])
