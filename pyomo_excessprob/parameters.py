"""The tunable numbers. None of them can make a bound or a plan wrong; `tolerances` has those.

Amounts of work are in the units of `solvers.work`, which take about a second each.
"""

# Turns
SHORTEST_TURN = 0.3  # work
TURN_SCENARIOS = 50_000  # beyond these it grows in proportion, to last a few passes over them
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
SAMPLING_SCENARIOS = 200  # from which the shared duals of a few LPs are tried before all are solved
SAMPLE = 2  # scenarios on each rank, beside the dearest
SAMPLING_GAIN = 3.0  # times the master's accuracy, for which they stand in for a round
RAREST_CUTS = 0.03  # of the nodes get a round of cuts, however little those have gained
BULK_SCENARIOS, BULK_ENTRIES = 100, 200  # the fewest, and the largest, to solve all at once
PROBING_ROOT_PASSES = 8
PROBING_MANY = 300  # indicators to probe, from which a few probes first serve them all
PROBING_WORTHY_PASS = 0.05  # of the gap

# The master LP
FEWEST_GROUPS, MOST_GROUPS = 6, 400  # of scenarios, each with one column
MOST_COPIED_NUMBERS = 500_000  # in a cut for all scenarios, up to which every rank has a master
MASTER_MOST_ROUNDS = 200  # of taking rows from the pool, in one solve
MASTER_ROW_AGE = 12  # solves in a row that may leave a cut slack before it is dropped
MASTER_EAGER_ROWS = 2  # indicators newly fixed to 0, up to which each gets a row at once
# From so many scenarios, with at most this share held to a threshold, earlier rows are tried first.
MASTER_MANY_SCENARIOS, MASTER_FEW_HELD = 600, 0.1
VERTEX_ENTRIES = 200_000  # nonzeros that the last steps to a vertex may go through in all
VERTEX_MOST_STEPS = 30

# Branching
SUBTREE_NODES = 100  # the lowest, from which a rank's turn starts
SHORTEST_SUBTREES = 0.01  # work
CUT_SHARES = (0.1, 0.5)  # of the work in the tree, at least and at most
DIVE_DEPTH = 0.25  # of the gap, that a dive may go above the lowest bound
WORK_OF_A_NODE = 1e-4
RELIABLE_PSEUDO_COST = 2  # observations in each direction
STRONG_BRANCHING_CANDIDATES = 8

# Strengthening a recourse
MOST_CAPACITIES_A_ROW = 4  # first-stage variables in a row that gives implied bounds
LEAST_ROUNDING = 0.01  # of a step, by which a row is rounded
STRENGTHENED_AT_ONCE = 200_000  # nonzeros, which bounds the memory that it takes
PASSES_TO_DECOMPOSE = 400  # over the nonzeros, as work
LARGEST_BLOCK = 0.7  # of its scenario's columns, up to which that is split
MOST_BLOCK_GROWTH = 16  # of the numbers in a cut for all scenarios, when these are split in blocks

# The recourse oracle
LARGEST_BATCH = 1900  # columns, and rows, of LPs solved as one: within gurobipy's own licence
POOL_CUTS, POOL_NUMBERS = 256, 10_000_000  # in the cut pool: for a scenario, and on a rank
MOST_SHARED_CUTS = 64  # that go round the ranks at a time
CORE_POINT_STEP = 1e-4  # into the box, which picks the strongest among degenerate duals

# Evaluating a first stage
FIRST_LPS = 2  # whose shared cuts may already rule it out
MOST_FAILED_EVALUATIONS = 20  # in a row
FEW_OTHER_RISKS = 2  # on other expressions; up to here, trying both cases of each beats a big M
MOST_COMBINED_SWITCHES = 3  # of a scenario, up to which every combination is tried
MOST_GATHERED_ENTRIES = 2_000_000  # of an LP over all scenarios, which one rank solves
DIVE_SHARE = 0.25  # of the fractional variables, that a step of a scenario's dive rounds
DIVE_MOST_STEPS = 50
DIVE_CHEAPER = 8.0  # times, that a dive has to be beside a root node once there is a plan

# Heuristics
DIVING_STEPS = 6  # a step in the master rounds one in so many of the fractional variables
DIVING_MOST_REPAIRS = 30  # by feasibility cuts
EXEMPTING_AT_FIRST = 0.7  # of each cap goes by the master's point, and the rest by reduced costs
EXEMPTING_MOST_ROUNDS = 30
INDICATOR_SEARCH_PATIENCE = 12  # steps without a better plan
INDICATOR_SEARCH_PROMISE = 0.3  # of the gap, for which it starts again from a node
LOCAL_SEARCH_MOST_VARIABLES = 1000
LOCAL_SEARCH_MOVES = 200  # swaps in a step, and as many pairs of moves
LOCAL_SEARCH_SAMPLE = 1000  # cuts that tell which moves cancel
LOCAL_SEARCH_NOISE = 0.1  # on that, so that each step sees other moves
LOCAL_SEARCH_PATIENCE = 100  # steps
LOCAL_SEARCH_TENURE = (2, 8)  # steps for which a variable stays, from and below
FINISHING_SHARES = (0.15, 0.7)  # of the work: usually, and while the plan waits for it
FINISHING_PROMISE = 0.2  # of the gap; an evaluation that cannot gain as much waits for the others
HARD_SCENARIO = 0.9  # its rank, by what each costs alone
POLISHING_WORK_AN_ENTRY = 4e-5
SUB_MIP_MOST_ENTRIES, SUB_MIP_MOST_ROWS = 300_000, 12_000  # rows only if the LP has all scenarios
SUB_MIP_SAMPLE_ROWS = 1200  # of an LP that has a sample of them
SUB_MIP_LP_WORK, SUB_MIP_WORK = 1.0, 1.2
SUB_MIP_NODES = 50_000  # times its integers
# Without feasibility cuts: the work before the first one, and the most of it that they get.
SUB_MIP_DELAY, SUB_MIP_SHARE = 3.0, 0.1
SLAMMING_QUANTILES = (0.9, 0.75, 1.0, 0.1)

