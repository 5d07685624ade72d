"""A wheel whose hub waits for the spoke's first plan, so that the order of events is certain."""

import json
import sys
import time

import random_models
from mpisppy.spin_the_wheel import WheelSpinner

from pyomo_excessprob.cylinders import excessprob_hub, rounding_spoke
from pyomo_excessprob.search.branch_and_bound import BranchAndBound
from pyomo_excessprob.search.methods import METHODS, Race

visit = BranchAndBound._visit


def patient_visit(self, node):
    while self.subtrees.incumbent.plan is None:
        time.sleep(0.01)
        self.limits.check()
    return visit(self, node)


METHODS.remove(Race)  # it would start during the wait, and could beat a slow spoke
BranchAndBound._visit = patient_visit
instance = random_models.draw(int(sys.argv[1]), scenarios=6)
beans = (None, random_models.scenario_creator, None, instance.names, {"instance": instance})
options = {"mean_weight": instance.mean_weight, "time_limit": 60}
wheel = WheelSpinner(excessprob_hub(*beans, **options), [rounding_spoke(*beans, **options)])
wheel.spin()
wheel.write_first_stage_solution("plan.csv")
if wheel.global_rank == 0:
    with open("out.json", "w") as file:
        json.dump(wheel.spcomm.result.to_dict(), file)
