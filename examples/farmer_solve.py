"""The farmer through `solve`, with or without mpiexec. Every rank gets the result."""

import farmer_risk

from pyomo_excessprob import solve

result = solve(
    farmer_risk.scenario_creator,
    farmer_risk.scenario_names_creator(3),
    scenario_creator_kwargs={"num_scens": 3},
)
print(f"{result.status}: {result.objective:.2f} at probability {result.excess_probability}")