# Enumeration, of first stages and of recourse patterns
MOST_TENDERS = 12
MOST_PATTERNS = 1500  # of one part
PATTERNS_LARGEST_MATRIX = 100_000
ROOT_POINTS = 1 << 16  # first stages, up to which the root is enumerated
NODE_POINTS = 1 << 9  # and another node
MOST_NUMBERS = 20_000_000  # in a table of points or patterns, on one rank
ENUMERATION_FIRST_PLAN = 2.5  # work, after which a first plan goes before the bound

# Cutting planes
PLANES_SAMPLE = 10_000  # nonzeros, in the blocks that are tried before a round is spent on all
PLANES_PASSES = 3  # of separating and solving, in a round
PLANES_ENTRIES = 4  # in a pass, for each column of a block
PLANES_AGE = 4  # passes in a row that may leave a plane slack before it is dropped
PLANES_WORTHY_ROUND = 0.03  # of the gap
PLANES_AGAIN_BY_GAP, PLANES_AGAIN_BY_WORK = 3.0, 4.0  # factors since the last round
MIR_MOST_SUMMANDS = 10  # rows that are added up
MIR_DIVISORS = 6  # that are tried on each

# The Lagrangian dual
DUAL_SHARE = 0.15  # of the work, where the LPs are not known to fall short
DUAL_LEAST_SUCCESS = 0.1  # the factor on its share, after nodes in which it gained nothing
DUAL_MOST_STEPS = 30  # in a node
DUAL_MOST_FAILURES = 4  # steps in a row that gain little
DUAL_TURNS_A_SOLVE = 2.0  # budgets, after which one scenario's MILP is stopped
MILP_OVER_LP = 100  # the work of a scenario's MILP over its LP's, as a first guess

# The race
# Integers and nonzeros up to which an extensive form is small: without feasibility cuts, and with.
RACE_SMALL = ((500, 30_000), (1000, 100_000))
RACE_MOST_ENTRIES = 2_000_000
RACE_DELAY = 0.1  # work that the search has to itself on a small problem
RACE_WORK_AN_ENTRY = 1e-5  # until the solver can first pause
RACE_SLICE = 0.1  # work in a turn, at first
RACE_TRIAL = (2.0, 7.0)  # work before it is judged: without feasibility cuts, and with
RACE_RESTART = 5.0  # work, up to which it starts again for better big Ms
RACE_BETTER_MS = 0.4  # of the gap, that the incumbent has to gain for that
RACE_STALLED = 0.75  # of the gap, left after twice the work, from which a large one starts
RACE_NEAR = 1.25  # times the tree's gap
RACE_SHARE_AHEAD, RACE_SHARE_NEAR, RACE_SHARE_BEHIND = 0.9, 0.2, 0.06  # of the work
RACE_WORK_FOR_MS = 0.5  # for deriving Ms that may beat those from the cost caps
RACE_CAP_LPS = 32  # that are spent on the cost caps
RACE_SPENDING_ENTRIES = 60_000  # nonzeros in the LPs that limit the first stage's cost
ENTRIES_A_CALL = 500  # what one call of a solver counts for among those

# Deriving big Ms
WORK_TO_PROVE_M, WORK_TO_IMPROVE_M = 10.0, 1.0  # for a scenario's recourse rules
WORK_FOR_EXACT_M = 0.5  # in LPs, after which a bound from the variables' own will do
CHEAP_AFFINE_RULE, LARGEST_AFFINE_RULE = 200, 400_000  # coefficients
SWITCH_RULE_TRIALS = 3  # scenarios in a row in which no rule halves an M, after which none is tried
NEEDED_BOUNDS_ROUNDS = 4
TRIAL_MS = (2.0**10, 2.0**15, 2.0**20)  # in place of a user's huge ones, for a first plan
TRIAL_WORK, TRIAL_WORK_AFTER_A_PLAN = 10.0, 1.0

WORK_FOR_A_CONFLICT = 10.0  # among the rows of an infeasible problem

# The option EF
EF_AFFINE_ENTRIES = 4000  # in all scenarios' affine rules, while other proofs are left to try
EF_WORK_FOR_MS = 2.0  # for Ms that take LPs, while others can be had
EF_OWN_PROCESS = 50_000  # nonzeros, from which it is solved in a process that can be killed

# Nonzeros in all scenarios, from which a run outside MPI takes the idle cores
HELPERS_FOR_LPS, HELPERS_FOR_MILPS = 20_000, 5_000
