"""Seeded random models on every rank that was launched, against enumeration."""

import sys

import test_linear_recourse as linear
from mpi4py import MPI
from test_against_enumeration import SETTINGS, WAYS, check, problem, run

checked = 0
for seed in range(int(sys.argv[1])):
    for way, continuous in SETTINGS:
        instance, optimum = problem(seed, continuous)
        result = run(instance, rounding_spoke="spoke" in sys.argv and way != "EF", **WAYS[way])
        check(result, instance, optimum)
        assert all(other == result for other in MPI.COMM_WORLD.allgather(result))
        checked += 1
    for way in linear.LINEAR_WAYS:
        instance, cap, _ = linear.problem(seed)
        options = {"rounding_spoke": "spoke" in sys.argv and way != "EF", **WAYS[way]}
        linear.check(run(instance, max_probability=cap, **options), seed)
        checked += 1
if MPI.COMM_WORLD.Get_rank() == 0:
    print(f"{checked} agree")
