"""The flags of mpi-sppy's generic_cylinders: honoured, refused, or said to have no effect."""

import argparse
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import read_text
from ..silence import no_log_files

_COMMENT = rb"(?:\A\xef\xbb\xbf|(?<!\S))#[^\r\n\0]*"
_PICKLE = "pickles instead of solving. Run generic_cylinders for that"
_ADMM = "gives each variable its own probability, which is not supported. Write one model"
REFUSED = {
    "admm": _ADMM,
    "stoch_admm": _ADMM,
    "cvar": "changes the objective, and a frontier is of the mean. Leave it out",
    "pickle_bundles_dir": _PICKLE,
    "pickle_scenarios_dir": _PICKLE,
    "unpickle_bundles_dir": "reads bundles, which hide their scenarios' costs. Leave it out",
    "user_defined_extensions": "may change the problem, and is not run here. Leave it out",
    "write_scenario_lp_mps_files_dir": "writes instead of solving. Use excessprob write",
}
# A module that declares these builds the term itself.
THE_MODULES_ALONE = {"cvar", "cvar_alpha", "cvar_weight", "cvar_mean_weight", "cc_alpha"}
# These pick the model, or are for its module to read.
OF_THE_MODEL = {"auxilliary", "branching_factors", "module_name", "seed", "unpickle_scenarios_dir"}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        raise InputError(f"{message}. See {self.prog} --help.")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def declare(add_own: Callable[[Any], None]) -> tuple[Any, set[str]]:
    """A `Config` as generic_cylinders fills it, and the names that `add_own` put in."""
    with no_log_files():
        from mpisppy.generic.admm import admm_args
        from mpisppy.generic.parsing import add_decomp_args
        from mpisppy.utils.config import Config

        cfg = Config()
        cfg.proper_bundle_config()
        cfg.pickle_scenarios_config()
        cfg.pre_pickle_args()
        for name in ("module_name", "solution_base_name", "write_scenario_lp_mps_files_dir"):
            cfg.add_to_config(name, "", str, None)
        before = set(cfg)
        add_own(cfg)
        own = set(cfg) - before
        cfg.EF_base()
        cfg.chance_constraint_args()
        add_decomp_args(cfg)
        cfg.mmw_args()
        admm_args(cfg)
    return cfg, own


def actions_of(cfg: Any) -> dict[str, argparse.Action]:
    parser = argparse.ArgumentParser(add_help=False, conflict_handler="resolve")
    cfg.initialize_argparse(parser)
    return {action.dest.removeprefix("CONFIGBLOCK."): action for action in parser._actions}


def read(cfg: Any, arguments: list[str], supplied: Collection[str], program: str) -> dict[str, Any]:
    """Into `cfg`, and returned by name. As in mpi-sppy, a flag may be cut short."""
    parser, actions = Parser(program, add_help=False), actions_of(cfg)
    for name, action in actions.items():
        action.required &= name not in supplied
        parser._add_action(action)
    parsed = parser.parse_args(arguments)
    given = [name for name, action in actions.items() if action.dest in vars(parsed)]
    try:
        cfg.import_argparse(parsed)
    except ValueError as error:
        raise InputError(f"{' '.join(str(error).split())}. Correct that flag.") from None
    return {name: cfg[name] for name in given if name in cfg}


def judge(given: Mapping[str, Any], used: Collection[str], is_speaker: bool) -> None:
    """Of the stock flags that were given, the `used` ones are honoured."""
    others = [name for name in given if name not in used and name not in OF_THE_MODEL]
    for name in others:
        if name in REFUSED:
            raise InputError(f"{flag_of(name)} {REFUSED[name]}.")
    if others and is_speaker:
        verb = "has" if len(others) == 1 else "have"
        warnings.warn(f"{', '.join(map(flag_of, others))} {verb} no effect here.", stacklevel=2)


def flags_in(path: str) -> list[str]:
    """Those that a config file stands for. Its lines are ``name: value``."""
    entries, text = {}, read_text(Path(path), 1 << 24, (":", "#", "\n"), _COMMENT)
    for number, line in enumerate(text.splitlines(), start=1):
        name, _, value = (part.strip() for part in line.partition("#")[0].partition(":"))
        if name and not value:
            raise InputError(f"{path}, line {number}: expected 'name: value'. Correct the line.")
        if name and value.lower() not in ("none", "false"):
            is_quoted = value[0] == value[-1] and value[0] in "'\""
            entries[name] = value[1:-1] if is_quoted else value
    folder = entries.get("output_dir", ".")
    return [
        flag_of(name)
        + ("" if value.lower() == "true" else f"={value}").replace("{output_dir}", folder)
        for name, value in entries.items()
    ]
