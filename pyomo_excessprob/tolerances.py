"""The numbers that say what floating point can tell apart. Bounds and plans rest on them.

Those of one algorithm alone, such as the scaling's, stand beside it.
"""

FEASIBILITY = 1e-6  # by which a row or a bound may be missed
INTEGRALITY = 1e-6  # by which a value that counts as whole may miss it
LP_NOISE = 2e-7  # a violation for which an LP solver would not move
MILP_NOISE = 1e-6  # in a MILP solver's bound
REFUTATION = 1e-5  # relative: a plan that passes a bound by more than this proves it wrong
SMALLEST_RANGE = 1e-7  # of a continuous variable, relative to its ends, that is worth splitting

# Large numbers
NO_BOUND = -1e100  # minus infinity that survives being multiplied by zero
UNKNOWN = 1e50  # a bound beyond this has `NO_BOUND` in it, times a probability or a weight
INFINITE = 1e20  # solvers and MPS files read a bound from here on as infinite
LARGEST_ENTRY = 1e14  # of a row that an LP solver takes
LARGEST_M = 1e12  # beyond this, a solver's tolerance on an indicator would be worth too much
FARTHEST_SPLIT = 1e13  # an unbounded range is not split any further out
