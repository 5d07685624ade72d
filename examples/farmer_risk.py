"""mpi-sppy's farmer, who now wants a profit of at least 55,000 in every year.

This is a model module. It serves our command, and mpi-sppy's own driver:

    mpiexec -n 2 excessprob solve --module-name farmer_risk --num-scens 3 --rounding-spoke
    mpiexec -n 2 python -m mpisppy.generic_cylinders --module-name farmer_risk --num-scens 3 \
        --rounding-spoke
"""

import pyomo.environ as pyo
from mpisppy.tests.examples import farmer

from pyomo_excessprob import ExcessProbability, cylinders

kw_creator = farmer.kw_creator
scenario_denouement = farmer.scenario_denouement
scenario_names_creator = farmer.scenario_names_creator
hub_and_spoke_dict_callback = cylinders.hub_and_spoke_dict_callback  # our hub in place of PH


def inparser_adder(cfg):
    farmer.inparser_adder(cfg)
    cylinders.add_arguments(cfg)


def scenario_creator(name, **keywords):
    m = farmer.scenario_creator(name, **keywords)
    is_profit = keywords.get("sense") == pyo.maximize
    m.risk = ExcessProbability(threshold=55_000 if is_profit else -55_000, weight=30_000)
    pyo.TransformationFactory("excessprob.bigm").apply_to(m)
    return m
