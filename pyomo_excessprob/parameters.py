"""The tunable numbers. None of them can make a bound or a plan wrong; `tolerances` has those.

Amounts of work are in the units of `solvers.work`, which take about a second each.
"""

# Turns
SHORTEST_TURN = 0.3  # work
TURN_SHARE = 0.03  # of the work so far, that a later turn may take
WORK_OF_A_TURN = 2e-4  # for the search's own bookkeeping
WORK_TO_FINISH = 5.0  # for the best recourse to the last plan, beyond the search's own work
WIDE_GAP = 0.25  # relative
WORTHY_ROUND = 0.1  # of the gap, that a round of cuts has to close to be followed by another
WORTHY_PLAN = 0.01  # of the gap; a plan that gains less counts as a miss
BOOST = 3.0  # times its share, for a heuristic that has just found a plan, or while there is none
FIRST_TURNS = 0.45  # of the work, that all heuristics may have had when another gets its first turn
SHORT_SEARCH = 1.5  # work, after which that share doubles

# Sweeps over the scenarios: the work between two reports of a rank
SWEEP_SHORTEST_INTERVAL = 1e-3
SWEEP_LONGEST_INTERVAL = 0.2
SWEEP_GROWTH = 0.15  # of the sweep's work so far
SWEEP_LAG = 2  # reports that a rank may be ahead of the slowest

# Benders decomposition and probing
BENDERS_STALL = 12  # rounds at the root over which the bound has to move
BENDERS_ROUNDS_TO_A_PLAN = 8  # at the root, between the heuristics' turns while there is no plan
RAREST_CUTS = 0.03  # of the nodes get a round of cuts, however little those have gained
PROBING_ROOT_PASSES = 8
PROBING_WORTHY_PASS = 0.05  # of the gap

# Evaluating a first stage
DIVE_SHARE = 0.25  # of the fractional variables, that a step of a scenario's dive rounds
DIVE_MOST_STEPS = 50
DIVE_CHEAPER = 8.0  # times, that a dive has to be beside a root node once there is a plan

# Enumeration
ROOT_POINTS = 1 << 16  # first stages, up to which the root is enumerated
NODE_POINTS = 1 << 9  # and another node
MOST_NUMBERS = 20_000_000  # in a table of points or patterns, on one rank
ENUMERATION_CROWD = 10  # live points, from which strengthened cuts are tried
ENUMERATION_FIRST_PLAN = 2.5  # work, after which a first plan goes before the bound

# Cutting planes
PLANES_SAMPLE = 6  # scenarios that are tried before a round is spent on all
PLANES_CHEAP_ROUND = 0.5  # work, for a round that need not promise anything
PLANES_MOST_ROUNDS = 8
PLANES_WORK_A_SCENARIO = 2.0

# The Lagrangian dual
DUAL_SHARE = 0.15  # of the work, where the LPs are not known to fall short
DUAL_LEAST_SUCCESS = 0.1  # the factor on its share, after nodes in which it gained nothing
DUAL_MOST_STEPS = 30  # in a node
DUAL_MOST_FAILURES = 4  # steps in a row that gain little
DUAL_TURNS_A_SOLVE = 2.0  # budgets, after which one scenario's MILP is stopped
MILP_OVER_LP = 100  # the work of a scenario's MILP over its LP's, as a first guess

# The race
RACE_FEW_INTEGERS, RACE_FEW_ENTRIES = 500, 30_000  # up to which an extensive form is small
RACE_MOST_ENTRIES = 2_000_000
RACE_DELAY = 0.1  # work that the search has to itself on a small problem
RACE_WORK_AN_ENTRY = 1e-5  # until the solver can first pause
RACE_SLICE = 0.1  # work in a turn, at first
RACE_TRIAL = 2.0  # work in which a small one may well be over
RACE_RESTART = 5.0  # work, up to which it starts again for better big Ms
RACE_BETTER_MS = 0.4  # of the gap, that the incumbent has to gain for that
RACE_NEAR = 1.5  # times the tree's gap
RACE_SHARE_AHEAD, RACE_SHARE_NEAR, RACE_SHARE_BEHIND = 0.9, 0.2, 0.06  # of the work

# Nonzeros in all scenarios, from which a run outside MPI takes the idle cores
HELPERS_FOR_LPS, HELPERS_FOR_MILPS = 20_000, 5_000
