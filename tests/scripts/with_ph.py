"""mpi-sppy's PH hub with our spoke."""

import farmer_risk
from mpisppy.spin_the_wheel import WheelSpinner
from mpisppy.utils import cfg_vanilla, config

from pyomo_excessprob.cylinders import rounding_spoke

cfg = config.Config()
for add in (cfg.popular_args, cfg.two_sided_args, cfg.ph_args):
    add()
cfg.solver_name, cfg.default_rho, cfg.max_iterations = "gurobi_persistent", 1.0, 150
beans = (cfg, farmer_risk.scenario_creator, None, farmer_risk.scenario_names_creator(3))
keywords = {"scenario_creator_kwargs": {"num_scens": 3}}
wheel = WheelSpinner(cfg_vanilla.ph_hub(*beans, **keywords), [rounding_spoke(*beans, **keywords)])
wheel.spin()
wheel.write_first_stage_solution("plan.csv")
if wheel.on_hub():
    print(f"inner bound {wheel.BestInnerBound}")
