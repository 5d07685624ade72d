"""``--pyomo-model``: a file with a deterministic model, and a table of its scenarios."""

import argparse
import sys
from pathlib import Path

from ..errors import InputError
from ..sources import TableScenarios
from .module import from_file


def table_scenarios(parsed: argparse.Namespace) -> TableScenarios:
    if not parsed.pyomo_model:
        raise InputError("--scenario-table and --first-stage-vars go with --pyomo-model.")
    if not parsed.first_stage_vars:
        raise InputError(
            "--pyomo-model needs to know what is decided before the scenario is known. "
            "Give --first-stage-vars."
        )
    if not (path := Path(parsed.pyomo_model)).is_file():
        raise InputError(f"{path} was not found. Give the path of a Python file.")
    sys.path.insert(0, str(path.resolve().parent))
    names = vars(from_file(path))
    if (model := names.get("model", names.get("build"))) is None:
        raise InputError(
            f"{path} has neither a model nor a build(row). Give its ConcreteModel the name model, "
            "or add a function build that makes one from a row of the table."
        )
    if (scenarios := parsed.scenario_table or names.get("draw")) is None:
        raise InputError(
            "--pyomo-model needs its scenarios. Give --scenario-table, or add a function "
            f"draw(rng, count) to {path} and give --sample."
        )
    limits = parsed.max_scenarios, parsed.max_file_size
    return TableScenarios(model, scenarios, parsed.first_stage_vars, limits)
