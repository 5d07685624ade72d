"""The scenarios that a case's flags describe, as matrices."""

import argparse

from pyomo_excessprob.cli.flags import add_objective, options_from
from pyomo_excessprob.cli.model import Model
from pyomo_excessprob.options import Options
from pyomo_excessprob.problem import Scenario
from pyomo_excessprob.runner.building import build


def read_scenarios(flags: list[str]) -> list[Scenario]:
    parser, model = argparse.ArgumentParser(allow_abbrev=False), Model(flags)
    add_objective(parser, model)
    parser.set_defaults(json=None, quiet=True)
    model.add_arguments(parser)
    parsed = model.parse(parser, flags)
    source, options = model.source(parsed), Options(**options_from(parsed, model))
    return list(build(source).scenarios.map(options.annotate))
