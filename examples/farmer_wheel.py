"""The farmer in a WheelSpinner script of one's own.

mpiexec -n 2 python farmer_wheel.py
"""

import farmer_risk
from mpisppy.spin_the_wheel import WheelSpinner

from pyomo_excessprob.cylinders import excessprob_hub, rounding_spoke

beans = (
    None,  # or an mpi-sppy Config
    farmer_risk.scenario_creator,
    farmer_risk.scenario_denouement,
    farmer_risk.scenario_names_creator(3),
)
keywords = {"scenario_creator_kwargs": {"num_scens": 3}, "solver_name": "highs"}
wheel = WheelSpinner(excessprob_hub(*beans, **keywords), [rounding_spoke(*beans, **keywords)])
wheel.spin()
wheel.write_first_stage_solution("farmer_plan.csv")
if wheel.on_hub():
    print(f"Between {wheel.BestOuterBound:.2f} and {wheel.BestInnerBound:.2f}")
