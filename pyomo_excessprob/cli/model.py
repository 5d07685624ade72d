"""The MODEL of a command line: a Pyomo model with a table, an mpi-sppy module, SMPS or PySP."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import InputError, did_you_mean
from ..io.smps.scenarios import MAX_FILE_SIZE
from ..options import as_mapping
from ..parallel.mpi import is_first_rank
from ..runner import mpisppy_options
from ..runner.building import Source
from ..sample import MAX_SCENARIOS, Sample
from ..sources import SmpsScenarios, TableScenarios, undrawable
from . import measures, mpisppy_flags
from .module import Module, require_at_most
from .pysp import read_pysp
from .table import table_scenarios

_RISK_FLAGS = ("threshold", "weight", "mean_weight")
_MPS_MODULE = "mpisppy.problem_io.mps_module"


class Model:
    """The module is loaded before the command line is parsed, since it adds flags."""

    def __init__(self, arguments: list[str]):
        early = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        for flag in ("--module-name", "--mps-files-directory", "--config-file", "--num-scens"):
            early.add_argument(flag, nargs="?")
        path = early.parse_known_args(arguments)[0].config_file
        self._from_file = mpisppy_flags.flags_in(path) if path else []
        known = early.parse_known_args(self._from_file + arguments)[0]
        name = known.module_name or (known.mps_files_directory and _MPS_MODULE)
        self.module = Module(name) if name else None
        self.cfg: Any = None
        self._own: set[str] = set()
        if self.module:
            self.cfg, self._own = mpisppy_flags.declare(self.module.hooks.inparser_adder)
        if self.cfg is not None and known.num_scens is not None:
            self.cfg.add_to_config("num_scens", "Number of scenarios", int, None)
        self._wants_help = bool({"-h", "--help"} & set(arguments))

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        """After the command's own. Of a flag that both have, the module gets a copy."""
        group = parser.add_argument_group("model", "Flags of generic_cylinders are understood too.")
        pick = group.add_mutually_exclusive_group(required=True).add_argument
        pick("--pyomo-model", metavar="FILE", help="Python that defines a model, or a build(row)")
        pick("--module-name", metavar="MODULE", help="an mpi-sppy module, by dotted name or path")
        pick("--smps", "--smps-dir", metavar="PATH", help="an SMPS set: its folder, stem or a file")
        pick("--mps-files-directory", metavar="FOLDER", help="mpi-sppy's MPS files, one a scenario")
        pick("--model-location", metavar="PATH", help="a PySP reference model, or its folder")
        add = group.add_argument
        if self.module is None:  # which may have flags of these names
            add("--scenario-table", metavar="FILE", help="for --pyomo-model: a CSV of scenarios")
            words = "for --pyomo-model: what is decided before the scenario is known"
            add("--first-stage-vars", nargs="+", action="extend", metavar="NAME", help=words)
        add("--scenario-tree-location", metavar="PATH", help="its ScenarioStructure.dat, or folder")
        add("--config-file", metavar="FILE", help="more flags, as lines 'name: value'")
        add(
            "--max-scenarios",
            type=int,
            default=MAX_SCENARIOS,
            metavar="N",
            help="refuse a model with more (default %(default)s)",
        )
        add(
            "--max-file-size",
            type=int,
            default=MAX_FILE_SIZE,
            metavar="MIB",
            help="refuse an SMPS file or a table that unpacks to more (default %(default)s)",
        )
        add("--sample", type=int, metavar="N", help="draw so many scenarios")
        add("--seed", type=int, metavar="S", help="picks the sample")
        if self._wants_help and self.cfg is not None:
            shown = parser.add_argument_group("the module's own flags")
            for name, action in mpisppy_flags.actions_of(self.cfg).items():
                is_new = not set(action.option_strings) & set(parser._option_string_actions)
                if name in self._own and is_new:
                    shown._add_action(action)

    def parse(self, parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
        """What the parser does not know is the module's, or mpi-sppy's."""
        lead = 1 if arguments and not arguments[0].startswith("-") else 0  # the subcommand
        parsed, rest = parser.parse_known_args(
            measures.spread(arguments[:lead] + self._from_file + arguments[lead:])
        )
        if not hasattr(parsed, "module_name") and rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
        program = " ".join([parser.prog, *arguments[:lead]])
        given = self._read_stock(parsed, rest, program) if rest or self.cfg is not None else {}
        if hasattr(parsed, "solver_name"):
            is_ef = getattr(parsed, "EF", False)
            vars(parsed).update(mpisppy_options.solving_options(given | vars(parsed), is_ef))
        return parsed

    def _read_stock(
        self, parsed: argparse.Namespace, rest: list[str], program: str
    ) -> dict[str, Any]:
        plain: Any = mpisppy_flags.declare(lambda _: None)[0] if rest else ()
        cfg = self.cfg = plain if self.cfg is None else self.cfg
        ours = {k: v for k, v in vars(parsed).items() if v is not None and v is not False}
        if getattr(parsed, "sample", None) is not None:
            cfg.add_to_config("num_scens", "Number of scenarios", int, None)
            ours["num_scens"] = parsed.sample
        known = {mpisppy_flags.flag_of(name) for name in cfg}
        for flag in (word.partition("=")[0] for word in rest if word.startswith("--")):
            is_known = any(each.startswith(flag) for each in known)
            if not is_known and (
                hint := did_you_mean(flag, map(mpisppy_flags.flag_of, vars(parsed)))
            ):
                raise InputError(f"There is no flag {flag}.{hint}")
        if strays := [w for w in rest if w in self._from_file and w.partition("=")[0] not in known]:
            warnings.warn(f"In the config file, {', '.join(strays)} means nothing.", stacklevel=2)
        given = mpisppy_flags.read(
            cfg, [word for word in rest if word not in strays], ours, program
        )
        try:
            for name in ours.keys() & set(cfg):
                cfg[name] = ours[name]
        except ValueError as error:
            raise InputError(f"{' '.join(str(error).split())}. Correct that flag.") from None
        shared = (given.keys() & vars(parsed).keys()) - ours.keys()  # ours, but cut short
        vars(parsed).update({name: given[name] for name in shared})
        used = {*vars(parsed), *mpisppy_options.understood(getattr(parsed, "EF", False))}
        used |= self._own & mpisppy_flags.THE_MODULES_ALONE
        mpisppy_flags.judge({k: v for k, v in given.items() if k in plain}, used, is_first_rank())
        return given

    def declares(self, name: str) -> bool:
        """Such a flag is the module's alone. From a risk flag, it builds its own block."""
        return name in (*_RISK_FLAGS, "work_limit", "random_seed") and name in self._own

    def has_flag(self, name: str) -> bool:
        return name in self._own

    def source(self, parsed: argparse.Namespace, default_seed: int = 0) -> Source:
        """The module's last hook may also change the solver's settings in `parsed`."""
        seed, count = default_seed if parsed.seed is None else parsed.seed, parsed.sample
        if count is not None and (count < 1 or seed < 0):
            raise InputError("A sample needs a size of 1 or more, and a seed of 0 or more.")
        if count is None and parsed.seed is not None and self.module is None:
            raise InputError("--seed picks a sample. Give --sample too, or leave it out.")
        require_at_most(count, parsed.max_scenarios)
        sample = None if count is None else Sample(count, seed)
        return measures.with_chance_constraint(self._sources(parsed)(sample), parsed)

    def drawn(self, parsed: argparse.Namespace) -> Callable[[Sample], Source]:
        """For a run with a confidence, which chooses its samples."""
        require_at_most(parsed.sample, parsed.max_scenarios)
        if parsed.model_location or parsed.mps_files_directory:
            raise InputError(undrawable("The model lists its scenarios"))
        if isinstance(sources := self._sources(parsed), TableScenarios):
            sources.drawn()

        def draw(sample: Sample) -> Source:
            if self.module is not None:
                if "num_scens" not in self.cfg:
                    self.cfg.add_to_config("num_scens", "Number of scenarios", int, None)
                self.cfg["num_scens"] = sample.size
            return measures.with_chance_constraint(sources(sample), parsed)

        return draw

    def _sources(self, parsed: argparse.Namespace) -> Callable[[Sample | None], Source]:
        if parsed.scenario_tree_location and not parsed.model_location:
            raise InputError("--scenario-tree-location is for PySP. Give --model-location too.")
        if any(vars(parsed).get(k) for k in ("pyomo_model", "scenario_table", "first_stage_vars")):
            return table_scenarios(parsed)
        if self.module is None and not parsed.model_location:
            return SmpsScenarios(parsed.smps, (parsed.max_scenarios, parsed.max_file_size))
        return partial(self._of_models, parsed)

    def _of_models(self, parsed: argparse.Namespace, sample: Sample | None) -> Source:
        if parsed.model_location and sample:
            raise InputError(
                "A PySP model lists its scenarios, so none can be drawn. Drop --sample."
            )
        if parsed.model_location or self.module is None:
            return read_pysp(parsed.model_location, parsed.scenario_tree_location)
        if sample and ("branching_factors" in self._own or self.cfg.get("branching_factors")):
            raise InputError(
                "Single scenarios drawn from a tree would let each see its own future. "
                "Use --branching-factors in place of --sample."
            )
        source = self.module.source(self.cfg, sample, parsed.max_scenarios)
        source, changes = self.module.adjusted(source, self.cfg)
        if changes:
            parsed.solver_name = changes["solver_name"]
            parsed.solver_options = (
                as_mapping(vars(parsed).get("solver_options")) | changes["solver_options"]
            )
        return source
