"""Our hub with a stock spoke. The hub waits for the spoke's first suggestion."""

import time

import farmer_risk
from mpisppy.spin_the_wheel import WheelSpinner
from mpisppy.utils import cfg_vanilla, config

from pyomo_excessprob.cylinders import excessprob_hub
from pyomo_excessprob.search.branch_and_bound import BranchAndBound

visit = BranchAndBound._visit


def patient_visit(self, node):
    while self.subtrees.incumbent.plan is None and not self.heuristics[0].suggestions:
        time.sleep(0.01)
        self.limits.check()
    return visit(self, node)


BranchAndBound._visit = patient_visit
cfg = config.Config()
for add in (cfg.popular_args, cfg.two_sided_args, cfg.ph_args, cfg.xhatshuffle_args):
    add()
cfg.solver_name, cfg.default_rho, cfg.time_limit = "highs", 1.0, 60
beans = (cfg, farmer_risk.scenario_creator, None, farmer_risk.scenario_names_creator(3))
keywords = {"scenario_creator_kwargs": {"num_scens": 3}}
spoke = cfg_vanilla.xhatshuffle_spoke(*beans, **keywords)
wheel = WheelSpinner(excessprob_hub(*beans, **keywords), [spoke])
wheel.spin()
if wheel.on_hub():
    wheel.spcomm.result.write_json("out.json")
