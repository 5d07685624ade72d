"""The batch plant's risk-neutral and mean-risk plans, side by side.

mpiexec -n 2 python batch_plant_demo.py
"""

from mpi4py import MPI

from pyomo_excessprob import solve

import batch_plant  # isort: skip

SCENARIOS, BUDGET, WEIGHT = 50, 130, 100


def plan(weight):
    return solve(
        batch_plant.scenario_creator,
        batch_plant.scenario_names_creator(SCENARIOS),
        threshold=BUDGET,
        weight=weight,
        rounding_spoke=True,
        verbose=True,
    )


def schedule(result, line):
    states = (result.first_stage[f"running[{line},{t}]"] for t in [0, *batch_plant.PERIODS])
    return " ".join("on " if state else " . " for state in states)


def show(neutral, averse):
    rows = {
        **{f"Line {k}, periods 0-5": lambda r, k=k: schedule(r, k) for k in batch_plant.LINES},
        "Expected cost": lambda r: f"{r.expected_cost:.2f}",
        f"P(cost above {BUDGET})": lambda r: f"{r.excess_probability:.0%}",
        "Worst scenario": lambda r: f"{max(scenario.cost for scenario in r.scenarios):.2f}",
        "Status": lambda r: f"{r.status}, {r.seconds:.1f} s",
    }
    print(f"\n{'':22}{'Risk-neutral':28}Mean-risk, weight {WEIGHT}")
    for label, cell in rows.items():
        print(f"{label:22}{cell(neutral):28}{cell(averse)}")


if __name__ == "__main__":
    results = plan(0), plan(WEIGHT)
    if MPI.COMM_WORLD.Get_rank() == 0:
        show(*results)
